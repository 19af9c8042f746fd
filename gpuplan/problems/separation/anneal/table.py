"""One replica's table of costs, kept in step with its plan: the twin of kernels/separation/table.cuh."""

from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.jit import inline, subroutine
from gpuplan.backend.simd import LANES, Lanes, where
from gpuplan.core.instance import Array
from gpuplan.problems.separation.anneal.layout import BLOCKED, MOST_COST, Constraints, Job


class Chain(NamedTuple):
    value: Array  # [slots]
    weight: Array  # [terms]
    is_open: Array  # [channels]
    table: Array


@inline
def chain_of(job: Job, replica: int) -> Chain:
    plan, slots, terms = job.chains.plan[replica], job.network.slots, job.network.terms
    return Chain(plan[:slots], plan[slots : slots + terms], plan[slots + terms :], job.chains.table[replica])


@inline
def at(index: int) -> int:
    """An index that spares numba its check for a negative one."""
    return np.uint32(index)  # type: ignore[return-value]


@inline
def row_of(network: Constraints, unit: int) -> int:
    return LANES + unit * (network.width + LANES)


@inline
def channel_of(network: Constraints, member: int, value: int) -> int:
    return network.channel[at(network.axis_of_member[at(member)] + value)]  # type: ignore[no-any-return]


@inline
def shortfall(network: Constraints, distance: int, apart: int) -> int:
    """How often a term's weight counts for two channels so far apart."""
    if distance < 0:
        return int(apart != ~distance)
    return min(max(distance - apart, 0), network.ramp)


@inline
def _apart(channels: Lanes, channel: int) -> Lanes:
    return simd.maximum(channels - channel, channel - channels)


@inline
def _is_near(network: Constraints, distance: int) -> bool:
    """Then one vector holds all values that a term binds. It may spill into the padding of a row."""
    return network.gapless != 0 and 0 <= distance <= LANES // 2


