"""A config's `network:` as an instance of `siting`."""

import logging
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from gpuplan.backend.device import CpuDevice, Device
from gpuplan.config import Network, parse
from gpuplan.core.digest import digest
from gpuplan.core.errors import InputError
from gpuplan.core.findings import doubt
from gpuplan.core.instance import Array, Bounds, Instance, Table
from gpuplan.core.result import Result
from gpuplan.network.layers import Layers, require_terrain_under_sites
from gpuplan.network.people import read_points
from gpuplan.network.places import working_crs
from gpuplan.network.power import power_dbw
from gpuplan.network.reading import read_scenario, relief_under
from gpuplan.network.sight import count_within
from gpuplan.network.sites import MAST_COLUMNS, SiteTable, masts_of, on_ground
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.problem import Given
from gpuplan.problems.siting.grid import judge_of
from gpuplan.problems.siting.reach import Reach
from gpuplan.problems.siting.rules import DEFAULT_RANGE_M, SCHEMA, Rules, farthest_m
from gpuplan.problems.source import Judge, Source
from gpuplan.propagation.scenario import Scenario, in_float32

if TYPE_CHECKING:
    from gpuplan.propagation.relief import Relief

log = logging.getLogger(__name__)

_POWER = replace(SCHEMA.sites["max_dbw"], required=True)


@dataclass(frozen=True)
class _Surveyed(Source):
    """Sites and users, and how the sites reach any place."""

    known: Layers
    reach: Reach

    def instance(self, device: Device) -> Instance:
        if not self._lists_links:
            return self._without_links
        links = self.reach.links(self.known.sites, self.known.points, device)
        log.info(
            "%s pairs can connect, of %s in range", f"{len(links['site']):,}", f"{self.known.link_count:,}"
        )
        return replace(self._without_links, links=links)

    def digest(self) -> str:
        if not self._lists_links:
            return _digest_of(self._without_links)
        reach = self.reach
        figures = np.array([reach.range_m, reach.receiver_m, reach.least_dbw], np.float32)
        terrain = reach.relief and reach.relief.content()
        return digest(
            _digest_of(self._without_links), figures, terrain, reach.scenario and reach.scenario.content()
        )

    def has_digest(self, stored: str) -> bool:
        """Results of the release 10d4acb go by their links."""
        return stored == self.digest() or stored == _digest_of(self.instance(CpuDevice()))

    def layers(self) -> Layers:
        require_terrain_under_sites(self.known)
        return self.known

    def judge(self, rules: Rules, result: Result, bounds: Bounds, device: Device) -> Judge:
        return judge_of(self._without_links, rules, result.plan, self.reach.covering(bounds), device)

    @property
    def site_names(self) -> Array | None:
        return self.known.sites.get("name")

    @property
    def relief(self) -> "Relief | None":
        return self.known.relief

    @property
    def loss_scenario(self) -> Scenario | None:
        return self.reach.scenario

    @property
    def _lists_links(self) -> bool:
        """Or else the range alone decides who can connect."""
        return bool(self.reach.relief or self.reach.scenario)

    @property
    def _without_links(self) -> Instance:
        return Instance("", "siting", self.known.sites, self.known.points, {}, crs=self.known.crs)


def _digest_of(instance: Instance) -> str:
    return digest(*map(in_float32, (instance.sites, instance.points, instance.links)), instance.crs)


def read_network(network: Network, given: Given) -> Source:
    return _Surveyed(*_surveyed(network, parse(Rules, given, "rules")))


def network_rules(network: Network) -> tuple[str, ...]:
    return ("min_signal_dbw", "loss_db_per_km", *(["range_m"] if network.ground else []))


def _surveyed(network: Network, rules: Rules) -> tuple[Layers, Reach]:
    if network.foreign:
        raise InputError("network.foreign: siting takes no account of other networks; remove it")
    least_dbw, receiver_m = rules.min_signal_dbw, network.receiver.height_m
    if least_dbw is None:
        if network.propagation:
            doubt("siting takes no account of network.propagation without rules.min_signal_dbw")
        layers = _without_losses(network, has_power=False)
        reach = Reach(rules.range_m or DEFAULT_RANGE_M, receiver_m, layers.relief)
    else:
        layers, scenario = (
            _with_losses(network) if network.propagation else (_without_losses(network, True), None)
        )
        range_m = min((network.ground and rules.range_m) or np.inf, farthest_m(layers.sites, rules))
        # The terrain models know of the hills themselves, and the other models need the line of sight.
        reach = Reach(
            range_m, receiver_m, None if scenario and scenario.relief else layers.relief, scenario, least_dbw
        )
    reach = replace(reach, range_m=reach.range_m * (1 + TIE))
    layers.points.setdefault("demand", layers.points.get("weight", np.zeros(0)))
    return layers._replace(link_count=count_within(layers.sites, layers.points, [reach.range_m])[0]), reach


def _with_losses(network: Network) -> tuple[Layers, Scenario]:
    assert network.propagation
    needs_sight = network.ground and not network.loss_model.takes_terrain
    radio = network
    if network.ground and needs_sight and not network.buildings:  # the loss model has no use for the ground
        radio = network.model_copy(update={"terrain": network.ground.model_copy(update={"files": []})})
    scenario = read_scenario(radio, replace(SCHEMA, sites={**SCHEMA.sites, "max_dbw": _POWER}))
    layers = Layers(scenario.sites, scenario.points, scenario.crs, 0, scenario.relief)
    if not needs_sight:
        return layers, scenario
    sighted = _without_losses(network, has_power=True, points=scenario.points)
    antenna_m = sighted.sites["ground_m"] + sighted.sites["height_m"]
    return layers._replace(sites=layers.sites | {"antenna_m": antenna_m}, relief=sighted.relief), scenario


def _without_losses(network: Network, has_power: bool, points: Table | None = None) -> Layers:
    """`points` are the people, if they have been read already."""
    columns = {name: column for name, column in SCHEMA.sites.items() if name != "max_dbw"}
    listed = SiteTable.open(network.sites, columns, network.crs)
    crs = working_crs(network.crs, listed.places)
    points = points or read_points(network, SCHEMA.points, listed, crs)
    sites = listed.read(columns, crs) | ({"max_dbw": power_dbw(listed.table, True)} if has_power else {})
    sites |= masts_of(listed.table) if network.ground else {}
    listed.table.finish(*MAST_COLUMNS, "antenna", "azimuth_deg", "tilt_deg")
    relief = relief_under(network, crs, listed.places, sites, points) if network.ground else None
    return Layers(on_ground(relief, sites, 0) if relief else sites, points, crs, 0, relief)
