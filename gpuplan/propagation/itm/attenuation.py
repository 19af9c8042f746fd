"""Longley-Rice's median loss over that of free space: the twin of kernels/propagation/itm/attenuation.cuh.

It is a curve in distance with three pieces: line of sight, diffraction and troposcatter. Each is drawn
through its values at some trial lengths, and only then read at the path's own. Lengths are in metres.
"""

import math
from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.jit import inline, subroutine
from gpuplan.backend.simd import Lanes, clamp, maximum, minimum, sqrt, where
from gpuplan.backend.simd_math import cos, exp, log, log10, power, sin
from gpuplan.backend.structs import Double, struct
from gpuplan.propagation.itm.survey import Path, Terminal, share_of_irregularity

_SQUARES = (24.0, 45.0, 68.0, 80.0, 105.0)
_FOURTHS = (25.0, 80.0, 177.0, 395.0, 705.0)
_TRIAL_M = 200_000


@struct
class Wave(NamedTuple):
    mhz: Double
    cube_root: Double  # of that
    number: Double  # for each metre
    impedance_real: Double  # the ground's
    impedance_imaginary: Double
    impedance: Double  # its modulus


class _Horizons(NamedTuple):
    """Of both terminals together."""

    length_m: Lanes
    smooth_m: Lanes  # over a smooth Earth
    angle: Lanes
    scale_m: Lanes  # of diffraction over that Earth


class _Line(NamedTuple):
    at_zero_db: Lanes
    db_a_metre: Lanes


@inline
def _on(line: _Line, length_m: Lanes) -> Lanes:
    return line.at_zero_db + line.db_a_metre * length_m


@inline
def _roughness_m(path: Path, length_m: Lanes) -> Lanes:
    irregularity_m = path.irregularity_m * share_of_irregularity(length_m)
    return 0.78 * irregularity_m * exp(-0.5 * sqrt(sqrt(irregularity_m)))


@inline
def _knife_edge_db(squared: Lanes) -> Lanes:
    return where(squared < 5.76, 6.02 + 9.11 * sqrt(squared) - 1.27 * squared, 12.953 + 10 * log10(squared))


@inline
def _arc(wave: Wave, length_m: Lanes, radius_m: Lanes) -> tuple[Lanes, Lanes]:
    """Its normalised length, and the ground's normalised admittance."""
    curvature = power(4 / 3 * 6_370_000 / radius_m, 1 / 3)
    admittance = curvature * (0.017778 / (wave.cube_root * wave.impedance))
    return (1.607 - admittance) * curvature * curvature * (wave.cube_root / 1000) * length_m, admittance


@subroutine
def _height_gain_db(wave: Wave, end: Terminal) -> tuple[Lanes, Lanes]:
    """With the normalised length of the arc to its horizon."""
    x, admittance = _arc(wave, end.horizon_m, end.horizon_m * end.horizon_m / (2 * end.effective_m))
    log_x, depth = log(maximum(x, 1)), 0 - log(admittance)
    near_db, far_db = 17.372 * log_x - 117, 0.05751 * x - 4.343 * log_x
    is_poor = (admittance < 1e-5) | (x * depth * depth * depth > 5495)
    low_db = where(is_poor, near_db, 2.5e-5 * x * x / admittance - 8.686 * depth - 15)
    share = where(x < 2000, 0.0134 * x * exp(-0.005 * x), 0)
    return where(x < 200, low_db, far_db + share * (near_db - far_db)), x


@subroutine
def _diffraction_db(
    wave: Wave, path: Path, horizons: _Horizons, ends: tuple[Lanes, Lanes], length_m: Lanes
) -> tuple[Lanes, Lanes]:
    """Between two knife edges and a round Earth; and the normalised length, which must be positive."""
    tx, rx, between_m = path.tx, path.rx, length_m - horizons.length_m
    angle = horizons.angle + length_m / path.earth_m
    depth = 0.0795775 * wave.number * angle * angle * between_m
    edges_db = _knife_edge_db(depth * tx.horizon_m / (between_m + tx.horizon_m))
    edges_db += _knife_edge_db(depth * rx.horizon_m / (between_m + rx.horizon_m))
    x = _arc(wave, between_m, between_m / angle)[0] + ends[1]
    round_db = 0.05751 * x - 10 * log10(x) - ends[0] - 20
    heights = sqrt((tx.effective_m * rx.effective_m + 10) / (tx.mast_m * rx.mast_m + 10))
    rough = minimum(wave.number * path.irregularity_m * share_of_irregularity(length_m), 6283.2)
    rough *= heights + (horizons.length_m + path.earth_m * horizons.angle) / length_m
    return where(x > 0, edges_db + 25.1 / (25.1 + sqrt(rough)) * (round_db - edges_db), edges_db), x


