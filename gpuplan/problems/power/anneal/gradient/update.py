"""The twin of kernels/power/gradient/update.cu, which describes it. A lane is a replica."""

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.jit import float32, inline, jit, subroutine
from gpuplan.backend.relay import claim, hand_in
from gpuplan.backend.simd import LANES, clamp, load, minimum, store, where
from gpuplan.backend.sums import add_to
from gpuplan.core.instance import DIRECTIONS, Array
from gpuplan.problems.power.anneal.gradient.backpropagation import add_gradient_of_part
from gpuplan.problems.power.anneal.gradient.layout import BARRED, DELAY, FADE_DB, PARAMETERS, Bounds, Job
from gpuplan.problems.power.anneal.gradient.penalties import penalty_gradient
from gpuplan.problems.power.anneal.gradient.settings import extremes_of, set_settings
from gpuplan.problems.power.anneal.gradient.shapes import is_bought, settle
from gpuplan.problems.power.changes import OF_DIAGRAM
from gpuplan.search.gradient.adam import begin_step, preconditioner_of, step_db, take_gradient, update_moments
from gpuplan.search.gradient.population import SQUARE, UNCHANGED, VALUE, share_of, sharpness_of

_BORROWED = 0.03  # of its diagram's mean square, so that a direction with no points has a scale
_STEEPEST_PENALTY = 2.0**40
_RING = DIRECTIONS * LANES


@inline
def _take_in_gradient(job: Job, group: int, site: int) -> None:
    population = job.population
    for parameter in range(PARAMETERS):
        gradient = take_gradient(population, group, site, parameter)
        if job.bounds.has_costs and parameter < DIRECTIONS:
            power = load(population.settings[group, site], parameter * LANES)
            by_level = penalty_gradient(job, group, site, parameter) * power / sharpness_of(population, group)
            gradient -= minimum(by_level, _STEEPEST_PENALTY)
        update_moments(population, group, site, parameter, gradient)


@inline
def _ascend(job: Job, group: int, site: int, preconditioner: Array) -> None:
    population, layers = job.population, job.population.parameters[group, site]
    value = layers[VALUE]
    squares = zero = simd.splat(float32(0))
    for direction in range(DIRECTIONS):
        squares += load(layers[SQUARE], direction * LANES)
    epsilon = squares * _BORROWED / DIRECTIONS
    for direction in range(DIRECTIONS):
        own = preconditioner_of(population, group, site, direction, epsilon)
        store(preconditioner, direction * LANES, own)
        add_to(value, direction * LANES, step_db(population, group, site, direction, own))
    own = preconditioner_of(population, group, site, DELAY, zero)
    later_us = step_db(population, group, site, DELAY, own) * job.delay_us_per_db
    delay_us, most_us = load(value, DELAY * LANES), job.bounds.delay_range_us
    store(
        value,
        DELAY * LANES,
        where(delay_us < UNCHANGED, clamp(delay_us + later_us, -most_us, most_us), delay_us),
    )


@inline
def _project_turn(value: Array, preconditioner: Array, first: int, most_db: float) -> None:
    a, b = first * LANES, (first + 1) % DIRECTIONS * LANES
    turn_db = load(value, a) - load(value, b)
    multiplier = (turn_db - clamp(turn_db, -most_db, most_db)) / (
        load(preconditioner, a) + load(preconditioner, b)
    )
    store(value, a, load(value, a) - multiplier * load(preconditioner, a))
    store(value, b, load(value, b) + multiplier * load(preconditioner, b))


@inline
def _project_bend(value: Array, preconditioner: Array, first: int, most_db: float) -> None:
    a, b, c = first * LANES, (first + 1) % DIRECTIONS * LANES, (first + 2) % DIRECTIONS * LANES
    bend_db = load(value, a) + load(value, c) - 2 * load(value, b)
    multiplier = (bend_db - clamp(bend_db, -most_db, most_db)) / (
        load(preconditioner, a) + load(preconditioner, c) + 4 * load(preconditioner, b)
    )
    store(value, a, load(value, a) - multiplier * load(preconditioner, a))
    store(value, b, load(value, b) + 2 * multiplier * load(preconditioner, b))
    store(value, c, load(value, c) - multiplier * load(preconditioner, c))


