"""Tabu search: each step takes the best move of any slot that costs something, and bars the way back."""

import numpy as np

from gpuplan.backend.device import CpuDevice
from gpuplan.backend.jit import inline, jit
from gpuplan.backend.philox import scrambled, sweep_key
from gpuplan.core.instance import Array, Instance
from gpuplan.problems.separation.anneal.audit import record
from gpuplan.problems.separation.anneal.chains import SeparationChains
from gpuplan.problems.separation.anneal.layout import MOST_COST, Job
from gpuplan.problems.separation.anneal.space import SeparationSpace
from gpuplan.problems.separation.anneal.sweep import Scratch, new_scratch
from gpuplan.problems.separation.anneal.table import chain_of, copy_row, move, slot_cost, weighted_energy
from gpuplan.problems.separation.rules import Rules
from gpuplan.search.budget import Budget
from gpuplan.search.outcome import Outcome
from gpuplan.search.space import Round

_ROUND_WORK = 2_000_000


def tabu(instance: Instance, rules: Rules, budget: Budget) -> Outcome:
    """A sweep is one step."""
    space = SeparationSpace(instance, rules)
    budget.restart()
    network = space.layout.unguided()
    chains = SeparationChains(network, space.bands, space.start, None, CpuDevice(1), 1, budget.seed)
    barred_until = np.zeros((network.units, network.width), np.int64)
    while not budget.is_spent and chains.state.best_energy[0] > space.lowest_energy:
        steps = budget.take(max(1, _ROUND_WORK // space.sweep_work))
        round = Round((budget.sweeps - steps) % 2**30, steps, 1.0, 0.0)
        chains.device.run(chains.prepare(round))
        _steps(chains.job(round), barred_until, budget.sweeps - steps)
        budget.note(best := space.objective_at(chains.state.best_energy[0]))
        if space.is_enough(best, budget.search.target):
            break
    found = space.descend(chains.state.best_plan[0], lambda: budget.is_late)
    return budget.outcome(space.decode(found.plan), found.objective, space.bound)


@jit
def _steps(job: Job, barred_until: Array, first: int) -> None:
    _walk(job, barred_until, first, new_scratch(job.network))


@inline
def _walk(job: Job, barred_until: Array, first: int, scratch: Scratch) -> None:
    network, chain = job.network, chain_of(job, 0)
    energy = lowest = weighted_energy(network, chain)
    for step in range(first, first + job.sweeps):
        key, best_change, best_slot, best_value = sweep_key(job.seed, step, 0), 2**62, -1, 0
        ties = costly = 0
        for slot in range(network.slots):
            cost = slot_cost(network, chain, slot)
            if cost == 0:
                continue
            costly += 1
            unit = network.unit_of_slot[slot]
            copy_row(network, chain, unit, slot, slot, scratch.costs)
            for value in range(network.width):
                change = scratch.costs[value] - cost
                if change > best_change or scratch.costs[value] >= MOST_COST or value == chain.value[slot]:
                    continue
                if barred_until[unit, value] > step and energy + change >= lowest:
                    continue
                ties = ties + 1 if change == best_change else 1
                if (scrambled(key, slot * network.width + value) & 0xFFFFFF) * ties < 2**24:
                    best_change, best_slot, best_value = change, slot, value
        if costly == 0:
            break
        if best_slot >= 0:
            # The tenure of Galinier and Hao's Tabucol.
            tenure = (key & 0xFFFF) % 10 + 6 * costly // 10 + 1
            barred_until[network.unit_of_slot[best_slot], chain.value[best_slot]] = step + 1 + tenure
            move(network, chain, best_slot, best_value)
        energy = weighted_energy(network, chain)
        if energy < lowest:
            lowest = energy
            record(job, 0, chain, energy, 0, scratch.channels)
