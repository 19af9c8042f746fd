"""What a chain breaks, and what that does to its weights, its energy and its best plan.

The twin of kernels/separation/audit.cuh.
"""

from typing import NamedTuple

from gpuplan.backend.jit import inline, subroutine
from gpuplan.core.instance import Array
from gpuplan.problems.separation.anneal.energy import LEVEL
from gpuplan.problems.separation.anneal.layout import HARD, MOST_COST, NOTES, Constraints, Job
from gpuplan.problems.separation.anneal.table import Chain, at, channel_of, reweigh, shortfall, slot_cost
from gpuplan.search.space import INFEASIBLE


class Audit(NamedTuple):
    violations: int
    correction: int  # what turns the weighted energy into the true one


@subroutine
def _audit(network: Constraints, chain: Chain, temperature: int, channels: Array) -> Audit:
    """Find the broken terms, and raise their weights at any temperature but 0. `channels` is scratch."""
    violations = correction = 0
    edge, single = network.edge, network.slots == network.units
    if single:
        for member in range(len(channels)):
            channels[member] = channel_of(network, member, chain.value[at(network.unit_of_member[member])])
    for unit in range(network.units):
        in_doubt = False
        for slot in range(network.first_slot[unit], network.first_slot[unit + 1]):
            cost = slot_cost(network, chain, slot)
            violations += cost >= MOST_COST
            in_doubt |= cost != network.own_cost[at(unit * network.width + chain.value[at(slot)])]
        if not (in_doubt or network.thermal):
            continue
        for member in range(network.first_member[unit], network.first_member[unit + 1]):
            # The edges that come first lead to the higher part of each term.
            for e in range(4 * network.first_edge[member], 4 * network.first_edge[member + 1], 4):
                other, distance, term = edge[at(e)], edge[at(e + 2)], edge[at(e + 3)]
                if 4 * network.term_edge[at(term)] != e:
                    break
                if single:
                    amount = shortfall(network, distance, abs(channels[at(member)] - channels[at(other)]))
                    pairs = int(amount > 0)
                else:
                    pairs, amount = _broken_pairs(network, chain, member, other, distance)
                if pairs:
                    hard = network.penalty[term] == HARD
                    violations += pairs * hard
                    correction += pairs * (0 if hard else network.penalty[term]) - amount * chain.weight[term]
                    step = min(
                        max(1, temperature * network.gain[term] >> 16), network.cap[term] - chain.weight[term]
                    )
                    if temperature and step > 0:
                        reweigh(network, chain, term, step)
    return Audit(violations, correction)


@inline
def _broken_pairs(
    network: Constraints, chain: Chain, member: int, other: int, distance: int
) -> tuple[int, int]:
    unit, other_unit = network.unit_of_member[member], network.unit_of_member[other]
    pairs = amount = 0
    for slot in range(network.first_slot[unit], network.first_slot[unit + 1]):
        channel = channel_of(network, member, chain.value[slot])
        if not network.thermal and slot_cost(network, chain, slot) == 0:
            continue
        for theirs in range(
            slot + 1 if other == member else network.first_slot[other_unit],
            network.first_slot[other_unit + 1],
        ):
            missing = shortfall(
                network, distance, abs(channel - channel_of(network, other, chain.value[at(theirs)]))
            )
            pairs += missing > 0
            amount += missing
    return pairs, amount


@subroutine
def record(job: Job, replica: int, chain: Chain, weighted: int, temperature: int, channels: Array) -> None:
    """Audit a chain, note its energy, and keep its plan if that is its best."""
    network, chains = job.network, job.chains
    violations, correction = _audit(network, chain, temperature, channels)
    energy = job.chains.plan[replica, job.plan_length - NOTES] * LEVEL + weighted + correction
    chains.energy[replica] = energy + violations * network.violation_cost
    rank = INFEASIBLE + violations if violations else energy
    if rank < chains.best_energy[replica]:
        chains.best_energy[replica] = rank
        for slot in range(network.slots):
            chains.best_plan[replica, slot] = chain.value[slot]
