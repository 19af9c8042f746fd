"""The numba twin of kernels/siting/sweep.cu."""

from gpuplan.backend.jit import float32, inline, int64, jit
from gpuplan.backend.philox import scrambled, sweep_key
from gpuplan.backend.references import reference
from gpuplan.problems.siting.anneal.incremental import Chain, chain_of, heard_on, misload
from gpuplan.problems.siting.anneal.moves import visit_site, visit_user
from gpuplan.problems.siting.anneal.record import record
from gpuplan.problems.siting.layout import (
    BALANCE,
    COST,
    ENTRIES,
    FLOOR,
    LOAD_OCTAVES,
    LOAD_PRICE,
    LOST,
    LOST_OCTAVES,
    LOST_PRICE,
    MISLOAD,
    OPEN,
    ROOM,
    SPENT,
    STAMP,
    STREAK,
    Job,
    Packed,
)
from gpuplan.search.metropolis import temperature_of
from gpuplan.search.space import INFEASIBLE
from gpuplan.search.whole_numbers import OCTAVE

USER_ROUNDS = 2


@inline
def _aim(network: Packed, chain: Chain, best_energy: int) -> None:
    """`balance` always aims just above the best least load so far."""
    raised = 1 - best_energy if network.ranking == BALANCE and best_energy < INFEASIBLE else 0
    chain.totals[FLOOR], chain.totals[MISLOAD] = max(network.min_load, raised), 0
    for site in chain.order[: chain.head[OPEN]]:
        chain.totals[MISLOAD] += misload(network, chain, site, chain.load[site])


@inline
def _reprice(network: Packed, chain: Chain, has_plan: bool) -> None:
    """A price rises while its rule is broken, and falls while it holds: the longer, the faster."""
    head = chain.head
    head[STREAK] = (
        min(max(head[STREAK], 0) + 1, 64) if chain.totals[MISLOAD] else max(min(head[STREAK], 0) - 1, -64)
    )
    step = OCTAVE // 16 * (1 + head[STREAK] // 8 if head[STREAK] > 0 else -(-head[STREAK] // 4) - 2)
    most = network.load_price + OCTAVE * (1 if network.ranking == BALANCE and has_plan else LOAD_OCTAVES)
    head[LOAD_PRICE] = min(max(head[LOAD_PRICE] + step, network.load_price - LOAD_OCTAVES * OCTAVE), most)
    if network.ranking == COST:
        moved = head[LOST_PRICE] + (OCTAVE // 8 if chain.totals[LOST] > network.spare else -OCTAVE // 8)
        head[LOST_PRICE] = min(
            max(moved, network.least_lost_price), network.lost_price + LOST_OCTAVES * OCTAVE
        )


@inline
def _sweep(job: Job, replica: int, chain: Chain, sweep: int) -> None:
    network, temperature = job.network, temperature_of(job, replica)
    key, best_energy = sweep_key(job.seed, sweep, replica), job.chains.best_energy[replica]
    if best_energy >= INFEASIBLE and chain.head[LOST_PRICE] == network.lost_price + LOST_OCTAVES * OCTAVE:
        temperature *= float32(2**LOST_OCTAVES)  # only coverage counts now, and it needs its own temperature
    _aim(network, chain, best_energy)
    for site in range(network.sites):
        visit_site(network, chain, site, scrambled(key, ~site), temperature)
    for turn in range(USER_ROUNDS):
        for user in range(network.users):
            visit_user(network, chain, user, scrambled(key, turn * network.users + user), temperature)
        record(job, replica, chain)
    _reprice(network, chain, job.chains.best_energy[replica] < INFEASIBLE)


@inline
def _anneal(job: Job, replica: int) -> None:
    shared, chain = reference(job), reference(chain_of(job, replica))
    chain.totals[STAMP] = 0
    for site in range(job.network.sites):
        chain.stamp[site] = 0
    for sweep in range(job.first_sweep, job.first_sweep + job.sweeps):
        _sweep(shared, replica, chain, sweep)
    chain.totals[ENTRIES] = 0


@jit
def anneal_siting(start: int, stop: int, job: Job) -> None:
    """Advance chains `start` to `stop` by the job's sweeps."""
    for replica in range(start, stop):
        _anneal(job, replica)


@inline
def _evaluate(job: Job, replica: int) -> None:
    shared, chain = reference(job), reference(chain_of(job, replica))
    network, spent, lost, room = shared.network, 0, 0, 0
    for at in range(network.sites):
        site = chain.order[at]
        chain.place[site], chain.load[site], chain.farthest[site] = at, 0, -1
        if at < chain.head[OPEN]:
            spent, room = spent + network.site_cost[site], room + network.capacity[site]
    for user in range(network.users):
        link = int64(chain.link[user])
        chain.heard[user] = heard_on(network, chain, link) if network.listens and link >= 0 else 0
        if link < 0:
            lost += network.weight[user]
        else:
            site = network.link_site[link]
            spent += network.link_cost[link]
            chain.load[site] += network.demand[user]
            chain.farthest[site] = max(chain.farthest[site], link) if network.spaced else -1
    chain.totals[SPENT], chain.totals[LOST], chain.totals[ROOM] = spent, lost, room
    _aim(network, chain, job.chains.best_energy[replica])
    record(shared, replica, chain)


@jit
def evaluate_siting(start: int, stop: int, job: Job) -> None:
    """Work out the tallies of chains `start` to `stop` from their plans alone."""
    for replica in range(start, stop):
        _evaluate(job, replica)
