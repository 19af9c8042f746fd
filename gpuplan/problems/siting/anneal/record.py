"""A chain's energy, and how its plan ranks among those to keep: the twin of kernels/siting/record.cuh."""

from gpuplan.backend.jit import float32, inline, int64, subroutine
from gpuplan.problems.siting.anneal.incremental import Chain
from gpuplan.problems.siting.anneal.moves import rise
from gpuplan.problems.siting.layout import COST, LOST, MISLOAD, NET, OPEN, SPENT, Job, Packed
from gpuplan.search.metropolis import keep_if_best
from gpuplan.search.space import INFEASIBLE


@inline
def _rank(network: Packed, chain: Chain) -> int:
    if chain.totals[MISLOAD]:
        return 2 * INFEASIBLE + chain.totals[MISLOAD]  # type: ignore[no-any-return]
    if network.ranking == NET:
        return network.rank_offset + chain.totals[SPENT] + chain.totals[LOST]  # type: ignore[no-any-return]
    if chain.totals[LOST] > network.spare:
        return INFEASIBLE + (chain.totals[LOST] << 18) + (chain.totals[SPENT] >> 37)  # type: ignore[no-any-return]
    if network.ranking == COST:
        return chain.totals[SPENT]  # type: ignore[no-any-return]
    least = INFEASIBLE if chain.head[OPEN] else 0
    for site in chain.order[: chain.head[OPEN]]:
        least = min(least, chain.load[site])
    return -least


@subroutine
def record(job: Job, replica: int, chain: Chain) -> None:
    energy = rise(job.network, chain, (int64(0), job.network.spare, int64(0)))
    keep_if_best(job.chains, replica, int64(min(energy, float32(INFEASIBLE))), _rank(job.network, chain))
