"""The plain float64 scorer that has the last word on every plan of `power`.

The search shares none of its arithmetic. Only its two loops over the links are compiled.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuplan.backend.jit import inline, jit
from gpuplan.instance import Array, Instance, Table
from gpuplan.problems.common.levels import SLACK_DB
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.power.rules import SLACK_US, Rules, baseline, checked_plan, fixed_sites
from gpuplan.result import Score

_DB_PER_NEPER = 10 / math.log(10)
_WINDOWS_AT_ONCE = 8
_LINKS_AT_ONCE = 2**16


class _Links(NamedTuple):
    site: Array
    point: Array
    direction: Array
    loss_db: Array
    interference_loss_db: Array
    delay_us: Array


class _Openers(NamedTuple):
    """Each [points, windows]: the links that open some windows. A window without one has the site -1."""

    strength_dbw: Array
    site: Array
    delay_us: Array


def score(instance: Instance, rules: Rules, plan: Table) -> Score:
    """The weight that the plan covers, each point's best window, and the rules that the plan breaks."""
    plan = checked_plan(instance, plan)
    best = _best_windows(instance, rules, plan)
    covered, weight = best["covered"], instance.points["weight"]
    with np.errstate(divide="ignore"):
        points = {
            "covered": covered,
            "server": np.where(covered, best["opener"], -1),
            "sinr_db": 10 * np.log10(best["ratio"]),
        }
        if "field_offset_db" in instance.points:
            points["field_dbuv_m"] = 10 * np.log10(best["wanted_w"]) + instance.points["field_offset_db"]
    if rules.sigma_db:
        points["probability"] = probability(best["merit"])
    objective = float(weight[covered].sum())
    violations = _violations(instance, rules, plan)
    return Score(objective, violations, 100 * objective / float(weight.sum()), points)


def probability(deviations: Array) -> Array:
    """The share of a point's locations that a margin of so many standard deviations serves."""
    from scipy.special import ndtr

    return np.asarray(ndtr(deviations))


def bends_db(diagram_db: Array) -> Array:
    """|a[d - 1] - 2 a[d] + a[d + 1]| all round each diagram [sites, 36]. Its mean is the roughness."""
    return np.asarray(
        np.abs(np.roll(diagram_db, 1, axis=1) - 2 * diagram_db + np.roll(diagram_db, -1, axis=1))
    )


def _best_windows(instance: Instance, rules: Rules, plan: Table) -> Table:
    """Of each point's windows, the one with the highest `merit`: its ratio, or its margin in deviations."""
    count, added_us = instance.point_count, plan["added_delay_us"]
    noise_w = 10 ** (instance.points["noise_dbw"] / 10)
    echoes = float(rules.guard_us), float(rules.symbol_us or 0), float(rules.equalization_us or np.inf)
    best = {
        "merit": np.full(count, -np.inf),
        "covered": np.zeros(count, bool),
        "opener": np.full(count, -1, np.int32),
        "ratio": np.zeros(count),
        "wanted_w": np.zeros(count),
    }
    for openers in _openers(instance, rules):
        opens_us = np.where(openers.site < 0, np.inf, openers.delay_us + added_us[openers.site])
        sums = np.zeros((*opens_us.shape, 4 if rules.sigma_db else 2))
        for links in _in_float64(instance):
            _sum_up(links, plan["erp_dbw"], added_us, opens_us, echoes, sums)
        for own_sums, opener in zip(sums.transpose(1, 2, 0), openers.site.T, strict=True):
            window = _judged(rules, own_sums, noise_w) | {"opener": opener}
            better = window["merit"] > best["merit"]
            best = {name: np.where(better, window[name], values) for name, values in best.items()}
    return best


def _in_float64(instance: Instance) -> Iterator[_Links]:
    links = {"interference_loss_db": instance.links["loss_db"], **instance.links}
    for first in range(0, len(links["site"]), _LINKS_AT_ONCE):
        site, point, direction, *reals = (
            links[name][first : first + _LINKS_AT_ONCE] for name in _Links._fields
        )
        yield _Links(site, point, direction, *(column.astype(float) for column in reals))


@inline
def _wanted_share(lag_us: float, guard_us: float, symbol_us: float, equalization_us: float) -> float:
    """Of a signal that arrives so long after the window opens. A hard guard interval has no `symbol_us`."""
    outside_us = max(0.0, -lag_us, lag_us - guard_us)
    if symbol_us == 0:
        return 1.0 * (outside_us == 0)
    if abs(lag_us - guard_us / 2) > equalization_us / 2:
        return 0.0
    return max(0.0, 1 - outside_us / symbol_us) ** 2