@inline
def _diffraction_line(wave: Wave, path: Path, horizons: _Horizons) -> tuple[_Line, Lanes]:
    (tx_db, tx_x), (rx_db, rx_x) = _height_gain_db(wave, path.tx), _height_gain_db(wave, path.rx)
    near_m, ends = (
        maximum(horizons.smooth_m, horizons.length_m + 5 * horizons.scale_m),
        (tx_db + rx_db, tx_x + rx_x),
    )
    near_db, near_x = _diffraction_db(wave, path, horizons, ends, near_m)
    far_db, far_x = _diffraction_db(wave, path, horizons, ends, near_m + 10 * horizons.scale_m)
    clutter = 1e-5 * wave.mhz * path.tx.mast_m * path.rx.mast_m * _roughness_m(path, horizons.smooth_m)
    slope = (far_db - near_db) / (10 * horizons.scale_m)
    return _Line(near_db + minimum(5 * log10(1 + clutter), 15) - slope * near_m, slope), minimum(
        near_x, far_x
    )


@subroutine
def _two_rays_db(wave: Wave, path: Path, length_m: Lanes) -> Lanes:
    heights_m = path.tx.effective_m + path.rx.effective_m
    grazing = heights_m / sqrt(length_m * length_m + heights_m * heights_m)
    scale = exp(0 - minimum(wave.number * _roughness_m(path, length_m) * grazing, 10))
    scale /= (grazing + wave.impedance_real) * (grazing + wave.impedance_real) + wave.impedance_imaginary**2
    real, imaginary = (
        (grazing * grazing - wave.impedance**2) * scale,
        -2 * wave.impedance_imaginary * grazing * scale,
    )
    reflected = real * real + imaginary * imaginary
    scale = where(reflected < maximum(grazing, 0.25), sqrt(grazing / reflected), 1)
    lag = 2 * wave.number * path.tx.effective_m * path.rx.effective_m / length_m
    lag = where(lag > math.pi / 2, math.pi - (math.pi / 2) ** 2 / lag, lag)
    real, imaginary = cos(lag) + real * scale, imaginary * scale - sin(lag)
    return -10 * log10(real * real + imaginary * imaginary)


@inline
def _line_of_sight_db(wave: Wave, path: Path, horizons: _Horizons, line: _Line) -> Lanes:
    """A curve of a linear and a logarithmic term, which meets the diffraction line at the smooth horizon."""
    far_m, is_lossy = horizons.smooth_m, line.at_zero_db >= 0
    near_m = 0.04 * wave.mhz * path.tx.effective_m * path.rx.effective_m
    near_m = where(is_lossy, minimum(near_m, horizons.length_m / 2), near_m)
    middle_m = maximum(0 - line.at_zero_db / line.db_a_metre, horizons.length_m / 4)
    middle_m = where(is_lossy, near_m + (horizons.length_m - near_m) / 4, middle_m)
    share = 1 / (1 + wave.mhz * path.irregularity_m / maximum(far_m, 10_000))
    near_db = share * _two_rays_db(wave, path, near_m) + (1 - share) * _on(line, near_m)
    middle_db = share * _two_rays_db(wave, path, middle_m) + (1 - share) * _on(line, middle_m)
    far_db, whole_m, part_m, whole = _on(line, far_m), far_m - near_m, middle_m - near_m, log(far_m / near_m)
    curved = whole_m * (middle_db - near_db) - part_m * (far_db - near_db)
    curved = maximum(curved / (whole_m * log(middle_m / near_m) - part_m * whole), 0)
    straight = (far_db - near_db - curved * whole) / whole_m
    fits = (near_m < middle_m) & ((line.at_zero_db > 0) | (curved > 0))
    linear = where(far_db > middle_db, (far_db - middle_db) / (far_m - middle_m), line.db_a_metre)
    linear = where(fits, where(straight >= 0, straight, where(far_db > near_db, 0, line.db_a_metre)), linear)
    curved = where(fits, where(straight >= 0, curved, maximum(far_db - near_db, 0) / whole), 0)
    return far_db + linear * (path.length_m - far_m) + curved * log(path.length_m / far_m)


