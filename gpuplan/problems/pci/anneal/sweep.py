"""The numba twin of kernels/pci/sweep.cu, which describes the moves."""

from typing import Any

import numpy as np

from gpuplan.backend.jit import NO, YES, inline, int64, jit, subroutine
from gpuplan.backend.philox import exponential, pick, scrambled, sweep_key
from gpuplan.core.instance import Array
from gpuplan.problems.pci.anneal.chain import (
    Chain,
    agreement,
    at,
    clash,
    conflicts_on,
    energy,
    excess,
    is_change,
    own_cost,
    put,
    rank,
    rebuild,
    remainder,
)
from gpuplan.problems.pci.anneal.layout import CHANGE, CHANGES, Packed
from gpuplan.problems.pci.rules import GROUP, IDENTITIES, NONE
from gpuplan.search.metropolis import keep_if_best, whole_temperature_of

MOVE, SWAP, SWAP_TOP, STAY = range(4)
CONFLICT_HEAT = 16
"""A cell in conflict keeps looking, at a temperature of so many times that conflict's cost. Temperatures
come times 256 ln 2, so that is about an eleventh of the cost.
"""
PERIOD = 8
"""Of so many sweeps, one is of each of the last three kinds."""


@inline
def _rise(network: Packed, chain: Chain, cell: int, to: int) -> int:
    """In energy, if the cell took a remainder and there paid nothing for its value."""
    gained = agreement(network, chain, cell, to) - agreement(
        network, chain, cell, remainder(network, chain, cell)
    )
    paid = (
        own_cost(network, chain, cell, int64(chain.value[at(cell)]))
        + network.per_conflict * chain.conflicts[at(cell)]
    )
    return int64(network.per_weight * gained - paid)


@inline
def _least_rise(network: Packed, chain: Chain, cell: int, to: int) -> int:
    relief = network.per_conflict * (chain.totals[CHANGES] > network.most_changes)
    return int64(
        _rise(network, chain, cell, to)
        + chain.emphasis * network.least_cost[at(cell * network.remainders + to)]
        - relief
    )


@inline
def _count_conflicts(network: Packed, chain: Chain, cell: int, to: int) -> None:
    """For the values of one remainder."""
    counts, first, stop = chain.counts, network.first_linked[cell], network.first_linked[cell + 1]
    if network.moduli:
        for place in range(network.first_value[to], network.first_value[to + 1]):
            counts[at(network.values[at(place)])] = 0
        for link in range(first, stop):
            counts[at(chain.value[at(network.linked[at(link)])])] += 1
        return
    for value in range(network.width):
        counts[value] = 0
    for link in range(first, stop):
        theirs = chain.value[network.linked[link]]
        counts[max(theirs - network.most_apart, 0)] -= 1
        counts[max(theirs - network.least_apart + 1, 0)] += 1
        counts[min(theirs + network.least_apart, network.width)] -= 1
        counts[min(theirs + network.most_apart + 1, network.width)] += 1
    running = stop - first
    for value in range(network.width):
        running += counts[value]
        counts[value] = running


@inline
def _first_within(
    network: Packed, chain: Chain, cell: int, to: int, room: int, spared: int, draw: int
) -> int:
    """Today's value, or the next from a random one, that costs at most `room` but for `spared` conflicts."""
    old, today = chain.value[cell], int64(network.today[cell])
    others = chain.totals[CHANGES] - is_change(network, cell, int64(old))
    room += network.per_conflict * excess(network, chain.totals[CHANGES])
    first, count = network.first_value[to], network.first_value[to + 1] - network.first_value[to]
    is_open = today != NONE and network.is_allowed[today] and network.remainder_of[today] == to
    place = pick(draw, 0, count)
    for turn in range(-1 if is_open else 0, count):
        value = (
            today
            if turn < 0
            else int64(network.values[at(first + place + turn - count * (place + turn >= count))])
        )
        broken = chain.counts[at(value)] - spared + excess(network, others + is_change(network, cell, value))
        is_other = value != old and chain.counts[at(value)] >= spared
        if is_other and network.per_conflict * broken + own_cost(network, chain, cell, value) <= room:
            return value
    return int64(NONE)


@subroutine
def _move(network: Packed, chain: Chain, cell: int, to: int, limit: int, draw: int) -> bool:
    """To a value of a remainder, if that keeps the energy within a limit. A failure leaves the counts."""
    room = limit - energy(network, chain) - _rise(network, chain, cell, to)
    if network.is_relaxed:
        value = int64(network.best_value[cell * network.remainders + to])
        if own_cost(network, chain, cell, value) > room:
            return NO
        put(network, chain, cell, value, int64(0))
        return YES
    _count_conflicts(network, chain, cell, to)
    value = _first_within(network, chain, cell, to, room, int64(0), draw)
    if value != NONE:
        put(network, chain, cell, value, int64(chain.counts[value]))
    return value != NONE


