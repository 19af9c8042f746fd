// The arrays of the gradient search, as gpuplan/problems/power/anneal/layout.py packs them.
//
// Replicas come in groups of 16, which lie side by side in the last axis of every array. So a link is loaded
// once for all of them, and what they read and write of its site is one aligned run of 64 bytes.
#pragma once
#include "../common.cuh"

constexpr int LANES = 16;

// A site's knobs are its power in each direction, in dB from its maximum, and then its added delay.
constexpr int DELAY = DIRECTIONS, KNOBS = DIRECTIONS + 1;

// Each point's links in a row, its windows' openers first. Gains are in a scale of the point's own.
struct Network {
    const int* first_link;      // [points + 1]
    const int* site;            // [links]
    const u8* direction;        // [links]
    const float* wanted_gain;   // [links] the mean at full power, over the threshold
    const float* harmful_gain;  // [links] the mean at full power
    const float* delay_us;      // [links] after the point's first link
    const float* noise;         // [points]
    const int* weight;          // [points]
    const int* windows;         // [points]
    int points;
    float excess;    // the logarithm of a sum has the variance ln(1 + excess * its squares / its mean^2)
    float quantile;  // the standard deviations of margin that cover a point
};

// The wanted share of a signal is the square of a trapezium over its distance from the window's centre.
struct Window {
    float half_us;    // from the opener to the centre
    float apex;       // where the trapezium's sides would meet
    float steepness;  // a microsecond
    float cut_us;     // nothing further off is wanted
};

struct Bounds {
    const float* ceiling_db;   // [sites, 36]
    const u8* fixed;           // [sites]
    const float* fixed_power;  // [sites, 36] as a share of the maximum
    int sites;
    float floor_db;
    float adjacent_db;
    float spread_db;
    float bend_db;
    float delay_range_us;
    float delay_step_us;
};

// Sums are whole numbers, so that their order cannot matter. Each of a CPU's threads adds to its own part.
struct State {
    float* knobs;   // [groups, sites, 3, 37, 16] the value, and the running means of its slope and square
    float* sent;    // [groups, sites, 37, 16] what the knobs stand for: shares of the maximum, and the delay
    int* slope;     // [parts, groups, sites, 37, 16]
    int* interest;  // [groups, points] the weight, less where no replica is near the threshold
    int* credit;    // [parts, groups, sites, 16] the smoothed coverage around each site
    int* totals;    // [parts, groups, 3, 16] smoothed coverage, true coverage, and interest in lane 0
    i64* clock;     // [1] the steps so far
};

// How the steps of one round are taken.
struct Stride {
    const float* sharpness;  // [groups, 16] one over the width of the smoothing, in nepers
    const float* rate_db;    // [groups, 16]
    float delay_us_per_db;   // 0 while delays stand still
    float pace_per_interest;
    int least_pace;
    float survey_sharpness;
    float interest_sharpness;
    int snaps;      // whether a site below its lowest power sends that, or nothing
    float step_db;  // unless 0, sites send the nearest of such steps
};

struct Brood {
    const float* elder_knobs;  // as `knobs`
    const int* parents;        // [replicas, 4]: itself four times for a replica that goes on as it is
    const int* kick_chance;    // [sites] in units of 2^-24
    float kick_us;
    int kicks;
    int generation;
};

struct Job {
    Network network;
    Window window;  // for slopes, which a hard guard interval would not give
    Window true_window;
    Bounds bounds;
    State state;
    Stride stride;
    Brood brood;
    i64 seed;
    int groups;
    int parts;
    int steps;
};

// The place of a site among all groups' sites in one part of a sum.
__device__ inline i64 site_row(const Job& job, int part, int group, int site) {
    return (i64(part) * job.groups + group) * job.bounds.sites + site;
}
