"""The twin of kernels/sectors/weighing.cu, which describes it. A lane is a replica."""

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.jit import NONE, float32, inline, int64, jit
from gpuplan.backend.simd import LANES, Lanes, fma, maximum, where
from gpuplan.backend.sums import add_to
from gpuplan.core.instance import Array
from gpuplan.problems.sectors.anneal.layout import ACTING_SITE, ITS_PATH, ITS_SECTOR, Job
from gpuplan.problems.sectors.anneal.reception import (
    Reception,
    beam_of,
    gain_of,
    load_of,
    net_value_of,
    outranks,
    rank_of,
    receive,
    value_of,
)
from gpuplan.problems.sectors.model import PARAMETERS, POWER
from gpuplan.search.gradient.errors import Draw, draw_of
from gpuplan.search.gradient.population import is_changed, is_tried, points_of, runs_of


@inline
def _effect(job: Job, group: int, draw: Draw, reception: Reception, effect: Array) -> tuple[Lanes, Lanes]:
    """What a flip adds to the interference along one link, and whether it may touch the signal."""
    site, path, sector = int64(effect[ACTING_SITE]), effect[ITS_PATH], effect[ITS_SECTOR]
    gain, channel = gain_of(job, draw, path), job.paths.channel[job.paths.mast[path]]
    power = beam_of(job, group, path, gain, sector, site).power
    more = power - beam_of(job, group, path, gain, sector, NONE).power
    rank = rank_of(job, draw, sector, power) if job.sectors.has_layers else reception.rank
    rank = where(reception.channel == channel, reception.rank, rank)
    upsets = (more != 0) & ((reception.server == sector) | outranks(rank, power, reception))
    if job.paths.is_coupled:
        more *= load_of(job, group, sector)
    return where(reception.channel == channel, more, 0), upsets


@inline
def _disturbed(job: Job, reception: Reception, more: Lanes) -> Reception:
    signal, runner_up, unwanted, server, second, channel, rank, second_sinr = reception
    unwanted = maximum(fma(more, job.paths.load, unwanted), simd.gather(job.sectors.noise_factor, server))
    return Reception(signal, runner_up, unwanted, server, second, channel, rank, second_sinr)


@inline
def _weigh(job: Job, part: int, group: int, point: int, beams: Array) -> None:
    population, effects = job.population, job.paths.effects
    draw = draw_of(population, population.step.count, point)
    reception = receive(job, group, draw, NONE, beams)
    now, weight = net_value_of(job, group, reception, draw), float32(population.terms.weight[point])
    rent = value_of(job, group, reception, draw) - now
    silencer = simd.gather(job.sectors.held_by, reception.server * PARAMETERS + POWER)
    is_replica = simd.iota() < population.replicas - group * LANES
    more, upsets, stop = simd.splat(float32(0)), simd.iota() < 0, job.paths.first_effect[draw.place + 1]
    for at in range(job.paths.first_effect[draw.place], stop):
        site = int64(effects[at, ACTING_SITE])
        is_made = is_changed(population, group, site)
        is_weighed = is_replica if is_tried(population, site) else is_replica & is_made
        if not simd.bits(is_weighed):
            continue
        own_more, own_upsets = _effect(job, group, draw, reception, effects[at])
        more += own_more
        upsets |= own_upsets & is_weighed
        if at + 1 < stop and effects[at + 1, ACTING_SITE] == site:
            continue
        then = where(more == 0, now, net_value_of(job, group, _disturbed(job, reception, more), draw))
        if simd.bits(upsets):
            afresh = net_value_of(job, group, receive(job, group, draw, site, beams), draw)
            then = where(upsets, where(silencer == site, afresh - rent, afresh), then)
        value = where(is_weighed, where(is_made, now - then, then - now) * weight, 0)
        add_to(population.change_value[part, group], site * LANES, simd.convert(value, np.int64))
        more, upsets = simd.splat(float32(0)), simd.iota() < 0


@jit
def weigh_sectors(start: int, stop: int, job: Job) -> None:
    beams = np.empty(job.paths.most_links * PARAMETERS * LANES, np.float32)
    for part in range(start, stop):
        for group in range(job.population.groups):
            for run in runs_of(job.population, part):
                for point in points_of(job.population, run):
                    _weigh(job, part, group, point, beams)