@inline
def _project_spread(bounds: Bounds, site: int, value: Array, preconditioner: Array) -> None:
    lowest, highest = extremes_of(value)
    top_db = (lowest + highest + bounds.spread_db) * 0.5
    moment, mass = simd.splat(float32(0)), simd.splat(float32(1e-20))
    for at in range(0, DIRECTIONS * LANES, LANES):
        beyond_db = load(value, at) - clamp(load(value, at), top_db - bounds.spread_db, top_db)
        its_mass = where(beyond_db != 0, 1 / load(preconditioner, at), 0)
        moment, mass = moment + beyond_db * its_mass, mass + its_mass
    top_db += moment / mass
    floor_db = clamp(
        simd.minimum(highest, top_db), float32(bounds.floor_db) - float32(FADE_DB), bounds.floor_db
    )
    for direction in range(DIRECTIONS):
        banded_db = clamp(load(value, direction * LANES), top_db - bounds.spread_db, top_db)
        store(value, direction * LANES, clamp(banded_db, floor_db, bounds.ceiling_db[site, direction]))


@subroutine
def _project(bounds: Bounds, site: int, value: Array, preconditioner: Array) -> None:
    for colour in range(2):
        for first in range(colour, DIRECTIONS, 2):
            _project_turn(value, preconditioner, first, bounds.adjacent_db)
    for colour in range(3 if bounds.bend_db < np.inf else 0):
        for first in range(colour, DIRECTIONS, 3):
            _project_bend(value, preconditioner, first, bounds.bend_db)
    _project_spread(bounds, site, value, preconditioner)


@inline
def _project_free(job: Job, group: int, site: int, scratch: Array) -> None:
    """Only in the replicas that have bought a free diagram."""
    value, is_free = job.population.parameters[group, site, VALUE], is_bought(job, group, site, OF_DIAGRAM)
    projected = scratch[_RING:]
    for at in range(0, _RING, LANES):
        store(projected, at, load(value, at))
    _project(job.bounds, site, projected, scratch)
    for at in range(0, _RING, LANES):
        store(value, at, where(is_free, load(projected, at), load(value, at)))


@inline
def _update(job: Job, group: int, site: int, preconditioner: Array) -> None:
    bounds, value = job.bounds, job.population.parameters[group, site, VALUE]
    _take_in_gradient(job, group, site)
    if bounds.fixed[site]:
        return
    _ascend(job, group, site, preconditioner)
    if not job.retrofit.first_shape:
        _project(bounds, site, value, preconditioner)
        set_settings(job, group, site)
        return
    if not job.retrofit.first_antenna and job.retrofit.switch_row[site, OF_DIAGRAM] != BARRED:
        _project_free(job, group, site, preconditioner)
    settle(job, group, site, job.memory)


@inline
def _update_part(job: Job, step: int, part: int, preconditioner: Array) -> None:
    population = job.population
    for group in range(population.groups):
        for site in share_of(population, job.bounds.sites, part, part + 1):
            begin_step(population, step, group, site)
            _update(job, group, site, preconditioner)


@jit
def update_sites(start: int, stop: int, job: Job, step: int) -> None:
    preconditioner = np.empty(2 * _RING, np.float32)
    for part in range(start, stop):
        _update_part(job, step, part, preconditioner)


@jit
def take_steps(job: Job, relay: Array) -> None:
    preconditioner = np.empty(2 * _RING, np.float32)
    half_steps, parts = 2 * job.population.step.count, job.population.parts
    half_step, part = claim(relay, half_steps, parts)
    while half_step < half_steps:
        if half_step % 2:
            _update_part(job, half_step // 2, part, preconditioner)
        else:
            add_gradient_of_part(job, half_step // 2, part)
        hand_in(relay)
        half_step, part = claim(relay, half_steps, parts)
