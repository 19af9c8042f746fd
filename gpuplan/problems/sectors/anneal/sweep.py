"""The numba twin of kernels/sectors/sweep.cu, which describes the method. A lane is a replica."""

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.float_math import decay_of, log
from gpuplan.backend.jit import NONE, inline, jit, single
from gpuplan.backend.relay import claim, hand_in
from gpuplan.backend.simd import LANES, Lanes, clamp, fma, load, store, where
from gpuplan.backend.sums import add_to
from gpuplan.core.instance import Array
from gpuplan.problems.sectors.anneal.hearing import (
    RUN,
    Heard,
    crowding_of,
    hear,
    is_changed,
    margin_of,
    paths_of,
    sectors_on,
    share_of,
    signal_margin,
    sinr_margin,
    sinr_of,
)
from gpuplan.problems.sectors.anneal.knobs import send, taken
from gpuplan.problems.sectors.anneal.layout import MEAN, SQUARE, VALUE, Job
from gpuplan.problems.sectors.model import AZIMUTH, KNOBS, POWER, TILT

_FLAT_BEYOND = 10
_MEAN_DECAY, _SQUARE_DECAY = 0.75, 0.9375


@inline
def _bell(x: Lanes) -> Lanes:
    decay = decay_of(x)
    return where(simd.absolute(x) > _FLAT_BEYOND, 0, decay / ((decay + 1) * (decay + 1)))


@inline
def _pulls(job: Job, group: int, point: int, heard: Heard) -> tuple[Lanes, Lanes, Lanes]:
    weight, sharpness = (
        single(job.network.weight[point]),
        job.turn.sharpness / load(job.turn.warmth, group * LANES),
    )
    if job.network.is_throughput:
        scale, sinr = weight / fma(sharpness, 4, 4), sinr_of(heard)
        other = scale * sinr / ((sinr + 1) * log(sinr + 1))
        lead = log(heard.signal / simd.maximum(heard.runner_up, heard.signal * 2.0**-30))
        relief = crowding_of(job, group, heard.second) - crowding_of(job, group, heard.server)
        handover = _bell(lead * sharpness) * (scale * sharpness) * clamp(relief, -4, 4)
        server, second = other + handover, 0 - handover
    else:
        server, second = _bell(margin_of(job, heard, point) * sharpness) * weight, simd.splat(single(0))
        other = where(sinr_margin(job, heard) <= signal_margin(job, heard, point), server, 0)
    return server, second, other * -job.network.load / heard.unwanted


@inline
def _visit(job: Job, group: int, part: int, point: int, beams: Array) -> None:
    heard, slope, link = hear(job, group, point, NONE, beams), job.state.slope[part, group], 0
    of_server, of_second, of_others = _pulls(job, group, point, heard)
    if not simd.bits((of_server != 0) | (of_second != 0)):
        return
    for path in paths_of(job, point):
        other = where(heard.channel == job.network.channel[np.uint32(job.network.mast[path])], of_others, 0)
        for sector in sectors_on(job, path):
            force = fma(load(beams, link + POWER * LANES), other, where(heard.second == sector, of_second, 0))
            force, at = where(heard.server == sector, of_server, force), sector * KNOBS * LANES
            for knob in (AZIMUTH * LANES, TILT * LANES):
                add_to(slope, at + knob, simd.convert(force * load(beams, link + knob), np.int32))
            add_to(slope, at + POWER * LANES, simd.convert(force, np.int32))
            link += KNOBS * LANES


@inline
def _pull(job: Job, step: int, part: int, beams: Array) -> None:
    every, points = job.turn.every, job.network.points
    for group in range(job.groups):
        for first in range(part * RUN, -(-points // every), job.parts * RUN):
            for visit in range(first, first + RUN):
                point = visit * every + (job.first_step + step + visit) % every
                if point < points:
                    _visit(job, group, part, point, beams)


@inline
def _turn(job: Job, group: int, sector: int) -> None:
    knobs, changed = job.state.knobs[group, sector], is_changed(job, group, sector)
    rate_db = load(job.turn.warmth, group * LANES) * job.turn.rate_db
    for knob in range(KNOBS):
        at = knob * LANES
        slope = simd.convert(taken(job, job.state.slope, group, sector * KNOBS * LANES + at), np.float32)
        mean = fma(load(knobs[MEAN], at), _MEAN_DECAY, (slope + 1e-6) * (1 - _MEAN_DECAY))
        square = fma(load(knobs[SQUARE], at), _SQUARE_DECAY, fma(slope, slope, 1) * (1 - _SQUARE_DECAY))
        value = load(knobs[VALUE], at)
        moved = fma(mean / simd.sqrt(square), rate_db * job.sectors.pace[knob], value)
        store(knobs[VALUE], at, where(changed, clamp(moved, 0, job.sectors.top[knob]), value))
        store(knobs[MEAN], at, mean)
        store(knobs[SQUARE], at, square)
    send(job, group, sector)


@inline
def _turn_all(job: Job, start: int, stop: int) -> None:
    for group in range(job.groups):
        for sector in share_of(job, job.sectors.count, start, stop):
            _turn(job, group, sector)


@jit
def pull_sectors(start: int, stop: int, job: Job, step: int) -> None:
    beams = np.empty(job.network.most_links * KNOBS * LANES, np.float32)
    for part in range(start, stop):
        _pull(job, step, part, beams)


@jit
def turn_sectors(start: int, stop: int, job: Job, step: int) -> None:
    _turn_all(job, start, stop)


@jit
def take_steps(job: Job, relay: Array) -> None:
    beams = np.empty(job.network.most_links * KNOBS * LANES, np.float32)
    half_step, part = claim(relay, 2 * job.steps, job.parts)
    while half_step < 2 * job.steps:
        if half_step % 2:
            _turn_all(job, part, part + 1)
        else:
            _pull(job, half_step // 2, part, beams)
        hand_in(relay)
        half_step, part = claim(relay, 2 * job.steps, job.parts)