@jit
def _sum_up(
    links: _Links,
    erp_dbw: Array,
    added_us: Array,
    opens_us: Array,
    echoes: tuple[float, float, float],
    sums: Array,
) -> None:
    """Add to `sums` [points, windows, 2 or 4]: wanted and harmful watts, and perhaps the squares of each."""
    for link in range(len(links.site)):
        site, point = np.uint32(links.site[link]), np.uint32(links.point[link])
        sent_dbw, arrival_us = erp_dbw[site, links.direction[link]], links.delay_us[link] + added_us[site]
        wanted_w = harmful_w = math.exp((sent_dbw - links.loss_db[link]) * (1 / _DB_PER_NEPER))
        if links.interference_loss_db[link] != links.loss_db[link]:
            harmful_w = math.exp((sent_dbw - links.interference_loss_db[link]) * (1 / _DB_PER_NEPER))
        for window in range(opens_us.shape[1]):
            share = _wanted_share(arrival_us - opens_us[point, window], *echoes)
            sums[point, window, 0] += wanted_w * share
            sums[point, window, 1] += harmful_w * (1 - share)
            if sums.shape[2] > 2:
                sums[point, window, 2] += (wanted_w * share) ** 2
                sums[point, window, 3] += (harmful_w * (1 - share)) ** 2


def _judged(rules: Rules, sums: Array, noise_w: Array) -> Table:
    """One window of each point, given its sums [2 or 4, points]."""
    wanted_w, harmful_w = sums[:2]
    ratio = wanted_w / (harmful_w + noise_w)
    merit, covered = ratio, ratio >= 10 ** (rules.sir_db / 10) * (1 - TIE)
    if rules.sigma_db:
        with np.errstate(divide="ignore", invalid="ignore"):
            wanted_mean, wanted_variance = _log_normal_sum(rules, wanted_w, sums[2], 0)
            harmful_mean, harmful_variance = _log_normal_sum(rules, harmful_w, sums[3], noise_w)
            margin = wanted_mean - harmful_mean - rules.sir_db / _DB_PER_NEPER
            deviation = np.sqrt(wanted_variance + harmful_variance)
            merit = np.where(wanted_w > 0, margin / deviation, -np.inf)
        covered = margin >= rules.quantile * deviation - TIE
    return {"merit": merit, "covered": covered, "ratio": ratio, "wanted_w": wanted_w}


def _log_normal_sum(
    rules: Rules, medians_w: Array, squares: Array, constant_w: Array | int
) -> tuple[Array, Array]:
    """k-LNM: the mean and variance of the logarithm of each point's sum of fields and a constant."""
    variance = (rules.sigma_db / _DB_PER_NEPER) ** 2
    mean_w = math.exp(variance / 2) * medians_w + constant_w
    sum_variance = np.log1p(
        rules.lnm_k * math.exp(variance) * math.expm1(variance) * (squares / mean_w / mean_w)
    )
    return np.log(mean_w) - sum_variance / 2, sum_variance


def _openers(instance: Instance, rules: Rules) -> Iterator[_Openers]:
    """For some windows at a time, the links that open them: each point's next strongest at full power."""
    count, windows = instance.point_count, instance.site_count if rules.servers == "all" else rules.servers
    last_dbw, last_site = np.full(count, np.inf), np.full(count, -1, np.int32)
    for first in range(0, windows, _WINDOWS_AT_ONCE):
        shape = count, min(_WINDOWS_AT_ONCE, windows - first)
        openers = _Openers(np.full(shape, -np.inf), np.full(shape, -1, np.int32), np.zeros(shape))
        for links in _in_float64(instance):
            _rank(links, instance.sites["max_dbw"], last_dbw, last_site, openers)
        if openers.site.max() < 0:
            return
        last_dbw, last_site = openers.strength_dbw[:, -1].copy(), openers.site[:, -1].copy()
        yield openers


@inline
def _outranks(strength_dbw: float, site: int, other_dbw: float, other_site: int) -> bool:
    """The lower site wins a tie."""
    return strength_dbw > other_dbw or (strength_dbw == other_dbw and site < other_site)


@jit
def _rank(links: _Links, max_dbw: Array, last_dbw: Array, last_site: Array, openers: _Openers) -> None:
    """Put each link among its point's openers, if it is one of the strongest after the last ones."""
    for link in range(len(links.site)):
        site, point, delay_us = links.site[link], np.uint32(links.point[link]), links.delay_us[link]
        strength_dbw = max_dbw[np.uint32(site)] - links.loss_db[link]
        if strength_dbw < openers.strength_dbw[point, -1]:
            continue
        if _outranks(last_dbw[point], last_site[point], strength_dbw, site):
            for rank in range(openers.site.shape[1]):
                if _outranks(
                    strength_dbw, site, openers.strength_dbw[point, rank], openers.site[point, rank]
                ):
                    strength_dbw, openers.strength_dbw[point, rank] = (
                        openers.strength_dbw[point, rank],
                        strength_dbw,
                    )
                    site, openers.site[point, rank] = openers.site[point, rank], site
                    delay_us, openers.delay_us[point, rank] = openers.delay_us[point, rank], delay_us


def _violations(instance: Instance, rules: Rules, plan: Table) -> tuple[str, ...]:
    ids = instance.sites["id"]
    of_diagrams = [
        f"site {ids[site]}, direction {np.argmax(where[site])}: {rule}"
        for rule, where in _broken_by_diagrams(instance, rules, plan["erp_dbw"]).items()
        for site in np.flatnonzero(where.any(axis=1))
    ]
    of_delays = [
        f"site {ids[site]}: {rule}"
        for rule, where in _broken_by_delays(instance, rules, plan["added_delay_us"]).items()
        for site in np.flatnonzero(where)
    ]
    return (*of_diagrams, *of_delays)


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
