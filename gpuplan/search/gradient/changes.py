"""The set of changes: the twin of kernels/search/gradient/changes.cu, which describes the method."""

import numpy as np

from gpuplan.backend.jit import float32, inline, int64, jit
from gpuplan.backend.philox import below, exponential
from gpuplan.backend.simd import LANES
from gpuplan.core.instance import Array
from gpuplan.search.gradient.population import (
    ENTERS,
    ENTRY_DRAWS,
    GROWTH_DRAWS,
    SQUARE,
    UNCHANGED,
    VALUE,
    Population,
    draws_of,
    is_offspring,
    share_of,
)

_SITE_BITS = 28
_NO_KEY = 2 ** (32 + _SITE_BITS)
_BOLD_PERIOD = 3  # one replica in so many lets several changes go at once
_BOLD_DROPS = 3
_CHANCE_SHARE = 0.25  # of a site's chance of a mutation, which counts beside its gradient


@inline
def _key(merit: float, site: int) -> int:
    """It rises with the merit, and no two sites tie."""
    bits = int64(np.float32(merit).view(np.int32))
    return (bits + 2**31 if bits >= 0 else ~bits) << _SITE_BITS | site


@inline
def _limit_for(keys: Array, count: int) -> int:
    """So many keys lie below it, or all that there are."""
    limit, bit, found = 0, _NO_KEY // 2, 0
    while bit and found < count:
        fewer = 0
        for key in keys:
            fewer += key < limit + bit
        if fewer <= count:
            limit, found = limit + bit, fewer
        bit //= 2
    return limit


@inline
def _prune(population: Population, replica: int, last: Array, changes: int) -> None:
    group, lane = divmod(replica, LANES)
    keys, worthless = population.rank_key[replica], 0
    for site in range(population.sites):
        value = -population.terms.least_value[site]
        for part in range(population.parts):
            value += population.change_value[part, group, site, lane]
            population.change_value[part, group, site, lane] = 0
        keys[site] = _key(float32(value), site) if last[site] < UNCHANGED else _NO_KEY
        worthless += last[site] < UNCHANGED and value <= 0
    excess = max(changes - population.terms.most_changes, worthless)
    limit = _limit_for(keys, -(-excess // population.generation.prunings))
    for site in range(population.sites):
        if keys[site] < limit:
            last[site] = UNCHANGED


@inline
def _promise(population: Population, replica: int, site: int) -> float:
    squares = population.parameters[replica // LANES, site, SQUARE]
    steepness = float32(population.terms.mutation_chance[site]) * float32(_CHANCE_SHARE) + float32(1)
    for parameter in range(population.width):
        steepness += np.sqrt(squares[parameter, replica % LANES])
    return steepness / float32(exponential(draws_of(population, site, replica, ENTRY_DRAWS)[0]) + 1)


@inline
def _grow(population: Population, replica: int, last: Array, changes: int) -> None:
    terms, keys = population.terms, population.rank_key[replica]
    for site in range(population.sites):
        may_enter = terms.movable[site] and last[site] == UNCHANGED
        keys[site] = _key(-_promise(population, replica, site), site) if may_enter else _NO_KEY
    size, kind, _, _ = draws_of(population, 0, replica, GROWTH_DRAWS)
    room = max(terms.most_changes - changes, 0) if terms.most_changes < population.sites else 0
    newcomers = room + 1 + below(size, 2 + (changes + room) // 3)
    drops_one_in = 2 * changes
    if below(kind, _BOLD_PERIOD) == 0:
        newcomers += 2 * _BOLD_DROPS
        drops_one_in = max(2, changes // _BOLD_DROPS)
    limit = _limit_for(keys, newcomers)
    for site in range(population.sites):
        if keys[site] < limit:
            population.event[replica // LANES, site, replica % LANES] = ENTERS
        may_go = last[site] < UNCHANGED and terms.least_value[site] >= 0
        if may_go and below(draws_of(population, site, replica, ENTRY_DRAWS)[1], drops_one_in) == 0:
            last[site] = UNCHANGED


@inline
def _start_again(population: Population, replica: int) -> None:
    rival = population.rivals[population.replicas - 1 - population.place[replica]]
    for site in range(population.sites):
        for parameter in range(population.width):
            population.parameters[replica // LANES, site, VALUE, parameter, replica % LANES] = rival[
                site, parameter
            ]


@jit
def choose_changes(start: int, stop: int, population: Population) -> None:
    for replica in share_of(population, population.replicas, start, stop):
        if population.replicas - 1 - population.place[replica] < population.generation.rivals:
            _start_again(population, replica)
        last = population.parameters[replica // LANES, :, VALUE, population.width - 1, replica % LANES]
        changes = 0
        for site in range(population.sites):
            changes += last[site] < UNCHANGED
        if population.generation.prunings:
            _prune(population, replica, last, changes)
        elif is_offspring(population, replica):
            _grow(population, replica, last, changes)
