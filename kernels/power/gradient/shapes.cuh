// Diagrams of a given shape: today's, or that of an antenna on offer. A thread takes a site in one replica.
//
// The site's 36 parameters still take Adam's steps, and are then drawn back towards the shape. What is left of their
// distance from it is a running sum of gradients, which says what the site would rather send. Their mean moves the
// level, and antennas.cu fits another antenna to the rest.
#pragma once
#include "gpuplan/problems/power/anneal/gradient/shapes.py"
#include "gpuplan/problems/power/changes.py"
#include "settings.cuh"

__device__ inline int switch_of(const Job& job, const Item& site, int kind) {
    return job.retrofit.switch_row[site.index * SWITCHES + kind];
}

// Whether the switch of its diagram pays only for what that costs on top of the switch of its power.
__device__ inline bool includes_power(const Job& job, const Item& site) {
    return job.retrofit.may_keep[site.index] && switch_of(job, site, OF_POWER) >= 0;
}

// A diagram that includes a power needs that one's switch too.
__device__ inline bool is_bought(const Job& job, const Item& site, int kind) {
    const auto is_thrown = [&](int row) { return is_changed(job.population, site.other(row)); };
    const int row = switch_of(job, site, kind);
    if (!is_thrown(site.index) || row == BARRED || (row >= 0 && !is_thrown(row))) return false;
    return kind != OF_DIAGRAM || !includes_power(job, site) || is_thrown(switch_of(job, site, OF_POWER));
}

__device__ inline float* shape_row(const Job& job, const Item& site) {
    return parameters_of(job.population, site.other(job.retrofit.first_shape + site.index));
}

__device__ inline float* antenna_row(const Job& job, const Item& site) {
    return parameters_of(job.population, site.other(job.retrofit.first_antenna + site.index));
}

__device__ inline float shape_db(const Job& job, const Item& site, int direction, bool is_new) {
    return is_new ? shape_row(job, site)[direction * LANES]
                  : job.retrofit.today_shape_db[site.index * DIRECTIONS + direction];
}

// A direction weighs as Adam's step would have it, so the level follows its own gradient.
struct Weights {
    const float* square;
    float epsilon;

    __device__ Weights(const Job& job, const Item& site)
        : square(parameters_of(job.population, site) + SQUARE * PARAMETERS * LANES) {
        float squares = 0;
        for (int direction = 0; direction < DIRECTIONS; ++direction) squares += square[direction * LANES];
        epsilon = squares * BORROWED_WEIGHT / DIRECTIONS + 1;
    }
    __device__ float operator[](int direction) const { return sqrtf(square[direction * LANES] + epsilon); }
};

struct Level {
    float mean_db;     // of the parameters above the shape
    float allowed_db;  // the nearest under the caps
};

__device__ inline Level level_of(const Job& job, const Item& site, bool is_new) {
    const float* value = parameters_of(job.population, site);
    const Weights weights(job, site);
    float moment = 0, mass = 0, top_db = infinity();
#pragma unroll 4
    for (int direction = 0; direction < DIRECTIONS; ++direction) {
        const float weight = weights[direction], own_db = shape_db(job, site, direction, is_new);
        moment = fmaf(value[direction * LANES] - own_db, weight, moment);
        mass += weight;
        top_db = fminf(top_db, job.retrofit.cap_db[site.index * DIRECTIONS + direction] - own_db);
    }
    top_db = floorf(top_db / job.bounds.step_db + STEP_SLACK) * job.bounds.step_db;
    if (!is_new) top_db = fmaxf(top_db, job.retrofit.today_level_db[site.index]);
    return {moment / mass, fmaxf(fminf(moment / mass, top_db), job.bounds.floor_db - FADE_DB)};
}

// Of a direction that lies so far above its diagram's level.
__device__ inline float shaped_power(const Job& job, float level_db, float above_db, bool may_be_off) {
    const bool is_off = may_be_off && level_db < job.bounds.floor_db - FADE_DB / 2;
    return power_of(job, level_db, is_off) * portable_exp2(above_db * OCTAVES_PER_DB);
}

// Draws the parameters towards what the site can send, and works out its settings.
__device__ inline void settle(const Job& job, const Item& site, float memory) {
    const Retrofit& retrofit = job.retrofit;
    const Bounds& bounds = job.bounds;
    float *const value = parameters_of(job.population, site), *const settings = settings_of(job.population, site);
    const bool has_diagram = is_bought(job, site, OF_DIAGRAM), moves = has_diagram || is_bought(job, site, OF_POWER);
    const bool is_free = has_diagram && !retrofit.first_antenna;
    const bool is_new = has_diagram && retrofit.first_antenna && antenna_row(job, site)[IS_NEW * LANES] > 0;
    const bool may_be_off = !has_diagram || retrofit.may_be_off[site.index];
    const Level level = level_of(job, site, is_new);
    const float level_db = moves ? level.allowed_db : retrofit.today_level_db[site.index];
    shape_row(job, site)[PEAK * LANES] = level_db;
    const bool is_faded = may_be_off && Extremes(value).highest < bounds.floor_db - FADE_DB / 2;
#pragma unroll 4
    for (int direction = 0; direction < DIRECTIONS; ++direction) {
        const int at = direction * LANES, cell = site.index * DIRECTIONS + direction;
        const float own_db = shape_db(job, site, direction, is_new);
        const float apart_db = (value[at] - own_db - level.mean_db) * memory;
        value[at] = is_free ? clamp(value[at], bounds.floor_db - FADE_DB, bounds.ceiling_db[cell])
                            : own_db + level_db + apart_db;
        const float eased_db = fminf(fmaf(apart_db, job.leeway, own_db), retrofit.cap_db[cell] - level_db);
        const float above_db = is_new && job.leeway > 0 ? eased_db : own_db;
        const float power =
            is_free ? power_of(job, value[at], is_faded) : shaped_power(job, level_db, above_db, may_be_off);
        settings[at] = moves ? power : bounds.today_power[cell];
    }
    const bool is_delayed = is_bought(job, site, OF_DELAY);
    if (!is_delayed && is_changed(job.population, site)) value[DELAY * LANES] = 0;
    settings[DELAY * LANES] = is_delayed ? on_step(value[DELAY * LANES], bounds.delay_step_us) : 0;
}
