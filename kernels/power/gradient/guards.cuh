// Limits at protected points, by the exponential method of multipliers.
//
// A guard's load is what it receives over its limit, and is linear in the powers. Each replica has its own price for
// each guard, which rises while the load is above 1 and sinks while it is below. So it settles at what the limit
// costs in coverage, whatever the scale of that is. The pull on the powers is steeper than the price alone, which
// damps the swings. Prices sink more slowly than they rise, so that most steps keep the limit.
#pragma once
#include "../../common/float_math.cuh"
#include "layout.cuh"

constexpr float LEAST_LOAD = 0x1p-20f, LEAST_PRICE = 0x1p4f, MOST_PRICE = 0x1p32f;
constexpr float PRICE_RATE = 0.1f, SINKING = 0.25f, STEEPEST_PULL = 3;  // in octaves

__device__ inline float load_of(const Job& job, const Item& guard) {
    const Guards& guards = job.guards;
    const float* sent = job.state.sent + site_row(job, 0, guard.group, 0) * KNOBS * LANES + guard.lane;
    float load = LEAST_LOAD;
    for (int link = guards.first_link[guard.index]; link < guards.first_link[guard.index + 1]; ++link)
        load = fmaf(sent[guards.knob[link] * LANES], guards.gain[link], load);
    return load;
}

// A thread takes a guard in one replica.
__device__ inline void press_guard(const Job& job, i64 thread) {
    if (thread >= i64(job.groups) * job.guards.count * LANES) return;
    const Item guard(thread, job.guards.count);
    const float load = load_of(job, guard), price = job.state.price[guard.at];
    const float x = portable_log(load) * (job.stride.sharpness / job.stride.warmth[guard.group * LANES + guard.lane]);
    job.state.pull[guard.at] = price * portable_exp2(clamp(x, -30, STEEPEST_PULL)) / load;
    job.state.price[guard.at] =
        clamp(price * portable_exp2(clamp(x, -SINKING, 1) * PRICE_RATE), LEAST_PRICE, MOST_PRICE);
}

// What a share of a site's maximum costs in one direction: its watts, and the guards that hear it.
__device__ inline float toll_of(const Job& job, int group, int site, int direction, int lane) {
    const Guards& guards = job.guards;
    const float* pull = job.state.pull + i64(group) * guards.count * LANES + lane;
    const int knob = site * KNOBS + direction;
    float toll = job.costs.of_power[site];
    for (int link = guards.first_of_knob[knob]; link < guards.first_of_knob[knob + 1]; ++link)
        toll = fmaf(pull[guards.guard[link] * LANES], guards.knob_gain[link], toll);
    return toll;
}
