// A chain's energy, and how its plan ranks among those that may be kept.
#pragma once
#include "moves.cuh"

__device__ inline i64 rank_of(const Chain& chain) {
    const Packed& network = chain.network;
    const i64* totals = chain.totals;
    if (totals[MISLOAD]) return 2 * INFEASIBLE + totals[MISLOAD];
    if (network.ranking == NET) return network.rank_offset + totals[SPENT] + totals[LOST];
    if (totals[LOST] > network.spare) return INFEASIBLE + (totals[LOST] << 18) + (totals[SPENT] >> 37);
    if (network.ranking == COST) return totals[SPENT];
    i64 least = chain.head[OPEN] ? INFEASIBLE : 0;
    for (int at = lane_index(); at < chain.head[OPEN]; at += WARP) least = min(least, chain.load[chain.order[at]]);
    return -warp_min(least);
}

__device__ inline void record(const Job& job, const Chain& chain) {
    const i64 energy = i64(fminf(chain.rise({0, chain.network.spare, 0}), INFEASIBLE));
    keep_if_best(job.chains, chain.head, HEAD + chain.network.sites + chain.network.users, energy, rank_of(chain));
}
