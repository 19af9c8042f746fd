"""A site's settings: the twin of kernels/power/gradient/settings.cuh. A lane is a replica."""

from gpuplan.backend import simd
from gpuplan.backend.float_math import exp2
from gpuplan.backend.jit import float32, inline
from gpuplan.backend.simd import LANES, Lanes, load, maximum, minimum, store, where
from gpuplan.core.instance import DIRECTIONS, Array
from gpuplan.problems.power.anneal.gradient.layout import DELAY, FADE_DB, Job
from gpuplan.search.gradient.population import VALUE, is_changed

OCTAVES_PER_DB = 0.33219281


@inline
def extremes_of(value: Array) -> tuple[Lanes, Lanes]:
    lowest = highest = load(value, 0)
    for at in range(LANES, DIRECTIONS * LANES, LANES):
        lowest = minimum(lowest, load(value, at))
        highest = maximum(highest, load(value, at))
    return lowest, highest


@inline
def on_step(value: Lanes, step: float) -> Lanes:
    return simd.floor(value / step + 0.5) * step


@inline
def power_of(job: Job, level_db: Lanes, is_off: Lanes) -> Lanes:
    if not job.may_be_off:
        return exp2(level_db * OCTAVES_PER_DB)
    level_db = maximum(level_db, job.bounds.floor_db)
    if job.population.step.is_rounded:
        level_db = on_step(level_db, job.bounds.step_db)
    return where(is_off, 0, exp2(level_db * OCTAVES_PER_DB))


@inline
def set_settings(job: Job, group: int, site: int) -> None:
    population, bounds = job.population, job.bounds
    value, settings = population.parameters[group, site, VALUE], population.settings[group, site]
    is_off = extremes_of(value)[1] < float32(bounds.floor_db) - float32(FADE_DB / 2)
    changed = is_changed(population, group, site)
    for direction in range(DIRECTIONS):
        power = power_of(job, load(value, direction * LANES), is_off)
        if bounds.fixed[site]:
            power = simd.splat(bounds.fixed_power[site, direction])
        store(settings, direction * LANES, where(changed, power, bounds.today_power[site, direction]))
    delay_us = on_step(load(value, DELAY * LANES), bounds.delay_step_us)
    store(settings, DELAY * LANES, where(changed, delay_us, 0))
