// The links that open a point's windows. Unless `sync` is nominal, they follow the powers and so differ by replica.
//
// The strongest are found in one more walk over the links. A link's key is the bits of its strength with its place in
// the lowest ones, so that four registers and a chain of min and max hold the ranking.
#pragma once
#include "../../search/gradient/errors.cuh"
#include "gpuplan/problems/power/anneal/gradient/sync.py"
#include "layout.cuh"

// One thread's view of its point. A warp has one point in one group: 16 replicas, twice over.
struct Visit {
    const PointLinks& links;
    Item point;
    int half;
    const float* settings;
    Draw draw;

    __device__ Visit(const Job& job, int step)
        : links(job.links),
          point(own_point(job)),
          half(lane_index() / LANES),
          settings(settings_of(job.population, point.other(0))),
          draw(job.population, step, point) {}
    __device__ static Item own_point(const Job& job) {
        return {global_thread() / WARP * LANES + lane_index() % LANES, job.population.points};
    }
    __device__ int first() const { return links.first_link[draw.place]; }
    __device__ int stop() const { return links.first_link[draw.place + 1]; }
    __device__ int windows() const { return links.windows[draw.place]; }
    __device__ float noise() const { return links.noise[draw.place] * draw.of_place; }
    __device__ float wanted_gain(int link) const {
        return links.wanted_gain[link] * draw.path_factor(links.site[link]);
    }
    __device__ float harmful_gain(int link) const {
        return links.harmful_gain[link] * draw.path_factor(links.site[link]);
    }
    __device__ int parameter_at(int link, int parameter) const {
        return (links.site[link] * PARAMETERS + parameter) * LANES;
    }
    __device__ float power(int link) const { return settings[parameter_at(link, links.direction[link])]; }
    __device__ float arrival_us(int link) const { return settings[parameter_at(link, DELAY)] + links.delay_us[link]; }
    __device__ float strength(int link) const { return (links.sync == NOMINAL ? 1 : power(link)) * wanted_gain(link); }
};

__device__ inline int earliest(const Visit& visit) {
    float strongest = 0;
    for (int link = visit.first(); link < visit.stop(); ++link) strongest = fmaxf(strongest, visit.strength(link));
    const float least = strongest * visit.links.sync_ratio;
    int opener = visit.first();
    float opens_us = infinity();
    for (int link = visit.first(); link < visit.stop(); ++link) {
        const float arrival_us = visit.arrival_us(link) - visit.links.shift_us[visit.links.site[link]];
        if (visit.strength(link) >= least && arrival_us < opens_us) opener = link, opens_us = arrival_us;
    }
    return opener;
}

// Gives the openers of a thread's windows, which it must ask for in order: every other one, from its `half` on.
struct Openers {
    int key[WINDOWS_AT_ONCE] = {0, 0, 0, HIGHEST_KEY};
    int top = 0;

    __device__ int next(const Visit& visit, int window) {
        if (visit.links.sync == FIRST_LINKS) return visit.first() + window;
        if (visit.links.sync == EARLIEST) return earliest(visit);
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
