// Jumps that no gradient would lead to. A thread takes a site in one replica.
#include "gpuplan/problems/power/anneal/gradient/perturbation.py"
#include "settings.cuh"

// The whole diagram goes up or down, or the delay moves, or both.
__device__ inline void mutate(const Bounds& bounds, int site, float* value, u32 kind, u32 size) {
    const float share = 2 * unit_interval(size) - 1;
    if (bounds.delay_range_us > 0 && kind & MOVES_DELAY) {
        value[DELAY * LANES] =
            clamp(value[DELAY * LANES] + share * bounds.jump_us, -bounds.delay_range_us, bounds.delay_range_us);
        if (kind & KEEPS_DIAGRAM) return;
    }
    const float shift_db = (kind & GOES_UP ? JUMP_DB : -JUMP_DB) + share * JUMP_SCATTER_DB;
    for (int direction = 0; direction < DIRECTIONS; ++direction) {
        float& level_db = value[direction * LANES];
        level_db =
            clamp(level_db + shift_db, bounds.floor_db - FADE_DB, bounds.ceiling_db[site * DIRECTIONS + direction]);
    }
}

// As today, some way up or down, or off; and mostly with another delay.
__device__ inline void enter(const Bounds& bounds, int site, float* value, u32 kind, u32 size, u32 delay) {
    const float shift_db = kind & SHIFTS ? (ENTRY_UP - unit_interval(size)) * ENTRY_RANGE_DB : 0;
    for (int direction = 0; direction < DIRECTIONS; ++direction) {
        const int at = site * DIRECTIONS + direction;
        const float level_db = clamp(bounds.entry_db[at] + shift_db, bounds.floor_db, bounds.ceiling_db[at]);
        value[direction * LANES] = kind & ANY_POWER ? level_db : bounds.floor_db - FADE_DB;
    }
    value[DELAY * LANES] = kind & ANY_DELAY ? (2 * unit_interval(delay) - 1) * bounds.jump_us : 0;
}

extern "C" __global__ void __launch_bounds__(128) perturb_sites(const Job* jobs) {
    const Job& job = own_job(jobs);
    const Population& population = job.population;
    if (global_thread() >= threads_for(population, population.sites)) return;
    const Item site(global_thread(), population.sites);
    float* const value = parameters_of(population, site);
    const int event = take_event(population, site);
    const Words draws = draws_of(population, site, EVENT_DRAWS);
    if (event == MUTATES) mutate(job.bounds, site.index, value, draws.word[0], draws.word[1]);
    if (event == ENTERS) enter(job.bounds, site.index, value, draws.word[0], draws.word[1], draws.word[2]);
    set_settings(job, site, value, 0, 1);
}
