"""The numba twin of kernels/power/gradient/changes.cu, which describes the method. A lane is a replica."""

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.float_math import log, smoothed
from gpuplan.backend.jit import inline, jit, single
from gpuplan.backend.philox import below, exponential, philox
from gpuplan.backend.simd import LANES, Lanes, clamp, fma, load, maximum, store, where
from gpuplan.backend.sums import add_to
from gpuplan.core.instance import DIRECTIONS, Array
from gpuplan.problems.power.anneal.gradient.bills import is_changed
from gpuplan.problems.power.anneal.gradient.guards import LEAST_LOAD, links_of_knob
from gpuplan.problems.power.anneal.gradient.judging import (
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
from gpuplan.problems.power.anneal.gradient.layout import DELAY, FADE_DB, RUN, SQUARE, UNCHANGED, VALUE, Job
from gpuplan.problems.power.anneal.gradient.sync import WINDOWS_AT_ONCE, links_of, openers_of

_MOST_WINDOWS, _BOLD_PERIOD, _BOLD_DROPS = 8, 3, 3
_ENTRY_DB, _ENTRY_UP, _STAKE_SHARE = 24, 0.25, 0.25


@inline
def _as_today(job: Job, link: int) -> Signal:
    network = job.network
    power = simd.splat(job.bounds.today_power[network.site[link], network.direction[link]])
    return Signal(
        power * network.wanted_gain[link],
        power * network.harmful_gain[link],
        simd.splat(network.delay_us[link]),
    )


@inline
def _others(job: Job, sent: Array, point: int, sums: Sums, left_out: int) -> Sums:
    for link in links_of(job.network, point):
        if link != left_out:
            sums = plus(job.true_window, sums, signal_of(job.network, sent, link))
    return sums


@inline
def _margin_without(job: Job, sent: Array, point: int, held: Array, opener: Lanes, undone: int) -> Lanes:
    network, shape, zero = job.network, job.true_window, simd.splat(single(0))
    own, centre_us = signal_of(network, sent, undone), load(held, 0)
    helps, harms = parted(own, root_of_share(shape, own.arrival_us - centre_us))
    wanted = maximum(load(held, LANES) - helps, NO_SIGNAL)
    unwanted = maximum(load(held, 3 * LANES) - harms, network.noise[point])
    wanted_squares = clamp(load(held, 2 * LANES) - helps * helps, 0, wanted * wanted)
    unwanted_squares = clamp(load(held, 4 * LANES) - harms * harms, 0, unwanted * unwanted)
    sums = Sums(centre_us, wanted, wanted_squares, unwanted, unwanted_squares)
    margin = verdict_of(network, plus(shape, sums, _as_today(job, undone)), opener).margin
    if not simd.bits(opener == undone):
        return margin
    centre_us = zero + network.delay_us[undone] + shape.half_us
    sums = Sums(centre_us, zero + NO_SIGNAL, zero, zero + network.noise[point], zero)
    sums = plus(shape, _others(job, sent, point, sums, undone), _as_today(job, undone))
    return where(opener == undone, verdict_of(network, sums, opener).margin, margin)


@inline
def _weigh(job: Job, group: int, part: int, point: int, held: Array, openers: Array) -> None:
    network, sent, margin = job.network, job.state.sent[group], simd.splat(single(-np.inf))
    for first in range(0, network.windows[point], WINDOWS_AT_ONCE):
        for at, opener in enumerate(openers_of(network, sent, point, first)):
            store(openers, (first + at) * LANES, opener)
    for window in range(network.windows[point]):
        opener = load(openers, window * LANES)
        sums = _others(job, sent, point, opened(network, job.true_window, sent, point, opener), -1)
        for at, lanes in enumerate(sums):
            store(held[window], at * LANES, lanes)
        margin = maximum(margin, verdict_of(network, sums, opener).margin)
    now = smoothed(margin * job.stride.survey_sharpness)
    for link in links_of(network, point):
        changed, margin = is_changed(job, group, network.site[link]), simd.splat(single(-np.inf))
        if simd.bits(changed):
            for window in range(network.windows[point]):
                opener = load(openers, window * LANES)
                margin = maximum(margin, _margin_without(job, sent, point, held[window], opener, link))
            lost = (now - smoothed(margin * job.stride.survey_sharpness)) * network.weight[point]
            add_to(
                job.state.worth[part, group],
                network.site[link] * LANES,
                simd.convert(where(changed, lost, 0), np.int32),
            )


@jit
def weigh_changes(start: int, stop: int, job: Job) -> None:
    held = np.empty((_MOST_WINDOWS, 5 * LANES), np.float32)
    openers = np.empty(_MOST_WINDOWS * LANES, np.int32)
    for part in range(start, stop):
        for group in range(job.groups):
            for first in range(part * RUN, job.network.points, job.parts * RUN):
                for point in range(first, min(first + RUN, job.network.points)):
                    _weigh(job, group, part, point, held, openers)


@inline
def _worth_of(job: Job, group: int, site: int, coverage: Lanes) -> Lanes:
    guards, worth = job.guards, simd.convert(coverage, np.float32) - job.choice.least_worth[site]
    for direction in range(DIRECTIONS):
        more = job.bounds.today_power[site, direction] - load(job.state.sent[group, site], direction * LANES)
        worth += more * job.costs.of_power[site]
        for link in links_of_knob(job, site, direction):
            at = guards.guard[link] * LANES
            total, price = load(job.state.load[group], at), load(job.state.price[group], at)
            now = log(maximum(total, LEAST_LOAD))
            then = log(maximum(fma(more, guards.knob_gain[link], total), LEAST_LOAD))
            worth += (maximum(then, 0) - maximum(now, 0)) * guards.fine + (
                maximum(then, -1) - maximum(now, -1)
            ) * price
    return worth


@inline
def _promise_of(job: Job, group: int, site: int, luck: Array) -> Lanes:
    steepness = simd.splat(single(job.brood.kick_chance[site])) * _STAKE_SHARE + 1
    for direction in range(DIRECTIONS):
        steepness += simd.sqrt(load(job.state.knobs[group, site, SQUARE], direction * LANES))
    for lane in range(LANES):
        luck[lane] = exponential(philox(job.seed, job.choice.turn, site, group * LANES + lane, 1)[0]) + 1
    return (0 - steepness) / load(luck, 0)


@inline
def _sites(job: Job, start: int, stop: int) -> range:
    return range(job.bounds.sites * start // job.parts, job.bounds.sites * stop // job.parts)


@jit
def appraise_sites(start: int, stop: int, job: Job) -> None:
    luck = np.empty(LANES, np.float32)
    for group in range(job.groups):
        for site in _sites(job, start, stop):
            coverage = zero = simd.splat(np.int32(0))
            for part in range(job.parts):
                coverage += load(job.state.worth[part, group], site * LANES)
                store(job.state.worth[part, group], site * LANES, zero)
            changed = is_changed(job, group, site)
            if job.choice.prunings:
                merit = where(changed, _worth_of(job, group, site, coverage), np.inf)
            else:
                promise = (
                    _promise_of(job, group, site, luck) if job.choice.movable[site] else simd.splat(single(0))
                )
                merit = where(changed, np.inf, promise)
            store(job.state.merit[group], site * LANES, merit)


@inline
def _growth(job: Job, replica: int, changed: int) -> tuple[int, int]:
    """How many sites come in, and one in how many goes."""
    size, kind, _, _ = philox(job.seed, job.choice.turn, 0, replica, 2)
    room = max(job.choice.most - changed, 0) if job.choice.most < job.bounds.sites else 0
    newcomers = room + 1 + below(size, 2 + (changed + room) // 3)
    if kind % _BOLD_PERIOD:
        return newcomers, 2 * changed
    return newcomers + 2 * _BOLD_DROPS, max(2, changed // _BOLD_DROPS)


@inline
def _take_in(job: Job, replica: int, site: int) -> None:
    value, lane = job.state.knobs[replica // LANES, site, VALUE], replica % LANES
    _, kind, size, delay = philox(job.seed, job.choice.turn, site, replica, 1)
    shift_db = (single(_ENTRY_UP) - single(size >> 8) * single(2.0**-24)) * single(_ENTRY_DB * (kind & 1))
    floor_db = single(job.bounds.floor_db)
    for direction in range(DIRECTIONS):
        level_db = max(job.choice.entry_db[site, direction] + shift_db, floor_db)
        level_db = min(level_db, job.bounds.ceiling_db[site, direction])
        value[direction, lane] = level_db if kind & 0x38 else floor_db - single(FADE_DB)
    share = single((delay >> 8) - 2**23) * single(2.0**-23)
    value[DELAY, lane] = share * single(job.brood.kick_us) if kind & 6 else 0


@inline
def _grow(job: Job, replica: int, site: int, merit: float, rank: int, changed: int) -> None:
    newcomers, one_in = _growth(job, replica, changed)
    if merit < 0 and rank < newcomers:
        _take_in(job, replica, site)
    may_go = merit == np.inf and job.choice.least_worth[site] >= 0
    if may_go and not below(philox(job.seed, job.choice.turn, site, replica, 1)[0], one_in):
        job.state.knobs[replica // LANES, site, VALUE, DELAY, replica % LANES] = UNCHANGED


@jit
def choose_changes(start: int, stop: int, job: Job) -> None:
    for group in range(job.groups):
        merits = job.state.merit[group]
        for site in _sites(job, start, stop):
            own, none = load(merits, site * LANES), simd.splat(np.int32(0))
            ranks = all_rivals = all_worthless = none
            for other in range(job.bounds.sites):
                merit = load(merits, other * LANES)
                ranks += where(merit <= own if other < site else merit < own, 1, none)
                all_rivals += where(merit < np.inf, 1, none)
                all_worthless += where(merit <= 0, 1, none)
            for lane in range(LANES):
                rank, rivals, replica = (
                    simd.lane(ranks, lane),
                    simd.lane(all_rivals, lane),
                    group * LANES + lane,
                )
                if job.choice.prunings:
                    if rank * job.choice.prunings < max(
                        rivals - job.choice.most, simd.lane(all_worthless, lane)
                    ):
                        job.state.knobs[group, site, VALUE, DELAY, lane] = UNCHANGED
                elif replica < job.replicas and job.brood.place[replica] >= job.choice.elite:
                    _grow(job, replica, site, merits[site, lane], rank, job.bounds.sites - rivals)
