"""The numba twin of kernels/topology/sweep.cu."""

from gpuplan.backend.jit import NONE, YES, float32, inline, int64, jit, subroutine
from gpuplan.backend.philox import scrambled, sweep_key
from gpuplan.backend.references import reference
from gpuplan.problems.topology.anneal.incremental import (
    Chain,
    carry,
    chain_of,
    equip,
    fit_hub,
    lift,
    loudness,
    penalty,
    resound,
    violation,
)
from gpuplan.problems.topology.anneal.radio_moves import refit, repair, try_point, visit_nodeb
from gpuplan.problems.topology.anneal.wired_moves import visit_child, visit_hub
from gpuplan.problems.topology.layout import COST, ENTRIES, IDLE, LOADS, PENALTY, TALLIES, TOTALS, UPLINK, Job
from gpuplan.search.metropolis import keep_if_best, temperature_of
from gpuplan.search.space import INFEASIBLE
from gpuplan.search.whole_numbers import OCTAVE


@subroutine
def _record(job: Job, replica: int, chain: Chain) -> None:
    cost, broken = chain.totals[COST], violation(chain)
    energy = cost + int64(min(penalty(chain) * float32(broken), float32(2**52)))
    keep_if_best(job.chains, replica, energy, INFEASIBLE + broken if broken else cost)


@inline
def _sweep(job: Job, replica: int, chain: Chain, key: int) -> None:
    network, temperature = job.network, temperature_of(job, replica)
    for site in range(network.nodebs if network.points else 0):
        visit_nodeb(chain, site, scrambled(key, 4 * site), temperature)
        _record(job, replica, chain)
    for point in range(network.points):
        chain.totals[ENTRIES] = 0
        try_point(chain, point, scrambled(key, 4 * point + 1), YES)
    chain.totals[ENTRIES] = 0
    repair(chain, scrambled(key, NONE))
    for site in range(network.nodebs):
        chain.totals[ENTRIES] = 0
        refit(chain, site)
    for child in range(len(chain.parent)):
        visit_child(chain, child, scrambled(key, 4 * child + 2), temperature)
    for hub in range(network.hubs):
        visit_hub(chain, hub, scrambled(key, 4 * hub + 3), temperature)
        _record(job, replica, chain)
    moved = chain.plan[PENALTY] + (OCTAVE // 8 if violation(chain) else -OCTAVE // 8)
    chain.plan[PENALTY] = min(max(moved, network.penalty - 4 * OCTAVE), network.penalty + 16 * OCTAVE)


@inline
def _anneal(job: Job, replica: int) -> None:
    shared, chain = reference(job), reference(chain_of(job, replica))
    for sweep in range(job.first_sweep, job.first_sweep + job.sweeps):
        _sweep(shared, replica, chain, sweep_key(job.seed, sweep, replica))


@jit
def anneal_topology(start: int, stop: int, job: Job) -> None:
    """Advance chains `start` to `stop` by the job's sweeps."""
    for replica in range(start, stop):
        _anneal(job, replica)


@inline
def _evaluate(job: Job, replica: int) -> None:
    shared, chain, network = reference(job), reference(chain_of(job, replica)), job.network
    for total in range(TOTALS):
        chain.totals[total] = 0
    for at in range(len(chain.tallies) * TALLIES):
        chain.tallies[at // TALLIES, at % TALLIES] = 0
    for site in range(network.nodebs):
        # Each point's share is rounded down, and float32 rounds too.
        chain.headroom[site] = IDLE + UPLINK - (UPLINK >> 20) - network.points
        for word in range(chain.members.shape[1]):
            chain.members[site, word] = 0
    for point in range(network.points):
        site = int64(chain.server[point])
        carry(chain, point, site, -NONE)
        resound(chain, point, float32(0), loudness(chain.network, point, site))
        for load in range(LOADS):
            chain.tallies[network.nodebs + chain.parent[site], load] += network.demand[point, load]
    for rnc in range(network.rncs):
        lift(chain, rnc, -NONE)
    for site in range(network.nodebs):
        kit, chain.kit[site] = int64(chain.kit[site]), 0
        equip(chain, site, kit)
    for hub in range(network.hubs):
        fit_hub(chain, hub)
    _record(shared, replica, chain)


@jit
def evaluate_topology(start: int, stop: int, job: Job) -> None:
    """Work out the tallies of chains `start` to `stop` from their plans alone."""
    for replica in range(start, stop):
        _evaluate(job, replica)
