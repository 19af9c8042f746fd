"""Draws of a loss model's errors: the twin of kernels/search/gradient/errors.cuh, which describes them."""

from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from gpuplan.backend.jit import float32, inline, int64
from gpuplan.backend.philox import philox, random_words
from gpuplan.core.instance import Array
from gpuplan.search.gradient.population import ERROR_DRAWS, Errors, Population

QUANTILES = 4096

_MOST_ERROR_DB = 60  # any more would overflow the squares of gains


class Draw(NamedTuple):
    """The errors of all paths to one place."""

    place: int
    of_place: float
    of_path: Array
    offset: int
    stride: int


@inline
def draw_of(population: Population, step: int, point: int) -> Draw:
    """A survey counts as the step after the round's last."""
    errors, place = population.errors, int64(np.uint32(point) % np.uint32(population.places))
    if population.terms.is_exact[point]:
        return Draw(place, float32(1), errors.of_path, int64(0), int64(0))
    offset, stride, shared, _ = philox(population.seed, population.step.first + step, point, 0, ERROR_DRAWS)
    return Draw(place, errors.of_place[shared & QUANTILES - 1], errors.of_path, offset, stride | 1)


@inline
def path_factor(draw: Draw, mast: int) -> float:
    factor: float = draw.of_path[draw.offset + draw.stride * mast & QUANTILES - 1]
    return factor


def errors_of(error_db: float, bias_db: float) -> Errors:
    return Errors(_factors(error_db), _factors(bias_db))


def _factors(deviation_db: float) -> Array:
    error_db = (deviation_db * _shuffled_normals()).clip(-_MOST_ERROR_DB, _MOST_ERROR_DB)
    return np.asarray(10 ** (error_db / 10), np.float32)


@cache
def _shuffled_normals() -> Array:
    count = QUANTILES - 1
    normals = np.array([NormalDist().inv_cdf((rank + 0.5) / count) for rank in range(count)])
    return np.append(0, normals[np.argsort(random_words(count, 0, 0, 0, ERROR_DRAWS), kind="stable")])
