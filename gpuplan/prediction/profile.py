"""One path: the ground under it, its line of sight and its first Fresnel zone."""

import math
from dataclasses import dataclass, field

import numpy as np

from gpuplan.core.instance import Table
from gpuplan.formats.projection import WGS84, transformed
from gpuplan.prediction.budget import LINES
from gpuplan.propagation.fading import EFFECTIVE_EARTH_M
from gpuplan.propagation.pairs import LIGHT_M_PER_US, column
from gpuplan.propagation.scenario import Scenario

FREE_SHARE = 0.6
"""A path that keeps so much of the first Fresnel zone's radius clear loses nothing by diffraction."""
_LEAST_STEPS, _MOST_STEPS = 200, 20_000


@dataclass(frozen=True)
class Profile:
    """A path from a site to a place. docs/coverage.md describes each field."""

    site: str
    distance_km: float
    bearing_deg: float
    frequency_mhz: float | None
    clearance_m: float
    fresnel_share: float | None
    tightest_km: float
    budgets: dict[str, dict[str, float]]
    notes: dict[str, str]
    samples: Table = field(repr=False)

    def summary(self) -> str:
        """The path's length and how clear it is, in words."""
        text = f"{self.distance_km:,.2f} km at {self.bearing_deg:.1f}° from site {self.site}: "
        where = f"at {self.tightest_km:,.2f} km"
        if self.clearance_m < 0:
            return f"{text}no line of sight; the worst obstacle is {where}"
        if self.fresnel_share is None:
            return f"{text}line of sight"
        if self.fresnel_share >= 1:
            return f"{text}line of sight, with the first Fresnel zone clear"
        share = math.floor(100 * self.fresnel_share)
        return f"{text}line of sight, with {share} % of the first Fresnel zone's radius clear {where}"

    def budget_lines(self) -> dict[str, dict[str, str]]:
        """The budgets as text, by line and by model. A loss that is 0 under all models is left out."""
        lines = {}
        for name, label in LINES.items():
            figures = {model: budget.get(name) for model, budget in self.budgets.items()}
            is_term = label.startswith("-")
            if any(
                figure is not None and not (is_term and abs(figure) < 0.005) for figure in figures.values()
            ):
                lines[label] = {model: "" if v is None else f"{v:z.2f}" for model, v in figures.items()}
        return lines


def profile_of(scenario: Scenario, budgets: dict[str, dict[str, float]], notes: dict[str, str]) -> Profile:
    """For a scenario of one site and one point."""
    sites, points, samples = scenario.sites, scenario.points, _samples(scenario)
    between = {name: values[1:-1] for name, values in samples.items()}
    shares = between["clearance_m"] / between.get("fresnel_m", 1)
    grid_deg = math.degrees(math.atan2(points["x"][0] - sites["x"][0], points["y"][0] - sites["y"][0]))
    return Profile(
        site=str(sites["id"][0]),
        distance_km=float(samples["distance_km"][-1]),
        bearing_deg=float(grid_deg - column(sites, "north_deg")[0]) % 360,
        frequency_mhz=scenario.propagation.frequency_mhz,
        clearance_m=float(between["clearance_m"].min()),
        fresnel_share=float(shares.min()) if "fresnel_m" in samples else None,
        tightest_km=float(between["distance_km"][shares.argmin()]),
        budgets=budgets,
        notes=notes,
        samples=samples,
    )


def _samples(scenario: Scenario) -> Table:
    sites, points, relief = scenario.sites, scenario.points, scenario.relief
    start, end = ((float(table["x"][0]), float(table["y"][0])) for table in (sites, points))
    length_m = math.dist(start, end)
    meshes = [one.mesh for one in (relief, scenario.buildings and scenario.buildings.roofs) if one]
    cells = max((math.ceil(length_m / min(one.cell_east, one.cell_north)) for one in meshes), default=0)
    count = 1 + min(max(cells, _LEAST_STEPS), _MOST_STEPS)
    (x, y), from_m = np.linspace(start, end, count).T, np.linspace(0, length_m, count)
    to_m, ground_m = length_m - from_m, relief.heights_m(x, y) if relief else np.zeros(count)
    if relief and np.isnan(ground_m).any():
        relief.refuse_path(start, end, str(sites["id"][0]))
    samples = {"distance_km": from_m / 1000, "x": x, "y": y}
    if scenario.crs:
        samples["lon"], samples["lat"] = transformed(x, y, scenario.crs, WGS84)
    antenna_m = column(sites, "ground_m")[0] + sites.get("mast_m", column(sites, "height_m"))[0]
    samples |= {
        "ground_m": ground_m,
        "is_sea": relief.sea_at(x, y) if relief else np.zeros(count, bool),
        "clutter_m": relief.clutter_at(x, y) if relief else np.zeros(count),
        "bulge_m": from_m * to_m / (2 * EFFECTIVE_EARTH_M),
        "ray_m": np.linspace(antenna_m, ground_m[-1] + scenario.receiver.height_m, count),
    }
    if scenario.buildings:
        samples["clutter_m"] = np.maximum(samples["clutter_m"], scenario.buildings.roofs.at(x, y, 0))
    if frequency_mhz := scenario.propagation.frequency_mhz:
        samples["fresnel_m"] = np.sqrt(LIGHT_M_PER_US / frequency_mhz * from_m * to_m / length_m)
    top_m = ground_m + samples["clutter_m"] + samples["bulge_m"]
    return samples | {"clearance_m": samples["ray_m"] - top_m}
