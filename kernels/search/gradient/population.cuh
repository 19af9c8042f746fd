// The arrays of a gradient search.
//
// Replicas come in groups of 16, which lie side by side in the last axis of every array. So a link is loaded once for
// all of them, and what they read and write of its site is one aligned run of 64 bytes.
#pragma once
#include "../../common/float_math.cuh"
#include "../../common/philox.cuh"
#include "../../common/sums.cuh"
#include "gpuplan/backend/simd.py"
#include "gpuplan/search/gradient/population.py"

// A site, a point or another item in one replica.
struct Item {
    int group, index, lane;

    __device__ Item(int group, int index, int lane) : group(group), index(index), lane(lane) {}
    // For a kernel in which a thread takes one of `count` items in one replica.
    __device__ Item(i64 thread, int count)
        : Item(int(thread / LANES / max(count, 1)), int(thread / LANES % max(count, 1)), int(thread % LANES)) {}
    __device__ static Item in_replica(int replica, int index) { return {replica / LANES, index, replica % LANES}; }
    __device__ int replica() const { return group * LANES + lane; }
    __device__ Item other(int index) const { return {group, index, lane}; }
    // Its place in an array [parts, groups, count, width, 16].
    __device__ i64 at(const Population& population, int part, int count, int width = 1) const {
        return ((i64(part) * population.groups + group) * count + index) * width * LANES + lane;
    }
};

__device__ inline i64 threads_for(const Population& population, int count) {
    return i64(population.groups) * count * LANES;
}

__device__ inline int part_of(const Population& population, int point) { return point / RUN % population.parts; }

// The next parameter lies LANES further on, and the next layer `width` times as far.
__device__ inline float* parameters_of(const Population& population, const Item& site) {
    return population.parameters + site.at(population, 0, population.sites, LAYERS * population.width);
}

__device__ inline float* settings_of(const Population& population, const Item& site) {
    return population.settings + site.at(population, 0, population.sites, population.width);
}

// It is infinite for a site that stays as it is today.
__device__ inline float& last_parameter(const Population& population, const Item& site) {
    return parameters_of(population, site)[(population.width - 1) * LANES];
}

__device__ inline bool is_changed(const Population& population, const Item& site) {
    return last_parameter(population, site) < infinity();
}

// Whether this weighing gives its value even where it is not changed.
__device__ inline bool is_tried(const Population& population, int site) {
    const bool may_enter = population.terms.pool[site] != PURCHASED || population.generation.buys;
    return site >= population.terms.first_switch && population.generation.prunings == 1 && may_enter;
}

__device__ inline float sharpness_of(const Population& population, int replica) {
    return population.step.sharpness / population.temperature_ratio[replica];
}

// An item's sum over all parts, which it clears.
template <class Sum>
__device__ inline Sum take_sum(const Population& population, Sum* sums, const Item& item, int count, int width = 1) {
    u64 total = 0;
    for (int part = 0; part < population.parts; ++part) {
        Sum& sum = sums[item.at(population, part, count, width)];
        total += u64(sum);
        sum = 0;
    }
    return Sum(total);
}

__device__ inline bool is_offspring(const Population& population, int replica) {
    return replica < population.replicas &&
           population.place[replica] >= population.replicas - population.generation.offspring;
}

__device__ inline Words draws_of(const Population& population, const Item& site, int stream) {
    return philox(population.seed, population.generation.number, site.index, site.replica(), stream);
}

__device__ inline u8& event_of(const Population& population, const Item& site) {
    return population.event[site.at(population, 0, population.sites)];
}

__device__ inline int take_event(const Population& population, const Item& site) {
    const int event = event_of(population, site);
    event_of(population, site) = NO_EVENT;
    return event;
}

__device__ inline float unit_interval(u32 word) { return float(word >> 8) * 0x1p-24f; }
