"""The twin of kernels/sectors/step.cu, which describes it. A lane is a replica."""

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.float_math import log, smoothed
from gpuplan.backend.jit import NONE, float32, inline, jit
from gpuplan.backend.philox import below
from gpuplan.backend.relay import claim, hand_in
from gpuplan.backend.simd import LANES, Lanes, clamp, fma, load, maximum, minimum, store, where
from gpuplan.backend.sums import add_to
from gpuplan.core.instance import Array
from gpuplan.problems.sectors.anneal.layout import PRICE, SHARE, Job
from gpuplan.problems.sectors.anneal.reception import (
    BITS_A_NEPER,
    LEAST_SINR,
    Reception,
    bits_of,
    crowding_of,
    is_held,
    load_of,
    margin_of,
    paths_of,
    receive,
    sectors_on,
    setting_of,
    signal_margin,
    sinr_margin,
    sinr_of,
    traffic_of,
)
from gpuplan.problems.sectors.model import AZIMUTH, PARAMETERS, POWER, TILT
from gpuplan.problems.sectors.traffic import LEAST_CARRYING, MOST_BITS
from gpuplan.search.gradient.adam import begin_step, preconditioner_of, step_db, take_gradient, update_moments
from gpuplan.search.gradient.errors import Draw, draw_of
from gpuplan.search.gradient.objective import logistic_density, visit_weight
from gpuplan.search.gradient.population import (
    ENTERS,
    EVENT_DRAWS,
    MUTATES,
    NO_EVENT,
    VALUE,
    draws_of,
    is_changed,
    points_of,
    runs_of,
    share_of,
    sharpness_of,
    take_event,
)

_MOST_RELIEF = 4.0  # nepers of crowding
_FAINTEST_RIVAL = 2.0**-30  # of the server's signal
_ANY_PARAMETERS = 2**PARAMETERS - 1  # a bit for each
_PLACE_BITS = 10  # of a random word, for where each parameter lands


@inline
def _handover(reception: Reception, sharpness: Lanes, scale: Lanes, relief: Lanes) -> Lanes:
    lead = log(reception.signal / maximum(reception.runner_up, reception.signal * _FAINTEST_RIVAL))
    return (
        logistic_density(lead * sharpness) * (scale * sharpness) * clamp(relief, -_MOST_RELIEF, _MOST_RELIEF)
    )


@inline
def _by_signals(
    job: Job, group: int, draw: Draw, reception: Reception, weight: float
) -> tuple[Lanes, Lanes, Lanes]:
    sharpness, sinr, handover = (
        sharpness_of(job.population, group),
        sinr_of(reception),
        simd.splat(float32(0)),
    )
    is_elsewhere = reception.second_sinr > 0
    second_sinr = where(is_elsewhere, maximum(reception.second_sinr, LEAST_SINR), sinr)
    if job.paths.is_throughput:
        scale, nats = weight / fma(sharpness, 4, 4), log(sinr + 1)
        by_server = by_sinr = scale * sinr / ((sinr + 1) * nats)
        relief = crowding_of(job, group, reception.second) - crowding_of(job, group, reception.server)
        relief += where(is_elsewhere, log(nats / log(second_sinr + 1)), 0)
        handover = _handover(reception, sharpness, scale, relief)
    elif job.paths.is_carried:
        scale, bits = weight / fma(sharpness, 4, 4), bits_of(sinr)
        share = traffic_of(job, group, reception.server, SHARE)
        price = traffic_of(job, group, reception.server, PRICE)
        by_bits = where((sinr > LEAST_CARRYING) & (bits < MOST_BITS), sinr / (sinr + 1) * BITS_A_NEPER, 0)
        by_sinr = logistic_density(sinr_margin(job, reception) * sharpness) * (sharpness * share)
        by_server = by_sinr = scale * (by_sinr + minimum(price / (bits * bits) * by_bits, _MOST_RELIEF))
        relief = share - traffic_of(job, group, reception.second, SHARE)
        relief += traffic_of(job, group, reception.second, PRICE) / bits_of(second_sinr) - price / bits
        handover = _handover(reception, sharpness, scale, relief)
    else:
        margin = margin_of(job, reception, draw)
        by_server = logistic_density(margin * sharpness) * weight
        by_sinr = where(sinr_margin(job, reception) <= signal_margin(job, reception, draw), by_server, 0)
        if simd.bits(is_elsewhere):
            relief = smoothed(sinr_margin(job, reception) * sharpness)
            relief -= smoothed((log(second_sinr) - job.paths.threshold) * sharpness)
            handover = where(is_elsewhere, _handover(reception, sharpness, weight / sharpness, relief), 0)
    rank = simd.gather(job.sectors.rank, reception.second)
    by_server += where(is_elsewhere & (rank > reception.rank), 0, handover)
    by_second = where(is_elsewhere & (rank < reception.rank), 0, 0 - handover)
    return by_server, by_second, by_sinr * -job.paths.load / reception.unwanted


