"""A config's `network:` as an instance of `siting`, which needs no propagation: only line of sight."""

import logging

import numpy as np

from gpuplan.config import Network, parse
from gpuplan.errors import InputError
from gpuplan.formats import geography
from gpuplan.formats.table import UserTable
from gpuplan.instance import Instance
from gpuplan.network.people import read_points
from gpuplan.network.reading import masts_of, on_ground, relief_under, sites_of
from gpuplan.network.sight import in_sight, pairs_within
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.problem import Given
from gpuplan.problems.siting.rules import DEFAULT_RANGE_M, SCHEMA, Rules
from gpuplan.propagation.pairs import rows_of

log = logging.getLogger(__name__)


def read_network(name: str, network: Network, given: Given) -> Instance:
    rules = parse(Rules, given, "rules")
    if network.foreign:
        raise InputError("network.foreign: siting takes no account of other networks; remove it")
    if network.propagation:
        log.warning("siting takes no account of network.propagation; range_m sets its reach")
    table = UserTable(network.sites.file, network.sites)
    places = geography.read_places(table, network.crs)
    crs = geography.working_crs(network.crs, places)
    sites = sites_of(table, network, SCHEMA.sites, crs)
    sites |= masts_of(table) if network.terrain else {}
    table.check_all_used("height_m", "ground_m")
    points = read_points(network, SCHEMA.points, sites, places, crs)
    points.setdefault("demand", points.get("weight", np.zeros(0)))
    if not network.terrain:
        return Instance(name, "siting", sites, points, {}, crs=crs)
    relief, range_m = relief_under(network, crs, places, sites, points), rules.range_m or DEFAULT_RANGE_M
    sites, pairs = on_ground(relief, sites, 0), pairs_within(sites, points, range_m * (1 + TIE))
    seen = in_sight(relief, sites, points, pairs, network.receiver.height_m)
    log.info("line of sight: %s of the %s pairs in range", f"{seen.sum():,}", f"{len(seen):,}")
    return Instance(name, "siting", sites, points, rows_of(pairs, seen), crs=crs)


def network_rules(network: Network) -> tuple[str, ...]:
    return ("range_m",) if network.terrain else ()
