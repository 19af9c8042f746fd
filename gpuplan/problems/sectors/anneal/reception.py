"""The twin of kernels/sectors/reception.cuh, which describes it. A lane is a replica."""

import math
from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.float_math import exp2, log, smoothed
from gpuplan.backend.jit import float32, inline
from gpuplan.backend.simd import LANES, Lanes, clamp, fma, load, maximum, minimum, store, where
from gpuplan.core.instance import Array
from gpuplan.problems.sectors.anneal.layout import LOAD, PER_NEPER, PRICE, SHARE, TRAFFIC_ROWS, Job
from gpuplan.problems.sectors.model import AZIMUTH, FIRST_CAP, FIRST_VERTICAL, PARAMETERS, POWER, TILT
from gpuplan.problems.sectors.traffic import LEAST_CARRYING, MOST_BITS, OF_SHANNON
from gpuplan.search.gradient.errors import Draw, path_factor

_LEAST_SINR = 2.0**-10
BITS_A_NEPER = OF_SHANNON / math.log(2)


class Beam(NamedTuple):
    power: Lanes
    by_azimuth: Lanes
    by_tilt: Lanes


class Reception(NamedTuple):
    signal: Lanes
    runner_up: Lanes
    unwanted: Lanes
    server: Lanes
    second: Lanes
    channel: Lanes


@inline
def paths_of(job: Job, draw: Draw) -> range:
    return range(np.uint32(job.paths.first_path[draw.place]), np.uint32(job.paths.first_path[draw.place + 1]))


@inline
def gain_of(job: Job, draw: Draw, path: int) -> float:
    site = job.paths.site[np.uint32(job.paths.mast[path])]
    gain: float = job.paths.gain[path] * (path_factor(draw, site) * draw.of_place)
    return gain


@inline
def sectors_on(job: Job, path: int) -> range:
    mast = np.uint32(job.paths.mast[path])
    return range(job.paths.first_sector[mast], job.paths.first_sector[mast + 1])


@inline
def _versine(degrees: Lanes) -> Lanes:
    x = degrees * (1 / 180)
    sine = x * fma(x * x, fma(x * x, 0.0727102, -0.6432292), 1.5706268)
    return 2 * sine * sine


@inline
def _listed_db(patterns: Array, first: int, degrees: Lanes) -> tuple[Lanes, Lanes]:
    whole = simd.floor(degrees)
    at = simd.convert(whole, np.int32) + first
    lower = simd.gather(patterns, at)
    rise = simd.gather(patterns, at + 1) - lower
    return fma(rise, degrees - whole, lower), clamp(rise, -2, 2)


@inline
def beam_of(job: Job, settings: Array, path: int, gain: float, sector: int, undone: int) -> Beam:
    sectors, own, at = job.sectors, np.uint32(sector), sector * PARAMETERS * LANES
    azimuth = load(settings, np.uint32(sectors.leader[own]) * PARAMETERS * LANES)
    tilt = load(settings, at + TILT * LANES)
    level_db = load(settings, at + POWER * LANES)
    if sectors.leader[own] == undone:
        azimuth = simd.splat(sectors.today[own, AZIMUTH])
    if sector == undone:
        tilt, level_db = simd.splat(sectors.today[own, TILT]), simd.splat(sectors.today[own, POWER])
    aside_deg, below_deg = job.paths.bearing_deg[path] - azimuth, job.paths.depression_deg[path] - tilt
    aside_deg = fma(simd.floor(fma(aside_deg, 1 / 360, 0.5)), -360, aside_deg)
    if sectors.mechanical_deg[own]:
        below_deg += _versine(aside_deg) * sectors.mechanical_deg[own]
    first = sectors.pattern[own]
    if first < 0:
        aside, below = aside_deg * sectors.per_beamwidth[own], below_deg * sectors.per_vertical_beamwidth[own]
        vertical_db = minimum(below * below * 12, sectors.vertical_floor_db)
        down_db = minimum(fma(aside * aside, 12, vertical_db), sectors.floor_db)
        by_azimuth = where(down_db < sectors.floor_db, aside, 0)
        by_tilt = where((down_db < sectors.floor_db) & (vertical_db < sectors.vertical_floor_db), below, 0)
    else:
        across_db, by_azimuth = _listed_db(sectors.patterns, first, clamp(aside_deg + 180, 0, 360))
        from_top_deg = clamp(below_deg + 90, 0, 180)
        down_db, by_tilt = _listed_db(sectors.patterns, first + FIRST_VERTICAL, from_top_deg)
        cap_db, cap_by_tilt = _listed_db(sectors.patterns, first + FIRST_CAP, from_top_deg)
        is_capped = down_db + across_db > cap_db
        down_db = where(is_capped, cap_db, down_db + across_db)
        by_azimuth, by_tilt = where(is_capped, 0, by_azimuth), where(is_capped, cap_by_tilt, by_tilt)
    return Beam(exp2((level_db - down_db) * 0.33219281) * gain, by_azimuth, by_tilt)


@inline
def load_of(job: Job, group: int, sector: int) -> Lanes:
    return load(job.traffic[group], (sector * TRAFFIC_ROWS + LOAD) * LANES)


