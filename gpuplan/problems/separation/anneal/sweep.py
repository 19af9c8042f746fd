"""The numba twin of kernels/separation/sweep.cu."""

from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.jit import inline, jit, subroutine
from gpuplan.backend.philox import exponential, log2_fixed, scrambled, sweep_key
from gpuplan.backend.simd import LANES
from gpuplan.core.instance import Array
from gpuplan.problems.separation.anneal.audit import record
from gpuplan.problems.separation.anneal.layout import (
    MOST_COST,
    MOST_IN_CELL_MOVE,
    NOTES,
    SINCE,
    Constraints,
    Job,
)
from gpuplan.problems.separation.anneal.table import (
    Chain,
    at,
    chain_of,
    copy_row,
    move,
    rebuild,
    reweigh,
    row_of,
    shortfall,
    slot_cost,
    slot_cost_at,
    weighted_energy,
)
from gpuplan.search.metropolis import whole_temperature_of

RESTLESS = 1310  # in 65536: how often a slot that costs nothing gets its turn, where weights lead the search
FREE_CHOICES = 2
THERMAL_AUDIT_PERIOD, CELL_MOVE_PERIOD, DECAY_PERIOD = 16, 32, 512
_NO_WAY = 2**60


class Scratch(NamedTuple):
    costs: Array  # int32 [width]
    masks: Array  # [width / 16]
    least: Array  # int64 [MOST_IN_CELL_MOVE + 1, width]
    chosen: Array  # [MOST_IN_CELL_MOVE]
    channels: Array  # [members]


