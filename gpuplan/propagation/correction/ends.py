"""The terms of a correction that depend on one end of a path alone."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from gpuplan.config import Correction
from gpuplan.core.instance import Array, Table
from gpuplan.propagation.pairs import column
from gpuplan.propagation.scenario import Scenario

UNIT_M = 10
"""Lengths and heights among buildings count in these."""
_PIVOT_MAST_M = 30

Factors: TypeAlias = dict[str, Callable[[], Array]]
"""For each key of a correction that a scenario can honour: what its figure is multiplied by, or else the
class that picks its figure.
"""


def tenfolds(length_m: Array) -> Array:
    return np.asarray(np.log10(1 + length_m / UNIT_M))


def masts_m(sites: Table) -> Array | None:
    return sites.get("mast_m", sites.get("height_m"))


def site_factors(scenario: Scenario, sites: Table, correction: Correction) -> Factors:
    factors: Factors = {"band_db": lambda: column(sites, "frequency_mhz", _own_mhz(scenario))}
    if (mast_m := masts_m(sites)) is not None:
        held_m = mast_m.clip(correction.lowest_m, correction.highest_m)
        factors["height_db"] = lambda: np.log10(held_m / _PIVOT_MAST_M)
    if buildings := scenario.buildings:
        factors["mast_roofs_db"] = lambda: tenfolds(buildings.mean_height_m(sites["x"], sites["y"]))
    return factors


def point_factors(scenario: Scenario, points: Table) -> Factors:
    x, y = points["x"], points["y"]
    factors: Factors = {"offset_db": lambda: np.ones(len(x))}
    if (relief := scenario.relief) and relief.clutter_m is not None:
        factors["clutter_db"] = lambda: relief.clutter_at(x, y) / UNIT_M
    if buildings := scenario.buildings:
        height_m = column(points, "height_m", scenario.receiver.height_m)
        factors["indoor_db"] = lambda: 1.0 * points.get("indoor", buildings.hold(x, y, height_m))
        factors["built_share_db"] = lambda: buildings.built_share(x, y)
        factors["district_share_db"] = lambda: buildings.district_share(x, y)
        factors["roofs_db"] = lambda: tenfolds(buildings.mean_height_m(x, y))
    if landcover := scenario.landcover:
        factors["landcover_db"] = lambda: landcover.at(x, y, np.nan)
    return factors


def added_db(correction: Correction, factors: Factors, count: int) -> Array:
    total_db = np.zeros(count)
    for key, factor in factors.items():
        if figure := getattr(correction, key):
            total_db += by_class(figure, factor()) if isinstance(figure, Mapping) else figure * factor()
    return total_db


def by_class(figures_db: Mapping[Any, float], classes: Array) -> Array:
    """0 for a class that is not listed."""
    found, number = np.unique(classes, return_inverse=True)
    return np.asarray(np.array([figures_db.get(one, 0.0) for one in found.tolist()])[number])


def _own_mhz(scenario: Scenario) -> float:
    return scenario.propagation.frequency_mhz or np.nan
