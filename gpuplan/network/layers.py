"""What is known of a network before any link is worked out."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpuplan.backend.device import CpuDevice
from gpuplan.core.instance import Table
from gpuplan.propagation.pairs import rows_of
from gpuplan.propagation.propagator import Propagator
from gpuplan.propagation.scenario import Scenario

if TYPE_CHECKING:
    from gpuplan.propagation.relief import Relief

_SAMPLE_ROWS = 256
_WORTH_SAMPLING_LINKS = 2_000_000


class Layers(NamedTuple):
    sites: Table
    points: Table
    crs: str | None
    link_count: int
    """At most, or as a sample suggests."""
    relief: "Relief | None" = None
    foreign: Table | None = None
    rules: Mapping[str, Any] = {}
    """Those that come with the input."""


def layers_of(scenario: Scenario) -> Layers:
    """Of one in which every pair of a site and a point is a path."""
    layers = Layers(
        scenario.sites, scenario.points, scenario.crs, 0, scenario.relief, scenario.foreign, scenario.rules
    )
    require_terrain_under_sites(layers)
    _require_terrain_on_paths(layers)
    return layers._replace(link_count=_link_count(scenario))


def require_terrain_under_sites(layers: Layers) -> None:
    if not (relief := layers.relief) or not relief.has_gaps:
        return
    for sites in filter(None, (layers.sites, layers.foreign)):
        for at in np.flatnonzero(np.isnan(relief.heights_m(sites["x"], sites["y"])))[:1]:
            place = sites["x"][at], sites["y"][at]
            relief.refuse_path(place, place, sites["id"][at])


def _require_terrain_on_paths(layers: Layers) -> None:
    """Under every point, and along a sample of the paths."""
    if not (relief := layers.relief) or not relief.has_gaps:
        return
    points, along = layers.points, np.linspace(0, 1, _SAMPLE_ROWS)[:, None]
    off = np.flatnonzero(np.isnan(relief.heights_m(points["x"], points["y"])))
    sites, points = _sample(layers.sites), rows_of(points, off[:1]) if len(off) else _sample(points)
    for name, x, y in zip(sites["id"], sites["x"], sites["y"], strict=True):
        path_m = relief.heights_m(x + along * (points["x"] - x), y + along * (points["y"] - y))
        for at in np.flatnonzero(np.isnan(path_m).any(axis=0))[:1]:
            relief.refuse_path((x, y), (points["x"][at], points["y"][at]), name)


def _sample(table: Table) -> Table:
    count = len(table["x"])
    return rows_of(table, np.sort(np.random.default_rng(0).choice(count, min(count, _SAMPLE_ROWS), False)))


def _link_count(scenario: Scenario) -> int:
    pairs = len(scenario.sites["x"]) * len(scenario.points["x"])
    if pairs < _WORTH_SAMPLING_LINKS or "noise_dbw" not in scenario.points:
        return pairs
    sites, points = _sample(scenario.sites), _sample(scenario.points)
    kept = len(Propagator(scenario, CpuDevice()).links(sites, points, ())["site"])
    return round(pairs * kept / (len(sites["x"]) * len(points["x"])))
