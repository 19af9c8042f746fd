// Moves every site at once by Adam's step, and projects it back into the rules.
//
// A block takes one site of one group, and its threads the 37 parameters of its 16 replicas. Each broken rule is met
// by the least change in Adam's own metric: a direction with much at stake has a small preconditioner, and its
// neighbours yield to it. Rules that share no direction are projected at the same time. What little stays broken is
// left to later steps, and at last to the rounding.
#include "../../search/gradient/adam.cuh"
#include "gpuplan/problems/power/anneal/gradient/update.py"
#include "penalties.cuh"
#include "shapes.cuh"

// A thread keeps one replica throughout, since blocks are whole warps, and takes every so many of its parameters.
__device__ inline int own_lane() { return threadIdx.x % LANES; }
__device__ inline int first_parameter() { return threadIdx.x / LANES; }
__device__ inline int parameter_stride() { return blockDim.x / LANES; }

// The gradient of coverage comes times the smoothing's width, and so must that of the costs.
__device__ inline void take_in_gradient(const Job& job, const Item& site) {
    const Population& population = job.population;
    for (int parameter = first_parameter(); parameter < PARAMETERS; parameter += parameter_stride()) {
        float gradient = take_gradient(population, site, parameter);
        if (job.bounds.has_costs && parameter < DIRECTIONS) {
            const float power = settings_of(population, site)[parameter * LANES];
            const float by_level =
                penalty_gradient(job, site, parameter) * power / sharpness_of(population, site.replica());
            gradient -= fminf(by_level, STEEPEST_PENALTY);
        }
        update_moments(population, site, parameter, gradient);
    }
}

__device__ inline void ascend(const Job& job, const Item& site, float* value, float* preconditioner) {
    const Population& population = job.population;
    const float most_us = job.bounds.delay_range_us;
    float squares = 0;
    for (int direction = 0; direction < DIRECTIONS; ++direction)
        squares += layer_of(population, site, SQUARE, direction);
    const float epsilon = squares * BORROWED / DIRECTIONS;
    for (int parameter = first_parameter(); parameter < PARAMETERS; parameter += parameter_stride()) {
        const int at = parameter * LANES + own_lane();
        const float old = layer_of(population, site, VALUE, parameter);
        const float own = preconditioner_of(population, site, parameter, parameter == DELAY ? 0 : epsilon);
        const float step = step_db(population, site, parameter, own);
        if (parameter == DELAY) {
            value[at] = old < infinity() ? clamp(old + step * job.delay_us_per_db, -most_us, most_us) : old;
        } else {
            preconditioner[at] = own;
            value[at] = old + step;
        }
    }
}

// Calls `project` with the cell of each direction, in `span` turns: no two calls of a turn are within `span`.
template <class Project>
__device__ inline void in_turns(int span, Project project) {
    for (int turn = 0; turn < span; ++turn) {
        for (int first = turn + span * (threadIdx.x / LANES); first < DIRECTIONS; first += span * (blockDim.x / LANES))
            project(first * LANES + own_lane());
        __syncthreads();
    }
}

__device__ inline void project_turns(float* value, const float* preconditioner, float most_db) {
    in_turns(2, [=](int a) {
        const int b = (a + LANES) % RING;
        const float turn_db = value[a] - value[b];
        const float multiplier =
            (turn_db - clamp(turn_db, -most_db, most_db)) / (preconditioner[a] + preconditioner[b]);
        value[a] -= multiplier * preconditioner[a], value[b] += multiplier * preconditioner[b];
    });
}

__device__ inline void project_bends(float* value, const float* preconditioner, float most_db) {
    in_turns(3, [=](int a) {
        const int b = (a + LANES) % RING, c = (b + LANES) % RING;
        const float bend_db = value[a] + value[c] - 2 * value[b];
        const float multiplier = (bend_db - clamp(bend_db, -most_db, most_db)) /
                                 (preconditioner[a] + preconditioner[c] + 4 * preconditioner[b]);
        value[a] -= multiplier * preconditioner[a], value[b] += 2 * multiplier * preconditioner[b],
            value[c] -= multiplier * preconditioner[c];
    });
}

// Into the band that those outside it pull into balance, and under the ceiling. Only a diagram that lies on the
// floor all round can sink through it.
__device__ inline void project_spread(const Bounds& bounds, const Item& site, float* value,
                                      const float* preconditioner) {
    const Extremes extremes(value + own_lane());
    float top_db = (extremes.lowest + extremes.highest + bounds.spread_db) * 0.5f, moment = 0, mass = 1e-20f;
    for (int at = own_lane(); at < RING; at += LANES) {
        const float beyond_db = value[at] - clamp(value[at], top_db - bounds.spread_db, top_db);
        if (beyond_db != 0) moment += beyond_db * (1 / preconditioner[at]), mass += 1 / preconditioner[at];
    }
    top_db += moment / mass;
    const float floor_db = clamp(fminf(extremes.highest, top_db), bounds.floor_db - FADE_DB, bounds.floor_db);
    __syncthreads();
    for (int at = threadIdx.x; at < RING; at += blockDim.x) {
        const float banded_db = clamp(value[at], top_db - bounds.spread_db, top_db);
        value[at] = clamp(banded_db, floor_db, bounds.ceiling_db[site.index * DIRECTIONS + at / LANES]);
    }
    __syncthreads();
}

extern "C" __global__ void __launch_bounds__(512, 1) update_sites(const Job* jobs, int step) {
    __shared__ float value[PARAMETERS * LANES], preconditioner[RING];
    const Job& job = own_job(jobs);
    const Population& population = job.population;
    if (blockIdx.x >= population.groups * job.bounds.sites) return;
    const Item site(i64(blockIdx.x) * LANES + own_lane(), job.bounds.sites);
    if (first_parameter() == 0) begin_step(population, step, site);
    take_in_gradient(job, site);
    if (job.bounds.fixed[site.index]) return;
    const Retrofit& retrofit = job.retrofit;
    const bool may_be_free =
        !retrofit.first_shape || (!retrofit.first_antenna && switch_of(job, site, OF_DIAGRAM) != BARRED);
    const bool is_free = may_be_free && (!retrofit.first_shape || is_bought(job, site, OF_DIAGRAM));
    const auto keep_values = [&] {
        for (int parameter = first_parameter(); parameter < PARAMETERS; parameter += parameter_stride())
            layer_of(population, site, VALUE, parameter) = value[parameter * LANES + own_lane()];
    };
    __syncthreads();
    ascend(job, site, value, preconditioner);
    if (!is_free) keep_values();
    __syncthreads();
    if (may_be_free) {
        project_turns(value, preconditioner, job.bounds.adjacent_db);
        if (job.bounds.bend_db < infinity()) project_bends(value, preconditioner, job.bounds.bend_db);
        project_spread(job.bounds, site, value, preconditioner);
    }
    if (is_free) keep_values();
    if (!retrofit.first_shape)
        return set_settings(job, site, value + own_lane(), first_parameter(), parameter_stride());
    __syncthreads();
    if (first_parameter() == 0) settle(job, site, job.memory);
}
