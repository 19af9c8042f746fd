// Draws of a loss model's errors: fresh for each place and step, the same in all replicas, and never stored.
//
// One call of Philox serves all paths to a place. It picks an offset and an odd stride into a shuffled table of
// log-normal quantiles, so a path's error costs one load, and the errors of any two masts are independent.
#pragma once
#include "gpuplan/search/gradient/errors.py"
#include "population.cuh"

// The errors of all paths to one place. A survey counts as the step after the round's last.
struct Draw {
    int place;
    float of_place = 1;
    const Errors& errors;
    u32 offset = 0, stride = 0;

    __device__ Draw(const Population& population, int step, const Item& point)
        : place(point.index % population.places), errors(population.errors) {
        if (population.terms.is_exact[point.index]) return;
        const Words words = philox(population.seed, u32(population.step.first + step), point.index, 0, ERROR_DRAWS);
        offset = words.word[0];
        stride = words.word[1] | 1;
        of_place = errors.of_place[words.word[2] % QUANTILES];
    }

    __device__ float path_factor(int mast) const {
        return __ldg(errors.of_path + (offset + stride * mast) % QUANTILES);
    }
};
