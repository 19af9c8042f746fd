"""The numba twin of kernels/power/gradient/slopes.cu, which describes the method. A lane is a replica."""

from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.float_math import exp2, log
from gpuplan.backend.jit import inline, jit, single
from gpuplan.backend.simd import LANES, Lanes, clamp, fma, load, where
from gpuplan.instance import Array
from gpuplan.problems.power.anneal.gradient.layout import (
    ALWAYS,
    COVERED,
    DELAY,
    INTEREST,
    KNOBS,
    RUN,
    SMOOTH,
    VALUE,
    Job,
    Network,
    Window,
)

_NO_SIGNAL = 2.0**-30
_LEAST_VARIANCE = 1e-12
_FLAT_BEYOND = 10
_MOST_WEIGHT = 2.0**27
_DELAY_SCALE, _STEEPEST_DELAY = 1 / 16, 4
_GOLDEN = 40503
_OCTAVES_PER_NEPER = 1.442695


class _Signal(NamedTuple):
    wanted: Lanes
    harmful: Lanes
    arrival_us: Lanes


class _Sums(NamedTuple):
    centre_us: Lanes
    wanted: Lanes
    wanted_squares: Lanes
    unwanted: Lanes
    unwanted_squares: Lanes


class _Verdict(NamedTuple):
    margin: Lanes
    window: Lanes
    centre_us: Lanes
    per_wanted: Lanes
    wanted_excess: Lanes
    per_unwanted: Lanes
    unwanted_excess: Lanes


@inline
def _links(network: Network, point: int) -> range:
    return range(np.uint32(network.first_link[point]), np.uint32(network.first_link[point + 1]))


@inline
def _knob_at(network: Network, link: int, knob: int) -> int:
    return int((network.site[np.uint64(link)] * KNOBS + knob) * LANES)


@inline
def _arrival_us(network: Network, sent: Array, link: int) -> Lanes:
    return load(sent, _knob_at(network, link, DELAY)) + network.delay_us[np.uint64(link)]


@inline
def _signal(network: Network, sent: Array, link: int) -> _Signal:
    power = load(sent, _knob_at(network, link, network.direction[link]))
    arrival_us = _arrival_us(network, sent, link)
    return _Signal(power * network.wanted_gain[link], power * network.harmful_gain[link], arrival_us)


@inline
def _root_of_share(window: Window, off_us: Lanes) -> Lanes:
    distance_us = simd.absolute(off_us)
    root = clamp(fma(distance_us, -window.steepness, window.apex), 0, 1)
    return where(distance_us > window.cut_us, 0, root)


@inline
def _parted(signal: _Signal, root: Lanes) -> tuple[Lanes, Lanes]:
    """What helps, and what harms."""
    share = root * root
    return share * signal.wanted, fma(share * -1, signal.harmful, signal.harmful)


@inline
def _opened(network: Network, shape: Window, sent: Array, point: int, window: int) -> _Sums:
    """A window beyond the point's last repeats that one."""
    zero = simd.splat(single(0))
    opener = network.first_link[point] + min(window, network.windows[point] - 1)
    centre_us = _arrival_us(network, sent, opener) + shape.half_us
    return _Sums(centre_us, zero + _NO_SIGNAL, zero, zero + network.noise[point], zero)


@inline
def _plus(window: Window, sums: _Sums, signal: _Signal) -> _Sums:
    helps, harms = _parted(signal, _root_of_share(window, signal.arrival_us - sums.centre_us))
    return _Sums(
        sums.centre_us,
        sums.wanted + helps,
        fma(helps, helps, sums.wanted_squares),
        sums.unwanted + harms,
        fma(harms, harms, sums.unwanted_squares),
    )


@inline
def _better(network: Network, best: _Verdict, window: int, sums: _Sums) -> _Verdict:
    per_wanted, per_unwanted = 1 / sums.wanted, 1 / sums.unwanted
    wanted_excess = sums.wanted_squares * per_wanted * per_wanted * network.excess
    unwanted_excess = sums.unwanted_squares * per_unwanted * per_unwanted * network.excess
    of_wanted, of_unwanted = log(wanted_excess + 1), log(unwanted_excess + 1)
    median = log(sums.wanted * per_unwanted) + (of_unwanted - of_wanted) * 0.5
    margin = median - simd.sqrt(of_wanted + of_unwanted + _LEAST_VARIANCE) * network.quantile
    margin = where(sums.wanted > _NO_SIGNAL, margin, -100)
    wins = margin > best.margin
    return _Verdict(
        where(wins, margin, best.margin),
        where(wins, window, best.window),
        where(wins, sums.centre_us, best.centre_us),
        where(wins, per_wanted, best.per_wanted),
        where(wins, wanted_excess, best.wanted_excess),
        where(wins, per_unwanted, best.per_unwanted),
        where(wins, unwanted_excess, best.unwanted_excess),
    )


@inline
def _judge(network: Network, shape: Window, sent: Array, point: int) -> _Verdict:
    """Four windows at a time, whose sums fit in the registers."""
    none = simd.splat(single(-np.inf))
    best = _Verdict(none, simd.splat(np.int32(0)), none, none, none, none, none)
    for first in range(0, network.windows[point], 4):
        a, b = _opened(network, shape, sent, point, first), _opened(network, shape, sent, point, first + 1)
        c, d = (
            _opened(network, shape, sent, point, first + 2),
            _opened(network, shape, sent, point, first + 3),
        )
        for link in _links(network, point):
            signal = _signal(network, sent, link)
            a, b = _plus(shape, a, signal), _plus(shape, b, signal)
            c, d = _plus(shape, c, signal), _plus(shape, d, signal)
        for offset, sums in enumerate((a, b, c, d)):
            best = _better(network, best, first + offset, sums)
    return best


