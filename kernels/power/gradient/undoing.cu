// Gives each switch the settings that its site would have without it. A thread takes a site in one replica.
//
// A switch that is not thrown has nothing to undo. Its value is the steepness of what it would set free, which draws
// it into the next set of purchases.
#include "undoing.cuh"

__device__ inline void undo(const Job& job, const Item& site, int kind) {
    const Population& population = job.population;
    const Item row = site.other(switch_of(job, site, kind));
    const float* own = settings_of(population, site);
    float* const undone = settings_of(population, row);
    const bool shifts = kind == OF_DIAGRAM && is_bought(job, site, OF_POWER);
    const bool stays = kind == OF_DELAY ||
                       (kind == OF_POWER && is_bought(job, site, OF_DIAGRAM) && !job.retrofit.may_keep[site.index]);
    const float level_db = level_of(job, site, false).allowed_db;
#pragma unroll 1
    for (int direction = 0; direction < DIRECTIONS; ++direction) {
        const float power = shifts ? shaped_power(job, level_db, shape_db(job, site, direction, false), true)
                                   : job.bounds.today_power[site.index * DIRECTIONS + direction];
        undone[direction * LANES] = stays ? own[direction * LANES] : power;
    }
    undone[DELAY * LANES] = kind == OF_DELAY ? 0 : own[DELAY * LANES];
    const float* square = parameters_of(population, site) + SQUARE * PARAMETERS * LANES;
    float steepness = 0;
    for (int parameter = kind == OF_DELAY ? DELAY : 0; parameter < DELAY + (kind == OF_DELAY); ++parameter)
        steepness += sqrtf(square[parameter * LANES]);
    if (!is_changed(population, row))
        population.change_value[row.at(population, 0, population.sites)] += i64(steepness);
}

extern "C" __global__ void __launch_bounds__(128) undo_purchases(const Job* jobs) {
    const Job& job = own_job(jobs);
    if (global_thread() >= threads_for(job.population, job.bounds.sites)) return;
    const Item site(global_thread(), job.bounds.sites);
#pragma unroll 1
    for (int kind = 0; kind < SWITCHES; ++kind)
        if (switch_of(job, site, kind) >= 0) undo(job, site, kind);
}