@jit
def new_scratch(network: Constraints) -> Scratch:
    return Scratch(
        np.empty(network.width, np.int32),
        np.empty(network.width // LANES, np.int64),
        np.empty((MOST_IN_CELL_MOVE + 1, network.width), np.int64),
        np.empty(MOST_IN_CELL_MOVE, np.int64),
        np.empty(len(network.unit_of_member), np.int32),
    )


@inline
def _nth_bit(masks: Array, rank: int) -> int:
    """-1 if there are not so many."""
    for part in range(len(masks)):
        mask = masks[part]
        if rank < simd.count_bits(mask):
            for _ in range(rank):
                mask &= mask - 1
            return int(part * LANES + simd.lowest_bit(mask))
        rank -= simd.count_bits(mask)
    return -1


@inline
def _visit(
    network: Constraints, chain: Chain, slot: int, draw: int, temperature: int, scratch: Scratch
) -> None:
    """Slice sampling: draw a threshold above the slot's cost, and then any value that stays within it."""
    cost, dice = slot_cost(network, chain, slot), draw & 0xFFFF
    if cost == 0 and dice >= RESTLESS and not network.thermal:
        return
    threshold = min(cost + (temperature * exponential(draw >> 16) >> 24), MOST_COST - 1)
    unit = network.unit_of_slot[at(slot)]
    costs, row = chain.table, row_of(network, unit)
    if network.first_inner[at(unit)] < network.first_inner[at(unit + 1)]:
        copy_row(network, chain, unit, slot, slot, scratch.costs)
        costs, row = scratch.costs, 0
    count = 0
    for part in range(network.width // LANES):
        scratch.masks[part] = simd.bits(simd.load(costs, row + part * LANES) <= threshold)
        count += simd.count_bits(scratch.masks[part])
    # Both of these depend on the threshold alone, and so keep the distribution.
    if network.restless:
        own = chain.value[at(slot)]
        count -= scratch.masks[at(own // LANES)] >> own % LANES & 1
        scratch.masks[at(own // LANES)] &= ~(1 << own % LANES)
    elif network.thermal and threshold < network.violation_cost and dice * count**2 >= FREE_CHOICES**2 << 16:
        return  # a slot with many equal choices would move at every turn, to no end
    value = _nth_bit(scratch.masks, (draw >> 40 & 0xFFFFFF) * count >> 24)
    if value >= 0 and value != chain.value[at(slot)]:
        move(network, chain, slot, value)


@inline
def _offer_swap(network: Constraints, chain: Chain, slot: int, draw: int, temperature: int) -> None:
    """Metropolis on trading channels with a rival, which neither could do alone without a steep climb."""
    unit = network.unit_of_slot[at(slot)]
    first = network.first_rival[at(unit)]
    count = network.first_rival[at(unit + 1)] - network.first_rival[at(unit)]
    if count == 0:
        return
    r = 4 * (first + ((draw >> 24 & 0xFFFFF) * count >> 20))
    other_unit, e = network.rival[at(r)], 4 * network.rival[at(r + 3)]
    other = network.first_slot[at(other_unit)]
    other += (draw >> 44 & 0xFFFFF) * (network.first_slot[at(other_unit + 1)] - other) >> 20
    ours, theirs = chain.value[at(slot)], chain.value[at(other)]
    apart = abs(ours - theirs)
    # The table has each land on top of the other, who will in fact be as far away as before.
    overlap = network.rival[at(r + 1)] - (network.rival[at(r + 2)] if apart == 1 else 0)
    if e >= 0:
        distance = network.edge[at(e + 2)]
        overlap += chain.weight[at(network.edge[at(e + 3)])] * (
            shortfall(network, distance, 0) - shortfall(network, distance, apart)
        )
    change = slot_cost_at(network, chain, slot, theirs) - slot_cost(network, chain, slot) - 2 * overlap
    change += slot_cost_at(network, chain, other, ours) - slot_cost(network, chain, other)
    if apart and change <= min(temperature * exponential(draw) >> 24, MOST_COST // 4):
        move(network, chain, slot, theirs)
        move(network, chain, other, ours)


@subroutine
def move_cell(
    network: Constraints, chain: Chain, unit: int, key: int, temperature: int, scratch: Scratch
) -> None:
    """Give all of a unit's slots the cheapest channels that keep their distance, under Gumbel noise."""
    first, count = network.first_slot[unit], network.first_slot[unit + 1] - network.first_slot[unit]
    distance, width, least, chosen = network.cell_distance[unit], network.width, scratch.least, scratch.chosen
    copy_row(network, chain, unit, first, first + count - 1, scratch.costs)
    for value in range(width):
        draw = scrambled(key, network.slots + unit * width + value)
        noise = temperature * log2_fixed(exponential(draw) + 1) >> 24
        least[0, value] = scratch.costs[value] + noise if scratch.costs[value] < MOST_COST else _NO_WAY
    # least[n, v]: the cost of n carriers on values up to v.
    for placed in range(1, count + 1):
        so_far = _NO_WAY
        for value in range(width):
            below = (
                0
                if placed == 1
                else least[placed - 1, at(value - distance)]
                if value >= distance
                else _NO_WAY
            )
            least[placed, value] = so_far = min(so_far, below + least[0, value])
    if least[count, width - 1] >= _NO_WAY // 2:
        return
    value = width - 1
    for placed in range(count, 0, -1):
        while value > 0 and least[placed, value - 1] == least[placed, value]:
            value -= 1
        chosen[placed - 1] = value
        value -= distance
    # A slot that has one of those values keeps it.
    for slot in range(count):
        for other in range(count):
            if chosen[other] == chain.value[first + slot] and chosen[other] != chain.value[first + other]:
                chosen[slot], chosen[other] = chosen[other], chosen[slot]
                break
    for slot in range(count):
        if chosen[slot] != chain.value[first + slot]:
            move(network, chain, first + slot, chosen[slot])


@inline
def _evaluate(job: Job, replica: int, scratch: Scratch) -> None:
    network, chain = job.network, chain_of(job, replica)
    for term in range(network.terms * job.forgets):
        chain.weight[term] = network.floor[term]
    rebuild(network, chain)
    record(job, replica, chain, weighted_energy(network, chain), 0, scratch.channels)


@jit
def evaluate_separation(start: int, stop: int, job: Job) -> None:
    """Work out the tables and energies of chains `start` to `stop` from their plans alone."""
    scratch = new_scratch(job.network)
    for replica in range(start, stop):
        if not job.only_narrowed or job.chains.plan[replica, SINCE - NOTES] == job.first_sweep:
            _evaluate(job, replica, scratch)


@inline
def _sweep(job: Job, replica: int, sweep: int, scratch: Scratch) -> None:
    network, chain, temperature = job.network, chain_of(job, replica), whole_temperature_of(job, replica)
    key = sweep_key(job.seed, sweep, replica)
    for slot in range(network.slots):
        _visit(network, chain, slot, scrambled(key, slot), temperature, scratch)
    for slot in range(network.slots if len(network.rival) else 0):
        _offer_swap(network, chain, slot, scrambled(key, ~slot), temperature)
    if sweep % CELL_MOVE_PERIOD == 0:
        for unit in range(network.units):
            if network.cell_distance[unit]:
                move_cell(network, chain, unit, key, temperature, scratch)
    weighted = weighted_energy(network, chain)
    due = not network.thermal or sweep % THERMAL_AUDIT_PERIOD == 0
    if due or weighted < job.chains.best_energy[replica] or sweep + 1 == job.first_sweep + job.sweeps:
        record(job, replica, chain, weighted, temperature if due else 0, scratch.channels)
    if sweep % DECAY_PERIOD == DECAY_PERIOD - 1:
        for term in range(network.terms):
            excess = chain.weight[term] - network.floor[term]
            if excess > 0:
                reweigh(network, chain, term, -max(1, excess >> 2))


@jit
def anneal_separation(start: int, stop: int, job: Job) -> None:
    """Advance chains `start` to `stop` by the job's sweeps."""
    scratch = new_scratch(job.network)
    for replica in range(start, stop):
        for sweep in range(job.first_sweep, job.first_sweep + job.sweeps):
            _sweep(job, replica, sweep, scratch)
