"""An instance as the search sees it: levels for powers, and links as gains on margins, in float64.

A window's margin is its wanted power over the threshold, less its interference and noise. A point is
covered while some window's margin is not negative. Margins are in units of the point's noise.
"""

from typing import NamedTuple

import numpy as np

from gpuplan.backend.jit import jit
from gpuplan.instance import DIRECTIONS, Array, Instance, Table
from gpuplan.problems.common.levels import ratio
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.power.best_ring import Shape, nearest_rings
from gpuplan.problems.power.rules import Rules, baseline, fixed_sites, plan_of


class Model(NamedTuple):
    """Only the sites that may change, with their links to the points that could be covered."""

    shape: Shape
    power: Array  # [levels + 1] as a share of the maximum
    free_site: Array  # [sites] each one's index in the instance
    ceiling: Array  # [sites, 36] the highest level allowed
    first_link: Array  # [sites + 1]
    point: Array  # [links]
    direction: Array  # [links]
    wanted_in: Array  # [links] a bit for each window
    wanted_gain: Array  # [links] what the link adds at full power, where it is wanted
    harmful_gain: Array  # [links] what it takes at full power, elsewhere
    base_wanted: Array  # [points, windows] what the fixed sites add
    base_harm: Array  # [points, windows] what they and the noise take
    weight: Array  # [points] 0 where no plan covers it


def build_model(instance: Instance, rules: Rules) -> Model:
    servers = rules.searched_servers
    sites, links = instance.sites, instance.links
    order = np.argsort(links["site"], kind="stable")
    site, point, direction = links["site"][order], links["point"][order], links["direction"][order]
    peak_dbw, noise_dbw = sites["max_dbw"][site], instance.points["noise_dbw"][point]
    strength_dbw = peak_dbw - links["loss_db"][order]
    delay_us = links["delay_us"][order].astype(np.float64)
    wanted_in = _windows(point, strength_dbw, delay_us, instance.point_count, servers, rules.guard_us)
    wanted_gain = ratio(strength_dbw - noise_dbw - rules.sir_db) / (1 - TIE)
    harmful_gain = ratio(peak_dbw - links.get("interference_loss_db", links["loss_db"])[order] - noise_dbw)

    fixed = fixed_sites(instance)
    held = np.flatnonzero(fixed[site])
    held_power = ratio(baseline(instance)["erp_dbw"][site[held], direction[held]] - peak_dbw[held])
    base_wanted, base_harm = np.zeros((2, instance.point_count, servers))
    _add(base_wanted, point[held], wanted_in[held], wanted_gain[held] * held_power)
    _add(base_harm, point[held], ~wanted_in[held], harmful_gain[held] * held_power)
    base_harm += 1

    free = ~fixed[site]
    best_margin = base_wanted - base_harm
    _add(best_margin, point, wanted_in, wanted_gain * free)
    weight = np.where(best_margin.max(axis=1) >= 0, instance.points["weight"], 0)
    keep = free & (weight[point] > 0)

    shape = shape_of(rules)
    free_site = np.flatnonzero(~fixed)
    return Model(
        shape=shape,
        power=rules.powers(),
        free_site=free_site,
        ceiling=ceilings(instance, rules, shape)[free_site],
        first_link=np.searchsorted(site[keep], np.append(free_site, instance.site_count)),
        point=point[keep],
        direction=direction[keep],
        wanted_in=wanted_in[keep],
        wanted_gain=wanted_gain[keep],
        harmful_gain=harmful_gain[keep],
        base_wanted=base_wanted,
        base_harm=base_harm,
        weight=weight,
    )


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
def _windows(
    point: Array, strength_dbw: Array, delay_us: Array, points: int, servers: int, guard_us: float
) -> Array:
    """The windows in which each link is wanted, as bits. Links come by site, which settles ties."""
    ranked_dbw = np.full((points, servers), -np.inf)
    opens_us = np.full((points, servers), np.inf)
    for link in range(len(point)):
        here, rank = point[link], servers
        while rank > 0 and strength_dbw[link] > ranked_dbw[here, rank - 1]:
            rank -= 1
            if rank + 1 < servers:
                ranked_dbw[here, rank + 1], opens_us[here, rank + 1] = (
                    ranked_dbw[here, rank],
                    opens_us[here, rank],
                )
        if rank < servers:
            ranked_dbw[here, rank], opens_us[here, rank] = strength_dbw[link], delay_us[link]
    wanted_in = np.zeros(len(point), np.uint8)
    for link in range(len(point)):
        for window in range(servers):
            lag_us = delay_us[link] - opens_us[point[link], window]
            wanted_in[link] |= ((lag_us >= 0) & (lag_us <= guard_us)) << window
    return wanted_in


@jit
def _add(total: Array, point: Array, windows: Array, amount: Array) -> None:
    """Add each link's amount to its point's total, in the windows that its bits name."""
    for link in range(len(point)):
        for window in range(total.shape[1]):
            total[point[link], window] += amount[link] * (windows[link] >> window & 1)
