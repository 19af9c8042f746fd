// What a site's parameters stand for: a share of its maximum in each direction, and its delay on its steps.
#pragma once
#include "gpuplan/problems/power/anneal/gradient/settings.py"
#include "layout.cuh"

// Of one replica's diagram, whose directions lie LANES apart.
struct Extremes {
    float lowest, highest;

    __device__ explicit Extremes(const float* value) : lowest(value[0]), highest(value[0]) {
        for (int at = LANES; at < DIRECTIONS * LANES; at += LANES) {
            lowest = fminf(lowest, value[at]);
            highest = fmaxf(highest, value[at]);
        }
    }
};

__device__ inline float on_step(float value, float step) { return floorf(value / step + 0.5f) * step; }

__device__ inline float power_of(const Job& job, float level_db, bool is_off) {
    if (!job.may_be_off) return portable_exp2(level_db * OCTAVES_PER_DB);
    level_db = fmaxf(level_db, job.bounds.floor_db);
    if (job.population.step.is_rounded) level_db = on_step(level_db, job.bounds.step_db);
    return is_off ? 0 : portable_exp2(level_db * OCTAVES_PER_DB);
}

// For every `stride`th parameter from `first` on.
__device__ inline void set_settings(const Job& job, const Item& site, const float* value, int first, int stride) {
    const Bounds& bounds = job.bounds;
    const bool is_off = Extremes(value).highest < bounds.floor_db - FADE_DB / 2;
    for (int parameter = first; parameter < PARAMETERS; parameter += stride) {
        float& setting = settings_of(job.population, site)[parameter * LANES];
        if (value[DELAY * LANES] == infinity())
            setting = parameter == DELAY ? 0 : bounds.today_power[site.index * DIRECTIONS + parameter];
        else if (parameter == DELAY)
            setting = on_step(value[DELAY * LANES], bounds.delay_step_us);
        else if (bounds.fixed[site.index])
            setting = bounds.fixed_power[site.index * DIRECTIONS + parameter];
        else
            setting = power_of(job, value[parameter * LANES], is_off);
    }
}
