"""The set of changes: the twin of kernels/search/gradient/changes.cu, which describes the method."""

import numpy as np

from gpuplan.backend.jit import float32, inline, int64, jit
from gpuplan.backend.philox import below, exponential
from gpuplan.backend.simd import LANES
from gpuplan.core.instance import Array
from gpuplan.search.gradient.population import (
    COUNTED,
    ENTERS,
    ENTRY_DRAWS,
    GROWTH_DRAWS,
    OPTIONAL,
    PURCHASED,
    SETTLED,
    SQUARE,
    UNCHANGED,
    VALUE,
    Population,
    Terms,
    draws_of,
    is_offspring,
    is_tried,
    share_of,
)

_SITE_BITS = 28
_NO_KEY = 2 ** (32 + _SITE_BITS)
_BOLD_PERIOD = 3  # one replica in so many lets several changes go at once
_BOLD_DROPS = 3
_BY_VALUE_PERIOD = 3  # one replica in so many saves money by value, and not by value for the money
_NO_LIMIT = 2**31 - 1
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
def _most(terms: Terms, pool: int) -> int:
    return terms.most_changes if pool == COUNTED else terms.most_purchases if pool == PURCHASED else _NO_LIMIT


@inline
def _prune(population: Population, replica: int, pool: int, last: Array, changes: int) -> None:
    terms, (group, lane) = population.terms, divmod(replica, LANES)
    keys, worthless = population.rank_key[replica], 0
    keys[:] = _NO_KEY
    for site in range(population.sites):
        if terms.pool[site] != pool:
            continue
        value = -terms.least_value[site]
        for part in range(population.parts):
            value += population.change_value[part, group, site, lane]
            population.change_value[part, group, site, lane] = 0
        if last[site] < UNCHANGED:
            keys[site] = _key(float32(value), site)
            worthless += value <= 0
        if site >= terms.first_switch and (last[site] < UNCHANGED or is_tried(population, site)):
            merit = float32(max(value, 0))  # it stands where `_promise` looks for a gradient
            population.parameters[group, site, SQUARE, 0, lane] = merit * merit
    excess = max(changes - _most(terms, pool), worthless)
    limit = _limit_for(keys, -(-excess // population.generation.prunings))
    for site in range(population.sites):
        if keys[site] < limit:
            last[site] = UNCHANGED


@inline
def _price_below(terms: Terms, keys: Array, limit: int) -> int:
    total = 0
    for switch, price in enumerate(terms.price):
        total += price if keys[terms.first_switch + switch] < limit else 0
    return total


@inline
def _save(population: Population, replica: int, last: Array) -> None:
    terms, keys = population.terms, population.rank_key[replica]
    goes_by_ratio = below(draws_of(population, PURCHASED, replica, GROWTH_DRAWS)[2], _BY_VALUE_PERIOD) > 0
    keys[:] = _NO_KEY
    for switch, price in enumerate(terms.price):
        site = terms.first_switch + switch
        if price and last[site] < UNCHANGED:
            value = np.sqrt(population.parameters[replica // LANES, site, SQUARE, 0, replica % LANES])
            keys[site] = _key(value / float32(price) if goes_by_ratio else value, site)
    saving = -(-(_price_below(terms, keys, _NO_KEY) - terms.budget) // population.generation.prunings)
    if saving <= 0:
        return
    limit, bit = 0, _NO_KEY // 2
    while bit:
        limit += bit if _price_below(terms, keys, limit + bit) < saving else 0
        bit //= 2
    for site in range(terms.first_switch, population.sites):
        if keys[site] <= limit:
            last[site] = UNCHANGED


@inline
def _promise(population: Population, replica: int, site: int) -> float:
    squares = population.parameters[replica // LANES, site, SQUARE]
    steepness = float32(population.terms.mutation_chance[site]) * float32(_CHANCE_SHARE) + float32(1)
    for parameter in range(population.width):
        steepness += np.sqrt(squares[parameter, replica % LANES])
    return steepness / float32(exponential(draws_of(population, site, replica, ENTRY_DRAWS)[0]) + 1)


@inline
def _room(population: Population, pool: int, last: Array, changes: int, waiting: int, draw: int) -> int:
    terms = population.terms
    if pool == OPTIONAL:
        return below(draw, waiting + 1)
    room = max(_most(terms, pool) - changes, 0) if _most(terms, pool) < population.sites else 0
    if pool != PURCHASED or not terms.budget:
        return room
    spent = asked = 0
    for switch, price in enumerate(terms.price):
        spent += price if last[terms.first_switch + switch] < UNCHANGED else 0
        asked += price
    return min(room, max(terms.budget - spent, 0) // (1 + asked // max(changes + waiting, 1)))


@inline
def _first_rival_key(population: Population, keys: Array, site: int) -> int:
    """The lowest of the purchased switches of its region, which follow each other."""
    terms, first = population.terms, keys[site]
    for way in (-1, 1):
        other = site + way
        while terms.first_switch <= other < population.sites and terms.region[other] == terms.region[site]:
            first, other = min(first, keys[other]), other + way
    return int64(first)


@inline
def _grow(population: Population, replica: int, pool: int, last: Array, changes: int) -> None:
    terms, keys, waiting = population.terms, population.rank_key[replica], 0
    for site in range(population.sites):
        may_enter = terms.pool[site] == pool and terms.movable[site] and last[site] == UNCHANGED
        keys[site] = _key(-_promise(population, replica, site), site) if may_enter else _NO_KEY
        waiting += 1 if may_enter else 0
    size, kind, _, share = draws_of(population, pool, replica, GROWTH_DRAWS)
    room = _room(population, pool, last, changes, waiting, share)
    newcomers = room + 1 + below(size, 2 + (changes + room) // 3)
    drops_one_in = 2 * changes
    if below(kind, _BOLD_PERIOD) == 0:
        newcomers += 2 * _BOLD_DROPS
        drops_one_in = max(2, changes // _BOLD_DROPS)
    limit = _limit_for(keys, newcomers)
    for site in range(population.sites):
        if terms.pool[site] != pool:
            continue
        first = _first_rival_key(population, keys, site) if pool == PURCHASED else keys[site]
        may_go = last[site] < UNCHANGED and terms.least_value[site] != SETTLED
        if first < limit and site >= terms.first_switch:
            last[site] = 0 if first == keys[site] else UNCHANGED
        elif first < limit:
            population.event[replica // LANES, site, replica % LANES] = ENTERS
        elif may_go and below(draws_of(population, site, replica, ENTRY_DRAWS)[1], drops_one_in) == 0:
            last[site] = UNCHANGED


@inline
def _start_again(population: Population, replica: int) -> None:
    rival = population.rivals[population.replicas - 1 - population.place[replica]]
    for site in range(population.sites):
        for parameter in range(0 if population.terms.pool[site] == PURCHASED else population.width):
            population.parameters[replica // LANES, site, VALUE, parameter, replica % LANES] = rival[
                site, parameter
            ]


@inline
def _choose(population: Population, replica: int, pool: int, last: Array) -> None:
    changes = 0
    for site in range(population.sites):
        changes += population.terms.pool[site] == pool and last[site] < UNCHANGED
    if population.generation.prunings:
        _prune(population, replica, pool, last, changes)
        if pool == PURCHASED:
            _save(population, replica, last)
    elif is_offspring(population, replica) and (pool != PURCHASED or population.generation.buys):
        _grow(population, replica, pool, last, changes)


@jit
def choose_changes(start: int, stop: int, population: Population) -> None:
    for replica in share_of(population, population.replicas, start, stop):
        if population.replicas - 1 - population.place[replica] < population.generation.rivals:
            _start_again(population, replica)
        last = population.parameters[replica // LANES, :, VALUE, population.width - 1, replica % LANES]
        for pool in (COUNTED, PURCHASED, OPTIONAL):
            if pool == COUNTED or population.terms.first_switch < population.sites:
                _choose(population, replica, pool, last)
