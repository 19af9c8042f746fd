"""The twin of kernels/sectors/survey.cu, which describes it. A lane is a replica."""

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.float_math import log, smoothed
from gpuplan.backend.jit import NONE, float32, inline, jit
from gpuplan.backend.simd import LANES, fma, load, maximum, minimum, store, where
from gpuplan.core.instance import Array
from gpuplan.problems.sectors.anneal.layout import (
    ASKED_ROWS,
    DEMAND,
    FULL_NEED,
    LOAD,
    NEED,
    PER_NEPER,
    PRICE,
    SHARE,
    TRAFFIC_ROWS,
    Job,
)
from gpuplan.problems.sectors.anneal.reception import (
    Reception,
    bits_of,
    margin_of,
    paths_of,
    rate_of,
    receive,
    sinr_margin,
    sinr_of,
    value_of,
)
from gpuplan.problems.sectors.model import PARAMETERS
from gpuplan.search.gradient.errors import Draw, draw_of
from gpuplan.search.gradient.objective import add_local, charge, charge_site, record_point
from gpuplan.search.gradient.population import FULL_WEIGHT, is_changed, points_of, runs_of, share_of, take_sum

_MOST_NEED = 1024.0  # of a point
_LEAST_NEED = 0.25  # by which an idle cell's price is reckoned
_SCARCITY_SHARPNESS = 8.0  # how quickly a cell's time comes to count as it fills
_LEAST_SCARCITY = 0.25  # the time of a cell with room costs something too, since it interferes


@inline
def _ask(job: Job, part: int, group: int, draw: Draw, reception: Reception, weight: int) -> None:
    mhz = job.paths.demand[draw.place] * float32(weight) / bits_of(sinr_of(reception))
    need = minimum(mhz * simd.gather(job.sectors.per_mhz, reception.server), _MOST_NEED) * FULL_NEED
    whole_need, carrying = (
        simd.convert(need, np.int64),
        where(sinr_margin(job, reception) >= 0, simd.splat(weight), 0),
    )
    for lane in range(LANES):
        asked = job.asked[part, group, simd.lane(reception.server, lane)]
        asked[NEED, lane] += simd.lane(whole_need, lane)
        asked[DEMAND, lane] += simd.lane(carrying, lane)


@inline
def _survey(job: Job, part: int, group: int, point: int, beams: Array) -> None:
    population, paths = job.population, job.paths
    draw = draw_of(population, population.step.count, point)
    reception, weight = receive(job, group, draw, NONE, beams), population.terms.weight[point]
    value = value_of(job, group, reception, draw) * float32(weight)
    for path in paths_of(job, draw):
        add_local(
            population, part, group, paths.first_sector[paths.mast[path]], value * paths.influence[path]
        )
    if paths.is_coupled or paths.is_carried:
        _ask(job, part, group, draw, reception, weight)
    if paths.is_carried:  # what counts is added for each cell, once its need is known
        zero = simd.splat(float32(0))
        record_point(population, part, group, point, zero, zero, zero)
    elif paths.is_throughput:
        rate = rate_of(reception) * float32(weight)
        record_point(population, part, group, point, rate, rate, simd.splat(float32(0)))
        for lane in range(LANES):
            job.served[part, group, simd.lane(reception.server, lane), lane] += weight
    else:
        margin = margin_of(job, reception, draw)
        record_point(population, part, group, point, value, where(margin >= 0, simd.splat(weight), 0), margin)


@jit
def survey_cells(start: int, stop: int, job: Job) -> None:
    beams = np.empty(job.paths.most_links * PARAMETERS * LANES, np.float32)
    for part in range(start, stop):
        for group in range(job.population.groups):
            for run in runs_of(job.population, part):
                for point in points_of(job.population, run):
                    _survey(job, part, group, point, beams)


@inline
def _settle(job: Job, group: int, sector: int) -> None:
    population, asked, at = job.population, sector * ASKED_ROWS * LANES, sector * TRAFFIC_ROWS * LANES
    need = simd.convert(take_sum(population, job.asked, group, asked + NEED * LANES), np.float32) / FULL_NEED
    weight = simd.convert(take_sum(population, job.asked, group, asked + DEMAND * LANES), np.float32)
    share = 1 / maximum(need, 1)
    if job.paths.is_carried:
        charge(population, group, 0 - weight * share)
    scarcity = fma(smoothed((need - 1) * _SCARCITY_SHARPNESS), 1 - _LEAST_SCARCITY, _LEAST_SCARCITY)
    price = (
        weight
        * job.paths.mbps_a_unit
        * job.sectors.per_mhz[sector]
        * share
        / maximum(need, _LEAST_NEED)
        * scarcity
    )
    store(job.traffic[group], at + LOAD * LANES, minimum(need, 1))
    for row, value in ((SHARE, share), (PRICE, price)):
        store(
            job.traffic[group], at + row * LANES, (load(job.traffic[group], at + row * LANES) + value) * 0.5
        )


@inline
def _charge(job: Job, group: int, sector: int) -> None:
    population, at = job.population, sector * LANES
    charge_site(population, group, sector, simd.splat(float32(0)))
    if job.paths.is_coupled or job.paths.is_carried:
        _settle(job, group, sector)
    if job.paths.is_throughput:
        served = simd.convert(take_sum(population, job.served, group, at), np.float32)
        charge(population, group, served * log(maximum(served, 1) / FULL_WEIGHT) * PER_NEPER)
        crowding = log(maximum(served, float32(FULL_WEIGHT) / float32(population.points)) / FULL_WEIGHT)
        store(job.crowding[group], at, (load(job.crowding[group], at) + crowding) * 0.5)


@jit
def charge_sectors(start: int, stop: int, job: Job) -> None:
    for group in share_of(job.population, job.population.groups, start, stop):
        first_switch = job.population.terms.first_switch
        for sector in range(first_switch):
            _charge(job, group, sector)
        for switch, cost in enumerate(job.sectors.switch_cost):
            is_thrown = is_changed(job.population, group, first_switch + switch)
            charge_site(job.population, group, first_switch + switch, where(is_thrown, simd.splat(cost), 0))
