// The arrays of the gradient search, as gpuplan/problems/power/anneal/gradient/layout.py packs them.
//
// Replicas come in groups of 16, which lie side by side in the last axis of every array. So a link is loaded
// once for all of them, and what they read and write of its site is one aligned run of 64 bytes.
#pragma once
#include "../../common/block.cuh"
#include "gpuplan/problems/power/anneal/gradient/layout.py"

constexpr int LANES = 16;

// A site's knobs are its power in each direction, in dB from its maximum, and then its added delay.
constexpr int DELAY = DIRECTIONS, KNOBS = DIRECTIONS + 1;
[[maybe_unused]] constexpr int VALUE = 0, MEAN = 1, SQUARE = 2, LAYERS = 3;
[[maybe_unused]] constexpr int BILL = 0, CHANGES = 1, TALLIES = 2;
// How far a whole diagram may sink below the floor; from halfway on it is off.
[[maybe_unused]] constexpr float FADE_DB = 12;

// The place of a site among all groups' sites in one part of a sum.
__device__ inline i64 site_row(const Job& job, int part, int group, int site) {
    return (i64(part) * job.groups + group) * job.bounds.sites + site;
}

// The delay of a site that stays as it is today is infinite, whatever its other knobs say.
__device__ inline bool is_changed(const Job& job, int group, int site, int lane) {
    return job.state.knobs[((site_row(job, 0, group, site) * LAYERS + VALUE) * KNOBS + DELAY) * LANES + lane] <
           infinity();
}

// For kernels in which a thread takes one of `count` items in one replica.
struct Item {
    int group, index, lane;
    i64 at;

    __device__ Item(i64 thread, int count)
        : group(int(thread / LANES / count)),
          index(int(thread / LANES % count)),
          lane(int(thread % LANES)),
          at(thread) {}
};
