// The arrays of `power`, as gpuplan/problems/power/anneal/ring/layout.py packs them.
//
// Half a warp takes a strip, so each load of gains or margins is one aligned run of 64 bytes.
//
// A window's margin is its wanted power over the threshold, less interference and noise; a point is
// covered while some margin is not negative. Margins are int32 in a scale of each point's own, and a link
// always adds the same whole number for the same level, so they never drift, whatever the order.
#pragma once
#include "../../common/block.cuh"
#include "gpuplan/problems/power/anneal/ring/layout.py"
#include "gpuplan/backend/simd.py"

// One replica's. A window's margin is the common row plus its own.
struct Margins {
    int* rows;
    i64 points;

    __device__ Margins(const Job& job, int replica) : points(i64(job.network.tiles) * LANES) {
        rows = job.chains.margin + replica * (1 + job.network.windows) * points;
    }
    __device__ int& common(int point) const { return rows[point]; }
    __device__ int& own(int window, int point) const { return rows[(1 + window) * points + point]; }
};

// One lane of a strip. Strips that only interfere come first, and are spared two loads.
struct Link {
    float wanted_gain, harmful_gain;
    int wanted_in, direction, point;

    __device__ Link(const TiledLinks& network, int site, i64 at) {
        const bool may_be_wanted = at / LANES >= __ldg(network.first_wanted + site);
        wanted_gain = may_be_wanted ? __ldg(network.wanted_gain + at) : 0.0f;
        wanted_in = may_be_wanted ? __ldg(network.wanted_in + at) : 0;
        harmful_gain = __ldg(network.harmful_gain + at);
        direction = (__ldg(network.sector + at / LANES) + __ldg(network.turn + at)) % DIRECTIONS;
        point = __ldg(network.tile + at / LANES) * LANES + int(at % LANES);
    }
};

// The place of one site in one replica's wave.
struct Mover {
    int replica, site;
    u8* former;

    __device__ Mover(const Job& job, int step, int number) : replica(number / job.network.wave_size) {
        const TiledLinks& network = job.network;
        const int at = step % network.waves * network.wave_size + number % network.wave_size;
        site = replica < job.replicas ? network.wave_site[at] : -1;
        former = job.chains.former + i64(number) * DIRECTIONS;
    }
};

__device__ inline i64 first_link(const TiledLinks& network, int site) { return i64(network.first_strip[site]) * LANES; }

__device__ inline u8* ring_of(const Job& job, int replica, int site) {
    return job.chains.plan + (i64(replica) * job.network.sites + site) * DIRECTIONS;
}

__device__ inline int units(float gain, float power) { return int(fmaf(gain, power, 0.5f)); }
