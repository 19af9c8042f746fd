"""The rules that a plan breaks, each by name."""

import numpy as np

from gpuplan.core.instance import Array, Instance, Table
from gpuplan.problems.common.levels import SLACK_DB, ratio
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.power.rules import (
    SLACK_US,
    Rules,
    baseline,
    changed_sites,
    fixed_sites,
    is_retrofit,
    protected_points,
    required_points,
)
from gpuplan.problems.power.scoring import retrofit
from gpuplan.problems.power.scoring.links import links_at
from gpuplan.problems.power.scoring.protection import Exposure
from gpuplan.problems.power.scoring.windows import judged
from gpuplan.propagation.pairs import ANY_NETWORK, network_numbers


def bends_db(diagram_db: Array) -> Array:
    """|a[d - 1] - 2 a[d] + a[d + 1]| all round each diagram [sites, 36]. Its mean is the roughness."""
    return np.asarray(
        np.abs(np.roll(diagram_db, 1, axis=1) - 2 * diagram_db + np.roll(diagram_db, -1, axis=1))
    )


def violations(instance: Instance, rules: Rules, plan: Table, covered: Array) -> tuple[str, ...]:
    """Where changes count, a site that has none may keep a diagram that is against the rules."""
    ids, changed = instance.sites["id"], changed_sites(instance, plan)
    is_bound, of_retrofit = changed | (not rules.counts_changes), []
    if is_retrofit(instance, rules):
        is_free = retrofit.new_antennas(instance, rules, plan) & (rules.antenna == "free")
        is_bound, of_retrofit = is_free | fixed_sites(instance), retrofit.violations(instance, rules, plan)
    of_diagrams = [
        f"site {ids[site]}, direction {np.argmax(where[site])}: {rule}"
        for rule, where in _broken_by_diagrams(instance, rules, plan["erp_dbw"]).items()
        for site in np.flatnonzero(where.any(axis=1) & is_bound)
    ]
    of_delays = [
        f"site {ids[site]}: {rule}"
        for rule, where in _broken_by_delays(instance, rules, plan["added_delay_us"]).items()
        for site in np.flatnonzero(where)
    ]
    of_limits = _broken_limits(instance, plan["erp_dbw"]) if len(protected_points(instance)) else []
    of_points = (*of_limits, *_missed_points(instance, rules, covered))
    return (*of_points, *rules.excess_of_changes(int(changed.sum())), *of_retrofit, *of_diagrams, *of_delays)


def _broken_by_diagrams(instance: Instance, rules: Rules, erp_dbw: Array) -> dict[str, Array]:
    sites, fixed = instance.sites, fixed_sites(instance)
    silent = np.isneginf(erp_dbw)
    on = (~fixed & ~silent.any(axis=1))[:, None]
    down_db = np.where(on, sites["max_dbw"][:, None] - erp_dbw, 0)
    turn_db = np.abs(down_db - np.roll(down_db, -1, axis=1))
    below_peak_db = down_db - down_db.min(axis=1, keepdims=True)
    bend_db = np.inf if rules.bend_db is None else rules.bend_db
    unchanged = np.isclose(erp_dbw, baseline(instance)["erp_dbw"], rtol=0, atol=SLACK_DB)
    return {
        "fixed: differs from today's diagram": fixed[:, None] & ~unchanged,
        "off: silent while other directions are on": silent & (~fixed & ~silent.all(axis=1))[:, None],
        **rules.strays(down_db),
        "limit_dbw: above the cap": on & (erp_dbw > sites.get("limit_dbw", np.inf) + SLACK_DB),
        f"adjacent_db: over {rules.adjacent_db:g} dB from the next": turn_db > rules.adjacent_db + SLACK_DB,
        f"spread_db: over {rules.spread_db:g} dB below the peak": below_peak_db > rules.spread_db + SLACK_DB,
        f"bend_db: bends by over {bend_db:g} dB": bends_db(down_db) > bend_db + SLACK_DB,
        "directions: not one power all round": (below_peak_db > SLACK_DB) & (rules.directions == 1),
    }


def _broken_by_delays(instance: Instance, rules: Rules, added_us: Array) -> dict[str, Array]:
    fixed, size_us, step_us = fixed_sites(instance), np.abs(added_us), rules.delay_step_us
    off_step_us = np.abs(added_us - np.round(added_us / step_us) * step_us)
    return {
        "fixed: differs from today's delay": fixed & (size_us > SLACK_US),
        f"delay_range_us: over {rules.delay_range_us:g} µs from today's delay": ~fixed
        & (size_us > rules.delay_range_us + SLACK_US),
        f"delay_step_us: not on a step of {step_us:g} µs": ~fixed & (off_step_us > SLACK_US),
    }


def _broken_limits(instance: Instance, erp_dbw: Array) -> list[str]:
    exposure, points = Exposure(instance), instance.points
    over_db = -exposure.margins_db(erp_dbw)
    if not len(broken := np.flatnonzero(ratio(over_db) > 1 + TIE)):
        return []
    of_fixed_dbw = np.where(fixed_sites(instance)[:, None], baseline(instance)["erp_dbw"], -np.inf)
    is_hopeless = ratio(-exposure.margins_db(of_fixed_dbw)) > 1 + TIE
    loudest = instance.sites["id"][exposure.received_w(erp_dbw).argmax(axis=1)]
    return [
        f"point {points['id'][exposure.point[at]]}: protect_dbw: {over_db[at]:.3g} dB over its limit, "
        + ("which the fixed sites alone exceed" if is_hopeless[at] else f"most of it from site {loudest[at]}")
        for at in broken
    ]


def _missed_points(instance: Instance, rules: Rules, covered: Array) -> list[str]:
    missed = required_points(instance)
    if not len(missed := missed[~covered[missed]]):
        return []
    return [
        f"point {name}: required: not covered"
        + (
            (", and nothing can cover it, even with all its sites at full power and none interfering")
            if not may
            else ""
        )
        for name, may in zip(
            instance.points["id"][missed], _within_reach(instance, rules, missed), strict=True
        )
    ]


def _within_reach(instance: Instance, rules: Rules, points: Array) -> Array:
    sites, count, today_dbw = instance.sites, instance.point_count, baseline(instance)["erp_dbw"]
    most_dbw = np.minimum(sites["max_dbw"][:, None], sites.get("limit_dbw", np.inf))
    if rules.counts_changes or is_retrofit(instance, rules):
        most_dbw = np.maximum(most_dbw, today_dbw)
    most_dbw = np.where(fixed_sites(instance)[:, None], today_dbw, most_dbw)
    links = links_at(instance, np.flatnonzero(np.isin(instance.links["point"], points)))
    of_site, of_point = network_numbers(sites, instance.points)
    may_help = (of_point[links.point] == ANY_NETWORK) | (of_point[links.point] == of_site[links.site])
    wanted_w = ratio(most_dbw[links.site, links.direction] - links.loss_db) * may_help
    sums = np.zeros((4, len(points)))
    sums[::2] = [np.bincount(links.point, terms, count)[points] for terms in (wanted_w, wanted_w**2)]
    return judged(rules, sums, ratio(instance.points["noise_dbw"][points]))["covered"]
