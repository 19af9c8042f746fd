// The limit on the people whom a network serves outside its licence area.
//
// Each such person is a point of its own, tuned to that network, who counts against the plan at a price. A survey
// adds them up, and the price then rises if they are too many and sinks if not: it is the limit's Lagrange multiplier.
#pragma once
#include "../../search/gradient/objective.cuh"
#include "gpuplan/problems/power/anneal/gradient/overspill.py"
#include "layout.cuh"

// Of serving a person at a place, in the item's replica.
__device__ inline float worth_of(const Job& job, const Item& item, int place) {
    const int network = job.links.overspill_of[place];
    if (network == INSIDE) return 1;
    return -job.multipliers.overspill_price[item.other(network).at(job.population, 0, job.overspill.networks)];
}

__device__ inline void charge_overspill(const Job& job, const Item& network) {
    const OverspillLimits& overspill = job.overspill;
    const float limit = overspill.limit[network.index];
    const float served = float(take_sum(job.population, job.multipliers.overspill, network, overspill.networks));
    float& price = job.multipliers.overspill_price[network.at(job.population, 0, overspill.networks)];
    if (served > limit) charge(job.population, network, (served - limit) * (price + EXCESS_PRICE) + overspill.penalty);
    const float octaves = clamp(portable_log((served + 1) / (limit + 2)) * OCTAVES_A_NEPER, -MOST_FALL, MOST_RISE);
    price = clamp(price * portable_exp2(octaves), LEAST_OVERSPILL_PRICE, overspill.most_price);
}
