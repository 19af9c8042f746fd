"""The numba twin of kernels/sectors/survey.cu, which describes the method. A lane is a replica."""

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.float_math import log
from gpuplan.backend.jit import NONE, inline, jit, single
from gpuplan.backend.philox import below, philox
from gpuplan.backend.simd import LANES, Lanes, load, maximum, where
from gpuplan.backend.sums import add_to
from gpuplan.core.instance import Array
from gpuplan.problems.sectors.anneal.hearing import (
    RUN,
    hear,
    is_changed,
    margin_of,
    paths_of,
    rate_of,
    share_of,
    value_of,
)
from gpuplan.problems.sectors.anneal.knobs import kick, send, taken
from gpuplan.problems.sectors.anneal.layout import (
    CHANGES,
    FULL_WEIGHT,
    LAYERS,
    PER_NEPER,
    SMOOTH,
    TRUE,
    UNCHANGED,
    VALUE,
    Job,
)
from gpuplan.problems.sectors.model import KNOBS, POWER
from gpuplan.search.space import NO_PLAN

_PARENTS = 4


@inline
def _tally(job: Job, part: int, group: int, kind: int, amount: Lanes) -> None:
    add_to(job.state.tallies[part, group], kind * LANES, simd.convert(amount, np.int64))


@inline
def _survey(job: Job, group: int, part: int, point: int, beams: Array) -> None:
    network, heard, weight = job.network, hear(job, group, point, NONE, beams), job.network.weight[point]
    worth = value_of(job, group, heard, point) * single(weight)
    for path in paths_of(job, point):
        add_to(
            job.state.credit[part, group],
            network.mast[path] * LANES,
            simd.convert(worth * network.say[path], np.int32),
        )
    smooth, truth = (
        simd.convert(worth, np.int32),
        where(margin_of(job, heard, point) >= 0, simd.splat(weight), 0),
    )
    if network.is_throughput:
        smooth = truth = simd.convert(rate_of(heard) * single(weight), np.int32)
        for lane in range(LANES):
            job.state.served[part, group, simd.lane(heard.server, lane), lane] += weight
    _tally(job, part, group, SMOOTH, smooth)
    _tally(job, part, group, TRUE, truth)


@jit
def survey_cells(start: int, stop: int, job: Job) -> None:
    beams, points = np.empty(job.network.most_links * KNOBS * LANES, np.float32), job.network.points
    for part in range(start, stop):
        for group in range(job.groups):
            for first in range(part * RUN, points, job.parts * RUN):
                for point in range(first, min(first + RUN, points)):
                    _survey(job, group, part, point, beams)


@inline
def _charge(job: Job, group: int, sector: int) -> None:
    changed, at = where(is_changed(job, group, sector), simd.splat(np.int32(1)), 0), sector * LANES
    cost = changed * np.int32(single(job.sectors.change_cost))
    add_to(job.state.credit[0, group], job.sectors.mast[sector] * LANES, 0 - cost)
    if job.network.is_throughput:
        served = simd.convert(taken(job, job.state.served, group, at), np.float32)
        cost += simd.convert(served * log(maximum(served, 1) / FULL_WEIGHT) * PER_NEPER, np.int32)
        crowding = log(maximum(served, single(FULL_WEIGHT) / single(job.network.points)) / FULL_WEIGHT)
        simd.store(job.state.crowding[group], at, (load(job.state.crowding[group], at) + crowding) * 0.5)
    _tally(job, 0, group, SMOOTH, 0 - cost)
    _tally(job, 0, group, TRUE, 0 - cost)
    _tally(job, 0, group, CHANGES, changed)


@jit
def charge_sectors(start: int, stop: int, job: Job) -> None:
    for group in share_of(job, job.groups, start, stop):
        for sector in range(job.sectors.count):
            _charge(job, group, sector)


@jit
def keep_best_sectors(start: int, stop: int, job: Job) -> None:
    state, least, leader = job.state, NO_PLAN, 0
    for group in range(0 if start else job.groups):
        smooth, truth = (
            taken(job, state.tallies, group, SMOOTH * LANES),
            taken(job, state.tallies, group, TRUE * LANES),
        )
        changes = taken(job, state.tallies, group, CHANGES * LANES)
        for lane in range(min(LANES, job.replicas - group * LANES)):
            state.energy[group * LANES + lane] = -simd.lane(smooth, lane)
            if -simd.lane(truth, lane) < least and simd.lane(changes, lane) <= job.sectors.most_changes:
                least, leader = -simd.lane(truth, lane), group * LANES + lane
    if least < NO_PLAN and (least <= state.best_energy[0] or not job.turn.holds_best):
        state.best_energy[0] = least
        for sector in range(job.sectors.count):
            for knob in range(KNOBS):
                state.best_plan[sector, knob] = state.knobs[
                    leader // LANES, sector, VALUE, knob, leader % LANES
                ]


@inline
def _donor(job: Job, child: int, mast: int) -> int:
    draws, donor, most = philox(job.seed, job.turn.number, 0, child, 1), 0, -NO_PLAN
    for at in range(_PARENTS):
        parent, credit = job.turn.ranking[below(draws[at], job.replicas) if at else 0], 0
        for part in range(job.parts):
            credit += job.state.credit[part, parent // LANES, mast, parent % LANES]
        if credit > most:
            donor, most = parent, credit
    return donor


@inline
def _inherit(job: Job, replica: int, sector: int) -> None:
    is_new = replica < job.replicas and job.turn.place[replica] >= job.replicas - job.turn.restarts
    donor = _donor(job, replica, job.sectors.mast[sector]) if is_new else replica
    own, given = job.state.knobs[replica // LANES, sector], job.turn.elder_knobs[donor // LANES, sector]
    for layer in range(LAYERS):
        for knob in range(KNOBS):
            own[layer, knob, replica % LANES] = given[layer, knob, donor % LANES]
    if is_new and own[VALUE, POWER, replica % LANES] < UNCHANGED:
        chance, which, place, _ = philox(job.seed, job.turn.number, sector, replica, 2)
        if chance >> 8 < job.turn.kick_chance:
            kick(job, replica, sector, 1 + below(which, 7), place)


@jit
def splice_sectors(start: int, stop: int, job: Job) -> None:
    for sector in share_of(job, job.sectors.count, start, stop):
        for replica in range(job.groups * LANES):
            _inherit(job, replica, sector)
        for group in range(job.groups):
            send(job, group, sector)


@jit
def clear_credit(start: int, stop: int, job: Job) -> None:
    for group in range(job.groups):
        for mast in share_of(job, job.network.masts, start, stop):
            taken(job, job.state.credit, group, mast * LANES)
