"""The numba twin of kernels/pci/relinking.cu, which describes the method."""

from typing import Any, NamedTuple

from gpuplan.backend.jit import inline, int64, jit
from gpuplan.core.instance import Array
from gpuplan.problems.pci.anneal.chain import at
from gpuplan.problems.pci.anneal.layout import Packed


class Trade(NamedTuple):
    value: Array
    wanted: Array  # [cells] each one's remainder in the offer, renamed
    queue: Array
    is_seen: Array


@inline
def _agreeing(network: Packed, one: int, other: int) -> int:
    """In so many moduli."""
    count = 0
    for modulus in range(network.moduli):
        ours, theirs = one * network.moduli + modulus, other * network.moduli + modulus
        count += network.column[at(ours)] == network.column[at(theirs)]
    return count


@inline
def _weigh_region(network: Packed, trade: Trade, seed: int) -> None:
    length = 1
    twice_weight = cost = fixed = 0
    trade.queue[0], trade.is_seen[seed] = seed, 1
    for place in range(network.cells):
        if place == length:
            break
        cell = trade.queue[place]
        own, wanted = network.remainder_of[trade.value[cell]], trade.wanted[cell]
        cost += network.least_cost[cell * network.remainders + wanted]
        cost -= network.least_cost[cell * network.remainders + own]
        fixed += network.is_fixed[cell]
        for link in range(network.first_near[cell], network.first_near[cell + 1]):
            other = at(network.near[at(link)])
            theirs = network.remainder_of[at(trade.value[other])]
            rise = _agreeing(network, wanted, trade.wanted[other]) - _agreeing(network, own, theirs)
            is_inside = theirs != trade.wanted[other]
            twice_weight += network.near_weight[at(link)] * rise * (2 - is_inside)
            if is_inside & (trade.is_seen[other] == 0):
                trade.queue[length], trade.is_seen[other] = other, 1
                length += 1
    if not fixed and (twice_weight < 0 or (twice_weight == 0 and cost < 0)):
        for place in range(length):
            cell = trade.queue[place]
            trade.value[cell] = network.best_value[cell * network.remainders + trade.wanted[cell]]


@inline
def _relink(job: Any, replica: int) -> None:
    network, state = job.network, job.chains
    workspace = state.workspace[replica]
    trade = Trade(state.plan[replica], workspace[0], workspace[1], workspace[2])
    for first in range(0, network.renamings * network.remainders, network.remainders):
        for cell in range(network.cells):
            trade.wanted[cell] = network.renaming[first + network.remainder_of[state.offer[replica, cell]]]
            trade.is_seen[cell] = 0
        for cell in range(network.cells):
            if not trade.is_seen[cell] and trade.wanted[cell] != network.remainder_of[trade.value[cell]]:
                _weigh_region(network, trade, int64(cell))
    for cell in range(network.cells):  # a GPU fills it in another order
        trade.wanted[cell] = trade.queue[cell] = trade.is_seen[cell] = 0


@jit
def relink_pci(start: int, stop: int, job: Any) -> None:
    """Better the plans of chains `start` to `stop` from their offers. That spoils their tallies."""
    for replica in range(start, stop):
        _relink(job, replica)
