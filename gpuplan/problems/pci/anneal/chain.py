"""One chain's plan and tallies: the twin of kernels/pci/chain.cuh."""

from typing import NamedTuple

import numpy as np

from gpuplan.backend.jit import inline, int64, subroutine
from gpuplan.core.instance import Array
from gpuplan.problems.pci.anneal.layout import (
    AGREEMENT,
    CHANGE,
    CHANGES,
    CONFLICTS,
    SHUFFLE,
    SHUFFLES,
    Packed,
)
from gpuplan.problems.pci.rules import NONE
from gpuplan.search.space import INFEASIBLE


class Chain(NamedTuple):
    value: Array
    totals: Array
    table: Array
    conflicts: Array
    counts: Array  # [IDENTITIES + 1] scratch: the conflicts that a cell would have on each value
    emphasis: int  # shuffles and changes weigh so many times their usual energy


@inline
def at(index: int) -> int:
    """Spares numba its check for a negative index."""
    return np.uint64(index)  # type: ignore[return-value]


@inline
def remainder(network: Packed, chain: Chain, cell: int) -> int:
    return int64(network.remainder_of[at(chain.value[at(cell)])])


@inline
def agreement(network: Packed, chain: Chain, cell: int, own: int) -> int:
    """The weight of the neighbours that it would agree with, on a remainder."""
    if network.moduli == 1:  # the usual case, and the hottest line
        return int64(chain.table[at(cell * network.columns + own)])
    total = 0
    for modulus in range(network.moduli):
        total += chain.table[at(cell * network.columns + network.column[at(own * network.moduli + modulus)])]
    return total


@inline
def is_change(network: Packed, cell: int, value: int) -> int:
    today = network.today[at(cell)]
    return int64(today != NONE and today != value)


@inline
def own_cost(network: Packed, chain: Chain, cell: int, value: int) -> int:
    shuffles = network.shuffles[at(cell * network.width + value)]
    return int64(chain.emphasis * (SHUFFLE * shuffles + CHANGE * is_change(network, cell, value)))


@inline
def clash(network: Packed, one: int, other: int) -> bool:
    return not network.least_apart <= abs(one - other) <= network.most_apart


@inline
def excess(network: Packed, changes: int) -> int:
    return max(changes - network.most_changes, 0)


@inline
def energy(network: Packed, chain: Chain) -> int:
    totals = chain.totals
    broken = totals[CONFLICTS] + excess(network, totals[CHANGES])
    total = network.per_weight * totals[AGREEMENT] + network.per_conflict * broken
    return int64(total + chain.emphasis * (SHUFFLE * totals[SHUFFLES] + CHANGE * totals[CHANGES]))


@inline
def rank(network: Packed, chain: Chain) -> int:
    """Lower is better, in the order of the objectives."""
    totals = chain.totals
    broken = totals[AGREEMENT] // network.top_weight + totals[CONFLICTS] + excess(network, totals[CHANGES])
    if broken:
        return int64(INFEASIBLE + broken)
    shuffles = min(totals[SHUFFLES], network.most_shuffles)
    return int64(
        totals[AGREEMENT] * network.collision_rank + shuffles * (network.cells + 1) + totals[CHANGES]
    )


@inline
def conflicts_on(network: Packed, chain: Chain, cell: int, value: int) -> int:
    count = 0
    for link in range(network.first_linked[cell], network.first_linked[cell + 1]):
        count += clash(network, value, chain.value[at(network.linked[at(link)])])
    return count


@subroutine
def put(network: Packed, chain: Chain, cell: int, value: int, conflicts: int) -> None:
    """Give a cell a value on which it has so many conflicts."""
    old, totals = int64(chain.value[cell]), chain.totals
    before, after = int64(network.remainder_of[old]), int64(network.remainder_of[value])
    totals[AGREEMENT] += agreement(network, chain, cell, after) - agreement(network, chain, cell, before)
    totals[SHUFFLES] += int64(network.shuffles[cell * network.width + value])
    totals[SHUFFLES] -= int64(network.shuffles[cell * network.width + old])
    totals[CHANGES] += is_change(network, cell, value) - is_change(network, cell, old)
    totals[CONFLICTS] += conflicts - chain.conflicts[cell]
    for modulus in range(network.moduli):
        left, joined = (
            network.column[before * network.moduli + modulus],
            network.column[after * network.moduli + modulus],
        )
        if left != joined:
            for link in range(network.first_near[cell], network.first_near[cell + 1]):
                row, weight = network.near[at(link)] * network.columns, network.near_weight[at(link)]
                chain.table[at(row + left)] -= weight
                chain.table[at(row + joined)] += weight
    if conflicts or chain.conflicts[cell]:
        for link in range(network.first_linked[cell], network.first_linked[cell + 1]):
            other = at(network.linked[at(link)])
            theirs = chain.value[other]
            chain.conflicts[other] += int64(clash(network, value, theirs)) - int64(
                clash(network, old, theirs)
            )
    chain.value[cell], chain.conflicts[cell] = value, conflicts


@inline
def rebuild(network: Packed, chain: Chain) -> None:
    agreeing = shuffles = changes = conflicts = 0
    for cell in range(network.cells):
        row, value = cell * network.columns, int64(chain.value[cell])
        for column in range(network.columns):
            chain.table[row + column] = 0
        for link in range(network.first_near[cell], network.first_near[cell + 1]):
            theirs = remainder(network, chain, int64(network.near[link]))
            for modulus in range(network.moduli):
                chain.table[row + network.column[theirs * network.moduli + modulus]] += network.near_weight[
                    link
                ]
        chain.conflicts[cell] = 0 if network.is_relaxed else conflicts_on(network, chain, cell, value)
        agreeing += agreement(network, chain, cell, remainder(network, chain, cell))
        shuffles += network.shuffles[cell * network.width + value]
        changes += is_change(network, cell, value)
        conflicts += chain.conflicts[cell]
    chain.totals[AGREEMENT], chain.totals[CONFLICTS] = agreeing // 2, conflicts // 2
    chain.totals[SHUFFLES], chain.totals[CHANGES] = shuffles, changes
