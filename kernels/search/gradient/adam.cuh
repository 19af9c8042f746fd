// Adam's step for one parameter of one site in one replica. A problem's kernel calls it, and then projects.
#pragma once
#include "gpuplan/search/gradient/adam.py"
#include "population.cuh"

__device__ inline float& layer_of(const Population& population, const Item& site, int layer, int parameter) {
    return parameters_of(population, site)[(layer * population.width + parameter) * LANES];
}

// A round's first step makes room for the next survey.
__device__ inline void begin_step(const Population& population, int step, const Item& site) {
    if (step) return;
    const float earlier = float(take_sum(population, population.local_objective, site, population.sites));
    population.local_objective[site.at(population, 0, population.sites)] =
        int(earlier * (1 - population.step.survey_share));
}

__device__ inline float take_gradient(const Population& population, const Item& site, int parameter) {
    return float(
        take_sum(population, population.gradient + parameter * LANES, site, population.sites, population.width));
}

__device__ inline void update_moments(const Population& population, const Item& site, int parameter, float gradient) {
    const Step& step = population.step;
    float& mean = layer_of(population, site, MEAN, parameter);
    float& square = layer_of(population, site, SQUARE, parameter);
    mean = fmaf(mean, step.mean_decay, (gradient + TINY_GRADIENT) * (1 - step.mean_decay));
    square = fmaf(square, step.square_decay, fmaf(gradient, gradient, 1) * (1 - step.square_decay));
}

__device__ inline float preconditioner_of(const Population& population, const Item& site, int parameter,
                                          float epsilon) {
    return 1 / sqrtf(layer_of(population, site, SQUARE, parameter) + epsilon);
}

__device__ inline float step_db(const Population& population, const Item& site, int parameter, float preconditioner) {
    const float rate_db = population.temperature_ratio[site.replica()] * population.step.learning_rate_db;
    return rate_db * preconditioner * layer_of(population, site, MEAN, parameter);
}
