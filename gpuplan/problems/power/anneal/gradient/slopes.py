"""The numba twin of kernels/power/gradient/slopes.cu, which describes the method. A lane is a replica."""

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.float_math import decay_of, log, smoothed
from gpuplan.backend.jit import inline, jit, single
from gpuplan.backend.simd import LANES, Lanes, clamp, fma, load, where
from gpuplan.backend.sums import add_to
from gpuplan.core.instance import Array
from gpuplan.problems.power.anneal.gradient.guards import press_guards
from gpuplan.problems.power.anneal.gradient.judging import (
    LEAST_VARIANCE,
    Verdict,
    judge,
    parted,
    root_of_share,
    signal_of,
)
from gpuplan.problems.power.anneal.gradient.layout import (
    ALWAYS,
    BILL,
    CHANGES,
    COVERED,
    DELAY,
    INTEREST,
    KNOBS,
    RUN,
    SMOOTH,
    VALUE,
    Job,
)
from gpuplan.problems.power.anneal.gradient.sync import knob_at, links_of
from gpuplan.search.space import NO_PLAN

_FLAT_BEYOND = 10
_MOST_WEIGHT = 2.0**27
_DELAY_SCALE, _STEEPEST_DELAY = 1 / 16, 4
_GOLDEN = 40503


@inline
def _hand_back(job: Job, sent: Array, slope: Array, point: int, best: Verdict, pull: Lanes) -> None:
    network = job.network
    variance = log(best.wanted_excess + 1) + log(best.unwanted_excess + 1)
    caution = network.quantile / simd.sqrt(variance + LEAST_VARIANCE)
    by_wanted, by_unwanted = (
        (-1 - caution) / (best.wanted_excess + 1),
        (1 - caution) / (best.unwanted_excess + 1),
    )
    wanted_first = pull * best.per_wanted * (1 - by_wanted * best.wanted_excess)
    wanted_second = pull * by_wanted * network.excess * best.per_wanted * best.per_wanted
    unwanted_first = pull * best.per_unwanted * (-1 - by_unwanted * best.unwanted_excess)
    unwanted_second = pull * by_unwanted * network.excess * best.per_unwanted * best.per_unwanted
    steepest, of_opener = pull * _STEEPEST_DELAY, simd.splat(np.int32(0))
    for link in links_of(network, point):
        signal, at = signal_of(network, sent, link), knob_at(network, link, network.direction[link])
        off_us = signal.arrival_us - best.centre_us
        root = root_of_share(job.window, off_us)
        helps, harms = parted(signal, root)
        by_helps, by_harms = (
            fma(helps, wanted_second, wanted_first),
            fma(harms, unwanted_second, unwanted_first),
        )
        add_to(slope, at, simd.convert(fma(helps, by_helps, harms * by_harms), np.int32))
        if job.stride.delay_us_per_db > 0:
            by_share = by_helps * signal.wanted - by_harms * signal.harmful
            inwards = clamp(by_share * root * _DELAY_SCALE, 0 - steepest, steepest)
            later = simd.convert(where(root < 1, where(off_us > 0, 0 - inwards, inwards), 0), np.int32)
            add_to(slope, knob_at(network, link, DELAY), later)
            of_opener -= later
    for lane in range(LANES):
        slope[network.site[simd.lane(best.opener, lane)], DELAY, lane] += simd.lane(of_opener, lane)


@inline
def _visit(job: Job, step: int, group: int, part: int, point: int) -> None:
    stride, state = job.stride, job.state
    pace = int(min(single(state.interest[group, point]) * state.pace_per_interest[0], single(ALWAYS)))
    pace = max(pace, stride.least_pace)
    if (point * _GOLDEN + (job.first_step + step) * pace) % ALWAYS >= pace:
        return
    best = judge(job.network, job.window, state.sent[group], point)
    x = best.margin * (stride.sharpness / load(stride.warmth, group * LANES))
    weight = min(single(job.network.weight[point]) * (single(ALWAYS) / single(pace)), single(_MOST_WEIGHT))
    decay = decay_of(x)
    pull = where(simd.absolute(x) > _FLAT_BEYOND, 0, decay / ((decay + 1) * (decay + 1)) * weight)
    if simd.bits(pull > 0):
        _hand_back(job, state.sent[group], state.slope[part, group], point, best, pull)


