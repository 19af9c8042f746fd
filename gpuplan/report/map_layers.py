"""What a problem shows of a plan on any map: the report's own, Google Earth's or that of a GIS."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gpuplan.core.instance import Array, Table
from gpuplan.core.result import COMPARISON, COVERAGE, Result
from gpuplan.report import colour_scales
from gpuplan.report.colour_scales import ColourScale

LAYER_NAMES = {
    "today": "Today",
    "coverage": "The plan",
    "change": "Gained and lost",
    "probability": "Probability",
    "field": "Field strength",
    "signal": "Signal",
    "rsrp": "RSRP",
    "mbps": "Mbit/s",
    "load": "Load",
    "throughput": "Throughput",
    "channel": "Channel",
    "server": "Best server",
}
_FIELDS_DBUV_M = range(30, 101, 10)
_RATES_MBPS, _LOADS_PERCENT = (1, 2, 5, 10, 20, 50, 100), (20, 40, 60, 80, 100)
_USUAL_PERCENT = 95  # of the locations


class Fact(NamedTuple):
    """A line of what a click tells: a value for each site or for each point."""

    label: str
    planned: Array
    today: Array | None = None
    decimals: int = 1


class Diagrams(NamedTuple):
    """[sites, directions] of ERP, clockwise from true north. A plot reaches `depth_db` below a site's rim."""

    planned_dbw: Array
    today_dbw: Array
    rim_dbw: Array
    depth_db: float

    def radii(self, erp_dbw: Array) -> Array:
        """As shares of the rim's."""
        return np.asarray(np.clip(1 + (erp_dbw - self.rim_dbw[:, None]) / self.depth_db, 0, 1.06))


class Trunks(NamedTuple):
    """Lines between sites, as [lines, 2] of their indices."""

    label: str
    colour: str
    ends: Array


class MapLayers(NamedTuple):
    on: Array
    """Whether each site is in use."""
    site_facts: Sequence[Fact]
    point_facts: Sequence[Fact] = ()
    """Beside those that follow from the points' usual columns."""
    threshold_db: float | None = None
    """The SINR that a point needs."""
    ratio_name: str = "SINR"
    weight_name: str = "People"
    own_scales: Mapping[str, ColourScale] = {}
    site_scale: ColourScale | None = None
    """For a problem without points, whose sites are coloured instead."""
    diagrams: Diagrams | None = None
    azimuth_deg: Array | None = None
    trunks: Sequence[Trunks] = ()
    connects_users: bool = False
    """Whether points are single users, each joined to its server, and not patches of ground."""
    sides: tuple[str, str] | None = ("today", "planned")
    """What the baseline and the plan are called. None if there is only the network as it is."""
    layer_names: Mapping[str, str] = {}
    """Those that differ from `LAYER_NAMES`."""
    first_layer: str = "coverage"
    has_people: bool = True
    """Or else the points only stand for an area."""

    def name_of(self, layer: str) -> str:
        return {**LAYER_NAMES, **self.layer_names}.get(layer, self.ratio_name)


def has_layers(result: Result) -> bool:
    return "covered" in result.points or result.method in (COVERAGE, COMPARISON)


def scales_of(result: Result, map_layers: MapLayers) -> dict[str, ColourScale]:
    """Those that the result has the columns for, by the names that `export --layer` takes."""
    points = result.points
    found = {"coverage": colour_scales.COVERAGE} if "covered" in points else {}
    if not has_layers(result):
        return {}
    if "covered" in result.baseline:
        found = {"today": colour_scales.TODAY, **found, "change": colour_scales.CHANGE}
    if "probability" in points:
        found["probability"] = colour_scales.probability(
            result.config["rules"].get("location_percent", _USUAL_PERCENT)
        )
    if "sinr_db" in points and map_layers.threshold_db is not None:
        found["sinr"] = colour_scales.sinr(map_layers.threshold_db, map_layers.ratio_name)
    if "field_dbuv_m" in points:
        found["field"] = colour_scales.rising("Wanted field, dBµV/m", "field_dbuv_m", _FIELDS_DBUV_M)
    if "mbps" in points:
        found["mbps"] = colour_scales.rising("Mbit/s with the cell to itself", "mbps", _RATES_MBPS)
    if "load" in result.sites and "mbps" in points:
        found["load"] = colour_scales.of_servers(
            "Load of the server, %", 100 * result.sites["load"], _LOADS_PERCENT
        )
    found |= map_layers.own_scales
    if "server" in points and (len(map_layers.on) > 1 or result.method not in (COVERAGE, COMPARISON)):
        found["server"] = colour_scales.servers(result.sites, map_layers.on)
    return found


def site_labels(sites: Table) -> list[str]:
    """A site goes by its name, with its id if others have the same, or else by its id."""
    ids, names = sites["id"].tolist(), sites.get("name", sites["id"]).tolist()
    bearers = Counter(name or own for name, own in zip(names, ids, strict=True))
    return [
        (name if bearers[name] == 1 else f"{name} ({own})") if name else own
        for name, own in zip(names, ids, strict=True)
    ]


def served_weight(points: Table, server: Array, count: int) -> Array:
    return np.bincount(server[server >= 0], points["weight"][server >= 0], count)
