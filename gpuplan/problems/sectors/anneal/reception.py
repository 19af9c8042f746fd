"""The twin of kernels/sectors/reception.cuh, which describes it. A lane is a replica."""

import math
from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.float_math import exp2, log, smoothed
from gpuplan.backend.jit import NONE, float32, inline, int64
from gpuplan.backend.simd import LANES, Lanes, clamp, fma, load, maximum, minimum, store, where
from gpuplan.core.instance import Array
from gpuplan.problems.sectors.anneal.layout import LOAD, OFF_DB, PER_NEPER, PRICE, SHARE, TRAFFIC_ROWS, Job
from gpuplan.problems.sectors.model import AZIMUTH, FIRST_CAP, FIRST_VERTICAL, PARAMETERS, POWER, TILT
from gpuplan.problems.sectors.traffic import LEAST_CARRYING, MOST_BITS, OF_SHANNON
from gpuplan.search.gradient.errors import Draw, path_factor
from gpuplan.search.gradient.population import VALUE, is_changed

LEAST_SINR = 2.0**-10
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
    rank: Lanes
    second_sinr: Lanes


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
def is_held(job: Job, group: int, sector: int, parameter: int, flipped: int) -> Lanes:
    """By its switch. The change of the site `flipped` counts as undone if it is made, and the reverse."""
    switch = job.sectors.held_by[sector, parameter]
    if switch < 0:
        return simd.iota() < 0
    is_sleep = job.sectors.is_sleep[switch - job.population.terms.first_switch]
    is_thrown = where(is_changed(job.population, group, switch), simd.splat(np.int32(1)), 0)
    return is_thrown == np.int32(is_sleep != (switch == flipped))


@inline
def setting_of(job: Job, group: int, sector: int, parameter: int, flipped: int) -> Lanes:
    population, sectors = job.population, job.sectors
    today = simd.splat(sectors.today[sector, parameter])
    value = load(population.parameters[group, sector, VALUE], parameter * LANES)
    steps = simd.floor(value + 0.5) if population.step.is_rounded else value
    setting = fma(steps, sectors.step[parameter], sectors.origin[sector, parameter])
    setting = today if sector == flipped else where(is_changed(population, group, sector), setting, today)
    held = simd.splat(float32(OFF_DB)) if parameter == POWER else today
    return where(is_held(job, group, sector, parameter, flipped), held, setting)


@inline
def _setting_under(job: Job, group: int, sector: int, parameter: int, flipped: int) -> Lanes:
    if flipped != NONE and flipped in (sector, int64(job.sectors.held_by[sector, parameter])):
        return setting_of(job, group, sector, parameter, flipped)
    return load(job.population.settings[group], (sector * PARAMETERS + parameter) * LANES)


@inline
def beam_of(job: Job, group: int, path: int, gain: float, sector: int, flipped: int) -> Beam:
    sectors, own = job.sectors, np.uint32(sector)
    azimuth = _setting_under(job, group, int64(np.uint32(sectors.leader[own])), AZIMUTH, flipped)
    tilt = _setting_under(job, group, int64(own), TILT, flipped)
    level_db = _setting_under(job, group, int64(own), POWER, flipped)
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
def receive(job: Job, group: int, draw: Draw, flipped: int, beams: Array) -> Reception:
    """Also fills `beams` [links, 3, 16], which spares a CPU from working them out again."""
    paths, sectors, at = job.paths, job.sectors, 0
    zero, none = simd.splat(float32(0)), simd.splat(np.int32(0))
    best = Reception(zero, zero, zero + 1, none, none, none, none - 1, zero)
    top = below_top = rest = top_sent = zero  # these and the next are of one channel
    first, second, rank, noise = none, none, none + 1, zero + 1
    stop = paths.first_path[draw.place + 1]
    for path in paths_of(job, draw):
        gain = gain_of(job, draw, path)
        for sector in sectors_on(job, path):
            power, by_azimuth, by_tilt = beam_of(job, group, path, gain, sector, flipped)
            store(beams, at + POWER * LANES, power)
            store(beams, at + AZIMUTH * LANES, by_azimuth)
            store(beams, at + TILT * LANES, by_tilt)
            if sectors.has_layers:
                rank = where(power > top, rank_of(job, draw, sector, power), rank)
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
            offer = Reception(
                top, below_top, fma(rest, paths.load, noise), first, second, none + own, rank, zero
            )
            best = _better(job, draw, best, offer)
            top = below_top = rest = top_sent = zero
    return best


@inline
def rank_of(job: Job, draw: Draw, sector: int, power: Lanes) -> Lanes:
    """Where there are layers."""
    may_camp = power * job.paths.noise_w[draw.place] >= job.sectors.camp_w[sector]
    return where(may_camp, job.sectors.rank[sector], simd.splat(np.int32(0)))


@inline
def outranks(rank: Lanes, power: Lanes, held: Reception) -> Lanes:
    return (rank > held.rank) | ((rank == held.rank) & (power > held.signal))


@inline
def _either(takes_one: Lanes, one: Reception, other: Reception) -> Reception:
    return Reception(
        where(takes_one, one.signal, other.signal),
        where(takes_one, one.runner_up, other.runner_up),
        where(takes_one, one.unwanted, other.unwanted),
        where(takes_one, one.server, other.server),
        where(takes_one, one.second, other.second),
        where(takes_one, one.channel, other.channel),
        where(takes_one, one.rank, other.rank),
        where(takes_one, one.second_sinr, other.second_sinr),
    )


@inline
def _challenge(job: Job, draw: Draw, winner: Reception, loser: Reception) -> Lanes:
    sectors, noise_w = job.sectors, job.paths.noise_w[draw.place]
    if not sectors.has_layers:
        return loser.signal
    share_of_camping = loser.signal * noise_w / simd.gather(sectors.camp_w, loser.server)
    would_win = (simd.gather(sectors.rank, loser.server) > winner.rank) & (loser.rank == 0)
    least_to_camp = simd.gather(sectors.camp_w, winner.server) / noise_w
    by_rank = where(loser.rank == winner.rank, loser.signal, least_to_camp)
    return where(would_win, winner.signal * share_of_camping, by_rank)


@inline
def _better(job: Job, draw: Draw, held: Reception, offer: Reception) -> Reception:
    """Of two channels."""
    wins = outranks(offer.rank, offer.signal, held)
    winner, loser = _either(wins, offer, held), _either(wins, held, offer)
    challenge = _challenge(job, draw, winner, loser)
    signal, _, unwanted, server, _, channel, rank, _ = winner
    challenged = Reception(
        signal, challenge, unwanted, server, loser.server, channel, rank, loser.signal / loser.unwanted
    )
    return _either((loser.signal > 0) & (challenge > winner.runner_up), challenged, winner)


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
    return maximum(reception.signal / reception.unwanted, LEAST_SINR)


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