@inline
def add_slopes_of_part(job: Job, step: int, part: int) -> None:
    for group in range(job.groups):
        for first in range(part * RUN, job.network.points, job.parts * RUN):
            for point in range(first, min(first + RUN, job.network.points)):
                _visit(job, step, group, part, point)
        press_guards(job, group, part)


@jit
def add_slopes(start: int, stop: int, job: Job, step: int) -> None:
    for part in range(start, stop):
        add_slopes_of_part(job, step, part)


@inline
def _survey(job: Job, group: int, part: int, point: int) -> None:
    network, state = job.network, job.state
    margin, weight = judge(network, job.true_window, state.sent[group], point).margin, network.weight[point]
    worth = smoothed(margin * job.stride.survey_sharpness) * weight
    top_gain = network.wanted_gain[network.first_link[point]]
    for link in links_of(network, point):
        say = np.sqrt(network.wanted_gain[link] / top_gain)
        add_to(state.credit[part, group], network.site[link] * LANES, simd.convert(worth * say, np.int32))
    x = margin * job.stride.interest_sharpness
    nearness = 1 / fma(x, x, 1)
    near = simd.running_sum(simd.convert(nearness * nearness * nearness * (ALWAYS // LANES), np.int32))
    interest = np.int32(np.sqrt(single(simd.lane(near, LANES - 1)) / single(ALWAYS)) * single(weight))
    state.interest[group, point] = interest
    totals = state.totals[part, group]
    add_to(totals, SMOOTH * LANES, simd.convert(worth, np.int32))
    add_to(totals, COVERED * LANES, where(margin >= 0, simd.splat(weight), 0))
    totals[INTEREST, 0] += interest


@jit
def survey_points(start: int, stop: int, job: Job) -> None:
    for part in range(start, stop):
        for group in range(job.groups):
            for first in range(part * RUN, job.network.points, job.parts * RUN):
                for point in range(first, min(first + RUN, job.network.points)):
                    _survey(job, group, part, point)


@inline
def _total(job: Job, kind: int, replica: int) -> int:
    """Over all parts, which it clears."""
    total = 0
    for part in range(job.parts):
        total += job.state.totals[part, replica // LANES, kind, replica % LANES]
        job.state.totals[part, replica // LANES, kind, replica % LANES] = 0
    return total


@jit
def sum_survey(start: int, stop: int, job: Job) -> None:
    if start:
        return
    state, interest, least, leader = job.state, 0, NO_PLAN, 0
    for replica in range(job.groups * LANES):
        smooth, covered = _total(job, SMOOTH, replica), _total(job, COVERED, replica)
        interest += _total(job, INTEREST, replica)
        tallies, lane = state.tallies[replica // LANES], replica % LANES
        bill, changes = job.costs.owed + tallies[BILL, lane], tallies[CHANGES, lane]
        tallies[BILL, lane] = tallies[CHANGES, lane] = 0
        if replica < job.replicas:
            state.energy[replica] = bill - smooth
            if bill - covered < least and changes <= job.choice.most:
                least, leader = bill - covered, replica
    state.pace_per_interest[0] = single(job.stride.total_pace) / single(max(interest, 1))
    if least < NO_PLAN and (least <= state.best_energy[0] or not job.stride.holds_best):
        state.best_energy[0] = least
        for site in range(job.bounds.sites):
            for knob in range(KNOBS):
                state.best_plan[site, knob] = state.knobs[leader // LANES, site, VALUE, knob, leader % LANES]
