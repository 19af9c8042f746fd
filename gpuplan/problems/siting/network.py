"""A config's `network:` as an instance of `siting`."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gpuplan.config import Network, parse
from gpuplan.errors import InputError
from gpuplan.findings import collected, doubt
from gpuplan.instance import Column, Instance
from gpuplan.network.layers import Layers
from gpuplan.network.people import read_points
from gpuplan.network.places import working_crs
from gpuplan.network.reading import read_scenario, relief_under
from gpuplan.network.sight import count_within
from gpuplan.network.sites import MAST_COLUMNS, SiteTable, masts_of, on_ground, power_dbw
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.problem import Given
from gpuplan.problems.siting.reach import Reach, SurveyedInstance
from gpuplan.problems.siting.rules import DEFAULT_RANGE_M, SCHEMA, Rules, farthest_m

log = logging.getLogger(__name__)


def read_layers(network: Network, given: Given) -> Layers:
    return _surveyed(network, parse(Rules, given, "rules"))[0]


def read_network(name: str, network: Network, given: Given) -> Instance:
    layers, reach = _surveyed(network, parse(Rules, given, "rules"))
    if not (reach.relief or reach.scenario):
        return Instance(name, "siting", layers.sites, layers.points, {}, crs=layers.crs)
    links = reach.links(layers.sites, layers.points)
    log.info("%s pairs can connect, of %s in range", f"{len(links['site']):,}", f"{layers.link_count:,}")
    return SurveyedInstance(name, "siting", layers.sites, layers.points, links, crs=layers.crs, reach=reach)


def network_rules(network: Network) -> tuple[str, ...]:
    return ("range_m", "min_signal_dbw", "loss_db_per_km") if network.terrain or network.propagation else ()


def _surveyed(network: Network, rules: Rules) -> tuple[Layers, Reach]:
    if network.foreign:
        raise InputError("network.foreign: siting takes no account of other networks; remove it")
    least_dbw, columns = rules.min_signal_dbw, dict(SCHEMA.sites)
    columns["max_dbw"] = replace(columns["max_dbw"], required=True)
    if least_dbw is not None and network.propagation:
        is_terrain_model = network.propagation.model == "p1812"
        radio = network if is_terrain_model else network.model_copy(update={"terrain": None})
        scenario = read_scenario(radio, replace(SCHEMA, sites=columns))
        layers = Layers(scenario.sites, scenario.points, scenario.crs, 0, scenario.relief)
        if network.terrain and not is_terrain_model:  # whose losses would not know of a hill in the way
            with collected():
                sighted = _without_losses(network, columns)
            antenna_m = sighted.sites["ground_m"] + sighted.sites["height_m"]
            layers = layers._replace(sites=layers.sites | {"antenna_m": antenna_m}, relief=sighted.relief)
        reach = Reach(
            np.inf,
            network.receiver.height_m,
            None if is_terrain_model else layers.relief,
            scenario,
            least_dbw,
        )
    else:
        if network.propagation:
            doubt("siting takes no account of network.propagation without rules.min_signal_dbw")
        if least_dbw is None:
            del columns["max_dbw"]
        layers = _without_losses(network, columns)
        reach = Reach(
            DEFAULT_RANGE_M if least_dbw is None else np.inf, network.receiver.height_m, layers.relief
        )
    reach = replace(
        reach, range_m=min(rules.range_m or reach.range_m, farthest_m(layers.sites, rules)) * (1 + TIE)
    )
    layers.points.setdefault("demand", layers.points.get("weight", np.zeros(0)))
    return layers._replace(link_count=count_within(layers.sites, layers.points, [reach.range_m])[0]), reach


def _without_losses(network: Network, columns: Mapping[str, Column]) -> Layers:
    listed = SiteTable.open(network.sites, columns, network.crs)
    crs = working_crs(network.crs, listed.places)
    points = read_points(network, SCHEMA.points, listed, crs)
    sites = listed.read({name: column for name, column in columns.items() if name != "max_dbw"}, crs)
    sites |= {"max_dbw": power_dbw(listed.table, columns["max_dbw"])} if "max_dbw" in columns else {}
    sites |= masts_of(listed.table) if network.terrain else {}
    listed.table.finish(*MAST_COLUMNS, "antenna", "azimuth_deg", "tilt_deg")
    relief = relief_under(network, crs, listed.places, sites, points) if network.terrain else None
    return Layers(on_ground(relief, sites, 0) if relief else sites, points, crs, 0, relief)
