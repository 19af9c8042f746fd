// The links that open a point's windows. Unless `sync` is nominal, they follow the powers and so differ by replica.
//
// The strongest are found in one more walk over the links. A link's key is the bits of its strength with its place in
// the lowest ones, so that four registers and a chain of min and max hold the ranking.
#pragma once
#include "gpuplan/problems/power/anneal/gradient/sync.py"
#include "visit.cuh"

__device__ inline int earliest(const Visit& visit) {
    float strongest = 0;
    visit.walk_links<IN_TURNS>([&](const Link& link, int) { strongest = fmaxf(strongest, visit.strength(link)); });
    const float least = fmaxf(strongest, of_other_half(strongest)) * visit.links.sync_ratio;
    int opener = visit.first;
    float opens_us = infinity();
    visit.walk_links<TOGETHER>([&](const Link& link, int index) {
        const float arrival_us = visit.arrival_us(link) - visit.links.shift_us[link.site];
        if (visit.strength(link) >= least && arrival_us < opens_us) opener = index, opens_us = arrival_us;
    });
    return opener;
}

// The highest keys that it has been given, in order.
struct Ranking {
    int key[WINDOWS_AT_ONCE] = {};

    __device__ void add(int rival) {
#pragma unroll
        for (int& held : key) {
            const int higher = max(held, rival);
            rival = min(held, rival), held = higher;
        }
    }

    __device__ void merge_halves() {
        const Ranking own = *this;
#pragma unroll
        for (int held : own.key) add(of_other_half(held));
    }
};

// Of four windows in a row, one half of the warp has the first and the third, and the other the second and the fourth.
struct TwoOpeners {
    int earlier, later;
};

// Gives the openers of four windows at a time, which must be asked for in order.
struct Openers {
    int top = 0, last_ranked = HIGHEST_KEY;

    __device__ TwoOpeners next(const Visit& visit, int first_window) {
        if (visit.links.sync == FIRST_LINKS) {
            const int own = visit.first + first_window + own_half(), last = visit.first + visit.windows() - 1;
            return {min(own, last), min(own + 2, last)};
        }
        if (visit.links.sync != EARLIEST) return next_strongest(visit);
        const int opener = earliest(visit);
        return {opener, opener};
    }

    __device__ TwoOpeners next_strongest(const Visit& visit) {
        const int place_mask = (1 << (32 - __clz(visit.stop - visit.first))) - 1;
        Ranking ranking;
        visit.walk_links<IN_TURNS>([&](const Link& link, int index) {
            const int key = (__float_as_int(visit.strength(link)) | place_mask) - (index - visit.first);
            ranking.add(key < last_ranked ? key : 0);
        });
        ranking.merge_halves();
        const auto [first, second, third, fourth] = ranking.key;
        top = max(top, first), last_ranked = fourth;
        // A silent link opens no window, so the strongest opens its own again.
        const auto link_of = [&](int key) {
            return visit.first + place_mask - ((key > place_mask ? key : top) & place_mask);
        };
        return {link_of(own_half() ? second : first), link_of(own_half() ? fourth : third)};
    }
};
