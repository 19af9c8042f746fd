"""The twin of kernels/power/gradient/backpropagation.cu, which describes it. A lane is a replica."""

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.float_math import log, smoothed
from gpuplan.backend.jit import inline, jit
from gpuplan.backend.simd import LANES, Lanes, clamp, fma, where
from gpuplan.backend.sums import add_to
from gpuplan.core.instance import Array
from gpuplan.problems.power.anneal.gradient.layout import DELAY, INSIDE, Job
from gpuplan.problems.power.anneal.gradient.margins import (
    LEAST_VARIANCE,
    Verdict,
    judge,
    parted,
    root_of_share,
    signal_of,
)
from gpuplan.problems.power.anneal.gradient.overspill import worth_of
from gpuplan.problems.power.anneal.gradient.penalties import update_multipliers
from gpuplan.problems.power.anneal.gradient.sync import Visit, links_of, parameter_at, visit_of
from gpuplan.search.gradient.objective import add_local, logistic_density, record_point, visit_weight
from gpuplan.search.gradient.population import points_of, runs_of, sharpness_of

_DELAY_SCALE = 1 / 16
_MOST_TERM = 2.0**27


@inline
def _backpropagate(job: Job, visit: Visit, gradient: Array, best: Verdict, by_margin: Lanes) -> None:
    links = job.links
    variance = log(best.wanted_excess + 1) + log(best.unwanted_excess + 1)
    by_deviation = links.quantile / simd.sqrt(variance + LEAST_VARIANCE)
    by_wanted = (-1 - by_deviation) / (best.wanted_excess + 1)
    by_unwanted = (1 - by_deviation) / (best.unwanted_excess + 1)
    wanted_first = by_margin * best.per_wanted * (1 - by_wanted * best.wanted_excess)
    wanted_second = by_margin * by_wanted * links.excess * best.per_wanted * best.per_wanted
    unwanted_first = by_margin * best.per_unwanted * (-1 - by_unwanted * best.unwanted_excess)
    unwanted_second = by_margin * by_unwanted * links.excess * best.per_unwanted * best.per_unwanted
    steepest, of_opener = (
        simd.minimum(simd.absolute(by_margin) * job.steepest_delay, _MOST_TERM),
        simd.splat(np.int32(0)),
    )
    for link in links_of(visit):
        signal = signal_of(visit, link)
        off_us = signal.arrival_us - best.centre_us
        root = root_of_share(job.window, off_us)
        helps, harms = parted(signal, root)
        by_helps = fma(helps, wanted_second, wanted_first)
        by_harms = fma(harms, unwanted_second, unwanted_first)
        by_power = simd.convert(fma(helps, by_helps, harms * by_harms), np.int32)
        add_to(gradient, parameter_at(visit, link, links.direction[link]), by_power)
        if job.delay_us_per_db > 0:
            by_share = by_helps * signal.wanted - by_harms * signal.harmful
            inwards = clamp(by_share * root * _DELAY_SCALE, 0 - steepest, steepest)
            later = simd.convert(where(root < 1, where(off_us > 0, 0 - inwards, inwards), 0), np.int32)
            add_to(gradient, parameter_at(visit, link, DELAY), later)
            of_opener -= later
    for lane in range(LANES):
        gradient[links.site[simd.lane(best.opener, lane)], DELAY, lane] += simd.lane(of_opener, lane)


@inline
def _add_point(job: Job, step: int, part: int, group: int, point: int) -> None:
    population = job.population
    weight = visit_weight(population, step, group, point)
    if weight == 0:
        return
    visit = visit_of(job, step, group, point)
    best = judge(visit, job.window)
    by_margin = logistic_density(best.margin * sharpness_of(population, group)) * weight
    if simd.bits(by_margin > 0):
        by_margin *= worth_of(job, group, visit.draw.place)
        _backpropagate(job, visit, population.gradient[part, group], best, by_margin)


@inline
def add_gradient_of_part(job: Job, step: int, part: int) -> None:
    population = job.population
    for group in range(population.groups):
        for run in runs_of(population, part):
            for point in points_of(population, run):
                _add_point(job, step, part, group, point)
        update_multipliers(job, group, part)


@jit
def add_power_gradient(start: int, stop: int, job: Job, step: int) -> None:
    for part in range(start, stop):
        add_gradient_of_part(job, step, part)


@inline
def _survey(job: Job, part: int, group: int, point: int) -> None:
    population, links, visit = (
        job.population,
        job.links,
        visit_of(job, job.population.step.count, group, point),
    )
    margin, weight = judge(visit, job.true_window).margin, population.terms.weight[point]
    smooth = smoothed(margin * population.step.survey_sharpness) * weight
    exact, network = where(margin >= 0, simd.splat(weight), 0), links.overspill_of[visit.draw.place]
    local = smooth * worth_of(job, group, visit.draw.place)
    top_gain = links.wanted_gain[visit.first]
    for link in links_of(visit):
        influence = np.sqrt(links.wanted_gain[link] / top_gain)
        add_local(population, part, group, links.site[link], local * influence)
    if network != INSIDE:
        add_to(job.multipliers.overspill[part, group], network * LANES, simd.convert(exact, np.int64))
        smooth, exact = smooth * 0, exact * 0
    record_point(population, part, group, point, smooth, exact, margin)


@jit
def survey_points(start: int, stop: int, job: Job) -> None:
    population = job.population
    for part in range(start, stop):
        for group in range(population.groups):
            for run in runs_of(population, part):
                for point in points_of(population, run):
                    _survey(job, part, group, point)