@inline
def _may_move_alone(network: Packed, cell: int) -> bool:
    return bool(not network.is_fixed[at(cell)] and network.next_in_group[at(cell)] == cell)


@subroutine
def _evict(network: Packed, chain: Chain, cell: int, to: int, limit: int, draw: int) -> None:
    """The cell takes a value that one other stands in the way of, and that one moves on."""
    room = limit - energy(network, chain) - _rise(network, chain, cell, to)
    value = _first_within(network, chain, cell, to, room, int64(1), draw)
    if value == NONE:
        return
    link = network.first_linked[cell]
    while not clash(network, value, chain.value[at(network.linked[at(link)])]):
        link += 1
    other, old, old_conflicts = (
        int64(network.linked[link]),
        int64(chain.value[cell]),
        int64(chain.conflicts[cell]),
    )
    onward = remainder(network, chain, cell) if draw >> 24 & 3 else pick(draw, 32, network.remainders)
    if not _may_move_alone(network, other):
        return
    if _least_rise(network, chain, other, onward) > room + 2 * network.per_weight:
        return
    put(network, chain, cell, value, int64(chain.counts[value]))
    if not _move(network, chain, other, onward, limit, scrambled(draw, 1)):
        put(network, chain, cell, old, old_conflicts)


@inline
def _swap_rise(network: Packed, chain: Chain, cell: int, link: int) -> int:
    """The least for the neighbour, once the cell has its remainder. Each is priced as if the other stayed."""
    other = int64(network.near[at(link)])
    ours, theirs = remainder(network, chain, cell), remainder(network, chain, other)
    differing = 0
    for modulus in range(network.moduli):
        differing += (
            network.column[at(ours * network.moduli + modulus)]
            != network.column[at(theirs * network.moduli + modulus)]
        )
    return int64(
        _least_rise(network, chain, other, ours)
        - 2 * differing * network.per_weight * network.near_weight[at(link)]
    )


@subroutine
def _swap(network: Packed, chain: Chain, cell: int, link: int, limit: int, draw: int) -> None:
    other, old = int64(network.near[link]), int64(chain.value[cell])
    ours, theirs = remainder(network, chain, cell), remainder(network, chain, other)
    if not _move(network, chain, cell, theirs, limit - _swap_rise(network, chain, cell, link), draw):
        if network.is_relaxed:
            return
        put(network, chain, cell, int64(chain.value[other]), int64(chain.counts[chain.value[other]]))
    if not _move(network, chain, other, ours, limit, scrambled(draw, 1)):
        put(network, chain, cell, old, int64(0))


@inline
def _force(network: Packed, chain: Chain, cell: int, value: int) -> None:
    if value != chain.value[cell]:
        put(network, chain, cell, value, conflicts_on(network, chain, cell, value))


@subroutine
def _regroup(network: Packed, chain: Chain, cell: int, limit: int, draw: int) -> None:
    """A mast's cells take a group's values in a random order: their own group, today's, or any."""
    anchor = int64(chain.value[cell])
    if draw >> 60 & 2:
        anchor = int64(network.values[pick(draw, 0, len(network.values))])
    if draw >> 60 & 3 == 3 and network.today[cell] != NONE:
        anchor = int64(network.today[cell])
    first, turn, step = anchor - anchor % GROUP, pick(draw, 24, GROUP), 1 + (draw >> 62 & 1)
    second = int64(network.next_in_group[cell])
    third = int64(network.next_in_group[second])
    cells, size = (cell, second, third), GROUP - (third == cell)
    old = int64(chain.value[cell]), int64(chain.value[second]), int64(chain.value[third])
    for member in range(size):
        value = first + (turn + step * member) % GROUP
        if value != old[member] and (network.is_fixed[cells[member]] or not network.is_allowed[value]):
            return
    for member in range(size):
        _force(network, chain, cells[member], first + (turn + step * member) % GROUP)
    if energy(network, chain) > limit:
        for member in range(size):
            _force(network, chain, cells[member], old[member])


@inline
def _allowed(draw: int, temperature: int) -> int:
    return temperature * exponential(draw) >> 24


@inline
def _target(network: Packed, chain: Chain, cell: int, draw: int) -> int:
    """Any other remainder, if there is one."""
    to = remainder(network, chain, cell) + 1 + pick(draw, 24, network.remainders - 1)
    return to - network.remainders * (to >= network.remainders)


