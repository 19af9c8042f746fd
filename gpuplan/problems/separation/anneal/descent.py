"""The greedy start and the final descent, on one chain whose weights stay put."""

import numpy as np

from gpuplan.backend.jit import inline, jit
from gpuplan.core.instance import Array
from gpuplan.problems.separation.anneal.layout import Constraints, table_length
from gpuplan.problems.separation.anneal.sweep import move_cell, new_scratch
from gpuplan.problems.separation.anneal.table import (
    Chain,
    clear,
    copy_row,
    move,
    put,
    rebuild,
    row_of,
    weighted_energy,
)


def new_chain(network: Constraints, values: Array) -> Chain:
    table = np.empty(table_length(network), np.int32)
    return Chain(values.astype(np.int32), network.floor.copy(), np.ones(network.channels, np.int32), table)


@inline
def _cheapest(costs: Array, first: int, count: int) -> int:
    best = 0
    for value in range(count):
        if costs[first + value] < costs[first + best]:
            best = value
    return best


@jit
def place(network: Constraints, chain: Chain, order: Array) -> None:
    """Give each slot in turn its cheapest value, the lowest on a tie."""
    clear(network, chain)
    for slot in order:
        unit = network.unit_of_slot[slot]
        chain.value[slot] = _cheapest(chain.table, row_of(network, unit), network.width)
        put(network, chain, slot)


@jit
def improve(network: Constraints, chain: Chain) -> bool:
    """One pass of the best move of each slot and of each cell. Returns whether the plan got better."""
    scratch = new_scratch(network)
    rebuild(network, chain)
    before = weighted_energy(network, chain)
    for slot in range(network.slots):
        unit = network.unit_of_slot[slot]
        copy_row(network, chain, unit, slot, slot, scratch.costs)
        best = _cheapest(scratch.costs, 0, network.width)
        if scratch.costs[best] < scratch.costs[chain.value[slot]]:
            move(network, chain, slot, best)
        if network.cell_distance[unit] and slot + 1 == network.first_slot[unit + 1]:
            move_cell(network, chain, unit, 0, 0, scratch)
    return weighted_energy(network, chain) < before
