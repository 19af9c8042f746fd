// The arrays of `power`, as gpuplan/problems/power/layout.py packs them.
//
// Points lie along a Hilbert curve in tiles of 16. A strip is one site's links to one tile, with a gain
// of 0 where there is no link. Half a warp takes a strip, so each load of gains or margins is one
// aligned run of 64 bytes.
//
// A window's margin is its wanted power over the threshold, less interference and noise; a point is
// covered while some margin is not negative. Margins are int32 in a scale of each point's own, and a link
// always adds the same whole number for the same level, so they never drift.
#pragma once
#include "common.cuh"

constexpr int LANES = 16;

struct Network {
    const int* first_strip;     // [sites + 1]
    const int* first_wanted;    // [sites] a site's strips before this one only interfere
    const int* tile;            // [strips]
    const u8* sector;           // [strips] spares the CPU's twin a gather
    const float* wanted_gain;   // [strips, 16] units added at full power, where the link is wanted
    const float* harmful_gain;  // [strips, 16] units taken, elsewhere
    const u8* direction;        // [strips, 16]
    const u8* wanted_in;        // [strips, 16] a bit for each window
    const int* base_margin;     // [tiles, windows, 16] from noise and fixed sites
    const int* weight;          // [tiles, 16]
    const u8* ceiling;          // [sites, 36] the highest level allowed
    const float* power;         // [levels + 1] as a share of the maximum; level 0 is off
    int sites;
    int tiles;
    int windows;
    int levels;
    int band;         // how many consecutive levels one diagram may use
    int adjacent;     // the largest change from one direction to the next
    int off_octaves;  // log2 of the prior weight of being off
    float tilt;       // log2 of the prior weight lost by each level of each direction
    float levels_per_octave;
    float harm_share;  // below 1 while the threshold is eased
};

struct State {
    u8* plan;  // [replicas, sites, 36] levels
    u8* best_plan;
    i64* energy;  // [replicas] minus the covered weight
    i64* best_energy;
    int* margin;  // [replicas, tiles, windows, 16]
};

struct Job {
    Network network;
    State chains;
    const float* coldness;  // [replicas] 1 / (temperature * ln 2)
    int* workspace;         // [replicas, workspace words], used if shared_bytes is 0
    i64 seed;
    int replicas;
    int first_sweep;
    int sweeps;
    int shared_bytes;
};
