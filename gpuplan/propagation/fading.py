"""The numba twin of kernels/propagation/fading.cu."""

import math
from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.jit import inline, jit
from gpuplan.backend.simd import LANES, Lanes
from gpuplan.backend.simd_math import atan2, log10
from gpuplan.backend.structs import Bytes, Double, Doubles, Floats, Ints, Mutable, struct
from gpuplan.core.instance import DIRECTIONS, Array
from gpuplan.propagation.pairs import LIGHT_M_PER_US, Ends, offsets_m, rise_m

EFFECTIVE_EARTH_M: Double = 6371e3 * 4 / 3
PIVOT_M: Double = 10_000
SAMPLES_PER_DEGREE = 10
HORIZONTAL_SAMPLES = 360 * SAMPLES_PER_DEGREE + 2
VERTICAL_SAMPLES = 180 * SAMPLES_PER_DEGREE + 2
PATTERN_SAMPLES = HORIZONTAL_SAMPLES + VERTICAL_SAMPLES
_DEGREES: Double = 180 / math.pi


@struct
class Radios(NamedTuple):
    north_deg: Doubles  # [sites] the bearing of true north on the grid
    delay_us: Doubles  # [sites]
    peak_dbw: Doubles  # [sites]
    floor_dbw: Doubles  # [points] a link that cannot reach this is dropped
    pattern: Ints  # [sites] -1 for none
    rotation: Doubles  # [sites, 3, 3] from east, north, up to the antenna's right, front, up
    patterns: Floats  # [patterns, samples] dB down: from the front clockwise, then from the nadir up
    caps: Floats  # [patterns, samples] the most dB down, from the nadir up, if has_caps
    has_caps: int
    gain_db: Double  # ERP to EIRP, and the receiving antenna
    site_db: Doubles  # [sites] a loss at the transmitter
    point_db: Doubles  # [points] a loss at the receiver
    slope_db: Double  # a loss for each tenfold distance from 10 km, as far as it lies between ...
    nearest_m: Double
    farthest_m: Double


@struct
class Fading(NamedTuple):
    """Each [sites, padded points] in a matrix, or [links] in a list. A dropped link has infinite losses."""

    loss_db: Mutable[Floats]
    interference_loss_db: Mutable[Floats]
    delay_us: Mutable[Floats]
    direction: Mutable[Bytes]


@inline
def _interpolated(patterns: Array, first: int, degrees: Lanes) -> Lanes:
    below = simd.convert(degrees * SAMPLES_PER_DEGREE, np.int32)
    lower = simd.convert(simd.gather(patterns, below + first), np.float64)
    upper = simd.convert(simd.gather(patterns, below + (first + 1)), np.float64)
    return lower + (upper - lower) * (degrees * SAMPLES_PER_DEGREE - simd.convert(below, np.float64))


@inline
def _pattern_db(radios: Radios, site: int, east_m: Lanes, north_m: Lanes, up_m: Lanes) -> Lanes:
    axes = radios.rotation[site]
    right = axes[0, 0] * east_m + axes[0, 1] * north_m + axes[0, 2] * up_m
    front = axes[1, 0] * east_m + axes[1, 1] * north_m + axes[1, 2] * up_m
    up = axes[2, 0] * east_m + axes[2, 1] * north_m + axes[2, 2] * up_m
    azimuth = atan2(right, front) * _DEGREES
    elevation = atan2(up, simd.sqrt(right * right + front * front)) * _DEGREES
    first = radios.pattern[site] * PATTERN_SAMPLES
    horizontal_db = _interpolated(radios.patterns, first, simd.where(azimuth < 0, azimuth + 360, azimuth))
    down_db = horizontal_db + _interpolated(radios.patterns, first + HORIZONTAL_SAMPLES, elevation + 90)
    if not radios.has_caps:
        return down_db
    cap_db = _interpolated(radios.caps, radios.pattern[site] * VERTICAL_SAMPLES, elevation + 90)
    return simd.minimum(down_db, cap_db)


@inline
def _plus(loss_db: Array, at: int, extra_db: Lanes) -> Lanes:
    return simd.convert(
        simd.maximum(simd.convert(simd.load(loss_db, at), np.float64) + extra_db, 0), np.float32
    )


@jit
def shape_links(start: int, stop: int, sites: Ends, points: Ends, radios: Radios, matrix: Fading) -> None:
    for at in range(start, stop, LANES):
        site, point = divmod(at, points.count)
        east_m, north_m = offsets_m(sites, points, site, point)
        squared_m2 = east_m * east_m + north_m * north_m
        extra_db = simd.load(radios.point_db, point) + radios.site_db[site] - radios.gain_db
        if radios.slope_db:
            distance_m = simd.clamp(simd.sqrt(squared_m2), radios.nearest_m, radios.farthest_m)
            extra_db += log10(distance_m / PIVOT_M) * radios.slope_db
        if radios.pattern[site] >= 0:
            up_m = rise_m(sites, points, site, point) - squared_m2 / (2 * EFFECTIVE_EARTH_M)
            extra_db += _pattern_db(radios, site, east_m, north_m, up_m)
        loss_db = _plus(matrix.loss_db, at, extra_db)
        interference_loss_db = _plus(matrix.interference_loss_db, at, extra_db)
        least_db = simd.convert(simd.minimum(loss_db, interference_loss_db), np.float64)
        heard = radios.peak_dbw[site] - least_db >= simd.load(radios.floor_dbw, point)
        simd.store(matrix.loss_db, at, simd.where(heard, loss_db, np.inf))
        simd.store(matrix.interference_loss_db, at, simd.where(heard, interference_loss_db, np.inf))
        delay_us = simd.sqrt(squared_m2) / LIGHT_M_PER_US + radios.delay_us[site]
        simd.store(matrix.delay_us, at, simd.convert(delay_us, np.float32))
        bearing = atan2(east_m, north_m) * _DEGREES - radios.north_deg[site]
        sector = simd.floor((bearing + (725 + 1e-7)) / 10)
        direction = simd.convert(sector - simd.floor(sector / DIRECTIONS) * DIRECTIONS, np.int32)
        simd.store(matrix.direction, at, simd.convert(direction, np.uint8))


@jit
def count_links(start: int, stop: int, points: int, matrix: Fading, counts: Array) -> None:
    for site in range(start, stop):
        count = simd.splat(np.int32(0))
        for at in range(site * points, (site + 1) * points, LANES):
            count = simd.where(simd.load(matrix.loss_db, at) < np.inf, count + 1, count)
        counts[site] = simd.lane(simd.running_sum(count), LANES - 1)


@jit
def gather_links(
    start: int, stop: int, points: int, matrix: Fading, first_link: Array, link_point: Array, links: Fading
) -> None:
    for site in range(start, stop):
        link = first_link[site]
        for first in range(site * points, (site + 1) * points, LANES):
            kept = simd.bits(simd.load(matrix.loss_db, first) < np.inf)
            while kept:
                at = first + simd.lowest_bit(kept)
                kept &= kept - 1
                link_point[link] = at - site * points
                links.loss_db[link] = matrix.loss_db[at]
                links.interference_loss_db[link] = matrix.interference_loss_db[at]
                links.delay_us[link] = matrix.delay_us[at]
                links.direction[link] = matrix.direction[at]
                link += 1
