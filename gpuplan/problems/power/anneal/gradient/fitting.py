"""The twin of kernels/power/gradient/fitting.cu, which describes it. A lane is a direction."""

from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.float_math import exp2, log
from gpuplan.backend.jit import float32, inline, int64, jit, subroutine
from gpuplan.backend.philox import below, philox
from gpuplan.backend.simd import LANES, Lanes, clamp, fma, load, maximum, store
from gpuplan.core.instance import DIRECTIONS, Array
from gpuplan.problems.power.anneal.gradient.layout import (
    BARRED,
    FIRST_PHASE,
    FIRST_SHARE,
    IS_DUE,
    IS_NEW,
    MODEL,
    PADDED_DIRECTIONS,
    PEAK,
    PHASES,
    ROTATION,
    ROTATIONS,
    Antennas,
    Job,
)
from gpuplan.problems.power.anneal.gradient.settings import OCTAVES_PER_DB
from gpuplan.problems.power.anneal.gradient.shapes import BORROWED_WEIGHT
from gpuplan.problems.power.antennas import SHARES
from gpuplan.problems.power.changes import OF_DIAGRAM
from gpuplan.search.gradient.population import OWN_DRAWS, SQUARE, VALUE, share_of

FITTING_BLOCK = 64

_DB_PER_NEPER = 4.3429448
_FIELD_BITS, _FIELD_MASK = 8, 255  # of a face, in a packed number
_FURTHEST_DB = 128.0
_MEAN_SCALE, _SQUARE_SCALE = 2.0**22, 2.0**16  # of the sums in fixed point
_LEAST_POWER = 2.0**-40
_SHIFT_PHASE, _MOVE_SHARE, _FEED_AFRESH, _MOVES = 2, 5, 7, 8  # where each move's chances start, after turning
_LONGEST_MOVE = 4  # steps of an angle
_TODAY_ONE_IN = 4  # random antennas
_WANTED, _WEIGHT, _PER_CAP, _POWER, _ROWS = range(5)


class Antenna(NamedTuple):
    model: int
    rotation: int
    shares: int  # a byte for each face, as is the next
    phases: int


@inline
def _of_face(packed: int, face: int) -> int:
    return packed >> (_FIELD_BITS * face) & _FIELD_MASK


@inline
def _with_face(packed: int, face: int, number: int) -> int:
    return packed + ((number - _of_face(packed, face)) << (_FIELD_BITS * face))


@inline
def _highest(positive: Lanes) -> float:
    return float32(np.int32(simd.highest(simd.reinterpret(positive, np.int32))).view(np.float32))


@subroutine
def _radiate(antennas: Antennas, antenna: Antenna, rows: Array) -> float:
    """Leaves its power in each direction among the rows, and returns the highest."""
    first = (antenna.model * ROTATIONS + antenna.rotation) * antennas.faces
    peak = simd.splat(float32(_LEAST_POWER))
    for at in range(0, PADDED_DIRECTIONS, LANES):
        real = imaginary = simd.splat(float32(0))
        for face in range(antennas.faces):
            feed = np.uint64(2 * (_of_face(antenna.shares, face) * PHASES + _of_face(antenna.phases, face)))
            feed_real, feed_imaginary = antennas.feed[feed], antennas.feed[feed + np.uint64(1)]
            cell = 2 * (first + face) * PADDED_DIRECTIONS + at
            own_real, own_imaginary = (
                load(antennas.field, cell),
                load(antennas.field, cell + PADDED_DIRECTIONS),
            )
            real = fma(own_imaginary, -feed_imaginary, fma(own_real, feed_real, real))
            imaginary = fma(own_imaginary, feed_real, fma(own_real, feed_imaginary, imaginary))
        power = fma(real, real, imaginary * imaginary)
        store(rows[_POWER], at, power)
        peak = maximum(peak, power)
    peak_power = _highest(peak)
    for at in range(0, PADDED_DIRECTIONS, LANES):
        store(rows[_POWER], at, maximum(load(rows[_POWER], at), peak_power * float32(antennas.floor)))
    return peak_power


