"""Made-up districts in the sizes of the paper's WiMAX instances."""

import math
import re
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field

from gpuplan.config import Text
from gpuplan.core.instance import Instance
from gpuplan.core.limits import MOST_POINTS, MOST_SITES, require_rows
from gpuplan.problems.problem import Generator

FAMILIES = {
    "S": [(12, 100), (12, 169), (12, 196), (12, 225), (12, 289), (12, 361), (18, 400)],
    "R": [(18, 400), (18, 441), (27, 484), (27, 529)],
    "Q": [(36, 400), (36, 441), (36, 484), (36, 529)],
}
"""Sites and points."""
_ROME_EASE_DB = {"S": (0, 6, 0, -2, -16, 0, 13), "R": (8, 8, -9, 8), "Q": (-38, -19, 11, 10)}
"""Fitted so that a good plan serves the share that the paper's did. Above 0, a user's aerial weakens all but
the strongest site by so much. Below 0, buildings weaken all sites."""
_PROFILES = [
    {"sinr_db": sinr_db, "bits_per_hz": bits} for sinr_db, bits in ((6, 1), (11.5, 2), (15, 3), (21, 4.5))
]
_RULES: dict[str, dict[str, Any]] = {
    "S": {},
    "R": {"channels": 3, "profiles": _PROFILES, "bandwidth_mhz": 7},
    "Q": {"profiles": _PROFILES, "bandwidth_mhz": 7},
}


def _known(name: str) -> str:
    if not re.fullmatch(r"(ROME-)?(S[1-7]?|[RQ][1-4]?)", name.upper()):
        raise ValueError("give S1 to S7, R1 to R4 or Q1 to Q4, with or without rome- before it")
    return name.upper()


class CellsGenerator(Generator):
    """`sites` and `points` override the family's own."""

    family: Annotated[Text, AfterValidator(_known)] = "S1"
    """One of `S1` to `S7`, `R1` to `R4` and `Q1` to `Q4`, with or without `rome-` before it."""
    sites: int | None = Field(default=None, ge=1, le=MOST_SITES)
    """There are so many sites, and by default as many as the family has."""
    points: int | None = Field(default=None, ge=1, le=MOST_POINTS)
    """There are so many points, and by default as many as the family has."""
    cell_m: float = Field(default=150, ge=1, le=100_000)
    """The points lie this far apart."""
    shadowing_db: float = Field(default=6, ge=0, le=30)
    """Obstacles add a random loss with this standard deviation."""
    site_cost: float = Field(default=0, ge=0, le=1e12)
    """Each site that is on costs so much."""


def generate(name: str, generator: CellsGenerator, seed: int) -> Instance:
    city, _, family = generator.family.rpartition("-")
    kind = family[0]
    row = int(family[1:] or 1) - 1
    random = np.random.default_rng(seed)
    cell_m = generator.cell_m
    own_sites, own_points = FAMILIES[kind][row]
    sites, points = generator.sites or own_sites, generator.points or own_points
    require_rows("links", sites * points)
    side = math.ceil(math.sqrt(points))
    y, x = (np.array(np.divmod(np.arange(points), side)) + 0.5) * cell_m
    site_x, site_y = random.uniform(0, side * cell_m, (2, sites)).round()
    distance_m = np.hypot(site_x[:, None] - x, site_y[:, None] - y).clip(min=30)
    loss_db = (
        132 + 38 * np.log10(distance_m / 1000) + random.normal(0, generator.shadowing_db, (sites, points))
    )
    if city:
        ease_db = _ROME_EASE_DB[kind][row]
        loss_db += max(0, -ease_db) + max(0, ease_db) * (loss_db > loss_db.min(axis=0))
    people = {"x": x, "y": y, "weight": np.ones(points), "noise_dbw": np.full(points, -130.0)}
    if kind != "S":  # traffic gathers in a few quarters, and earns in step with it
        centres = random.uniform(0, side * cell_m, (2, 5, 1))
        crowd = 0.3 + np.exp(-((np.hypot(centres[0] - x, centres[1] - y) / (0.15 * side * cell_m)) ** 2)).sum(
            axis=0
        )
        traffic = crowd * random.lognormal(0, 0.5, points)
        demand_mbps = np.ceil(20 * (0.25 if city else 0.6) * traffic / traffic.mean()) / 20
        people |= {"weight": np.round(20 * demand_mbps), "demand_mbps": demand_mbps}
    masts = {
        "x": site_x,
        "y": site_y,
        "max_dbw": np.full(sites, 10.0),
        "cost": np.full(sites, generator.site_cost),
    }
    return Instance(name, "cells", masts, people, {"loss_db": loss_db.astype(np.float32)}, dict(_RULES[kind]))


def sample() -> Instance:
    # Each point can bear either of its interferers, but not both: no first cover knows that.
    links = {"loss_db": np.float32(100) + 11 * (1 - np.eye(3, dtype=np.float32))}
    points = {"weight": np.ones(3), "noise_dbw": np.full(3, -150)}
    return Instance("sample", "cells", {"max_dbw": np.zeros(3)}, points, links, {"range_db": 0})
