"""Diagrams of a given shape: the twin of kernels/power/gradient/shapes.cuh. A lane is a replica."""

from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.float_math import exp2
from gpuplan.backend.jit import float32, inline, subroutine
from gpuplan.backend.simd import LANES, Lanes, clamp, fma, load, maximum, minimum, store, where
from gpuplan.core.instance import DIRECTIONS, Array
from gpuplan.problems.power.anneal.gradient.layout import BARRED, DELAY, FADE_DB, IS_NEW, PEAK, Job
from gpuplan.problems.power.anneal.gradient.settings import OCTAVES_PER_DB, extremes_of, on_step, power_of
from gpuplan.problems.power.changes import OF_DELAY, OF_DIAGRAM, OF_POWER
from gpuplan.search.gradient.population import SQUARE, UNCHANGED, VALUE, is_changed

BORROWED_WEIGHT = 0.003
"""Of its diagram's mean square, so that a direction with no points counts a little."""
_STEP_SLACK = 0.001


class Level(NamedTuple):
    mean_db: Lanes  # of the parameters above the shape
    allowed_db: Lanes  # the nearest under the caps


@inline
def includes_power(job: Job, site: int) -> bool:
    """Whether the switch of its diagram pays only for what that costs on top of the switch of its power."""
    return bool(job.retrofit.may_keep[site] and job.retrofit.switch_row[site, OF_POWER] >= 0)


@inline
def is_bought(job: Job, group: int, site: int, kind: int) -> Lanes:
    """A diagram that includes a power needs that one's switch too."""
    population, row = job.population, job.retrofit.switch_row[site, kind]
    bought = is_changed(population, group, site) & (simd.splat(row) != BARRED)
    if row >= 0:
        bought &= is_changed(population, group, row)
    if kind == OF_DIAGRAM and includes_power(job, site):
        bought &= is_changed(population, group, job.retrofit.switch_row[site, OF_POWER])
    return bought


@inline
def _shape_db(job: Job, group: int, site: int, direction: int, is_new: Lanes) -> Lanes:
    new_db = load(job.population.parameters[group, job.retrofit.first_shape + site, VALUE], direction * LANES)
    return where(is_new, new_db, job.retrofit.today_shape_db[site, direction])


@inline
def level_of(job: Job, group: int, site: int, is_new: Lanes) -> Level:
    """A direction weighs as Adam's step would have it, so the level follows its own gradient."""
    bounds, layers = job.bounds, job.population.parameters[group, site]
    squares = moment = mass = simd.splat(float32(0))
    for direction in range(DIRECTIONS):
        squares += load(layers[SQUARE], direction * LANES)
    epsilon, top_db = squares * BORROWED_WEIGHT / DIRECTIONS + 1, simd.splat(float32(np.inf))
    for direction in range(DIRECTIONS):
        weight = simd.sqrt(load(layers[SQUARE], direction * LANES) + epsilon)
        shape_db = _shape_db(job, group, site, direction, is_new)
        moment = fma(load(layers[VALUE], direction * LANES) - shape_db, weight, moment)
        mass += weight
        top_db = minimum(top_db, job.retrofit.cap_db[site, direction] - shape_db)
    top_db = simd.floor(top_db / bounds.step_db + _STEP_SLACK) * bounds.step_db
    top_db = where(is_new, top_db, maximum(top_db, job.retrofit.today_level_db[site]))
    return Level(
        moment / mass, maximum(minimum(moment / mass, top_db), float32(bounds.floor_db) - float32(FADE_DB))
    )


@inline
def shaped_power(job: Job, level_db: Lanes, above_db: Lanes, may_be_off: Lanes) -> Lanes:
    """Of a direction that lies so far above its diagram's level."""
    is_off = may_be_off & (level_db < float32(job.bounds.floor_db) - float32(FADE_DB / 2))
    return power_of(job, level_db, is_off) * exp2(above_db * OCTAVES_PER_DB)


@subroutine
def settle(job: Job, group: int, site: int, memory: float) -> None:
    """Draws the parameters towards what the site can send, and works out its settings."""
    population, retrofit, bounds = job.population, job.retrofit, job.bounds
    value, settings = population.parameters[group, site, VALUE], population.settings[group, site]
    has_power, has_diagram = is_bought(job, group, site, OF_POWER), is_bought(job, group, site, OF_DIAGRAM)
    is_free = has_diagram & (simd.splat(retrofit.first_antenna) == 0)
    is_named = load(population.parameters[group, retrofit.first_antenna + site, VALUE], IS_NEW * LANES) > 0
    is_new = has_diagram & is_named & (simd.splat(retrofit.first_antenna) > 0)
    may_be_off = where(has_diagram, simd.splat(np.int32(retrofit.may_be_off[site])), 1) > 0
    level = level_of(job, group, site, is_new)
    level_db = where(has_power | has_diagram, level.allowed_db, retrofit.today_level_db[site])
    store(population.parameters[group, retrofit.first_shape + site, VALUE], PEAK * LANES, level_db)
    is_faded = may_be_off & (extremes_of(value)[1] < float32(bounds.floor_db) - float32(FADE_DB / 2))
    for direction in range(DIRECTIONS):
        at, shape_db = direction * LANES, _shape_db(job, group, site, direction, is_new)
        apart_db = (load(value, at) - shape_db - level.mean_db) * memory
        free_db = clamp(
            load(value, at), float32(bounds.floor_db) - float32(FADE_DB), bounds.ceiling_db[site, direction]
        )
        store(value, at, where(is_free, free_db, shape_db + level_db + apart_db))
        eased_db = minimum(fma(apart_db, job.leeway, shape_db), retrofit.cap_db[site, direction] - level_db)
        above_db = where(is_new & (simd.splat(float32(job.leeway)) > 0), eased_db, shape_db)
        power = where(
            is_free, power_of(job, free_db, is_faded), shaped_power(job, level_db, above_db, may_be_off)
        )
        store(settings, at, where(has_power | has_diagram, power, bounds.today_power[site, direction]))
    _settle_delay(job, value, settings, is_bought(job, group, site, OF_DELAY))


@inline
def _settle_delay(job: Job, value: Array, settings: Array, is_delayed: Lanes) -> None:
    delay_us = load(value, DELAY * LANES)
    store(value, DELAY * LANES, where(is_delayed | (delay_us == UNCHANGED), delay_us, 0))
    store(settings, DELAY * LANES, where(is_delayed, on_step(delay_us, job.bounds.delay_step_us), 0))
