"""The numba twin of kernels/sectors/changes.cu, which describes the method."""

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.jit import NO, NONE, YES, inline, jit, single, wide
from gpuplan.backend.philox import below, philox
from gpuplan.backend.simd import LANES, where
from gpuplan.backend.sums import add_to
from gpuplan.core.instance import Array
from gpuplan.problems.sectors.anneal.hearing import (
    RUN,
    beam_of,
    hear,
    is_changed,
    paths_of,
    sectors_on,
    value_of,
)
from gpuplan.problems.sectors.anneal.knobs import kick
from gpuplan.problems.sectors.anneal.layout import SQUARE, UNCHANGED, VALUE, Job
from gpuplan.problems.sectors.model import KNOBS, POWER

_FELT = 0.02
_INDEX_BITS, _MERIT_BITS = 20, 54


@inline
def _weigh(job: Job, group: int, part: int, point: int, beams: Array) -> None:
    heard, sent = hear(job, group, point, NONE, beams), job.state.sent[group]
    now, felt = value_of(job, group, heard, point), simd.minimum(heard.unwanted, heard.signal) * _FELT
    for path in paths_of(job, point):
        for sector in sectors_on(job, path):
            matters = is_changed(job, group, sector) & (simd.iota() < job.replicas - group * LANES)
            if simd.bits(matters):
                apart = (
                    beam_of(job, sent, path, sector, YES).power - beam_of(job, sent, path, sector, NO).power
                )
                matters &= simd.absolute(apart) > felt
            if simd.bits(matters):
                lost = now - value_of(job, group, hear(job, group, point, wide(sector), beams), point)
                lost = where(matters, lost * single(job.network.weight[point]), 0)
                add_to(job.state.worth[part, group], sector * LANES, simd.convert(lost, np.int32))


@jit
def weigh_sectors(start: int, stop: int, job: Job) -> None:
    beams = np.empty(job.network.most_links * KNOBS * LANES, np.float32)
    for part in range(start, stop):
        for first in range(part * RUN, job.network.points, job.parts * RUN):
            for point in range(first, min(first + RUN, job.network.points)):
                for group in range(job.groups):
                    _weigh(job, group, part, point, beams)


@inline
def _count_below(merit: Array, limit: int) -> int:
    count = 0
    for own in merit:
        count += own < limit
    return count


@inline
def _prune(job: Job, replica: int, merit: Array, changes: int) -> None:
    (group, lane), free = divmod(replica, LANES), 1 << _MERIT_BITS - 1
    power = job.state.knobs[group, :, VALUE, POWER, lane]
    for sector in range(len(merit)):
        worth = -wide(single(job.sectors.least_worth))
        for part in range(job.parts):
            worth += job.state.worth[part, group, sector, lane]
            job.state.worth[part, group, sector, lane] = 0
        merit[sector] = free + (worth - 1 << _INDEX_BITS) + sector if power[sector] < UNCHANGED else 2 * free
    going = -(-max(changes - job.sectors.most_changes, _count_below(merit, free)) // job.turn.prunings)
    limit, bit = 0, free
    while bit and going:
        limit, bit = limit + bit * (_count_below(merit, limit + bit) <= going), bit // 2
    for sector in range(len(merit)):
        if merit[sector] < limit:
            power[sector] = UNCHANGED


@inline
def _grow(job: Job, replica: int, merit: Array, changes: int) -> None:
    sectors, knobs, total = job.sectors, job.state.knobs[replica // LANES, :, :, :, replica % LANES], 0
    for sector in range(sectors.count):
        square, may_enter = (
            knobs[sector, SQUARE],
            sectors.movable[sector] and knobs[sector, VALUE, POWER] == UNCHANGED,
        )
        merit[sector] = wide(np.sqrt(square[0] + square[1] + square[2])) + 1 if may_enter else 0
        total += merit[sector]
    room = max(sectors.most_changes - changes, 0) if sectors.most_changes < sectors.count else 0
    newcomers = (
        room + 2 + below(philox(job.seed, job.turn.number, 0, replica, 3)[0], 2 + (changes + room) // 2)
    )
    for sector in range(sectors.count):
        chance, which, place, stays = philox(job.seed, job.turn.number, sector, replica, 4)
        if chance * 2.0**-32 * total < float(merit[sector]) * newcomers:
            for knob in range(KNOBS):
                knobs[sector, VALUE, knob] = sectors.entry[sector, knob]
            kick(job, replica, sector, which & which >> KNOBS, place)
        elif not below(stays, 1 + changes):
            knobs[sector, VALUE, POWER] = UNCHANGED


@jit
def choose_sectors(start: int, stop: int, job: Job) -> None:
    for replica in range(start, stop):
        changes = 0
        for sector in range(job.sectors.count):
            changes += job.state.knobs[replica // LANES, sector, VALUE, POWER, replica % LANES] < UNCHANGED
        if job.turn.prunings:
            _prune(job, replica, job.state.merit[replica], changes)
        elif job.turn.place[replica] >= job.replicas - job.turn.restarts:
            _grow(job, replica, job.state.merit[replica], changes)
