"""The numba twin of kernels/propagation/itm/paths.cu. A vector's paths lead to neighbouring points."""

import math
from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.jit import inline, jit, subroutine
from gpuplan.backend.simd import LANES, Lanes, splat, sqrt, where
from gpuplan.backend.simd_math import exp, log10
from gpuplan.backend.structs import Double, Doubles, struct
from gpuplan.core.instance import Array
from gpuplan.propagation.itm.attenuation import Wave, attenuation_db
from gpuplan.propagation.itm.survey import SCRATCH_ROWS, Ground, Path, share_of_irregularity, surveyed
from gpuplan.propagation.pairs import Ends, offsets_m
from gpuplan.propagation.profiles import MOST_STEPS, Terrain, blank_profiles, trace_heights

SINGLE_MESSAGE, ACCIDENTAL, MOBILE, BROADCAST = range(4)


@struct
class Curve(NamedTuple):
    """Of a climate, against the effective distance: it rises to a level, with a peak on the way."""

    level_db: Double
    peak_db: Double
    rise_m: Double
    peak_m: Double
    width_m: Double


@struct
class Quantile(NamedTuple):
    """The first three are standard normal deviates, and a positive one means less loss."""

    time: Double
    location: Double
    situation: Double
    time_spread: Curve


@struct
class Radio(NamedTuple):
    wave: Wave
    n0: Double
    median: Curve
    wanted: Quantile
    interfering: Quantile
    mode: int
    has_locations: int  # whether they add to the spread
    has_situations: int


@struct
class Profile(NamedTuple):
    """One that was typed out."""

    height_m: Doubles
    steps: int
    step_m: Double
    tx_height_m: Double
    rx_height_m: Double


@inline
def _on(curve: Curve, distance_m: Lanes) -> Lanes:
    off, squared = (distance_m - curve.peak_m) / curve.width_m, distance_m * distance_m
    return (curve.level_db + curve.peak_db / (1 + off * off)) * squared / (squared + curve.rise_m**2)


@inline
def _deviation_db(
    radio: Radio, at: Quantile, distance_m: Lanes, location_db: Lanes, situation_db: Lanes
) -> Lanes:
    time_db = _on(at.time_spread, distance_m)
    of_time, of_location = time_db * at.time, location_db * at.location
    unknown = situation_db * situation_db + of_time * of_time / (7.8 + at.situation**2)
    unknown += of_location * of_location / (24 + at.situation**2)
    both = time_db * time_db + location_db * location_db
    if radio.mode == SINGLE_MESSAGE:
        return at.situation * sqrt(both + unknown)
    if radio.mode == ACCIDENTAL:
        return of_time + at.situation * sqrt(location_db * location_db + unknown)
    known_db = at.time * sqrt(both) if radio.mode == MOBILE else of_time + of_location
    return known_db + at.situation * sqrt(unknown)


@inline
def _damped(over_free_db: Lanes) -> Lanes:
    return where(
        over_free_db < 0, over_free_db * (29 - over_free_db) / (29 - 10 * over_free_db), over_free_db
    )


@subroutine
def _basic_losses_db(radio: Radio, path: Path) -> tuple[Lanes, Lanes, Lanes]:
    """Of wanted and of interfering signals, and whether the model fails."""
    wave, length_m = radio.wave, path.length_m
    median_db, fails = attenuation_db(wave, path)
    knee_m = sqrt(18e6 * path.tx.effective_m) + sqrt(18e6 * path.rx.effective_m)
    knee_m += (575.7e12 / wave.number) ** (1 / 3)
    distance_m = where(length_m < knee_m, 130_000 * length_m / knee_m, 130_000 + length_m - knee_m)
    median_db -= _on(radio.median, distance_m)
    rough = wave.number * path.irregularity_m * share_of_irregularity(length_m)
    location_db = radio.has_locations * 10 * rough / (rough + 13)
    situation_db = radio.has_situations * (5 + 3 * exp(distance_m * (-1 / 100_000)))
    free_db = 32.45 + 20 * math.log10(wave.mhz / 1000) + 20 * log10(length_m) + path.refractivity * 0
    wanted_db = median_db - _deviation_db(radio, radio.wanted, distance_m, location_db, situation_db)
    other_db = median_db - _deviation_db(radio, radio.interfering, distance_m, location_db, situation_db)
    return free_db + _damped(wanted_db), free_db + _damped(other_db), where(fails, splat(1.0), 0)


@jit
def itm_terrain(
    start: int,
    stop: int,
    sites: Ends,
    points: Ends,
    terrain: Terrain,
    radio: Radio,
    place: Array,
    loss_db: Array,
    interference_loss_db: Array,
) -> None:
    profiles, scratch = (
        blank_profiles(MOST_STEPS, terrain.has_clutter),
        np.empty(SCRATCH_ROWS * LANES, np.float32),
    )
    for at in range(start, stop, LANES):
        site, point = divmod(at, points.count)
        east_m, north_m = offsets_m(sites, points, site, point)
        base_m = sites.ground_m[site]
        steps = trace_heights(terrain, sites.x[site], sites.y[site], east_m, north_m, base_m, profiles)
        length_m = simd.maximum(sqrt(east_m * east_m + north_m * north_m), 1)
        ground = Ground(profiles.height, steps, length_m / steps, splat(base_m))
        path = surveyed(
            ground, splat(sites.height_m[site]), simd.load(points.height_m, point), radio.n0, scratch
        )
        wanted_db, other_db, _ = _basic_losses_db(radio, path)
        for lane in range(LANES):
            pair = at - point + place[point + lane]
            loss_db[pair], interference_loss_db[pair] = simd.lane(wanted_db, lane), simd.lane(other_db, lane)


@jit
def itm_profile(start: int, stop: int, given: Profile, radio: Radio, found: Array) -> None:
    """Writes the loss, the refractivity at the surface, and 1 if the model fails."""
    height = np.empty((given.steps + 1) * LANES)
    for step in range(given.steps + 1):
        simd.store(height, step * LANES, splat(given.height_m[step] - given.height_m[0]))
    ground = Ground(height, splat(np.float64(given.steps)), splat(given.step_m), splat(given.height_m[0]))
    scratch = np.empty(SCRATCH_ROWS * LANES)
    path = surveyed(ground, splat(given.tx_height_m), splat(given.rx_height_m), radio.n0, scratch)
    loss_db, _, fails = _basic_losses_db(radio, path)
    found[0], found[1], found[2] = simd.lane(loss_db, 0), simd.lane(path.refractivity, 0), simd.lane(fails, 0)
