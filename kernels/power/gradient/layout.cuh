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

// The place of a site among all groups' sites in one part of a sum.
__device__ inline i64 site_row(const Job& job, int part, int group, int site) {
    return (i64(part) * job.groups + group) * job.bounds.sites + site;
}
