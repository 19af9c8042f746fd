"""The numba twin of kernels/power/gradient/moves.cu, which describes the method. A lane is a replica."""

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.float_math import exp2
from gpuplan.backend.jit import inline, jit, single
from gpuplan.backend.philox import philox
from gpuplan.backend.simd import LANES, Lanes, clamp, load, store, where
from gpuplan.core.instance import DIRECTIONS, Array
from gpuplan.problems.power.anneal.gradient.guards import toll_of
from gpuplan.problems.power.anneal.gradient.layout import (
    DELAY,
    FADE_DB,
    KNOBS,
    MEAN,
    PARENTS,
    SQUARE,
    UNCHANGED,
    VALUE,
    Bounds,
    Job,
)

_MEAN_DECAY, _SQUARE_DECAY = 0.7, 0.95
_BORROWED = 0.03
_STEEPEST_TOLL = 2.0**40
_KICK_DB, _KICK_SCATTER_DB = 15, 10
_OCTAVES_PER_DB = 0.33219281


@inline
def _sites(job: Job, part: int) -> range:
    return range(job.bounds.sites * part // job.parts, job.bounds.sites * (part + 1) // job.parts)


@inline
def _extremes(value: Array) -> tuple[Lanes, Lanes]:
    lowest = highest = load(value, 0)
    for at in range(LANES, DIRECTIONS * LANES, LANES):
        lowest, highest = simd.minimum(lowest, load(value, at)), simd.maximum(highest, load(value, at))
    return lowest, highest


@inline
def _on_step(value: Lanes, step: float) -> Lanes:
    return simd.floor(value / step + 0.5) * step


@inline
def _power(job: Job, level_db: Lanes, is_off: Lanes) -> Lanes:
    if not job.stride.snaps:
        return exp2(level_db * _OCTAVES_PER_DB)
    level_db = simd.maximum(level_db, job.bounds.floor_db)
    if job.stride.step_db > 0:
        level_db = _on_step(level_db, job.stride.step_db)
    return where(is_off, 0, exp2(level_db * _OCTAVES_PER_DB))


@inline
def _send(job: Job, group: int, site: int) -> None:
    bounds, value, sent = job.bounds, job.state.knobs[group, site, VALUE], job.state.sent[group, site]
    is_off = _extremes(value)[1] < single(bounds.floor_db) - single(FADE_DB / 2)
    is_changed = load(value, DELAY * LANES) < UNCHANGED
    for direction in range(DIRECTIONS):
        power = _power(job, load(value, direction * LANES), is_off)
        if bounds.fixed[site]:
            power = simd.splat(bounds.fixed_power[site, direction])
        store(sent, direction * LANES, where(is_changed, power, bounds.today_power[site, direction]))
    store(
        sent, DELAY * LANES, where(is_changed, _on_step(load(value, DELAY * LANES), bounds.delay_step_us), 0)
    )


@inline
def _take_in_slopes(job: Job, group: int, site: int) -> None:
    knobs = job.state.knobs[group, site]
    for at in range(0, KNOBS * LANES, LANES):
        total = zero = simd.splat(np.int32(0))
        for part in range(job.parts):
            total += load(job.state.slope[part, group, site], at)
            store(job.state.slope[part, group, site], at, zero)
        slope = simd.convert(total, np.float32)
        if job.costs.apply and at < DIRECTIONS * LANES:
            toll, width = (
                toll_of(job, group, site, at // LANES),
                load(job.stride.warmth, group * LANES) / job.stride.sharpness,
            )
            slope -= simd.minimum(toll * load(job.state.sent[group, site], at) * width, _STEEPEST_TOLL)
        store(knobs[MEAN], at, load(knobs[MEAN], at) * _MEAN_DECAY + (slope + 1e-6) * (1 - _MEAN_DECAY))
        store(
            knobs[SQUARE],
            at,
            load(knobs[SQUARE], at) * _SQUARE_DECAY + (slope * slope + 1) * (1 - _SQUARE_DECAY),
        )


@inline
def _climb(job: Job, group: int, site: int, give: Array) -> None:
    knobs, rate_db = job.state.knobs[group, site], load(job.stride.warmth, group * LANES) * job.stride.rate_db
    value, mean, square = knobs[VALUE], knobs[MEAN], knobs[SQUARE]
    of_ring = simd.splat(single(0))
    for at in range(0, DIRECTIONS * LANES, LANES):
        of_ring += load(square, at)
    for at in range(0, DIRECTIONS * LANES, LANES):
        store(give, at, 1 / simd.sqrt(load(square, at) + of_ring * (_BORROWED / DIRECTIONS)))
        store(value, at, load(value, at) + rate_db * load(give, at) * load(mean, at))
    at, most_us = DELAY * LANES, job.bounds.delay_range_us
    later_us = rate_db * job.stride.delay_us_per_db * load(mean, at) / simd.sqrt(load(square, at))
    delay_us = load(value, at)
    store(value, at, where(delay_us < UNCHANGED, clamp(delay_us + later_us, -most_us, most_us), delay_us))


@inline
def _ease_turn(value: Array, give: Array, first: int, most_db: float) -> None:
    a, b = first * LANES, (first + 1) % DIRECTIONS * LANES
    turn_db = load(value, a) - load(value, b)
    force = (turn_db - clamp(turn_db, -most_db, most_db)) / (load(give, a) + load(give, b))
    store(value, a, load(value, a) - force * load(give, a))
    store(value, b, load(value, b) + force * load(give, b))


@inline
def _ease_bend(value: Array, give: Array, first: int, most_db: float) -> None:
    a, b, c = first * LANES, (first + 1) % DIRECTIONS * LANES, (first + 2) % DIRECTIONS * LANES
    bend_db = load(value, a) + load(value, c) - 2 * load(value, b)
    force = (bend_db - clamp(bend_db, -most_db, most_db)) / (
        load(give, a) + load(give, c) + 4 * load(give, b)
    )
    store(value, a, load(value, a) - force * load(give, a))
    store(value, b, load(value, b) + 2 * force * load(give, b))
    store(value, c, load(value, c) - force * load(give, c))


@inline
def _confine(bounds: Bounds, site: int, value: Array, give: Array) -> None:
    lowest, highest = _extremes(value)
    top_db = (lowest + highest + bounds.spread_db) * 0.5
    moment, mass = simd.splat(single(0)), simd.splat(single(1e-20))
    for at in range(0, DIRECTIONS * LANES, LANES):
        beyond_db = load(value, at) - clamp(load(value, at), top_db - bounds.spread_db, top_db)
        its_mass = where(beyond_db != 0, 1 / load(give, at), 0)
        moment, mass = moment + beyond_db * its_mass, mass + its_mass
    top_db += moment / mass
    floor_db = clamp(
        simd.minimum(highest, top_db), single(bounds.floor_db) - single(FADE_DB), bounds.floor_db
    )
    for direction in range(DIRECTIONS):
        banded_db = clamp(load(value, direction * LANES), top_db - bounds.spread_db, top_db)
        store(value, direction * LANES, clamp(banded_db, floor_db, bounds.ceiling_db[site, direction]))


@inline
def _move(job: Job, group: int, site: int, give: Array) -> None:
    bounds, value = job.bounds, job.state.knobs[group, site, VALUE]
    _take_in_slopes(job, group, site)
    if bounds.fixed[site]:
        return
    _climb(job, group, site, give)
    for colour in range(2):
        for first in range(colour, DIRECTIONS, 2):
            _ease_turn(value, give, first, bounds.adjacent_db)
    for colour in range(3 if bounds.bend_db < np.inf else 0):
        for first in range(colour, DIRECTIONS, 3):
            _ease_bend(value, give, first, bounds.bend_db)
    _confine(bounds, site, value, give)
    _send(job, group, site)


@inline
def move_sites_of_part(job: Job, step: int, part: int, give: Array) -> None:
    for group in range(job.groups):
        for site in _sites(job, part):
            for sums in range(job.parts if step == 0 else 0):
                store(job.state.credit[sums, group], site * LANES, simd.splat(np.int32(0)))
            _move(job, group, site, give)


@jit
def move_sites(start: int, stop: int, job: Job, step: int) -> None:
    give = np.empty(DIRECTIONS * LANES, np.float32)
    for part in range(start, stop):
        move_sites_of_part(job, step, part, give)


@inline
def _child_number(job: Job, replica: int) -> int:
    """Negative for a replica that goes on as it is."""
    return job.brood.place[replica] - (job.replicas - job.brood.restarts) if replica < job.replicas else -1


@inline
def _donor(job: Job, child: int, site: int) -> int:
    draws, donor, most = philox(job.seed, job.brood.generation, 0, 2**31, child), 0, 0
    for at in range(PARENTS):
        parent, credit = job.brood.ranking[1 + draws[at] % (job.replicas - 1) if at else 0], 0
        for part in range(job.parts):
            credit += job.state.credit[part, parent // LANES, site, parent % LANES]
        if at == 0 or credit > most:
            donor, most = parent, credit
    return donor


@inline
def _kick(job: Job, replica: int, site: int) -> None:
    brood, bounds = job.brood, job.bounds
    chance, kind, size, _ = philox(job.seed, brood.generation, site, replica, 0)
    value, lane = job.state.knobs[replica // LANES, site, VALUE], replica % LANES
    if chance >> 8 >= brood.kick_chance[site] or value[DELAY, lane] == UNCHANGED:
        return
    share = single((size >> 8) - 2**23) * single(2.0**-23)
    of_delay = bounds.delay_range_us > 0 and kind & 1
    if of_delay:
        most_us = single(bounds.delay_range_us)
        value[DELAY, lane] = min(max(value[DELAY, lane] + share * single(brood.kick_us), -most_us), most_us)
    if of_delay and kind & 4:
        return
    shift_db = single(_KICK_DB if kind & 2 else -_KICK_DB) + share * single(_KICK_SCATTER_DB)
    for direction in range(DIRECTIONS):
        level_db = max(value[direction, lane] + shift_db, single(bounds.floor_db) - single(FADE_DB))
        value[direction, lane] = min(level_db, bounds.ceiling_db[site, direction])


@jit
def splice_sites(start: int, stop: int, job: Job) -> None:
    knobs, elder = job.state.knobs, job.brood.elder_knobs
    for part in range(start, stop):
        for site in _sites(job, part):
            for replica in range(job.groups * LANES):
                child = _child_number(job, replica)
                donor = replica if child < 0 else _donor(job, child, site)
                own, given = knobs[replica // LANES, site], elder[donor // LANES, site]
                for layer in range(len(own)):
                    for knob in range(KNOBS):
                        own[layer, knob, replica % LANES] = given[layer, knob, donor % LANES]
                if child >= 0 and job.brood.kicks:
                    _kick(job, replica, site)
            for group in range(job.groups):
                _send(job, group, site)