@inline
def traffic_of(job: Job, group: int, sector: Lanes, row: int) -> Lanes:
    return simd.gather(job.traffic[group], (sector * TRAFFIC_ROWS + row) * LANES + simd.iota())


@inline
def bits_of(sinr: Lanes) -> Lanes:
    """For each second and hertz."""
    return minimum(log(maximum(sinr, LEAST_CARRYING) + 1) * BITS_A_NEPER, MOST_BITS)


@inline
def receive(job: Job, group: int, draw: Draw, undone: int, beams: Array) -> Reception:
    """Also fills `beams` [links, 3, 16], which spares a CPU from working them out again."""
    paths, sectors, settings, at = job.paths, job.sectors, job.population.settings[group], 0
    zero, none = simd.splat(float32(0)), simd.splat(np.int32(0))
    best, best_rank = Reception(zero, zero, zero + 1, none, none, none), none - 1
    top = below_top = rest = top_sent = zero  # these and the next are of one channel
    first, second, rank, noise = none, none, none + 1, zero + 1
    stop = paths.first_path[draw.place + 1]
    for path in paths_of(job, draw):
        gain = gain_of(job, draw, path)
        for sector in sectors_on(job, path):
            power, by_azimuth, by_tilt = beam_of(job, settings, path, gain, sector, undone)
            store(beams, at + POWER * LANES, power)
            store(beams, at + AZIMUTH * LANES, by_azimuth)
            store(beams, at + TILT * LANES, by_tilt)
            if sectors.has_layers:
                may_camp = power * paths.noise_w[draw.place] >= sectors.camp_w[sector]
                rank = where(power > top, where(may_camp, sectors.rank[sector], none), rank)
                noise = where(power > top, sectors.noise_factor[sector], noise)
            second = where(power > top, first, where(power > below_top, sector, second))
            first = where(power > top, sector, first)
            if paths.is_coupled:
                sent = power * load_of(job, group, sector)
                rest, top_sent = rest + where(power > top, top_sent, sent), where(power > top, sent, top_sent)
            else:
                rest += minimum(power, top)
            below_top = maximum(below_top, minimum(power, top))
            top, at = maximum(power, top), at + PARAMETERS * LANES
        own = paths.channel[np.uint32(paths.mast[path])]
        if path + 1 == stop or paths.channel[np.uint32(paths.mast[path + 1])] != own:
            offer = Reception(top, below_top, fma(rest, paths.load, noise), first, second, none + own)
            best, best_rank = _better(best, best_rank, offer, rank), maximum(rank, best_rank)
            top = below_top = rest = top_sent = zero
    return best


@inline
def _better(held: Reception, held_rank: Lanes, offer: Reception, rank: Lanes) -> Reception:
    """Of two channels. The best cell of the other is the runner-up, if it has the same rank and is nearer."""
    wins = (rank > held_rank) | ((rank == held_rank) & (offer.signal > held.signal))
    loser = where(rank == held_rank, where(wins, held.signal, offer.signal), 0)
    runner_up, second = where(wins, offer.runner_up, held.runner_up), where(wins, offer.second, held.second)
    return Reception(
        where(wins, offer.signal, held.signal),
        maximum(loser, runner_up),
        where(wins, offer.unwanted, held.unwanted),
        where(wins, offer.server, held.server),
        where(loser > runner_up, where(wins, held.server, offer.server), second),
        where(wins, offer.channel, held.channel),
    )


@inline
def sinr_margin(job: Job, reception: Reception) -> Lanes:
    return log(reception.signal / reception.unwanted) - job.paths.threshold


@inline
def signal_margin(job: Job, reception: Reception, draw: Draw) -> Lanes:
    return log(reception.signal) + job.paths.signal_room[draw.place]


@inline
def margin_of(job: Job, reception: Reception, draw: Draw) -> Lanes:
    return minimum(sinr_margin(job, reception), signal_margin(job, reception, draw))


@inline
def sinr_of(reception: Reception) -> Lanes:
    return maximum(reception.signal / reception.unwanted, _LEAST_SINR)


@inline
def rate_of(reception: Reception) -> Lanes:
    return log(log(sinr_of(reception) + 1) * 1.442695) * PER_NEPER


@inline
def crowding_of(job: Job, group: int, sector: Lanes) -> Lanes:
    return simd.gather(job.crowding[group], sector * LANES + simd.iota())


@inline
def carries(job: Job, reception: Reception) -> Lanes:
    """From 0 to 1."""
    return smoothed(sinr_margin(job, reception) * job.population.step.survey_sharpness)


@inline
def value_of(job: Job, group: int, reception: Reception, draw: Draw) -> Lanes:
    if job.paths.is_throughput:
        return rate_of(reception) - crowding_of(job, group, reception.server) * PER_NEPER
    if job.paths.is_carried:
        return carries(job, reception) * traffic_of(job, group, reception.server, SHARE)
    return smoothed(margin_of(job, reception, draw) * job.population.step.survey_sharpness)


@inline
def net_value_of(job: Job, group: int, reception: Reception, draw: Draw) -> Lanes:
    value = value_of(job, group, reception, draw)
    if job.paths.is_carried:
        return value - traffic_of(job, group, reception.server, PRICE) / bits_of(sinr_of(reception))
    return value
