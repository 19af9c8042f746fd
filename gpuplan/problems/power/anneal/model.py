"""An instance as the search sees it: levels for powers, and links as gains on margins, in float64.

A window's margin is its wanted power over the threshold, less its interference and noise. A point is
covered while some window's margin is not negative. Margins are in units of the point's noise.
"""

from typing import NamedTuple

import numpy as np

from gpuplan.backend.jit import jit
from gpuplan.core.instance import DIRECTIONS, Array, Instance, Table
from gpuplan.problems.common.levels import ratio
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.power.anneal.best_ring import Shape, nearest_rings
from gpuplan.problems.power.anneal.links import LinkBatches, Links, rows_of
from gpuplan.problems.power.rules import Rules, baseline, fixed_sites, plan_of


class Model(NamedTuple):
    """Only the sites that may change. Their links come apart, as `LinkBatches`."""

    shape: Shape
    power: Array  # [levels + 1] as a share of the maximum
    free_site: Array  # [sites] each one's index in the instance
    ceiling: Array  # [sites, 36] the highest level allowed
    per_threshold: float  # a link's gain times this is what it adds where it is wanted
    base_wanted: Array  # [points, windows] what the fixed sites add
    base_harm: Array  # [points, windows] what they and the noise take
    reach: Array  # [points] no margin can be larger than this, either way
    weight: Array  # [points] 0 where no plan covers it


def build_model(instance: Instance, rules: Rules) -> tuple[Model, LinkBatches]:
    batches, shape = LinkBatches(instance, rules), shape_of(rules)
    base_wanted, base_harm, most_wanted = np.zeros((3, instance.point_count, rules.searched_windows))
    heard = np.zeros((instance.point_count, 2))
    today = ratio(baseline(instance)["erp_dbw"] - instance.sites["max_dbw"][:, None])
    for links in batches:
        _add_up(links, today, base_wanted, base_harm, most_wanted, heard)
    per_threshold = 10 ** (-rules.sir_db / 10) / (1 - TIE)
    base_wanted, base_harm = base_wanted * per_threshold, base_harm + 1
    best_margin = most_wanted * per_threshold + base_wanted - base_harm
    free_site = np.flatnonzero(~fixed_sites(instance))
    model = Model(
        shape=shape,
        power=rules.powers(),
        free_site=free_site,
        ceiling=ceilings(instance, rules, shape)[free_site],
        per_threshold=per_threshold,
        base_wanted=base_wanted,
        base_harm=base_harm,
        reach=np.maximum(
            heard[:, 0] * per_threshold + base_wanted.max(axis=1), heard[:, 1] + base_harm.max(axis=1)
        ),
        weight=np.where(best_margin.max(axis=1) >= 0, instance.points["weight"], 0),
    )
    return model, batches


def whole_plan(instance: Instance, rules: Rules, model: Model, level: Array) -> Table:
    """The whole network's plan, given the levels of its free sites."""
    erp_dbw: Array = baseline(instance)["erp_dbw"].copy()
    erp_dbw[model.free_site] = rules.dbw_of(level, instance.sites["max_dbw"][model.free_site, None])
    return plan_of(erp_dbw)


def nearest_legal(model: Model, rules: Rules, relative_db: Array) -> Array:
    """The free sites' levels, for diagrams [sites, 36] that are given relative to each maximum."""
    return nearest_rings(
        model.shape.levels + relative_db[model.free_site] / rules.step_db, model.ceiling, model.shape
    )


def shape_of(rules: Rules) -> Shape:
    levels = rules.levels
    adjacent = int(rules.steps(rules.adjacent_db)) if rules.directions > 1 else 0
    band = min(levels, int(rules.steps(rules.spread_db)) + 1, adjacent * (DIRECTIONS // 2) + 1)
    return Shape(levels, band, min(adjacent, band - 1))


def ceilings(instance: Instance, rules: Rules, shape: Shape) -> Array:
    limit_dbw = instance.sites.get("limit_dbw", np.full((instance.site_count, DIRECTIONS), np.inf))
    headroom = rules.steps(limit_dbw - instance.sites["max_dbw"][:, None])
    return np.asarray(np.clip(shape.levels + headroom, 0, shape.levels), np.uint8)


@jit
def _add_up(
    links: Links, today: Array, base_wanted: Array, base_harm: Array, most_wanted: Array, heard: Array
) -> None:
    """Fixed sites add to the bases as they send `today`, and free ones to the rest at full power."""
    for at, site in enumerate(links.free):
        for link in rows_of(links, at):
            point, wanted_in = np.uint32(links.point[link]), links.wanted_in[link]
            if site >= 0:
                heard[point, 0] += links.gain[link]
                heard[point, 1] += links.harmful_gain[link]
                for window in range(most_wanted.shape[1] if wanted_in else 0):
                    most_wanted[point, window] += links.gain[link] * (wanted_in >> window & 1)
                continue
            power = today[links.site[at], links.direction[link]]
            for window in range(base_harm.shape[1]):
                if wanted_in >> window & 1:
                    base_wanted[point, window] += links.gain[link] * power
                else:
                    base_harm[point, window] += links.harmful_gain[link] * power
