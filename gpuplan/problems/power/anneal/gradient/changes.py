"""The twin of kernels/power/gradient/changes.cu, which describes it. A lane is a replica."""

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.float_math import smoothed
from gpuplan.backend.jit import float32, inline, jit
from gpuplan.backend.simd import LANES, Lanes, clamp, load, maximum, store, where
from gpuplan.backend.sums import add_to
from gpuplan.core.instance import Array
from gpuplan.problems.power.anneal.gradient.layout import DELAY, Job
from gpuplan.problems.power.anneal.gradient.margins import (
    NO_SIGNAL,
    Signal,
    Sums,
    opened,
    parted,
    plus,
    root_of_share,
    signal_of,
    verdict_of,
)
from gpuplan.problems.power.anneal.gradient.overspill import worth_of
from gpuplan.problems.power.anneal.gradient.sync import (
    WINDOWS_AT_ONCE,
    Visit,
    gains_of,
    links_of,
    openers_of,
    visit_of,
)
from gpuplan.problems.power.anneal.gradient.undoing import changes_a_site, row_of_change, undone_setting
from gpuplan.search.gradient.population import is_changed, points_of, runs_of

_MOST_WINDOWS = 8
_SUMS = len(Sums._fields)


@inline
def _undone(job: Job, visit: Visit, group: int, link: int, row: int) -> Signal:
    links = job.links
    power = undone_setting(job, group, links.site[link], row, links.direction[link])
    arrival_us = undone_setting(job, group, links.site[link], row, DELAY) + links.delay_us[link]
    wanted_gain, harmful_gain = gains_of(visit, link)
    return Signal(power * wanted_gain, power * harmful_gain, arrival_us)


@inline
def _others(job: Job, visit: Visit, sums: Sums, left_out: int) -> Sums:
    for link in links_of(visit):
        if link != left_out:
            sums = plus(job.true_window, sums, signal_of(visit, link))
    return sums


@inline
def _margin_without(
    job: Job, visit: Visit, held: Array, opener: Lanes, undone: int, instead: Signal
) -> Lanes:
    shape, zero = job.true_window, simd.splat(float32(0))
    own, centre_us = signal_of(visit, undone), load(held, 0)
    helps, harms = parted(own, root_of_share(shape, own.arrival_us - centre_us))
    wanted = maximum(load(held, LANES) - helps, NO_SIGNAL)
    unwanted = maximum(load(held, 3 * LANES) - harms, visit.noise)
    wanted_squares = clamp(load(held, 2 * LANES) - helps * helps, 0, wanted * wanted)
    unwanted_squares = clamp(load(held, 4 * LANES) - harms * harms, 0, unwanted * unwanted)
    sums = Sums(centre_us, wanted, wanted_squares, unwanted, unwanted_squares)
    margin = verdict_of(visit, plus(shape, sums, instead), opener).margin
    if not simd.bits(opener == undone):
        return margin
    centre_us = instead.arrival_us + shape.half_us
    sums = Sums(centre_us, zero + NO_SIGNAL, zero, zero + visit.noise, zero)
    sums = plus(shape, _others(job, visit, sums, undone), instead)
    return where(opener == undone, verdict_of(visit, sums, opener).margin, margin)


@inline
def _weigh(job: Job, group: int, part: int, point: int, held: Array, openers: Array) -> None:
    population, visit = job.population, visit_of(job, job.population.step.count, group, point)
    margin = simd.splat(float32(-np.inf))
    for first in range(0, visit.windows, WINDOWS_AT_ONCE):
        for at, opener in enumerate(openers_of(visit, first)):
            store(openers, (first + at) * LANES, opener)
    for window in range(visit.windows):
        opener = load(openers, window * LANES)
        sums = _others(job, visit, opened(visit, job.true_window, opener), -1)
        for at, lanes in enumerate(sums):
            store(held[window], at * LANES, lanes)
        margin = maximum(margin, verdict_of(visit, sums, opener).margin)
    now = smoothed(margin * population.step.survey_sharpness)
    worth = worth_of(job, group, visit.draw.place)
    for link in links_of(visit):
        for change in range(changes_a_site(job)):
            row = row_of_change(job, job.links.site[link], change)
            if row < 0 or not simd.bits(is_changed(population, group, row)):
                continue
            instead, margin = _undone(job, visit, group, link, row), simd.splat(float32(-np.inf))
            for window in range(visit.windows):
                opener = load(openers, window * LANES)
                margin = maximum(margin, _margin_without(job, visit, held[window], opener, link, instead))
            without = smoothed(margin * population.step.survey_sharpness)
            lost = (now - without) * population.terms.weight[point] * worth
            value = where(is_changed(population, group, row), lost, 0)
            add_to(population.change_value[part, group], row * LANES, simd.convert(value, np.int64))


@jit
def weigh_changes(start: int, stop: int, job: Job) -> None:
    held = np.empty((_MOST_WINDOWS, _SUMS * LANES), np.float32)
    openers = np.empty(_MOST_WINDOWS * LANES, np.int32)
    for part in range(start, stop):
        for group in range(job.population.groups):
            for run in runs_of(job.population, part):
                for point in points_of(job.population, run):
                    _weigh(job, group, part, point, held, openers)
