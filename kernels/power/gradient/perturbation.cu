// Jumps that no gradient would lead to. A thread takes a site in one replica.
#include "gpuplan/problems/power/anneal/gradient/perturbation.py"
#include "shapes.cuh"

// A given shape must not be clipped, so `settle` bounds its level.
__device__ inline float within(const Job& job, int site, int direction, float level_db, float below_db) {
    if (job.retrofit.first_shape) return level_db;
    return clamp(level_db, job.bounds.floor_db - below_db, job.bounds.ceiling_db[site * DIRECTIONS + direction]);
}

// The whole diagram goes up or down, or the delay moves, or both.
__device__ inline void mutate(const Job& job, int site, float* value, u32 kind, u32 size) {
    const Bounds& bounds = job.bounds;
    const float share = 2 * unit_interval(size) - 1;
    if (bounds.delay_range_us > 0 && kind & MOVES_DELAY) {
        value[DELAY * LANES] =
            clamp(value[DELAY * LANES] + share * bounds.jump_us, -bounds.delay_range_us, bounds.delay_range_us);
        if (kind & KEEPS_DIAGRAM) return;
    }
    const float shift_db = (kind & GOES_UP ? JUMP_DB : -JUMP_DB) + share * JUMP_SCATTER_DB;
    for (int direction = 0; direction < DIRECTIONS; ++direction)
        value[direction * LANES] = within(job, site, direction, value[direction * LANES] + shift_db, FADE_DB);
}

// As today, some way up or down, or off; and mostly with another delay.
__device__ inline void enter(const Job& job, int site, float* value, u32 kind, u32 size, u32 delay) {
    const Bounds& bounds = job.bounds;
    const float shift_db = kind & SHIFTS ? (ENTRY_UP - unit_interval(size)) * ENTRY_RANGE_DB : 0;
    const float off_db = bounds.floor_db - (job.retrofit.first_shape ? FADE_DB + ANY_DEPTH_DB : FADE_DB);
    for (int direction = 0; direction < DIRECTIONS; ++direction) {
        const float level_db =
            within(job, site, direction, bounds.entry_db[site * DIRECTIONS + direction] + shift_db, 0);
        value[direction * LANES] = kind & ANY_POWER ? level_db : off_db;
    }
    value[DELAY * LANES] = kind & ANY_DELAY ? (2 * unit_interval(delay) - 1) * bounds.jump_us : 0;
}

// A site that buys anything is changed, and a delay often starts anywhere. The engine throws a switch by setting it
// to 0, and it is 1 from here on.
__device__ inline void take_up_purchases(const Job& job, const Item& site, float* value, u32 kind, u32 delay) {
    for (int bought = 0; bought < SWITCHES; ++bought) {
        const int row = switch_of(job, site, bought);
        if (row < 0 || last_parameter(job.population, site.other(row)) != 0) continue;
        last_parameter(job.population, site.other(row)) = 1;
        if (!is_changed(job.population, site)) value[DELAY * LANES] = 0;
        if (bought == OF_DIAGRAM && includes_power(job, site))
            last_parameter(job.population, site.other(switch_of(job, site, OF_POWER))) = 1;
        if (bought == OF_DELAY && kind & BUYS_ANY_DELAY)
            value[DELAY * LANES] = (2 * unit_interval(delay) - 1) * job.bounds.jump_us;
    }
}

extern "C" __global__ void __launch_bounds__(128) perturb_sites(const Job* jobs) {
    const Job& job = own_job(jobs);
    const Population& population = job.population;
    if (global_thread() >= threads_for(population, job.bounds.sites)) return;
    const Item site(global_thread(), job.bounds.sites);
    float* const value = parameters_of(population, site);
    const int event = take_event(population, site);
    const Words draws = draws_of(population, site, EVENT_DRAWS);
    if (event == MUTATES && job.retrofit.first_antenna && !(draws.word[0] & KEEPS_ANTENNA))
        antenna_row(job, site)[IS_DUE * LANES] = 1;
    else if (event == MUTATES)
        mutate(job, site.index, value, draws.word[0], draws.word[1]);
    else if (event == ENTERS)
        enter(job, site.index, value, draws.word[0], draws.word[1], draws.word[2]);
    if (!job.retrofit.first_shape) return set_settings(job, site, value, 0, 1);
    take_up_purchases(job, site, value, draws.word[0], draws.word[2]);
    settle(job, site, 1);
}
