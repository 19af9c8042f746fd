"""What a site would send without a change: the twin of kernels/power/gradient/undoing.cuh and .cu."""

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.jit import float32, inline, jit
from gpuplan.backend.simd import LANES, Lanes, load, store, where
from gpuplan.backend.sums import add_to
from gpuplan.core.instance import DIRECTIONS
from gpuplan.problems.power.anneal.gradient.layout import BARRED, DELAY, SWITCHES, Job
from gpuplan.problems.power.anneal.gradient.shapes import is_bought, level_of, shaped_power
from gpuplan.problems.power.changes import OF_DELAY, OF_DIAGRAM, OF_POWER
from gpuplan.search.gradient.population import COUNTED, SQUARE, is_changed, share_of


@inline
def changes_a_site(job: Job) -> int:
    return 1 + SWITCHES if job.retrofit.first_shape else 1


@inline
def row_of_change(job: Job, site: int, change: int) -> int:
    """The first is the site's whole change, and the others are its switches. Negative if it is not chosen."""
    if change:
        return int(job.retrofit.switch_row[site, change - 1])
    return int(site) if job.population.terms.pool[site] == COUNTED else BARRED


@inline
def undone_setting(job: Job, group: int, site: int, row: int, parameter: int) -> Lanes:
    if row != site:
        return load(job.population.settings[group, row], parameter * LANES)
    return simd.splat(float32(0) if parameter == DELAY else job.bounds.today_power[site, parameter])


@inline
def _undo(job: Job, group: int, site: int, kind: int) -> None:
    population, retrofit, row = job.population, job.retrofit, job.retrofit.switch_row[site, kind]
    own, undone = population.settings[group, site], population.settings[group, row]
    steepness = simd.splat(float32(0))
    level_db = level_of(job, group, site, steepness > 0).allowed_db
    shifts = is_bought(job, group, site, OF_POWER) & (simd.splat(np.int32(kind)) == OF_DIAGRAM)
    stays = is_bought(job, group, site, OF_DIAGRAM) & (simd.splat(np.int32(kind)) == OF_POWER)
    stays = (stays & (simd.splat(np.int32(retrofit.may_keep[site])) == 0)) | (
        simd.splat(np.int32(kind)) == OF_DELAY
    )
    for direction in range(DIRECTIONS):
        shifted = shaped_power(job, level_db, simd.splat(retrofit.today_shape_db[site, direction]), shifts)
        power = where(shifts, shifted, job.bounds.today_power[site, direction])
        store(undone, direction * LANES, where(stays, load(own, direction * LANES), power))
    store(undone, DELAY * LANES, simd.splat(float32(0)) if kind == OF_DELAY else load(own, DELAY * LANES))
    for parameter in range(DELAY if kind == OF_DELAY else 0, DELAY + 1 if kind == OF_DELAY else DELAY):
        steepness += simd.sqrt(load(population.parameters[group, site, SQUARE], parameter * LANES))
    promise = where(is_changed(population, group, row), 0, steepness)
    add_to(population.change_value[0, group], row * LANES, simd.convert(promise, np.int64))


@jit
def undo_purchases(start: int, stop: int, job: Job) -> None:
    for group in range(job.population.groups):
        for site in share_of(job.population, job.bounds.sites, start, stop):
            for kind in range(SWITCHES):
                if job.retrofit.switch_row[site, kind] >= 0:
                    _undo(job, group, site, kind)
