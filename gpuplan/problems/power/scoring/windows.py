"""The scorer's reception: each point's windows, summed link by link in float64.

The search shares none of this arithmetic. Only the loops over the links are compiled.
"""

import math
from collections.abc import Iterable

import numpy as np

from gpuplan.backend.jit import inline, jit
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.power.rules import Rules
from gpuplan.problems.power.scoring.links import Links, in_float64
from gpuplan.problems.power.scoring.sync import Openers, Synchroniser, outranks
from gpuplan.propagation.pairs import network_numbers

DB_PER_NEPER = 10 / math.log(10)


def best_windows(instance: Instance, rules: Rules, plan: Table) -> Table:
    """Of each point's windows, the one with the highest `merit`: its ratio, or its margin in deviations.

    `on_air` says whether a point is covered in a window whose opener is switched on.
    """
    count, synchroniser = instance.point_count, Synchroniser(instance, rules)
    noise_w = 10 ** (instance.points["noise_dbw"] / 10)
    best = {
        "merit": np.full(count, -np.inf),
        "covered": np.zeros(count, bool),
        "opener": np.full(count, -1, np.int32),
        "opens_us": np.full(count, np.inf),
        "margin_db": np.full(count, -np.inf),
        "ratio": np.zeros(count),
        "wanted_w": np.zeros(count),
    }
    is_on, on_air = plan["erp_dbw"].max(axis=1) > -np.inf, np.zeros(count, bool)
    for openers in synchroniser.in_groups(plan):
        if openers.site.max() < 0:
            break
        sums = window_sums(rules, plan, synchroniser.site_network, openers, in_float64(instance))
        opens_us = openers.opens_us(plan["added_delay_us"])
        for at, opener in enumerate(openers.site.T):
            window = judged(rules, sums[:, at].T, noise_w) | {"opener": opener, "opens_us": opens_us[:, at]}
            better = (window["merit"] > best["merit"]) & (opener >= 0)
            best = {name: np.where(better, window[name], values) for name, values in best.items()}
            on_air |= window["covered"] & is_on[opener]
    return {**best, "on_air": on_air}


def window_sums(
    rules: Rules, plan: Table, network: Array, openers: Openers, batches: Iterable[Links]
) -> Array:
    """[points, windows, 2 or 4]: wanted and harmful watts, and with a spread the squares of each."""
    added_us, sums = plan["added_delay_us"], np.zeros((*openers.site.shape, 4 if rules.sigma_db else 2))
    opens_us, wants = openers.opens_us(added_us), network[openers.site]
    for links in batches:
        _add_links(links, plan["erp_dbw"], added_us, network, opens_us, wants, _echoes(rules), sums)
    return sums


def servers_of(instance: Instance, rules: Rules, plan: Table, best: Table) -> Array:
    """The site with the strongest wanted signal in each point's `best` window, or -1."""
    network = network_numbers(instance.sites, instance.points)[0]
    window = best["opens_us"], network[best["opener"]]
    server = np.full(instance.point_count, -1, np.int32)
    strongest_dbw = np.full(instance.point_count, -np.inf)
    erp_dbw, added_us = plan["erp_dbw"], plan["added_delay_us"]
    for links in in_float64(instance):
        _find_servers(links, erp_dbw, added_us, network, window, _echoes(rules), server, strongest_dbw)
    return server


def _echoes(rules: Rules) -> tuple[float, float, float]:
    return float(rules.guard_us), float(rules.symbol_us or 0), float(rules.equalization_us or np.inf)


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
def _add_links(
    links: Links,
    erp_dbw: Array,
    added_us: Array,
    network: Array,
    opens_us: Array,
    wants: Array,
    echoes: tuple[float, float, float],
    sums: Array,
) -> None:
    """A window `wants` only the network of its opener."""
    for link in range(len(links.site)):
        site, point = np.uint32(links.site[link]), np.uint32(links.point[link])
        sent_dbw, arrival_us = erp_dbw[site, links.direction[link]], links.delay_us[link] + added_us[site]
        wanted_w = harmful_w = math.exp((sent_dbw - links.loss_db[link]) * (1 / DB_PER_NEPER))
        if links.interference_loss_db[link] != links.loss_db[link]:
            harmful_w = math.exp((sent_dbw - links.interference_loss_db[link]) * (1 / DB_PER_NEPER))
        for window in range(opens_us.shape[1]):
            share = _wanted_share(arrival_us - opens_us[point, window], *echoes)
            share *= network[site] == wants[point, window]
            sums[point, window, 0] += wanted_w * share
            sums[point, window, 1] += harmful_w * (1 - share)
            if sums.shape[2] > 2:
                sums[point, window, 2] += (wanted_w * share) ** 2
                sums[point, window, 3] += (harmful_w * (1 - share)) ** 2


@jit
def _find_servers(
    links: Links,
    erp_dbw: Array,
    added_us: Array,
    network: Array,
    window: tuple[Array, Array],
    echoes: tuple[float, float, float],
    server: Array,
    strongest_dbw: Array,
) -> None:
    opens_us, wants = window
    for link in range(len(links.site)):
        site, point = links.site[link], np.uint32(links.point[link])
        wanted_dbw = erp_dbw[np.uint32(site), links.direction[link]] - links.loss_db[link]
        if wanted_dbw < strongest_dbw[point] or network[site] != wants[point]:
            continue
        share = _wanted_share(links.delay_us[link] + added_us[site] - opens_us[point], *echoes)
        wanted_dbw += 10 * np.log10(share)
        if outranks(wanted_dbw, site, strongest_dbw[point], server[point]):
            server[point], strongest_dbw[point] = site, wanted_dbw


def judged(rules: Rules, sums: Array, noise_w: Array) -> Table:
    """One window of each point, given its sums [2 or 4, points]."""
    wanted_w, harmful_w = sums[:2]
    ratio = wanted_w / (harmful_w + noise_w)
    merit, covered = ratio, ratio >= 10 ** (rules.sir_db / 10) * (1 - TIE)
    with np.errstate(divide="ignore", invalid="ignore"):
        if rules.sigma_db:
            wanted_mean, wanted_variance = _log_normal_sum(rules, wanted_w, sums[2], 0)
            harmful_mean, harmful_variance = _log_normal_sum(rules, harmful_w, sums[3], noise_w)
            margin = wanted_mean - harmful_mean - rules.sir_db / DB_PER_NEPER
            deviation = np.sqrt(wanted_variance + harmful_variance)
            merit = np.where(wanted_w > 0, margin / deviation, -np.inf)
            covered = margin >= rules.quantile * deviation - TIE
            margin_db = DB_PER_NEPER * (margin - rules.quantile * deviation)
        else:
            margin_db = 10 * np.log10(ratio) - rules.sir_db
    return {"merit": merit, "covered": covered, "margin_db": margin_db, "ratio": ratio, "wanted_w": wanted_w}


def _log_normal_sum(
    rules: Rules, medians_w: Array, squares: Array, constant_w: Array | int
) -> tuple[Array, Array]:
    """k-LNM: the mean and variance of the logarithm of each point's sum of fields and a constant."""
    variance = (rules.sigma_db / DB_PER_NEPER) ** 2
    mean_w = math.exp(variance / 2) * medians_w + constant_w
    sum_variance = np.log1p(
        rules.lnm_k * math.exp(variance) * math.expm1(variance) * (squares / mean_w / mean_w)
    )
    return np.log(mean_w) - sum_variance / 2, sum_variance
