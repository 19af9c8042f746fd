"""The scorer's reception: each point's windows, summed link by link in float64.

The search shares none of this arithmetic. Only the two loops over the links are compiled.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gpuplan.backend.jit import inline, jit
from gpuplan.instance import Array, Instance, Table
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.power.rules import Rules
from gpuplan.propagation.pairs import ANY_NETWORK, network_numbers

DB_PER_NEPER = 10 / math.log(10)
_WINDOWS_AT_ONCE = 8
_LINKS_AT_ONCE = 2**16


class Links(NamedTuple):
    site: Array
    point: Array
    direction: Array
    loss_db: Array
    interference_loss_db: Array
    delay_us: Array


class Openers(NamedTuple):
    """Each [points, windows]: the links that open some windows. A window without one has the site -1."""

    strength_dbw: Array
    site: Array
    delay_us: Array


def best_windows(instance: Instance, rules: Rules, plan: Table) -> Table:
    """Of each point's windows, the one with the highest `merit`: its ratio, or its margin in deviations."""
    count = instance.point_count
    noise_w = 10 ** (instance.points["noise_dbw"] / 10)
    network = network_numbers(instance.sites, instance.points)[0]
    best = {
        "merit": np.full(count, -np.inf),
        "covered": np.zeros(count, bool),
        "opener": np.full(count, -1, np.int32),
        "margin_db": np.full(count, -np.inf),
        "ratio": np.zeros(count),
        "wanted_w": np.zeros(count),
    }
    for openers in openers_of(instance, rules):
        sums = window_sums(rules, plan, network, openers, in_float64(instance))
        for own_sums, opener in zip(sums.transpose(1, 2, 0), openers.site.T, strict=True):
            window = judged(rules, own_sums, noise_w) | {"opener": opener}
            better = window["merit"] > best["merit"]
            best = {name: np.where(better, window[name], values) for name, values in best.items()}
    return best


def window_sums(
    rules: Rules, plan: Table, network: Array, openers: Openers, batches: Iterable[Links]
) -> Array:
    """[points, windows, 2 or 4]: wanted and harmful watts, and with a spread the squares of each."""
    added_us, sums = plan["added_delay_us"], np.zeros((*openers.site.shape, 4 if rules.sigma_db else 2))
    echoes = float(rules.guard_us), float(rules.symbol_us or 0), float(rules.equalization_us or np.inf)
    opens_us = np.where(openers.site < 0, np.inf, openers.delay_us + added_us[openers.site])
    wants = network[openers.site]
    for links in batches:
        _add_links(links, plan["erp_dbw"], added_us, network, opens_us, wants, echoes, sums)
    return sums


def in_float64(instance: Instance) -> Iterator[Links]:
    for first in range(0, len(instance.links["site"]), _LINKS_AT_ONCE):
        yield links_at(instance, slice(first, first + _LINKS_AT_ONCE))


def links_at(instance: Instance, rows: slice | Array) -> Links:
    links = {"interference_loss_db": instance.links["loss_db"], **instance.links}
    site, point, direction, *reals = (links[name][rows] for name in Links._fields)
    return Links(site, point, direction, *(column.astype(float) for column in reals))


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


def openers_of(instance: Instance, rules: Rules) -> Iterator[Openers]:
    """For some windows at a time, the links that open them: each point's next strongest of its network."""
    count, windows = instance.point_count, instance.site_count if rules.servers == "all" else rules.servers
    networks = network_numbers(instance.sites, instance.points)
    last_dbw, last_site = np.full(count, np.inf), np.full(count, -1, np.int32)
    for first in range(0, windows, _WINDOWS_AT_ONCE):
        shape = count, min(_WINDOWS_AT_ONCE, windows - first)
        openers = Openers(np.full(shape, -np.inf), np.full(shape, -1, np.int32), np.zeros(shape))
        for links in in_float64(instance):
            _rank(links, instance.sites["max_dbw"], networks, last_dbw, last_site, openers)
        if openers.site.max() < 0:
            return
        last_dbw, last_site = openers.strength_dbw[:, -1].copy(), openers.site[:, -1].copy()
        yield openers


@inline
def _outranks(strength_dbw: float, site: int, other_dbw: float, other_site: int) -> bool:
    """The lower site wins a tie."""
    return strength_dbw > other_dbw or (strength_dbw == other_dbw and site < other_site)


@jit
def _rank(
    links: Links,
    max_dbw: Array,
    networks: tuple[Array, Array],
    last_dbw: Array,
    last_site: Array,
    openers: Openers,
) -> None:
    """Put each link among its point's openers, if it is one of the strongest after the last ones."""
    for link in range(len(links.site)):
        site, point, delay_us = links.site[link], np.uint32(links.point[link]), links.delay_us[link]
        strength_dbw = max_dbw[np.uint32(site)] - links.loss_db[link]
        if strength_dbw < openers.strength_dbw[point, -1]:
            continue
        if networks[1][point] != ANY_NETWORK and networks[1][point] != networks[0][site]:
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
