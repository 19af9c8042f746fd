"""The plain float64 scorer that has the last word on every plan of `power`.

Nothing here is compiled, and the search shares none of its arithmetic.
"""

import math
from collections.abc import Iterator

import numpy as np

from gpuplan.instance import Array, Instance, Table
from gpuplan.problems.common.levels import SLACK_DB
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.power.rules import SLACK_US, Rules, baseline, checked_plan, fixed_sites
from gpuplan.result import Score

_DB_PER_NEPER = 10 / math.log(10)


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


def wanted_share(rules: Rules, lag_us: Array) -> Array:
    """How much of a signal is wanted, if it arrives so long after the window opens. None for a NaN."""
    outside_us = np.maximum(0, np.maximum(-lag_us, lag_us - rules.guard_us))
    if rules.symbol_us is None:
        return np.asarray(outside_us == 0, float)
    share = np.fmax(0, 1 - outside_us / rules.symbol_us) ** 2
    if rules.equalization_us is not None:
        share[np.abs(lag_us - rules.guard_us / 2) > rules.equalization_us / 2] = 0
    return np.asarray(share)


def _best_windows(instance: Instance, rules: Rules, plan: Table) -> Table:
    """Of each point's windows, the one with the highest `merit`: its ratio, or its margin in deviations."""
    links, count = instance.links, instance.point_count
    site, point = links["site"], links["point"]
    sent_dbw = plan["erp_dbw"][site, links["direction"]]
    wanted_w = 10 ** ((sent_dbw - links["loss_db"]) / 10)
    harmful_w = 10 ** ((sent_dbw - links.get("interference_loss_db", links["loss_db"])) / 10)
    noise_w = 10 ** (instance.points["noise_dbw"] / 10)
    arrival_us = links["delay_us"] + plan["added_delay_us"][site]

    best = {
        "merit": np.full(count, -np.inf),
        "covered": np.zeros(count, bool),
        "opener": np.full(count, -1, np.int32),
        "ratio": np.zeros(count),
        "wanted_w": np.zeros(count),
    }
    for opener in _openers(instance, rules):
        opens_us, opened_by = np.full(count, np.nan), np.full(count, -1, np.int32)
        opens_us[point[opener]], opened_by[point[opener]] = arrival_us[opener], site[opener]
        share = wanted_share(rules, arrival_us - opens_us[point])
        window = _judged(rules, point, wanted_w * share, harmful_w * (1 - share), noise_w)
        window["opener"], better = opened_by, window["merit"] > best["merit"]
        best = {name: np.where(better, window[name], values) for name, values in best.items()}
    return best


def _judged(rules: Rules, point: Array, wanted_w: Array, harmful_w: Array, noise_w: Array) -> Table:
    """One window of each point, given what each link adds to either side."""
    total_w = np.bincount(point, wanted_w, len(noise_w))
    ratio = total_w / (np.bincount(point, harmful_w, len(noise_w)) + noise_w)
    merit, covered = ratio, ratio >= 10 ** (rules.sir_db / 10) * (1 - TIE)
    if rules.sigma_db:
        with np.errstate(divide="ignore", invalid="ignore"):
            wanted_mean, wanted_variance = _log_normal_sum(rules, point, wanted_w, np.zeros(len(noise_w)))
            harmful_mean, harmful_variance = _log_normal_sum(rules, point, harmful_w, noise_w)
            margin = wanted_mean - harmful_mean - rules.sir_db / _DB_PER_NEPER
            deviation = np.sqrt(wanted_variance + harmful_variance)
            merit = np.where(total_w > 0, margin / deviation, -np.inf)
        covered = margin >= rules.quantile * deviation - TIE
    return {"merit": merit, "covered": covered, "ratio": ratio, "wanted_w": total_w}


def _log_normal_sum(rules: Rules, point: Array, median_w: Array, constant_w: Array) -> tuple[Array, Array]:
    """k-LNM: the mean and variance of the logarithm of each point's sum of fields and a constant."""
    variance = (rules.sigma_db / _DB_PER_NEPER) ** 2
    mean_w = math.exp(variance / 2) * np.bincount(point, median_w, len(constant_w)) + constant_w
    squares = np.bincount(point, (median_w / mean_w[point]) ** 2, len(constant_w))
    sum_variance = np.log1p(rules.lnm_k * math.exp(variance) * math.expm1(variance) * squares)
    return np.log(mean_w) - sum_variance / 2, sum_variance


def _openers(instance: Instance, rules: Rules) -> Iterator[Array]:
    """For each window in turn, the links that open it: each point's next strongest at full power."""
    site, point = instance.links["site"], instance.links["point"]
    strength_dbw = instance.sites["max_dbw"][site] - instance.links["loss_db"]
    unused = np.where(np.isfinite(strength_dbw), strength_dbw, np.nan)
    for _ in range(instance.site_count if rules.servers == "all" else rules.servers):
        opener = _strongest(unused, site, point, instance.point_count)
        if not len(opener):
            return
        unused[opener] = np.nan
        yield opener


def _strongest(strength_dbw: Array, site: Array, point: Array, count: int) -> Array:
    """The index of each point's strongest link that is not NaN; the lower site wins a tie."""
    highest = np.full(count, -np.inf)
    np.fmax.at(highest, point, strength_dbw)
    tied = np.flatnonzero(strength_dbw == highest[point])
    tied = tied[np.lexsort((site[tied], point[tied]))]
    return tied[np.unique(point[tied], return_index=True)[1]]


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