@subroutine
def _misfit(rows: Array) -> float:
    """The weighted mean square of the powers' distance in dB from those wanted, at their best level."""
    moment = squares = simd.splat(np.int32(0))
    load_on_cap = simd.splat(float32(_LEAST_POWER))
    for at in range(0, PADDED_DIRECTIONS, LANES):
        power = load(rows[_POWER], at)
        apart_db = clamp(
            fma(log(power), -_DB_PER_NEPER, load(rows[_WANTED], at)), -_FURTHEST_DB, _FURTHEST_DB
        )
        weighted_db = apart_db * load(rows[_WEIGHT], at)
        moment += simd.convert(weighted_db * _MEAN_SCALE, np.int32)
        squares += simd.convert(weighted_db * apart_db * _SQUARE_SCALE, np.int32)
        load_on_cap = maximum(load_on_cap, power * load(rows[_PER_CAP], at))
    mean_db = float32(simd.total(moment)) * float32(1 / _MEAN_SCALE)
    over_db = simd.lane(maximum(fma(log(simd.splat(_highest(load_on_cap))), _DB_PER_NEPER, mean_db), 0), 0)
    return float32(
        float32(simd.total(squares)) * float32(1 / _SQUARE_SCALE) - mean_db * mean_db + over_db * over_db
    )


@inline
def _random_antenna(antennas: Antennas, draws: tuple[int, int, int, int]) -> Antenna:
    """It feeds one face or two, in any phases."""
    one, other = below(draws[2], antennas.faces), below(draws[3], antennas.faces)
    part, phases = (draws[2] & _FIELD_MASK) % SHARES, int64(0)
    shares = (part << (_FIELD_BITS * one)) + ((SHARES - part) << (_FIELD_BITS * other))
    if antennas.faces > 1:
        phases = _with_face(phases, one, (draws[3] & _FIELD_MASK) % PHASES)
    return Antenna(
        int64(below(draws[0], antennas.models)), int64(below(draws[1], ROTATIONS)), int64(shares), phases
    )


