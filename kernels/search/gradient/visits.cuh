// A warp visits one point for one group of replicas: 16 replicas, twice over. Its halves share the work.
//
// A step lasts as long as the walk over the longest row of links, and a link's values lie behind a chain of loads. So
// the lanes first fetch 32 links at once into shared memory, where the walk finds each in one load.
#pragma once
#include "errors.cuh"

// On a multiprocessor. That leaves a thread 64 registers, and is half of what the largest GPUs hold.
[[maybe_unused]] constexpr int VISIT_BLOCKS_AT_ONCE = 1024 / VISIT_BLOCK;

__device__ inline bool has_point(const Population& population) {
    return global_thread() / WARP < i64(population.groups) * population.points;
}

__device__ inline Item own_point(const Population& population) {
    const int warp = blockIdx.x * warp_count() + warp_index();
    return {warp / population.points, warp % population.points, lane_index() % LANES};
}

__device__ inline int own_half() { return lane_index() / LANES; }

template <class T>
__device__ inline T of_other_half(T value) {
    return __shfl_xor_sync(ALL_LANES, value, LANES);
}

// One replica's cells of an array [parts, groups, sites, width, 16]. Offsets of 32 bits halve the work for an address.
template <class T>
struct OwnCells {
    T* array;
    u32 first;

    __device__ OwnCells(const Population& population, T* array, int part, const Item& item)
        : array(array), first(u32(item.other(0).at(population, part, population.sites, population.width))) {}
    __device__ T* operator+(int offset) const { return array + (first + u32(offset)); }
};

// This warp's point, its replica's settings, and the errors that the step draws there.
struct PointVisit {
    Item point;
    OwnCells<const float> settings;
    Draw draw;

    __device__ PointVisit(const Population& population, int step)
        : point(own_point(population)),
          settings(population, population.settings, 0, point),
          draw(population, step, point) {}
};

// This warp's room for 32 of a kind.
template <class T>
__device__ inline T* stage_of() {
    __shared__ T stages[VISIT_BLOCK];
    return stages + warp_index() * WARP;
}

// Each of the first `count` lanes stages what it fetches.
template <class Fetch>
__device__ inline const auto* staged(int count, Fetch fetch) {
    auto* stage = stage_of<decltype(fetch())>();
    __syncwarp();  // the last batch's readers are done
    if (lane_index() < count) stage[lane_index()] = fetch();
    __syncwarp();
    return stage;
}

// Whether both halves take every item of a walk, in order, or each takes every other.
enum Walk { TOGETHER = 1, IN_TURNS = 2 };

// Calls `take(fetch(item), item)` for the items from `first` to `stop`. The whole warp must call it.
template <Walk STRIDE, class Fetch, class Take>
__device__ inline void walk(int first, int stop, Fetch fetch, Take take) {
    for (; first < stop; first += WARP) {
        const int count = min(WARP, stop - first);
        const auto* stage = staged(count, [&] { return fetch(first + lane_index()); });
#pragma unroll 2
        for (int at = STRIDE == IN_TURNS ? own_half() : 0; at < count; at += STRIDE) take(stage[at], first + at);
    }
}
