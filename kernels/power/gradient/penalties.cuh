// Limits at protected points, by the exponential method of multipliers (Kort and Bertsekas, 1972).
//
// A point's load is what it receives over its limit, and is linear in the powers. Each replica has its own price for
// each point, which rises while the load is above 1 and sinks while it is below. So it settles at what the limit
// costs in coverage, whatever the scale of that is. The penalty's gradient is steeper than the price alone, which
// damps the swings. Prices sink more slowly than they rise, so that most steps keep the limit.
#pragma once
#include "gpuplan/problems/power/anneal/gradient/penalties.py"
#include "layout.cuh"

__device__ inline float load_of(const Job& job, const Item& point) {
    const Protection& protection = job.protection;
    const float* settings = settings_of(job.population, point.other(0));
    float load = LEAST_LOAD;
    for (int link = protection.first_link[point.index]; link < protection.first_link[point.index + 1]; ++link)
        load = fmaf(settings[protection.parameter[link] * LANES], protection.gain[link], load);
    return load;
}

__device__ inline i64 multiplier_at(const Job& job, const Item& point) {
    return point.at(job.population, 0, job.protection.points);
}

// A thread takes a protected point in one replica.
__device__ inline void update_multiplier(const Job& job, i64 thread) {
    if (thread >= threads_for(job.population, job.protection.points)) return;
    const Item point(thread, job.protection.points);
    const i64 at = multiplier_at(job, point);
    const float load = load_of(job, point), price = job.multipliers.price[at];
    const float x = portable_log(load) * sharpness_of(job.population, point.replica());
    job.multipliers.by_load[at] = price * portable_exp2(clamp(x, FLATTEST, STEEPEST)) / load;
    job.multipliers.price[at] =
        clamp(price * portable_exp2(clamp(x, -SINKING, 1) * PRICE_RATE), LEAST_PRICE, MOST_PRICE);
}

// What a share of a site's maximum costs in one direction: its watts, and the protected points that hear it.
__device__ inline float penalty_gradient(const Job& job, const Item& site, int direction) {
    const Protection& protection = job.protection;
    const int parameter = site.index * PARAMETERS + direction;
    float gradient = job.bounds.power_cost[site.index];
    for (int link = protection.first_of_parameter[parameter]; link < protection.first_of_parameter[parameter + 1];
         ++link) {
        const float by_load = job.multipliers.by_load[multiplier_at(job, site.other(protection.point[link]))];
        gradient = fmaf(by_load, protection.parameter_gain[link], gradient);
    }
    return gradient;
}
