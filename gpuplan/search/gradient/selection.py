"""The best plan, and crossover: the twin of kernels/search/gradient/selection.cu, which describes them."""

from gpuplan.backend import simd
from gpuplan.backend.jit import float32, inline, jit
from gpuplan.backend.philox import below
from gpuplan.backend.simd import LANES
from gpuplan.search.gradient.population import (
    CHANGES,
    EXACT,
    IMPORTANCE,
    LAYERS,
    MUTATES,
    MUTATION_DRAWS,
    PARENT_DRAWS,
    PURCHASED,
    PURCHASES,
    SMOOTH,
    SPENT,
    UNCHANGED,
    VALUE,
    Population,
    draws_of,
    is_offspring,
    share_of,
    take_sum,
)
from gpuplan.search.space import NO_PLAN

_PARENTS = 4


@jit
def keep_best(start: int, stop: int, population: Population) -> None:
    if start:
        return
    terms, totals = population.terms, population.totals
    importance, least, leader = 0, NO_PLAN, 0
    for group in range(population.groups):
        smooth = take_sum(population, totals, group, SMOOTH * LANES)
        exact = take_sum(population, totals, group, EXACT * LANES)
        is_allowed = take_sum(population, totals, group, CHANGES * LANES) <= terms.most_changes
        is_allowed &= take_sum(population, totals, group, PURCHASES * LANES) <= terms.most_purchases
        is_allowed &= take_sum(population, totals, group, SPENT * LANES) <= terms.budget
        importance += simd.lane(take_sum(population, totals, group, IMPORTANCE * LANES), 0)
        for lane in range(min(LANES, population.replicas - group * LANES)):
            population.energy[group * LANES + lane] = terms.offset - simd.lane(smooth, lane)
            energy = terms.offset - simd.lane(exact, lane)
            if energy < least and simd.bits(is_allowed) >> lane & 1:
                least, leader = energy, group * LANES + lane
    population.rate_per_importance[0] = float32(population.step.total_rate) / float32(max(importance, 1))
    if least == NO_PLAN or (least > population.best_energy[0] and population.step.holds_best):
        return
    population.best_energy[0] = least
    for site in range(population.sites):
        values = population.parameters[leader // LANES, site, VALUE]
        for parameter in range(population.width):
            population.best_plan[site, parameter] = values[parameter, leader % LANES]


@inline
def _best_parent(population: Population, replica: int, region: int) -> int:
    draws, best, most = draws_of(population, 0, replica, PARENT_DRAWS), 0, 0
    for at in range(_PARENTS):
        parent = population.ranking[1 + below(draws[at], population.replicas - 1) if at else 0]
        objective = 0
        for part in range(population.parts):
            objective += population.local_objective[part, parent // LANES, region, parent % LANES]
        if at == 0 or objective > most:
            best, most = parent, objective
    return best


@inline
def _inherit(population: Population, replica: int, site: int) -> None:
    is_new = is_offspring(population, replica)
    parent = _best_parent(population, replica, population.terms.region[site]) if is_new else replica
    if is_new and population.terms.pool[site] == PURCHASED and not population.generation.buys:
        parent = population.ranking[0]
    group, lane = divmod(replica, LANES)
    own, given = population.parameters[group, site], population.parents[parent // LANES, site]
    for layer in range(LAYERS):
        for parameter in range(population.width):
            own[layer, parameter, lane] = given[layer, parameter, parent % LANES]
    if is_new and population.generation.mutates and own[VALUE, population.width - 1, lane] < UNCHANGED:
        chance = draws_of(population, site, replica, MUTATION_DRAWS)[0] >> 8
        if chance < population.terms.mutation_chance[site]:
            population.event[group, site, lane] = MUTATES


@jit
def cross_over(start: int, stop: int, population: Population) -> None:
    for site in share_of(population, population.sites, start, stop):
        for replica in range(population.groups * LANES):
            _inherit(population, replica, site)
