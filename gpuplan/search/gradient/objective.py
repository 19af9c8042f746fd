"""Which points a step visits, and how a survey adds up: the twin of kernels/search/gradient/objective.cuh."""

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.float_math import decay_of
from gpuplan.backend.jit import float32, inline
from gpuplan.backend.simd import LANES, Lanes, fma, where
from gpuplan.backend.sums import add_to
from gpuplan.search.gradient.population import (
    ALWAYS,
    CHANGES,
    COUNTED,
    EXACT,
    IMPORTANCE,
    PURCHASED,
    PURCHASES,
    SMOOTH,
    SPENT,
    Population,
    is_changed,
)

_FLAT_BEYOND = 10.0  # widths from the threshold
_GOLDEN = 40503  # 2^16 over the golden ratio, which spreads the visits of neighbouring points evenly
_MOST_WEIGHT = 2.0**27
MOST_COST = 2.0**40
_MOST_LOCAL_COST = 2.0**29


@inline
def visit_weight(population: Population, step: int, group: int, point: int) -> float:
    """What the point weighs in this step: 0 if the step passes it over."""
    wanted_rate = float32(population.importance[group, point]) * population.rate_per_importance[0]
    rate = max(int(min(wanted_rate, float32(ALWAYS))), population.step.least_rate)
    if (point * _GOLDEN + (population.step.first + step) * rate) % ALWAYS >= rate:
        return float32(0)
    return min(
        float32(population.terms.weight[point]) * (float32(ALWAYS) / float32(rate)), float32(_MOST_WEIGHT)
    )


@inline
def logistic_density(x: Lanes) -> Lanes:
    decay = decay_of(x)
    return where(simd.absolute(x) > _FLAT_BEYOND, 0, decay / ((decay + 1) * (decay + 1)))


@inline
def _add_total(population: Population, part: int, group: int, kind: int, amount: Lanes) -> None:
    add_to(population.totals[part, group], kind * LANES, simd.convert(amount, np.int64))


@inline
def record_point(
    population: Population, part: int, group: int, point: int, smooth: Lanes, exact: Lanes, margin: Lanes
) -> None:
    """Add what a point is worth. The nearer its margin is to 0 in the group, the more important it is."""
    _add_total(population, part, group, SMOOTH, smooth)
    _add_total(population, part, group, EXACT, exact)
    x = margin * population.step.importance_sharpness
    nearness = 1 / fma(x, x, 1)
    shares = simd.convert(nearness * nearness * nearness * (ALWAYS // LANES), np.int32)
    mean_share = float32(simd.lane(simd.running_sum(shares), LANES - 1)) / float32(ALWAYS)
    importance = np.int32(np.sqrt(mean_share) * float32(population.terms.weight[point]))
    population.importance[group, point] = importance
    population.totals[part, group, IMPORTANCE, 0] += importance


@inline
def add_local(population: Population, part: int, group: int, site: int, amount: Lanes) -> None:
    share = simd.convert(amount * population.step.survey_share, np.int32)
    add_to(population.local_objective[part, group], site * LANES, share)


@inline
def charge(population: Population, group: int, cost: Lanes) -> None:
    """Only one thread may charge a group."""
    _add_total(population, 0, group, SMOOTH, 0 - cost)
    _add_total(population, 0, group, EXACT, 0 - cost)


@inline
def charge_site(population: Population, group: int, site: int, own_cost: Lanes) -> None:
    """With the cost of its change, which it counts."""
    terms, changed = population.terms, is_changed(population, group, site)
    changes = where(changed, simd.splat(float32(terms.pool[site] == COUNTED)), 0)
    cost = simd.clamp(fma(changes, terms.change_cost, own_cost), -MOST_COST, MOST_COST)
    charge(population, group, cost)
    _add_total(population, 0, group, CHANGES, changes)
    if terms.pool[site] == PURCHASED:
        price = terms.price[site - terms.first_switch]
        _add_total(population, 0, group, PURCHASES, where(changed, simd.splat(float32(1)), 0))
        add_to(population.totals[0, group], SPENT * LANES, where(changed, simd.splat(price), 0))
    local_cost = simd.clamp(cost, -_MOST_LOCAL_COST, _MOST_LOCAL_COST)
    add_local(population, 0, group, terms.region[site], 0 - local_cost)
