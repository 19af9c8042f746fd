// For chains whose moves are a sequence of small decisions. The block works as one: all its threads hold the
// same scalars and take the same branches, and they share out each scan over links, which is where the time goes.
// All threads must call each of these together.
#pragma once
#include "philox.cuh"
#include "gpuplan/search/space.py"

#include "gpuplan/search/whole_numbers.py"

// One thread changes memory, after all have read it and before any reads it again.
template <class Change>
__device__ inline void alone(Change change) {
    __syncthreads();
    if (threadIdx.x == 0) change();
    __syncthreads();
}

// Does something for each of `count` items, a thread an item.
template <class Change>
__device__ inline void for_each(int count, Change change) {
    __syncthreads();
    for (int at = threadIdx.x; at < count; at += blockDim.x) change(at);
    __syncthreads();
}

template <class Term>
__device__ inline i64 total_of(int count, Term term) {
    i64 sum = 0;
    for (int at = threadIdx.x; at < count; at += blockDim.x) sum += term(at);
    return blockDim.x == WARP ? warp_sum(sum) : block_sum(sum);
}

// The first item from `start` on that passes a test, or `stop`.
template <class Test>
__device__ inline int first_where(int start, int stop, Test passes) {
    for (; start < stop; start += blockDim.x) {
        const int at = start + threadIdx.x;
        const bool found = at < stop && passes(at);
        if (blockDim.x == WARP) {
            if (const u32 mask = __ballot_sync(ALL_LANES, found)) return start + __ffs(mask) - 1;
        } else if (__syncthreads_or(found)) {  // which also waits for the last call's readers
            __shared__ u32 masks[WARP];
            const u32 mask = __ballot_sync(ALL_LANES, found);
            if (lane_index() == 0) masks[warp_index()] = mask;
            __syncthreads();
            int warp = 0;
            while (!masks[warp]) ++warp;
            return start + warp * WARP + __ffs(masks[warp]) - 1;
        }
    }
    return stop;
}

// Acts on each item in turn that passes a test. An act may change what the test says of later items.
template <class Test, class Act>
__device__ inline void each_where(int start, int stop, Test passes, Act act) {
    for (int at = start; (at = first_where(at, stop, passes)) < stop; ++at) act(at);
}

// As `first_where` over all `count` items, but from `turn` on and round again; -1 for none.
template <class Test>
__device__ inline int next_round(int count, int turn, Test passes) {
    const auto turned = [&](int step) { return turn + step - (turn + step < count ? 0 : count); };
    const int step = first_where(0, count, [&](int at) { return passes(turned(at)); });
    return step < count ? turned(step) : -1;
}

// This block's chain, in shared memory, so that its pointers take no registers.
template <class Chain, class Job>
__device__ inline const Chain& own_chain(const Job& job) {
    __shared__ Chain chain;
    alone([&] { chain.attach(job); });
    return chain;
}

// Notes this block's energy, and keeps its plan if that ranks best so far.
template <class State>
__device__ inline void keep_if_best(const State& state, const int* plan, int length, i64 energy, i64 rank) {
    const i64 first = i64(blockIdx.x) * length;
    if (rank < state.best_energy[blockIdx.x]) for_each(length, [&](int at) { state.best_plan[first + at] = plan[at]; });
    alone([&] {
        state.energy[blockIdx.x] = energy, state.best_energy[blockIdx.x] = min(state.best_energy[blockIdx.x], rank);
    });
}

// A whole number in [0, count), from 24 bits of a draw.
__device__ inline int pick(u64 draw, int shift, int count) { return int((draw >> shift & 0xFFFFFF) * count >> 24); }

// How much worse a move may be and still be taken, by the Metropolis rule.
// The temperature comes times ln 2 / 65536.
__device__ inline float allowance(u64 draw, float temperature) { return temperature * float(exponential(draw)); }
