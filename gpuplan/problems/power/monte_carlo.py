"""A second opinion on k-LNM: coverage counted over random draws of every link's field.

A draw gives a link one field for its wanted and its interfering part, and takes the best window. It shares
with the search only the packing of the links.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuplan.backend.jit import jit
from gpuplan.backend.philox import scrambled
from gpuplan.instance import Array, Instance, Table
from gpuplan.problems.common.levels import ratio
from gpuplan.problems.power.networks import as_one_network
from gpuplan.problems.power.reception import (
    Echoes,
    Reception,
    Receptions,
    echoes_of,
    mean_over_median_db,
    wanted_share,
)
from gpuplan.problems.power.rules import Rules, checked_plan
from gpuplan.problems.power.score import score as plain_score
from gpuplan.result import Score

SEED = 1
MOST_DISAGREEMENT_PERCENT = 3

_BATCH, _MOST_BATCHES = 256, 32
_SURE_DEVIATIONS = 3.5
_POOL = 2**16


class _Sent(NamedTuple):
    power: Array  # [sites, 36] as a share of the maximum
    added_us: Array
    echoes: Echoes


def score_with_second_opinion(instance: Instance, rules: Rules, plan: Table) -> Score:
    score = plain_score(instance, rules, plan)
    if not rules.sigma_db:
        return score
    percent = covered_percent(instance, rules, checked_plan(instance, plan))
    lead = percent - (score.coverage_percent or 0)
    score = replace(score, figures={"monte_carlo_percent": percent})
    if abs(lead) <= MOST_DISAGREEMENT_PERCENT:
        return score
    doubt = (
        f"k-LNM covers {score.coverage_percent:.2f} % and Monte Carlo {percent:.2f} %; "
        f"trust Monte Carlo, and try a {'lower' if lead > 0 else 'higher'} rules.lnm_k"
    )
    return replace(score, doubts=(doubt,))


def covered_percent(instance: Instance, rules: Rules, plan: Table) -> float:
    covered = served_shares(instance, rules, plan) >= rules.location_percent / 100
    return 100 * float(instance.points["weight"][covered].sum() / instance.points["weight"].sum())


def served_shares(instance: Instance, rules: Rules, plan: Table, least_draws: int = _BATCH) -> Array:
    """The share of each point's draws that reach the threshold; 0 for a point without weight.

    A point gets more draws, up to 8,192, for as long as it is unclear on which side of `location_percent`
    it lies.
    """
    from scipy.special import ndtri

    # A link reads its draws from a random place in one shuffled pool of the normal distribution's quantiles.
    normal = np.random.default_rng(SEED).permutation(ndtri((np.arange(_POOL) + 0.5) / _POOL))
    pool = ratio(rules.sigma_db * np.resize(normal, _POOL + _BATCH) - mean_over_median_db(rules))
    servers = instance.site_count if rules.servers == "all" else rules.servers
    pool, shares = pool.astype(np.float32), np.zeros(instance.point_count)
    sent = _Sent(
        ratio(plan["erp_dbw"] - instance.sites["max_dbw"][:, None]), plan["added_delay_us"], echoes_of(rules)
    )
    whole = as_one_network(instance, rules, np.abs(sent.added_us).max())
    for reception in Receptions(whole, rules, servers):
        shares[reception.point] = _count(reception, sent, pool, rules.location_percent / 100, least_draws)
    return shares


@jit
def _count(reception: Reception, sent: _Sent, pool: Array, enough: float, least_draws: int) -> Array:
    shares, balance, best = (
        np.empty(len(reception.point)),
        np.empty(_BATCH, np.float32),
        np.empty(_BATCH, np.float32),
    )
    for point in range(len(shares)):
        first, stop = reception.first_link[point], reception.first_link[point + 1]
        terms = _terms(reception, sent, point)
        served = draws = reached = 0
        for batch in range(_MOST_BATCHES):
            best[:] = -1
            for window in range(len(terms)):
                balance[:] = terms[window, -1]
                for link in range(stop - first):
                    start = scrambled(SEED + (batch << 32), reception.links_before + first + link) & (
                        _POOL - 1
                    )
                    fields, term = pool[start : start + _BATCH], terms[window, link]
                    for draw in range(_BATCH):
                        balance[draw] += term * fields[draw]
                reached = 0
                for draw in range(_BATCH):
                    best[draw] = max(best[draw], balance[draw])
                    reached += best[draw] >= 0
                if reached == _BATCH:
                    break
            served, draws = served + reached, draws + _BATCH
            doubt = _SURE_DEVIATIONS * math.sqrt(draws * enough * (1 - enough))
            if draws >= least_draws and abs(served - enough * draws) > doubt:
                break
        shares[point] = served / draws
    return shares


@jit
def _terms(reception: Reception, sent: _Sent, point: int) -> Array:
    """[windows, links + 1]: what each link, and last the noise, adds to wanted less unwanted power."""
    first, stop = reception.first_link[point], reception.first_link[point + 1]
    terms = np.full((reception.windows[point], stop - first + 1), -1.0)
    for window in range(len(terms)):
        opens_us = reception.delay_us[first + window] + sent.added_us[reception.site[first + window]]
        for link in range(first, stop):
            site = reception.site[link]
            share = wanted_share(sent.echoes, reception.delay_us[link] + sent.added_us[site] - opens_us)
            gain = share * reception.wanted_gain[link] - (1 - share) * reception.harmful_gain[link]
            terms[window, link - first] = gain * sent.power[site, reception.direction[link]]
    scaled, largest = np.empty(terms.shape, np.float32), 1.0
    for term in terms.flat:
        largest = max(largest, abs(term))
    for window in range(len(terms)):
        for at in range(terms.shape[1]):
            scaled[window, at] = terms[window, at] / largest * 2.0**64
    return scaled
