// What a chain breaks, and what that does to its weights, its energy and its best plan.
#pragma once
#include "table.cuh"
#include "gpuplan/problems/separation/anneal/layout.py"

__device__ inline Chain own_chain(const Job& job) {
    int* plan = job.chains.plan + i64(blockIdx.x) * job.plan_length;
    const Constraints& network = job.network;
    return {network, plan, plan + network.slots, plan + network.slots + network.terms,
            job.chains.table + blockIdx.x * Chain::table_length(network)};
}

struct Broken {
    int pairs, amount;
};

__device__ inline Broken broken_pairs(const Chain& chain, int term) {
    const Constraints& network = chain.network;
    const Edge e = chain.edge(network.term_edge[term]);
    const int member = network.term_member[term], unit = network.unit_of_member[member];
    Broken broken = {0, 0};
    for (int slot = network.first_slot[unit]; slot < network.first_slot[unit + 1]; ++slot) {
        const int channel = chain.channel_of(member, chain.value[slot]), end = network.first_slot[e.unit + 1];
        for (int other = e.member == member ? slot + 1 : network.first_slot[e.unit]; other < end; ++other) {
            const int missing = chain.shortfall(e.distance, channel, chain.channel_of(e.member, chain.value[other]));
            broken.pairs += missing > 0, broken.amount += missing;
        }
    }
    return broken;
}

// Finds the broken terms and raises their weights unless `temperature` is 0; notes the energy, and keeps the best plan.
__device__ inline void record(const Job& job, const Chain& chain, i64 weighted, i64 temperature) {
    const Constraints& network = job.network;
    const i64 best = job.chains.best_energy[blockIdx.x];
    i64 violations = 0, correction = 0;
    for (int slot = threadIdx.x; slot < network.slots; slot += blockDim.x)
        violations += chain.slot_cost(slot) >= MOST_COST;
    __syncthreads();
    for (int first = warp_index() * WARP; first < network.terms; first += blockDim.x) {
        const int term = first + lane_index();
        const Broken broken = term < network.terms ? broken_pairs(chain, term) : Broken{0, 0};
        int step = 0;
        if (broken.pairs) {
            const bool hard = network.penalty[term] == HARD;
            violations += hard ? broken.pairs : 0;
            correction += (hard ? 0 : broken.pairs * network.penalty[term]) - i64(broken.amount) * chain.weight[term];
            const i64 room = max(network.cap[term] - chain.weight[term], 0);
            step = temperature ? int(min(max(temperature * network.gain[term] >> 16, 1ll), room)) : 0;
        }
        chain.reweigh(term, step);
    }
    violations = block_sum(violations);
    const i64 level = job.chains.plan[(blockIdx.x + 1ll) * job.plan_length - NOTES];
    const i64 energy = level * LEVEL + weighted + block_sum(correction);
    const i64 rank = violations ? INFEASIBLE + violations : energy;
    if (threadIdx.x == 0) {
        job.chains.energy[blockIdx.x] = energy + violations * network.violation_cost;
        job.chains.best_energy[blockIdx.x] = min(rank, best);
    }
    for (int slot = threadIdx.x; slot < network.slots && rank < best; slot += blockDim.x)
        job.chains.best_plan[i64(blockIdx.x) * network.slots + slot] = chain.value[slot];
    __syncthreads();
}