@subroutine
def _visit(network: Packed, chain: Chain, cell: int, to: int, draw: int, temperature: int) -> None:
    before, more = energy(network, chain), scrambled(draw, 0)
    limit = before + _allowed(draw, temperature)
    if not _may_move_alone(network, cell):
        return
    if chain.conflicts[cell]:  # it would else leave its remainder, even where that has a free value
        freed, own = before - network.per_conflict * chain.conflicts[cell], remainder(network, chain, cell)
        if _move(network, chain, cell, own, freed + chain.emphasis * CHANGE, more) or _move(
            network, chain, cell, own, freed + network.per_conflict // 2, more
        ):
            return
    if not _move(network, chain, cell, to, limit, more) and not network.is_relaxed:
        _evict(network, chain, cell, to, limit, more)


@inline
def _may_swap(network: Packed, chain: Chain, cell: int) -> bool:
    return _may_move_alone(network, cell) and not chain.conflicts[at(cell)]


@inline
def _link_to_swap(network: Packed, chain: Chain, cell: int, kind: int, draw: int, temperature: int) -> int:
    """NONE if the remainders alone rule it out."""
    first = network.first_near[at(cell)]
    count = network.tops[at(cell)] if kind == SWAP_TOP else network.first_near[at(cell + 1)] - first
    if not count:
        return int64(NONE)
    link = first + pick(draw, 24, count)
    other = int64(network.near[at(link)])
    to = remainder(network, chain, other)
    rise = _least_rise(network, chain, cell, to) + _swap_rise(network, chain, cell, link)
    may_be = (rise <= _allowed(draw, temperature)) & (to != remainder(network, chain, cell))
    return int64(
        link if may_be and _may_swap(network, chain, cell) and _may_swap(network, chain, other) else NONE
    )


@inline
def _sweep(network: Packed, chain: Chain, sweep: int, key: int, temperature: int) -> None:
    kind = sweep % PERIOD // 2 if sweep % 2 and network.moduli else MOVE
    if kind in (SWAP, SWAP_TOP):
        for cell in range(network.cells):
            draw = scrambled(key, cell)
            link = _link_to_swap(network, chain, cell, kind, draw, temperature)
            if link != NONE:
                _swap(
                    network,
                    chain,
                    cell,
                    link,
                    energy(network, chain) + _allowed(draw, temperature),
                    scrambled(draw, 0),
                )
    else:
        stays = kind == STAY and not network.is_relaxed
        for cell in range(network.cells):
            draw = scrambled(key, cell)
            to = remainder(network, chain, cell) if stays else _target(network, chain, cell, draw)
            own = max(temperature, CONFLICT_HEAT * network.per_conflict * (chain.conflicts[at(cell)] > 0))
            if _least_rise(network, chain, cell, to) <= _allowed(draw, own):
                _visit(network, chain, cell, to, draw, own)
    for group in range(network.groups):
        draw = scrambled(key, ~group)
        _regroup(
            network,
            chain,
            int64(network.leader[group]),
            energy(network, chain) + _allowed(draw, temperature),
            scrambled(draw, 0),
        )


@inline
def _chain_of(job: Any, replica: int, counts: Array) -> Chain:
    state, emphasis = job.chains, 1 << replica // 2 % job.network.emphases
    return Chain(
        state.plan[replica],
        state.totals[replica],
        state.table[replica],
        state.conflicts[replica],
        counts,
        emphasis,
    )


@inline
def _anneal(job: Any, replica: int, counts: Array) -> None:
    network, chain, temperature = (
        job.network,
        _chain_of(job, replica, counts),
        whole_temperature_of(job, replica),
    )
    for sweep in range(job.first_sweep, job.first_sweep + job.sweeps):
        _sweep(network, chain, sweep, sweep_key(job.seed, sweep, replica), temperature)
        keep_if_best(job.chains, replica, energy(network, chain), rank(network, chain))


@jit
def anneal_pci(start: int, stop: int, job: Any) -> None:
    """Advance chains `start` to `stop` by the job's sweeps."""
    counts = np.zeros(IDENTITIES + 1, np.int32)
    for replica in range(start, stop):
        _anneal(job, replica, counts)


@inline
def _evaluate(job: Any, replica: int, counts: Array) -> None:
    chain = _chain_of(job, replica, counts)
    rebuild(job.network, chain)
    keep_if_best(job.chains, replica, energy(job.network, chain), rank(job.network, chain))


@jit
def evaluate_pci(start: int, stop: int, job: Any) -> None:
    """Work out the tallies of chains `start` to `stop` from their plans alone."""
    counts = np.zeros(0, np.int32)
    for replica in range(start, stop):
        _evaluate(job, replica, counts)