@inline
def _add_point(job: Job, step: int, part: int, group: int, point: int, beams: Array) -> None:
    weight = visit_weight(job.population, step, group, point)
    if weight == 0:
        return
    draw = draw_of(job.population, step, point)
    reception = receive(job, group, draw, NONE, beams)
    by_server, by_second, by_others = _by_signals(job, group, draw, reception, weight)
    if not simd.bits((by_server != 0) | (by_second != 0)):
        return
    gradient, link = job.population.gradient[part, group], 0
    for path in paths_of(job, draw):
        by_other = where(
            reception.channel == job.paths.channel[np.uint32(job.paths.mast[path])], by_others, 0
        )
        for sector in sectors_on(job, path):
            sent = load(beams, link + POWER * LANES)
            if job.paths.is_coupled:
                sent *= load_of(job, group, sector)
            by_level = fma(sent, by_other, where(reception.second == sector, by_second, 0))
            by_level = where(reception.server == sector, by_server, by_level)
            at = sector * PARAMETERS * LANES
            of_antenna = job.sectors.leader[np.uint32(sector)] * PARAMETERS * LANES
            by_azimuth, by_tilt = load(beams, link + AZIMUTH * LANES), load(beams, link + TILT * LANES)
            add_to(gradient, of_antenna + AZIMUTH * LANES, simd.convert(by_level * by_azimuth, np.int32))
            add_to(gradient, at + TILT * LANES, simd.convert(by_level * by_tilt, np.int32))
            add_to(gradient, at + POWER * LANES, simd.convert(by_level, np.int32))
            link += PARAMETERS * LANES


@inline
def _add_part(job: Job, step: int, part: int, beams: Array) -> None:
    population = job.population
    for group in range(population.groups):
        for run in runs_of(population, part):
            for point in points_of(population, run):
                _add_point(job, step, part, group, point, beams)


@inline
def _set_settings(job: Job, group: int, sector: int) -> None:
    for parameter in range(PARAMETERS):
        setting = setting_of(job, group, sector, parameter, NONE)
        store(job.population.settings[group, sector], parameter * LANES, setting)


@inline
def _update(job: Job, group: int, sector: int) -> None:
    population, sectors = job.population, job.sectors
    values, changed = population.parameters[group, sector, VALUE], is_changed(population, group, sector)
    for parameter in range(PARAMETERS):
        update_moments(
            population, group, sector, parameter, take_gradient(population, group, sector, parameter)
        )
        preconditioner = preconditioner_of(population, group, sector, parameter, simd.splat(float32(0)))
        value = load(values, parameter * LANES)
        change_db = step_db(population, group, sector, parameter, preconditioner)
        moved = fma(change_db, sectors.steps_per_db[parameter], value)
        moved = clamp(moved, sectors.lowest[sector, parameter], sectors.highest[sector, parameter])
        if job.has_hysteresis:
            nearest = simd.floor(moved + 0.5)
            moved = where(nearest != simd.floor(value + 0.5), nearest, moved)
        moved = where(is_held(job, group, sector, parameter, NONE), value, moved)
        store(values, parameter * LANES, where(changed, moved, value))
    _set_settings(job, group, sector)


@inline
def _update_part(job: Job, step: int, part: int) -> None:
    population = job.population
    for group in range(population.groups):
        for sector in share_of(population, population.terms.first_switch, part, part + 1):
            begin_step(population, step, group, sector)
            _update(job, group, sector)


@jit
def add_sectors_gradient(start: int, stop: int, job: Job, step: int) -> None:
    beams = np.empty(job.paths.most_links * PARAMETERS * LANES, np.float32)
    for part in range(start, stop):
        _add_part(job, step, part, beams)


@jit
def update_sectors(start: int, stop: int, job: Job, step: int) -> None:
    for part in range(start, stop):
        _update_part(job, step, part)


@jit
def take_steps(job: Job, relay: Array) -> None:
    beams = np.empty(job.paths.most_links * PARAMETERS * LANES, np.float32)
    half_steps, parts = 2 * job.population.step.count, job.population.parts
    half_step, part = claim(relay, half_steps, parts)
    while half_step < half_steps:
        if half_step % 2:
            _update_part(job, half_step // 2, part)
        else:
            _add_part(job, half_step // 2, part, beams)
        hand_in(relay)
        half_step, part = claim(relay, half_steps, parts)


@inline
def _perturb(job: Job, sector: int, replica: int) -> None:
    population = job.population
    event = take_event(population, sector, replica)
    is_off = simd.bits(is_held(job, replica // LANES, sector, POWER, NONE)) >> replica % LANES & 1
    if event == NO_EVENT or (event == MUTATES and is_off):
        return
    value = population.parameters[replica // LANES, sector, VALUE, :, replica % LANES]
    kind, places, _, _ = draws_of(population, sector, replica, EVENT_DRAWS)
    jumping = 1 + below(kind, _ANY_PARAMETERS) if event == MUTATES else kind & kind >> PARAMETERS
    for parameter in range(PARAMETERS):
        if jumping >> parameter & 1:
            place = places >> _PLACE_BITS * parameter & (1 << _PLACE_BITS) - 1
            lowest, highest = job.sectors.lowest[sector, parameter], job.sectors.highest[sector, parameter]
            value[parameter] = lowest + float32(place) / float32((1 << _PLACE_BITS) - 1) * (highest - lowest)
        elif event == ENTERS:
            value[parameter] = job.sectors.entry[sector, parameter]


@jit
def perturb_sectors(start: int, stop: int, job: Job) -> None:
    population = job.population
    for sector in share_of(population, population.terms.first_switch, start, stop):
        for replica in range(population.replicas):
            _perturb(job, sector, replica)
        for group in range(population.groups):
            _set_settings(job, group, sector)