@inline
def _moved(antennas: Antennas, antenna: Antenna, draws: tuple[int, int, int, int]) -> Antenna:
    model, rotation, shares, phases = antenna
    move, face, size = (
        below(draws[0], _MOVES),
        below(draws[1], antennas.faces),
        1 + below(draws[2], _LONGEST_MOVE),
    )
    steps = size if draws[2] & 1 else -size
    if move < _SHIFT_PHASE:
        return Antenna(model, (rotation + ROTATIONS + steps) % ROTATIONS, shares, phases)
    if antennas.faces == 1:
        return _random_antenna(antennas, (draws[1], draws[2], draws[3], draws[3]))
    if move < _MOVE_SHARE:
        return Antenna(
            model,
            rotation,
            shares,
            _with_face(phases, face, (_of_face(phases, face) + PHASES + steps) % PHASES),
        )
    giver = (face + 1 + below(draws[3], antennas.faces - 1)) % antennas.faces
    part = min(_of_face(shares, giver), (size + 1) // 2)
    if move >= _FEED_AFRESH or not _of_face(shares, face):
        phases = _with_face(phases, face, (draws[3] & _FIELD_MASK) % PHASES)
    return Antenna(
        model, rotation, shares + (part << (_FIELD_BITS * face)) - (part << (_FIELD_BITS * giver)), phases
    )


@inline
def _draws(job: Job, site: int, replica: int, number: int) -> tuple[int, int, int, int]:
    return philox(job.population.seed, job.population.generation.number, site, replica, OWN_DRAWS + number)


@subroutine
def _descend(
    job: Job, site: int, replica: int, antenna: Antenna, first: int, moves: int, rows: Array
) -> tuple[Antenna, float]:
    """The best antenna after some random moves, and its misfit. `first` numbers their draws."""
    _radiate(job.antennas, antenna, rows)
    least = _misfit(rows)
    for number in range(first, first + moves):
        trial = _moved(job.antennas, antenna, _draws(job, site, replica, number))
        _radiate(job.antennas, trial, rows)
        misfit = _misfit(rows)
        if misfit < least:
            antenna, least = trial, misfit
    return antenna, least


@inline
def _fill_rows(job: Job, site: int, layers: Array, level_db: float, rows: Array) -> None:
    squares = mass = float32(0)
    for direction in range(DIRECTIONS):
        squares += layers[SQUARE, direction]
    epsilon = squares * float32(BORROWED_WEIGHT) / float32(DIRECTIONS) + float32(1)
    for direction in range(DIRECTIONS):
        mass += np.sqrt(layers[SQUARE, direction] + epsilon)
    for at in range(PADDED_DIRECTIONS):
        direction = at if at < DIRECTIONS else 0
        rows[_WANTED, at] = layers[VALUE, direction] - level_db
        rows[_WEIGHT, at] = np.sqrt(layers[SQUARE, direction] + epsilon) / mass if at < DIRECTIONS else 0
        rows[_PER_CAP, at] = level_db - job.retrofit.cap_db[site, direction]
        rows[_POWER, at] = job.retrofit.today_shape_db[site, direction]
    for at in range(0, PADDED_DIRECTIONS, LANES):
        store(rows[_PER_CAP], at, exp2(load(rows[_PER_CAP], at) * OCTAVES_PER_DB))
        store(rows[_POWER], at, exp2(load(rows[_POWER], at) * OCTAVES_PER_DB))


@inline
def _antenna_in(row: Array, faces: int) -> Antenna:
    shares = phases = int64(0)
    for face in range(faces):
        shares += int64(row[FIRST_SHARE + face]) << (_FIELD_BITS * face)
        phases += int64(row[FIRST_PHASE + face]) << (_FIELD_BITS * face)
    return Antenna(int64(row[MODEL]), int64(row[ROTATION]), shares, phases)


@inline
def _write(job: Job, antenna: Antenna, row: Array, shape: Array, rows: Array) -> None:
    row[MODEL], row[ROTATION] = antenna.model, antenna.rotation
    for face in range(job.antennas.faces):
        row[FIRST_SHARE + face] = _of_face(antenna.shares, face)
        row[FIRST_PHASE + face] = _of_face(antenna.phases, face)
    peak_power = _radiate(job.antennas, antenna, rows)
    for at in range(0, PADDED_DIRECTIONS, LANES):
        store(rows[_POWER], at, log(load(rows[_POWER], at) / peak_power) * _DB_PER_NEPER)
    for direction in range(DIRECTIONS):
        shape[direction] = rows[_POWER, direction]


@inline
def _fit(job: Job, site: int, replica: int, rows: Array) -> None:
    retrofit, antennas, (group, lane) = job.retrofit, job.antennas, divmod(replica, LANES)
    parameters = job.population.parameters[group, :, :, :, lane]
    row, shape = (
        parameters[retrofit.first_antenna + site, VALUE],
        parameters[retrofit.first_shape + site, VALUE],
    )
    draws, is_due = _draws(job, site, replica, 0), row[IS_DUE] > 0
    antenna = _random_antenna(antennas, draws)
    is_new = not retrofit.may_keep[site] or draws[0] % _TODAY_ONE_IN != 0
    if not is_due:
        _fill_rows(job, site, parameters[site], shape[PEAK], rows)
        of_today = _misfit(rows)
        antenna, least = _descend(job, site, replica, antenna, 1, antennas.fresh_moves, rows)
        own, misfit = _descend(
            job,
            site,
            replica,
            _antenna_in(row, antennas.faces),
            1 + antennas.fresh_moves,
            antennas.moves,
            rows,
        )
        if misfit <= least:
            antenna, least = own, misfit
        is_new = not retrofit.may_keep[site] or least < of_today
    _write(job, antenna, row, shape, rows)
    row[IS_NEW], row[IS_DUE] = is_new, 0
    for direction in range(DIRECTIONS if is_due else 0):
        own_db = shape[direction] if is_new else retrofit.today_shape_db[site, direction]
        parameters[site, VALUE, direction] = own_db + shape[PEAK]


@jit
def fit_antennas(start: int, stop: int, job: Job) -> None:
    rows = np.empty((_ROWS, PADDED_DIRECTIONS), np.float32)
    for site in share_of(job.population, job.bounds.sites, start, stop):
        if job.retrofit.switch_row[site, OF_DIAGRAM] != BARRED:
            for replica in range(job.population.groups * LANES):
                _fit(job, site, replica, rows)