@inline
def _add(array: Array, at: int, amount: Lanes) -> None:
    simd.store(array, at, load(array, at) + amount)


@inline
def _hand_back(job: Job, sent: Array, slope: Array, point: int, best: _Verdict, pull: Lanes) -> None:
    network = job.network
    variance = log(best.wanted_excess + 1) + log(best.unwanted_excess + 1)
    caution = network.quantile / simd.sqrt(variance + _LEAST_VARIANCE)
    by_wanted, by_unwanted = (
        (-1 - caution) / (best.wanted_excess + 1),
        (1 - caution) / (best.unwanted_excess + 1),
    )
    wanted_first = pull * best.per_wanted * (1 - by_wanted * best.wanted_excess)
    wanted_second = pull * by_wanted * network.excess * best.per_wanted * best.per_wanted
    unwanted_first = pull * best.per_unwanted * (-1 - by_unwanted * best.unwanted_excess)
    unwanted_second = pull * by_unwanted * network.excess * best.per_unwanted * best.per_unwanted
    steepest, of_opener = pull * _STEEPEST_DELAY, simd.splat(np.int32(0))
    for link in _links(network, point):
        signal, at = _signal(network, sent, link), _knob_at(network, link, network.direction[link])
        off_us = signal.arrival_us - best.centre_us
        root = _root_of_share(job.window, off_us)
        helps, harms = _parted(signal, root)
        by_helps, by_harms = (
            fma(helps, wanted_second, wanted_first),
            fma(harms, unwanted_second, unwanted_first),
        )
        _add(slope, at, simd.convert(fma(helps, by_helps, harms * by_harms), np.int32))
        if job.stride.delay_us_per_db > 0:
            by_share = by_helps * signal.wanted - by_harms * signal.harmful
            inwards = clamp(by_share * root * _DELAY_SCALE, 0 - steepest, steepest)
            later = simd.convert(where(root < 1, where(off_us > 0, 0 - inwards, inwards), 0), np.int32)
            _add(slope, _knob_at(network, link, DELAY), later)
            of_opener -= later
    for window in range(network.windows[point]):
        at = _knob_at(network, network.first_link[point] + window, DELAY)
        _add(slope, at, where(best.window == window, of_opener, 0))


@inline
def _decay(x: Lanes) -> Lanes:
    return exp2(simd.absolute(x) * -_OCTAVES_PER_NEPER)


@inline
def _visit(job: Job, step: int, group: int, part: int, point: int) -> None:
    stride, state = job.stride, job.state
    pace = int(min(single(state.interest[group, point]) * state.pace_per_interest[0], single(ALWAYS)))
    pace = max(pace, stride.least_pace)
    if (point * _GOLDEN + (job.first_step + step) * pace) % ALWAYS >= pace:
        return
    best = _judge(job.network, job.window, state.sent[group], point)
    x = best.margin * (stride.sharpness / load(stride.warmth, group * LANES))
    weight = min(single(job.network.weight[point]) * (single(ALWAYS) / single(pace)), single(_MOST_WEIGHT))
    decay = _decay(x)
    pull = where(simd.absolute(x) > _FLAT_BEYOND, 0, decay / ((decay + 1) * (decay + 1)) * weight)
    if simd.bits(pull > 0):
        _hand_back(job, state.sent[group], state.slope[part, group], point, best, pull)


@inline
def add_slopes_of_part(job: Job, step: int, part: int) -> None:
    for group in range(job.groups):
        for first in range(part * RUN, job.network.points, job.parts * RUN):
            for point in range(first, min(first + RUN, job.network.points)):
                _visit(job, step, group, part, point)


@jit
def add_slopes(start: int, stop: int, job: Job, step: int) -> None:
    for part in range(start, stop):
        add_slopes_of_part(job, step, part)


@inline
def _survey(job: Job, group: int, part: int, point: int) -> None:
    network, state = job.network, job.state
    margin, weight = _judge(network, job.true_window, state.sent[group], point).margin, network.weight[point]
    decay = _decay(margin * job.stride.survey_sharpness)
    worth = where(margin < 0, decay, 1) / (decay + 1) * weight
    top_gain = network.wanted_gain[network.first_link[point]]
    for link in _links(network, point):
        say = np.sqrt(network.wanted_gain[link] / top_gain)
        _add(state.credit[part, group], network.site[link] * LANES, simd.convert(worth * say, np.int32))
    x = margin * job.stride.interest_sharpness
    nearness = 1 / fma(x, x, 1)
    near = simd.running_sum(simd.convert(nearness * nearness * nearness * (ALWAYS // LANES), np.int32))
    interest = np.int32(np.sqrt(single(simd.lane(near, LANES - 1)) / single(ALWAYS)) * single(weight))
    state.interest[group, point] = interest
    totals = state.totals[part, group]
    _add(totals, SMOOTH * LANES, simd.convert(worth, np.int32))
    _add(totals, COVERED * LANES, where(margin >= 0, simd.splat(weight), 0))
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
    state, interest, most, leader = job.state, 0, -1, 0
    for replica in range(job.groups * LANES):
        smooth, covered = _total(job, SMOOTH, replica), _total(job, COVERED, replica)
        interest += _total(job, INTEREST, replica)
        if replica < job.replicas:
            state.energy[replica] = -smooth
            if covered > most:
                most, leader = covered, replica
    state.pace_per_interest[0] = single(job.stride.total_pace) / single(max(interest, 1))
    if -most <= state.best_energy[0] or not job.stride.holds_best:
        state.best_energy[0] = -most
        for site in range(job.bounds.sites):
            for knob in range(KNOBS):
                state.best_plan[site, knob] = state.knobs[leader // LANES, site, VALUE, knob, leader % LANES]