@subroutine
def _frequency_gain_db(wave: Wave, path: Path, length_m: Lanes) -> Lanes:
    """NaN where there is no scatter."""
    tx, rx, refractivity = path.tx, path.rx, path.refractivity
    angle = tx.angle + rx.angle + length_m / path.earth_m
    tx_r, rx_r = 2 * wave.number * angle * tx.effective_m, 2 * wave.number * angle * rx.effective_m
    offset_m = simd.absolute(tx.horizon_m - rx.horizon_m)
    symmetry = (length_m - offset_m) / (length_m + offset_m)
    heights = where(
        tx.horizon_m < rx.horizon_m, tx.effective_m / rx.effective_m, rx.effective_m / tx.effective_m
    )
    crossing_m = (length_m * length_m - offset_m * offset_m) * angle / (4 * length_m)
    high = minimum(crossing_m / 8000, 1.7)
    layer = (0.031 - 0.00232 * refractivity + 5.67e-6 * refractivity * refractivity) * exp(
        0 - high * high * high * high * high * high
    )
    efficiency = crossing_m / 1755.6 * (1 + layer)
    tx_q, rx_q, mean_db = 1 / (tx_r * tx_r), 1 / (rx_r * rx_r), angle * 0
    for curve in range(len(_SQUARES)):
        weight = maximum(1 - simd.absolute(clamp(efficiency, 1, 5) - (curve + 1)), 0)
        if simd.bits(weight > 0):
            both = 1 + tx_q * (_SQUARES[curve] + _FOURTHS[curve] * tx_q)
            both *= 1 + rx_q * (_SQUARES[curve] + _FOURTHS[curve] * rx_q)
            mean_db += weight * 5 * log10(both)
    skew_db = 6 * (0.6 - log10(maximum(efficiency, 1))) * log10(maximum(symmetry, 0.1))
    gain_db = maximum(mean_db + minimum(mean_db, skew_db * log10(clamp(heights / symmetry, 0.1, 10))), 0)
    if simd.bits(efficiency < 1):
        low = (1 + math.sqrt(2) / tx_r) * (1 + math.sqrt(2) / rx_r)
        low_db = 10 * log10(low * low * (tx_r + rx_r) / (tx_r + rx_r + 2 * math.sqrt(2)))
        gain_db = where(efficiency < 1, low_db + efficiency * (gain_db - low_db), gain_db)
    return where((tx_r < 0.2) & (rx_r < 0.2), np.nan, gain_db)


@inline
def _scatter_db(wave: Wave, path: Path, horizons: _Horizons, length_m: Lanes) -> Lanes:
    """Without the frequency gain."""
    angle = horizons.angle + length_m / path.earth_m
    span = length_m * angle
    decades = log10(span)
    loss_db = where(
        span <= 70_000, 104.6 + 0.000212 * span - 2.5 * decades, 71.8 + 0.000157 * span + 5 * decades
    )
    loss_db = where(span <= 10_000, 133.4 + 0.000332 * span - 10 * decades, loss_db)
    loss_db += 10 * log10(wave.mhz * angle * angle * angle * angle)
    return loss_db - 0.1 * (path.refractivity - 301) * exp(span * (-1 / 40_000))


@inline
def _beyond_db(wave: Wave, path: Path, horizons: _Horizons, line: _Line) -> Lanes:
    """On the diffraction line, until troposcatter takes over."""
    earliest_m = maximum(horizons.smooth_m, horizons.length_m + 1.088 * math.log(wave.mhz) * horizons.scale_m)
    if not simd.bits(path.length_m > earliest_m):
        return _on(line, path.length_m)
    near_m, far_m = horizons.length_m + _TRIAL_M, horizons.length_m + 2 * _TRIAL_M
    near_db, far_db = _frequency_gain_db(wave, path, near_m), _frequency_gain_db(wave, path, far_m)
    near_db = where((far_db > 15) | (near_db > 15), far_db, near_db) + _scatter_db(
        wave, path, horizons, near_m
    )
    slope = (far_db + _scatter_db(wave, path, horizons, far_m) - near_db) / _TRIAL_M
    start_m = maximum((near_db - line.at_zero_db - slope * near_m) / (line.db_a_metre - slope), earliest_m)
    scatters = (slope == slope) & (path.length_m > start_m)
    return where(scatters, _on(line, start_m) + slope * (path.length_m - start_m), _on(line, path.length_m))


@inline
def attenuation_db(wave: Wave, path: Path) -> tuple[Lanes, Lanes]:
    """And whether the model fails, as it can over very good ground. The knife edges then count alone."""
    tx, rx, earth_m = path.tx, path.rx, path.earth_m
    length_m = tx.horizon_m + rx.horizon_m
    horizons = _Horizons(
        length_m,
        sqrt(2 * earth_m * tx.effective_m) + sqrt(2 * earth_m * rx.effective_m),
        maximum(tx.angle + rx.angle, 0 - length_m / earth_m),
        power(earth_m * earth_m / wave.mhz, 1 / 3),
    )
    line, x = _diffraction_line(wave, path, horizons)
    found_db, is_near = _beyond_db(wave, path, horizons, line), path.length_m < horizons.smooth_m
    if simd.bits(is_near):
        found_db = where(is_near, _line_of_sight_db(wave, path, horizons, line), found_db)
    return maximum(found_db, 0), x <= 0
