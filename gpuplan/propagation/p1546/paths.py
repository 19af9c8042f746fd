"""The numba twin of kernels/propagation/p1546/paths.cu. A vector's paths lead to neighbouring points."""

import math
from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.jit import inline, jit
from gpuplan.backend.simd import LANES, Lanes, lane, maximum, where
from gpuplan.backend.simd_math import atan2
from gpuplan.backend.structs import Doubles, Longs, struct
from gpuplan.core.instance import Array
from gpuplan.propagation.p1546.field import Path, Radio, basic_losses_db
from gpuplan.propagation.pairs import Ends, offsets_m, rise_m
from gpuplan.propagation.profiles import (
    MOST_STEPS,
    SEA,
    Profiles,
    Terrain,
    blank_profiles,
    narrow,
    trace,
    wide,
)

TX_REACH_KM: float = 15
RX_REACH_KM: float = 16
"""How far from each end the terrain's heights count."""
LONGEST_STEP_M = 3000
"""So that some samples lie within those."""

_SLACK_KM = 1e-4


@struct
class Clutter(NamedTuple):
    site_m: Doubles  # [sites] negative if not known
    point_m: Doubles  # [points]
    surroundings: Longs  # [points]


class _Survey(NamedTuple):
    length_km: Lanes  # NaN for a path with a gap
    sea_km: Lanes
    effective_m: Lanes
    tx_angle: Lanes
    rx_angle: Lanes


@inline
def _degrees(metres_a_km: Lanes) -> Lanes:
    return atan2(wide(metres_a_km), simd.splat(1000.0)) * (180 / math.pi)


@inline
def _surveyed(profiles: Profiles, steps: int, tx: Lanes, rx: Lanes) -> _Survey:
    length, zero = simd.load(profiles.to_rx, 0), simd.splat(np.float32(0))
    nearest = where(length < TX_REACH_KM, length / 5, 3) - _SLACK_KM
    tx_slope = rx_slope = zero - np.inf
    first = last = total = count = everything = wet = halves = zero
    before = zero - 1
    for at in range(0, (steps + 1) * LANES, LANES):
        d = simd.load(profiles.from_tx, at)
        e = simd.load(profiles.to_rx, at)
        height = simd.load(profiles.height, at)
        is_new, everything, before = d > before, everything + height, d
        width = where(is_new, where((d > 0) & (e > 0), zero + 2, 1), 0)
        wet, halves = wet + where(simd.load(profiles.zone, at) == SEA, width, 0), halves + width
        near_tx = (d > 0) & (d <= TX_REACH_KM + _SLACK_KM)
        near_rx = (e > 0) & (e <= RX_REACH_KM + _SLACK_KM)
        if simd.bits(near_tx):
            tx_slope = where(near_tx, maximum(tx_slope, (height - tx) / d), tx_slope)
            counts = near_tx & is_new & (d >= nearest)
            first, last = where(counts & (count == 0), height, first), where(counts, height, last)
            total, count = where(counts, total + height, total), where(counts, count + 1, count)
        if simd.bits(near_rx):
            rx_slope = where(near_rx, maximum(rx_slope, (height - rx) / e), rx_slope)
    effective_m = tx - (total - (first + last) / 2) / (count - 1)
    whole_km = where(everything == everything, length, np.nan)
    return _Survey(
        wide(whole_km),
        wide(length * (wet / halves)),
        wide(effective_m),
        _degrees(tx_slope),
        _degrees(rx_slope),
    )


@jit
def p1546_terrain(
    start: int,
    stop: int,
    sites: Ends,
    points: Ends,
    clutter: Clutter,
    terrain: Terrain,
    radio: Radio,
    place: Array,
    loss_db: Array,
    interference_loss_db: Array,
) -> None:
    profiles, zero = blank_profiles(MOST_STEPS, terrain.has_clutter), simd.splat(0.0)
    for at in range(start, stop, LANES):
        site, first = divmod(at, points.count)
        (east_m, north_m), tx_m = offsets_m(sites, points, site, first), sites.height_m[site]
        length_km = maximum(simd.sqrt(east_m * east_m + north_m * north_m), 1) / 1000
        survey = _Survey(length_km, zero, zero + tx_m, zero, zero)
        rises_m = rise_m(sites, points, site, first)
        if radio.has_terrain:
            steps = trace(terrain, sites.x[site], sites.y[site], east_m, north_m, profiles)
            rx = simd.load(points.ground_m, first) + simd.load(points.height_m, first)
            survey = _surveyed(profiles, steps, narrow(zero + sites.ground_m[site] + tx_m), narrow(rx))
        for own in range(LANES):
            point, pair, sea_km = first + own, at - first + place[first + own], lane(survey.sea_km, own)
            path = Path(
                lane(survey.length_km, own) - sea_km,
                sea_km,
                lane(survey.effective_m, own),
                tx_m,
                points.height_m[point],
                -lane(rises_m, own),
                lane(survey.tx_angle, own),
                lane(survey.rx_angle, own),
                clutter.site_m[site],
                clutter.point_m[point],
                clutter.surroundings[point],
            )
            losses_db = (math.nan, math.nan) if math.isnan(path.land_km) else basic_losses_db(radio, path)
            loss_db[pair], interference_loss_db[pair] = losses_db


@jit
def p1546_path(start: int, stop: int, path: Path, radio: Radio, loss_db: Array) -> None:
    loss_db[0] = basic_losses_db(radio, path)[0]
