"""What a sector's antenna takes off towards a point, by the formula or by its listed pattern."""

from typing import NamedTuple

import numpy as np

from gpuplan.config import Correction
from gpuplan.core.instance import Array, Table
from gpuplan.problems.sectors.rules import (
    DEFAULTS,
    HORIZONTAL,
    SCHEMA,
    VERTICAL,
    Rules,
    has_pattern,
    per_beamwidth,
    wrapped_deg,
)

_OF_THE_FORMULA = "formula, calibrated"
_NEVER_DB = 1e6


class Cuts(NamedTuple):
    horizontal_db: Array
    vertical_db: Array
    cap_db: Array

    def down_db(self, horizontal_depth: float = 1, vertical_depth: float = 1) -> Array:
        summed_db = horizontal_depth * self.horizontal_db + vertical_depth * self.vertical_db
        return np.asarray(np.minimum(summed_db, horizontal_depth * self.cap_db))


def cuts_towards(sites: Table, rules: Rules, plan: Table, links: Table) -> Cuts:
    """`links` has `site`, `bearing_deg` and `depression_deg`."""
    site = links["site"]
    aside_deg = wrapped_deg(links["bearing_deg"] - plan["azimuth_deg"][site])
    # A mechanical tilt lowers the beam in front, leaves it level at the sides, and raises it behind.
    lifted_deg = sites["mechanical_tilt_deg"][site] * (1 - np.cos(np.radians(aside_deg)))
    below_deg = links["depression_deg"] - plan["tilt_deg"][site] + lifted_deg
    cuts = _by_formula(sites, rules, site, aside_deg, below_deg)
    if (is_listed := has_pattern(sites)[site]).any():
        site, from_top_deg = site[is_listed], (below_deg[is_listed] + 90).clip(0, VERTICAL - 1)
        cuts.horizontal_db[is_listed] = _between(
            sites["horizontal_db"], site, aside_deg[is_listed] % HORIZONTAL
        )
        cuts.vertical_db[is_listed] = _between(sites["vertical_db"], site, from_top_deg)
        cuts.cap_db[is_listed] = (
            _between(sites["cap_db"], site, from_top_deg) if "cap_db" in sites else np.inf
        )
    return cuts


def with_defaults(sites: Table) -> Table:
    count = len(sites["id"])
    lacking = [name for name in DEFAULTS if name not in sites]
    return sites | {name: np.full(count, DEFAULTS[name], SCHEMA.sites[name].dtype) for name in lacking}


def with_depths(sites: Table, rules: Rules, correction: Correction) -> Table:
    """Every pattern listed, and as deep as it was measured to be."""
    whole, site = with_defaults(sites), np.arange(len(sites["id"]))[:, None]
    cuts = _by_formula(whole, rules, site, wrapped_deg(np.arange(HORIZONTAL)), np.arange(VERTICAL) - 90)
    depths = correction.horizontal_depth, correction.vertical_depth, correction.horizontal_depth
    is_listed = has_pattern(sites)
    columns = {"antenna": np.where(is_listed, sites.get("antenna", ""), _OF_THE_FORMULA)}
    for name, of_formula_db, depth in zip(Cuts._fields, cuts, depths, strict=True):
        deep_db = depth * np.where(is_listed[:, None], sites.get(name, _NEVER_DB), of_formula_db)
        columns[name] = np.minimum(deep_db, SCHEMA.sites[name].most).astype(np.float32)
    return sites | columns


def _by_formula(sites: Table, rules: Rules, site: Array, aside_deg: Array, below_deg: Array) -> Cuts:
    floor_db, vertical_floor_db = rules.floors_db
    vertical_db = np.minimum(12 * (below_deg / sites["vertical_beamwidth_deg"][site]) ** 2, vertical_floor_db)
    horizontal_db = np.minimum(12 * (aside_deg * per_beamwidth(sites)[site]) ** 2, floor_db)
    return Cuts(horizontal_db, vertical_db, np.full(vertical_db.shape, floor_db))


def _between(cuts_db: Array, site: Array, degrees: Array) -> Array:
    whole, width = np.floor(degrees).astype(int), cuts_db.shape[1]
    share = degrees - whole
    return np.asarray(cuts_db[site, whole % width] * (1 - share) + cuts_db[site, (whole + 1) % width] * share)
