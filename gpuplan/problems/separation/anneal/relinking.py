"""The numba twin of kernels/separation/relinking.cu, which describes the method."""

from typing import NamedTuple

import numpy as np

from gpuplan.backend.jit import inline, int64, jit, subroutine
from gpuplan.backend.philox import pick, sweep_key
from gpuplan.core.instance import Array
from gpuplan.problems.separation.anneal.audit import record
from gpuplan.problems.separation.anneal.layout import LONGEST_TRAIL, Constraints, Trade
from gpuplan.problems.separation.anneal.table import (
    Chain,
    chain_of,
    move,
    rebuild,
    slot_cost,
    slot_cost_at,
    weighted_energy,
)


class Trail(NamedTuple):
    slot: Array  # [LONGEST_TRAIL]
    value: Array  # the one that it left
    cost: Array  # [slots] each one's before the first move


@inline
def _most_upset(network: Constraints, chain: Chain, donor: Array, trail: Trail) -> int:
    """Of the slots that could still follow the donor, the one whose cost has risen most, or -1."""
    found, most = -1, 0
    for slot in range(network.slots):
        if chain.value[slot] != donor[slot]:
            rise = slot_cost(network, chain, slot) - trail.cost[slot]
            found, most = (slot, rise) if rise > most else (found, most)
    return found


@inline
def _follow(network: Constraints, chain: Chain, donor: Array, slot: int, trail: Trail) -> int:
    """Returns the moves that it tried."""
    for other in range(network.slots):
        trail.cost[other] = slot_cost(network, chain, other)
    length = change = kept = least = 0
    while slot >= 0 and length < LONGEST_TRAIL:
        change += slot_cost_at(network, chain, slot, donor[slot]) - slot_cost(network, chain, slot)
        trail.slot[length], trail.value[length], length = slot, chain.value[slot], length + 1
        move(network, chain, slot, donor[slot])
        if change < least:
            kept, least = length, change
        slot = _most_upset(network, chain, donor, trail)
    for step in range(length - 1, kept - 1, -1):
        move(network, chain, int64(trail.slot[step]), trail.value[step])
    return length


@subroutine
def _take_from(network: Constraints, chain: Chain, donor: Array, turn: int, moves: int, trail: Trail) -> None:
    for step in range(network.slots):
        slot = (turn + step) % network.slots
        if moves > 0 and chain.value[slot] != donor[slot] and slot_cost(network, chain, slot) > 0:
            moves -= _follow(network, chain, donor, slot, trail)


@inline
def _relink(trade: Trade, replica: int, trail: Trail, channels: Array) -> None:
    job, own = trade.job, chain_of(trade.job, replica)
    network, chain = job.network, Chain(trade.child[replica], trade.weight, own.is_open, own.table)
    for slot in range(network.slots):
        chain.value[slot] = job.chains.best_plan[replica, slot]
    rebuild(network, chain)
    key = sweep_key(job.seed, ~job.first_sweep, replica)
    _take_from(network, chain, own.value, pick(key, 0, network.slots), trade.moves, trail)
    _take_from(network, chain, trade.offer[replica], pick(key, 24, network.slots), trade.moves, trail)
    record(job, replica, chain, weighted_energy(network, chain), 0, channels)


@jit
def relink_separation(start: int, stop: int, trade: Trade) -> None:
    """Better the best plans of chains `start` to `stop`. That spoils their tables and energies."""
    network, steps = trade.job.network, np.empty((2, LONGEST_TRAIL), np.int32)
    trail = Trail(steps[0], steps[1], np.empty(network.slots, np.int32))
    channels = np.empty(len(network.unit_of_member), np.int32)
    for replica in range(start, stop):
        _relink(trade, replica, trail, channels)
