// The links that open a point's windows. Unless `sync` is nominal, they follow the powers and so differ by replica.
//
// The strongest are found in one more walk over the links. A link's key is the bits of its strength with its place in
// the lowest ones, so that four registers and a chain of min and max hold the ranking.
#pragma once
#include "layout.cuh"

constexpr int RUN = 32;  // parts take the points in turn, so many at a time
constexpr int NOMINAL = 0, EARLIEST = 2;
constexpr int WINDOWS_AT_ONCE = 4;
constexpr int HIGHEST_KEY = 0x7fffffff;

// One thread's view of its point.
struct Visit {
    const Network& network;
    int group, point, part, lane, half;
    const float* sent;

    __device__ explicit Visit(const Job& job) : network(job.network) {
        const i64 warp = global_thread() / WARP;
        group = int(warp / network.points), point = int(warp % network.points), part = point / RUN % job.parts;
        lane = lane_index() % LANES, half = lane_index() / LANES;
        sent = job.state.sent + site_row(job, 0, group, 0) * KNOBS * LANES;
    }
    __device__ int first() const { return network.first_link[point]; }
    __device__ int stop() const { return network.first_link[point + 1]; }
    __device__ int knob_at(int link, int knob) const { return (network.site[link] * KNOBS + knob) * LANES + lane; }
    __device__ float arrival_us(int link) const { return sent[knob_at(link, DELAY)] + network.delay_us[link]; }
    __device__ float strength(int link) const {
        return sent[knob_at(link, network.direction[link])] * network.wanted_gain[link];
    }
};

__device__ inline int earliest(const Visit& visit) {
    float strongest = 0;
    for (int link = visit.first(); link < visit.stop(); ++link) strongest = fmaxf(strongest, visit.strength(link));
    const float least = strongest * visit.network.sync_ratio;
    int opener = visit.first();
    float opens_us = infinity();
    for (int link = visit.first(); link < visit.stop(); ++link) {
        const float arrival_us = visit.arrival_us(link) - visit.network.shift_us[visit.network.site[link]];
        if (visit.strength(link) >= least && arrival_us < opens_us) opener = link, opens_us = arrival_us;
    }
    return opener;
}

// Gives the openers of a thread's windows, which it must ask for in order: every other one, from its `half` on.
struct Openers {
    int key[WINDOWS_AT_ONCE] = {0, 0, 0, HIGHEST_KEY};
    int top = 0;

    __device__ int next(const Visit& visit, int window) {
        if (visit.network.sync == NOMINAL) return visit.first() + window;
        if (visit.network.sync == EARLIEST) return earliest(visit);
        const int place_mask = (1 << (32 - __clz(visit.stop() - visit.first()))) - 1;
        const bool is_first_pair = window % WINDOWS_AT_ONCE < 2;
        if (is_first_pair) rank_next_four(visit, place_mask);
        const int own = is_first_pair ? (visit.half ? key[1] : key[0]) : (visit.half ? key[3] : key[2]);
        // A silent link opens no window, so the strongest opens its own again.
        return visit.first() + place_mask - ((own > place_mask ? own : top) & place_mask);
    }

    __device__ void rank_next_four(const Visit& visit, int place_mask) {
        const int ranked = key[WINDOWS_AT_ONCE - 1];
#pragma unroll
        for (int& held : key) held = 0;
#pragma unroll 4
        for (int link = visit.first(); link < visit.stop(); ++link) {
            int rival = (__float_as_int(visit.strength(link)) | place_mask) - (link - visit.first());
            if (rival >= ranked) rival = 0;
#pragma unroll
            for (int& held : key) {
                const int higher = max(held, rival);
                rival = min(held, rival), held = higher;
            }
        }
        top = max(top, key[0]);
    }
};
