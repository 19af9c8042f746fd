// A point and its links, as one thread sees them in its replica.
#pragma once
#include "../../search/gradient/visits.cuh"
#include "layout.cuh"

// What is the same in all replicas. The gains have their errors, and `_at` is a place among a group's parameters.
struct alignas(16) Link {
    int power_at;
    float wanted_gain, harmful_gain, delay_us;
    int delay_at, site;
};

struct Visit : PointVisit {
    const PointLinks& links;
    int first, stop;

    __device__ Visit(const Job& job, int step)
        : PointVisit(job.population, step),
          links(job.links),
          first(links.first_link[draw.place]),
          stop(links.first_link[draw.place + 1]) {}

    __device__ Link link(int index) const {
        const int site = links.site[index];
        const float factor = draw.path_factor(site);
        return {(site * PARAMETERS + links.direction[index]) * LANES,
                links.wanted_gain[index] * factor,
                links.harmful_gain[index] * factor,
                links.delay_us[index],
                (site * PARAMETERS + DELAY) * LANES,
                site};
    }

    template <Walk STRIDE, class Take>
    __device__ void walk_links(Take take) const {
        walk<STRIDE>(first, stop, [&](int index) { return link(index); }, take);
    }

    __device__ int windows() const { return links.windows[draw.place]; }
    __device__ float noise() const { return links.noise[draw.place] * draw.of_place; }
    __device__ float power(const Link& link) const { return __ldg(settings + link.power_at); }
    __device__ float arrival_us(const Link& link) const { return __ldg(settings + link.delay_at) + link.delay_us; }
    __device__ float strength(const Link& link) const {
        return (links.sync == NOMINAL ? 1 : power(link)) * link.wanted_gain;
    }
};
