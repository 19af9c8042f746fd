"""Adam's step: the twin of kernels/search/gradient/adam.cuh. A lane is a replica."""

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.jit import float32, inline
from gpuplan.backend.simd import LANES, Lanes, fma, load, store
from gpuplan.search.gradient.population import MEAN, SQUARE, Population, take_sum

_TINY_GRADIENT = 1e-6
"""It keeps the means clear of subnormal numbers, on which devices differ."""


@inline
def begin_step(population: Population, step: int, group: int, site: int) -> None:
    """A round's first step makes room for the next survey."""
    if step == 0:
        earlier = simd.convert(
            take_sum(population, population.local_objective, group, site * LANES), np.float32
        )
        kept = earlier * (float32(1) - float32(population.step.survey_share))
        store(population.local_objective[0, group], site * LANES, simd.convert(kept, np.int32))


@inline
def take_gradient(population: Population, group: int, site: int, parameter: int) -> Lanes:
    at = (site * population.width + parameter) * LANES
    return simd.convert(take_sum(population, population.gradient, group, at), np.float32)


@inline
def update_moments(population: Population, group: int, site: int, parameter: int, gradient: Lanes) -> None:
    layers, at = population.parameters[group, site], parameter * LANES
    mean_decay, square_decay = float32(population.step.mean_decay), float32(population.step.square_decay)
    fresh_mean = (gradient + _TINY_GRADIENT) * (float32(1) - mean_decay)
    fresh_square = fma(gradient, gradient, 1) * (float32(1) - square_decay)
    store(layers[MEAN], at, fma(load(layers[MEAN], at), mean_decay, fresh_mean))
    store(layers[SQUARE], at, fma(load(layers[SQUARE], at), square_decay, fresh_square))


@inline
def preconditioner_of(population: Population, group: int, site: int, parameter: int, epsilon: Lanes) -> Lanes:
    return 1 / simd.sqrt(load(population.parameters[group, site, SQUARE], parameter * LANES) + epsilon)


@inline
def step_db(population: Population, group: int, site: int, parameter: int, preconditioner: Lanes) -> Lanes:
    rate_db = load(population.temperature_ratio, group * LANES) * population.step.learning_rate_db
    return rate_db * preconditioner * load(population.parameters[group, site, MEAN], parameter * LANES)
