"""A config's `network:` as an instance of `siting`, which needs no propagation: only line of sight."""

import logging

import numpy as np

from gpuplan.config import Network, parse
from gpuplan.errors import InputError
from gpuplan.findings import doubt
from gpuplan.instance import Instance
from gpuplan.network.layers import Layers
from gpuplan.network.people import read_points
from gpuplan.network.places import working_crs
from gpuplan.network.reading import relief_under
from gpuplan.network.sight import count_within, in_sight, pairs_within
from gpuplan.network.sites import MAST_COLUMNS, SiteTable, masts_of, on_ground
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.problem import Given
from gpuplan.problems.siting.rules import DEFAULT_RANGE_M, SCHEMA, Rules
from gpuplan.propagation.pairs import rows_of

log = logging.getLogger(__name__)


def read_layers(network: Network, given: Given) -> Layers:
    if network.foreign:
        raise InputError("network.foreign: siting takes no account of other networks; remove it")
    if network.propagation:
        doubt("siting takes no account of network.propagation; range_m sets its reach")
    listed = SiteTable.open(network.sites, SCHEMA.sites, network.crs)
    crs = working_crs(network.crs, listed.places)
    points = read_points(network, SCHEMA.points, listed, crs)
    points.setdefault("demand", points.get("weight", np.zeros(0)))
    sites = listed.read(SCHEMA.sites, crs) | (masts_of(listed.table) if network.terrain else {})
    listed.table.finish(*MAST_COLUMNS)
    relief = relief_under(network, crs, listed.places, sites, points) if network.terrain else None
    (links,) = count_within(sites, points, [_range_m(given)])
    return Layers(on_ground(relief, sites, 0) if relief else sites, points, crs, links, relief)


def read_network(name: str, network: Network, given: Given) -> Instance:
    sites, points, crs, _, relief, _ = read_layers(network, given)
    if not relief:
        return Instance(name, "siting", sites, points, {}, crs=crs)
    pairs = pairs_within(sites, points, _range_m(given))
    seen = in_sight(relief, sites, points, pairs, network.receiver.height_m)
    log.info("line of sight: %s of the %s pairs in range", f"{seen.sum():,}", f"{len(seen):,}")
    return Instance(name, "siting", sites, points, rows_of(pairs, seen), crs=crs)


def _range_m(given: Given) -> float:
    return (parse(Rules, given, "rules").range_m or DEFAULT_RANGE_M) * (1 + TIE)


def network_rules(network: Network) -> tuple[str, ...]:
    return ("range_m",) if network.terrain else ()