@inline
def _stencil(network: Constraints, distance: int, weight: int) -> Lanes:
    return simd.minimum(simd.maximum(distance - _apart(simd.iota(), LANES // 2), 0), network.ramp) * weight


@inline
def _add_stencil(table: Array, middle: int, stencil: Lanes) -> None:
    simd.store(table, middle - LANES // 2, simd.load(table, middle - LANES // 2) + stencil)


@inline
def add_term(
    network: Constraints, table: Array, row: int, member: int, distance: int, channel: int, weight: int
) -> None:
    """Add to a member's row what a carrier on `channel` costs it."""
    if _is_near(network, distance):
        _add_stencil(table, row + channel - network.channel[0], _stencil(network, distance, weight))
    else:
        _add_within_row(network, table, row, member, distance, channel, weight)


@inline
def _add_within_row(
    network: Constraints, costs: Array, row: int, member: int, distance: int, channel: int, weight: int
) -> None:
    axis, first, last = network.axis_of_member[at(member)], 0, network.width - 1
    if network.gapless and distance >= 0:
        value = channel - network.channel[0]
        first, last = max(0, value - distance + 1) & -LANES, min(last, value + distance - 1)
    while first <= last:
        apart = _apart(simd.load(network.channel, axis + first), channel)
        if distance < 0:
            added = where(apart != ~distance, simd.splat(np.int32(weight)), 0)
        elif network.ramp > 1:
            added = simd.minimum(simd.maximum(distance - apart, 0), network.ramp) * weight
        else:
            added = where(apart < distance, simd.splat(np.int32(weight)), 0)
        simd.store(costs, row + first, simd.load(costs, row + first) + added)
        first += LANES


@subroutine
def put(network: Constraints, chain: Chain, slot: int) -> None:
    """Enter a slot's value in the table."""
    unit, value = network.unit_of_slot[slot], chain.value[slot]
    table, edge, tap = chain.table, network.edge, network.tap
    for member in range(network.first_member[unit], network.first_member[unit + 1]):
        channel = channel_of(network, member, value)
        for e in range(4 * network.first_edge[member], 4 * network.first_edge[member + 1], 4):
            weight = chain.weight[at(edge[at(e + 3)])]
            add_term(
                network,
                table,
                row_of(network, edge[at(e + 1)]),
                edge[at(e)],
                edge[at(e + 2)],
                channel,
                weight,
            )
    for t in range(3 * network.first_tap[unit], 3 * network.first_tap[unit + 1], 3):
        cell, co, adjacent = row_of(network, tap[at(t)]) + value, tap[at(t + 1)], tap[at(t + 2)]
        table[at(cell - 1)] += adjacent
        table[at(cell)] += co
        table[at(cell + 1)] += adjacent


@subroutine
def move(network: Constraints, chain: Chain, slot: int, new: int) -> None:
    """Take a slot's value out of the table and enter another, in one pass."""
    table, edge, tap = chain.table, network.edge, network.tap
    unit, old = network.unit_of_slot[slot], chain.value[slot]
    chain.value[slot] = new
    for member in range(network.first_member[unit], network.first_member[unit + 1]):
        left, entered = channel_of(network, member, old), channel_of(network, member, new)
        for e in range(4 * network.first_edge[member], 4 * network.first_edge[member + 1], 4):
            other, row, distance = edge[at(e)], row_of(network, edge[at(e + 1)]), edge[at(e + 2)]
            weight = chain.weight[at(edge[at(e + 3)])]
            if _is_near(network, distance):
                stencil = _stencil(network, distance, weight)
                _add_stencil(table, row + old, 0 - stencil)
                _add_stencil(table, row + new, stencil)
                continue
            if network.gapless or distance < 0:
                _add_within_row(network, table, row, other, distance, left, -weight)
                _add_within_row(network, table, row, other, distance, entered, weight)
                continue
            axis, weights = network.axis_of_member[at(other)], simd.splat(weight)
            for first in range(0, network.width, LANES):
                channels = simd.load(network.channel, axis + first)
                added = where(_apart(channels, entered) < distance, weights, 0)
                added -= where(_apart(channels, left) < distance, weights, 0)
                simd.store(table, row + first, simd.load(table, row + first) + added)
    for t in range(3 * network.first_tap[unit], 3 * network.first_tap[unit + 1], 3):
        row, co, adjacent = row_of(network, tap[at(t)]), tap[at(t + 1)], tap[at(t + 2)]
        table[at(row + old)] -= co
        table[at(row + new)] += co
        if adjacent:
            table[at(row + old - 1)] -= adjacent
            table[at(row + old + 1)] -= adjacent
            table[at(row + new - 1)] += adjacent
            table[at(row + new + 1)] += adjacent


@subroutine
def clear(network: Constraints, chain: Chain) -> None:
    """The table with no slot in it: the units' own costs, and the channels that are closed."""
    for cell in range(len(chain.table)):
        chain.table[cell] = 0
    for unit in range(network.units):
        row = row_of(network, unit)
        for first in range(0, network.width, LANES):
            costs = simd.load(network.own_cost, unit * network.width + first)
            for member in range(network.first_member[unit], network.first_member[unit + 1]):
                index = simd.load(network.channel_index, network.axis_of_member[member] + first)
                costs = where(simd.gather(chain.is_open, index) != 0, costs, BLOCKED)
            simd.store(chain.table, row + first, costs)


@subroutine
def rebuild(network: Constraints, chain: Chain) -> None:
    clear(network, chain)
    for slot in range(network.slots):
        put(network, chain, slot)


@inline
def slot_cost_at(network: Constraints, chain: Chain, slot: int, value: int) -> int:
    """What a slot would cost on a value, less what the table has it cost itself."""
    unit = network.unit_of_slot[at(slot)]
    cost = int(chain.table[at(row_of(network, unit) + value)])
    for inner in range(network.first_inner[at(unit)], network.first_inner[at(unit + 1)]):
        e = 4 * network.inner[at(inner)]
        member, distance, term = network.edge[at(e)], network.edge[at(e + 2)], network.edge[at(e + 3)]
        apart = abs(channel_of(network, member, value) - channel_of(network, member, chain.value[at(slot)]))
        cost -= chain.weight[at(term)] * shortfall(network, distance, apart)
    return cost


@inline
def slot_cost(network: Constraints, chain: Chain, slot: int) -> int:
    return slot_cost_at(network, chain, slot, chain.value[at(slot)])


@inline
def copy_row(
    network: Constraints, chain: Chain, unit: int, first_slot: int, last_slot: int, costs: Array
) -> None:
    """A unit's row as it would be without some of its own slots."""
    for first in range(0, network.width, LANES):
        simd.store(costs, first, simd.load(chain.table, row_of(network, unit) + first))
    for inner in range(network.first_inner[unit], network.first_inner[unit + 1]):
        e = 4 * network.inner[inner]
        member, distance, weight = network.edge[e], network.edge[e + 2], chain.weight[network.edge[e + 3]]
        for slot in range(first_slot, last_slot + 1):
            _add_within_row(
                network, costs, 0, member, distance, channel_of(network, member, chain.value[slot]), -weight
            )


@subroutine
def weighted_energy(network: Constraints, chain: Chain) -> int:
    """The table counts each pair from both its ends, and each own cost once."""
    twice = 0
    for slot in range(network.slots):
        own = network.own_cost[at(network.unit_of_slot[at(slot)] * network.width + chain.value[at(slot)])]
        twice += min(slot_cost(network, chain, slot), MOST_COST) + own
    return twice >> 1


@subroutine
def reweigh(network: Constraints, chain: Chain, term: int, change: int) -> None:
    chain.weight[term] += change
    e, member = 4 * network.term_edge[term], network.term_member[term]
    other, distance = network.edge[e], network.edge[e + 2]
    for _ in range(1 if other == member else 2):
        unit, row = network.unit_of_member[member], row_of(network, network.unit_of_member[other])
        for slot in range(network.first_slot[unit], network.first_slot[unit + 1]):
            add_term(
                network,
                chain.table,
                row,
                other,
                distance,
                channel_of(network, member, chain.value[slot]),
                change,
            )
        member, other = other, member
