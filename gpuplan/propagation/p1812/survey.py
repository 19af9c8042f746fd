"""The passes over 16 profiles at once, a lane a path: the twin of kernels/propagation/p1812/survey.cuh.

A GPU's thread has registers enough for two long passes. A CPU has not, so here the profiles are stored and
each pass is short. Passes run in float32 and hand float64 to the closed-form part. Distances are in km and
heights in m.
"""

from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.jit import inline, subroutine
from gpuplan.backend.simd import LANES, Lanes, maximum, minimum, where
from gpuplan.backend.simd_math import asin, atan2, sin
from gpuplan.backend.structs import Double, struct
from gpuplan.core.instance import Array
from gpuplan.propagation.profiles import INLAND, SEA, Profiles, narrow, wide

EARTH_KM = 6371.0
BETA_EARTH_KM = 3 * EARTH_KM
"""[7b]"""
_LOWEST = np.float32(-1e30)
_BLOCK = 16  # steps that are summed in float32


@struct
class Radio(NamedTuple):
    frequency_ghz: Double
    wanted_percent: Double  # of time
    interfering_percent: Double
    location_db: Double  # what the percentage of locations adds on land
    earth_km: Double  # the median effective radius [7a]
    n0: Double
    vertical: int


class Path(NamedTuple):
    length: Lanes
    first_height: Lanes
    last_height: Lanes
    tx: Lanes  # the antennas, above sea level
    rx: Lanes
    latitude_deg: Lanes


class Obstacles(NamedTuple):
    from_tx: Lanes
    from_rx: Lanes
    fresnel: Lanes


class _View(NamedTuple):
    """The steepest slopes from one antenna, against the ray: on a flat Earth, and for each radius."""

    flat: Lanes
    median: Lanes
    beta: Lanes
    horizon_step: Lanes


class Ground(NamedTuple):
    sea: Lanes
    first_sea: Lanes
    last_sea: Lanes
    longest_land: Lanes
    longest_inland: Lanes
    area: Lanes
    moment: Lanes


class Geometry(NamedTuple):
    tx_angle: Lanes
    rx_angle: Lanes
    tx_horizon_at: Lanes
    rx_horizon_at: Lanes
    tx_over_smooth: Lanes
    rx_over_smooth: Lanes
    duct_first: Lanes
    duct_last: Lanes


@inline
def is_anomalous(radio: Radio) -> bool:
    """Whether the second Earth radius matters: at 50 % of time it does not."""
    return min(radio.wanted_percent, radio.interfering_percent) < 50


@inline
def ground_of(profiles: Profiles, steps: int) -> Ground:
    """Sums and runs over all points, the ends included."""
    area = moment = simd.splat(0.0)
    before = d = simd.load(profiles.from_tx, 0)
    for first in range(0, steps + 1, _BLOCK):
        block_area = block_moment = simd.splat(np.float32(0))
        for step in range(first, min(first + _BLOCK, steps + 1)):
            after = simd.load(profiles.from_tx, min(step + 1, steps) * LANES)
            strip = (after - before) * simd.load(profiles.height, step * LANES)
            block_area += strip
            block_moment += strip * (before + d + after)
            before, d = d, after
        area += wide(block_area)
        moment += wide(block_moment)

    # Zones are taken a stretch at a time: one ends where any lane's zone does.
    sea = land = inland = longest_land = longest_inland = border = simd.splat(np.float32(0))
    first_sea = last_sea = simd.splat(np.float32(500))
    at, end = 0, steps * LANES
    while at <= end:
        zone, first_km = simd.load(profiles.zone, at), simd.load(profiles.from_tx, at)
        while at < end and not simd.bits(simd.load(profiles.zone, at + LANES) != zone):
            at += LANES
        middle = 0.5 * (simd.load(profiles.from_tx, at) + simd.load(profiles.from_tx, min(at + LANES, end)))
        at_sea, width, border = zone == SEA, middle - border, middle
        sea = where(at_sea, sea + width, sea)
        first_sea = where(at_sea, minimum(first_sea, first_km), first_sea)
        last_sea = where(at_sea, simd.load(profiles.to_rx, at), last_sea)
        land, inland = where(at_sea, 0, land + width), where(zone == INLAND, inland + width, 0)
        longest_land, longest_inland = maximum(longest_land, land), maximum(longest_inland, inland)
        at += LANES
    return Ground(
        wide(sea), wide(first_sea), wide(last_sea), wide(longest_land), wide(longest_inland), area, moment
    )


@inline
def _elevation(tangent_thousandths: Lanes) -> Lanes:
    return 1000 * atan2(tangent_thousandths, simd.splat(1000.0))


@inline
def _at_steps(column: Array, step: Lanes) -> Lanes:
    return simd.gather(column, step * LANES + simd.iota())


@subroutine
def _view(over_ray: Array, distance: Array, first: int, last: int, stride: int, radio: Radio) -> _View:
    """From the antenna at `distance` 0, walking away from it, so that the nearest point wins a tie."""
    flat = median = beta = simd.splat(_LOWEST)
    horizon_step = simd.splat(np.int32(0))
    curve = np.float32(500 / radio.earth_km)
    for step in range(first, last, stride):
        d = simd.load(distance, step * LANES)
        slope = simd.load(over_ray, step * LANES) / d
        seen = slope - curve * d
        horizon_step = where(seen > median, step, horizon_step)
        flat, median = maximum(slope, flat), maximum(seen, median)
        if is_anomalous(radio):
            beta = maximum(slope - 500 / BETA_EARTH_KM * d, beta)
    return _View(flat, median, beta, horizon_step)


@inline
def _views(profiles: Profiles, steps: int, radio: Radio) -> tuple[_View, _View]:
    return (
        _view(profiles.over_ray, profiles.from_tx, 1, steps, 1, radio),
        _view(profiles.over_ray, profiles.to_rx, steps - 1, 0, -1, radio),
    )


@subroutine
def _worst_edge(profiles: Profiles, steps: int, curve: float) -> tuple[Lanes, Lanes]:
    """The deepest reach into the Fresnel zone, and its step."""
    worst, worst_step = simd.splat(_LOWEST), simd.splat(np.int32(0))
    for step in range(1, steps):
        de = simd.load(profiles.from_tx, step * LANES) * simd.load(profiles.to_rx, step * LANES)
        clearance = simd.load(profiles.over_ray, step * LANES) + curve * de
        fresnel = clearance * simd.absolute(clearance) / de
        worst_step, worst = where(fresnel >= worst, step, worst_step), maximum(fresnel, worst)
    return worst, worst_step


@inline
def _obstacles(
    profiles: Profiles, steps: int, tx: Lanes, rx: Lanes, length: Lanes, curve: float
) -> Obstacles:
    from_tx, fresnel = narrow(wide(tx) + curve * length), simd.splat(_LOWEST)
    if simd.bits(from_tx < 0):
        fresnel = _worst_edge(profiles, steps, curve)[0]
    return Obstacles(from_tx, narrow(wide(rx) + curve * length), fresnel)


@inline
def surveyed(
    profiles: Profiles, steps: int, path: Path, ground: Ground, radio: Radio
) -> tuple[Geometry, Obstacles, Obstacles]:
    """The horizons and smooth surfaces, and the obstacles for the median and the anomalous Earth radius."""
    slope, curve = (path.rx - path.tx) / path.length, 500 / radio.earth_km
    tx, rise, highest = narrow(path.tx), narrow(slope), simd.splat(_LOWEST)
    for at in range(LANES, steps * LANES, LANES):
        over_ray = simd.load(profiles.height, at) - tx - rise * simd.load(profiles.from_tx, at)
        over_ray = where(simd.load(profiles.to_rx, at) > 0, over_ray, np.nan)
        simd.store(profiles.over_ray, at, over_ray)
        highest = maximum(over_ray, highest)
    from_tx, from_rx = _views(profiles, steps, radio)

    dip = curve * path.length
    tx_step, rx_step, in_sight = from_tx.horizon_step, from_rx.horizon_step, wide(from_tx.median) + dip <= 0
    if simd.bits(in_sight):
        edge_step = _worst_edge(profiles, steps, curve)[1]
        tx_step, rx_step = where(in_sight, edge_step, tx_step), where(in_sight, edge_step, rx_step)
    first = (2 * ground.area - ground.moment / path.length) / path.length  # [85]
    last = (ground.moment / path.length - ground.area) / path.length  # [86]
    share = wide(where(highest > 0, highest / (from_tx.flat + from_rx.flat), 0))
    geometry = Geometry(
        _elevation(where(in_sight, 0 - dip, wide(from_tx.median)) + slope),  # [77-80]
        _elevation(where(in_sight, 0 - dip, wide(from_rx.median)) - slope),
        wide(_at_steps(profiles.from_tx, tx_step)),
        wide(_at_steps(profiles.from_tx, rx_step)),
        path.tx - minimum(first - share * wide(from_tx.flat), path.first_height),  # [37, 88, 89]
        path.rx - minimum(last - share * wide(from_rx.flat), path.last_height),
        minimum(first, path.first_height),  # [90]
        minimum(last, path.last_height),
    )

    if profiles.has_clutter:
        for at in range(LANES, steps * LANES, LANES):
            simd.store(
                profiles.over_ray, at, simd.load(profiles.over_ray, at) + simd.load(profiles.clutter, at)
            )
        from_tx, from_rx = _views(profiles, steps, radio)
    median = beta = _obstacles(profiles, steps, from_tx.median, from_rx.median, path.length, curve)
    if is_anomalous(radio):
        beta = _obstacles(profiles, steps, from_tx.beta, from_rx.beta, path.length, 500 / BETA_EARTH_KM)
    return geometry, median, beta


@inline
def reflection_km(length: Lanes, tx: Lanes, rx: Lanes, radius: float) -> Lanes:
    """Where a smooth Earth comes nearest to the ray, in Fresnel radii [24]."""
    m = 250 * length * length / (radius * (tx + rx))
    root = simd.sqrt(3 * m / (m + 1))
    return length * (0.5 + sin(asin(1.5 * (tx - rx) / (tx + rx) * root / (m + 1)) / 3) / root)


@subroutine
def _last_step_before(profiles: Profiles, steps: int, place_km: Lanes) -> Lanes:
    """Of the interior points, the first if none lies before. By bisection, in each lane."""
    low, reach = simd.splat(np.int32(1)), steps - 2
    while reach > 0:
        half = (reach + 1) // 2
        probe = minimum(low + half, steps - 1)
        low, reach = where(_at_steps(profiles.from_tx, probe) < place_km, probe, low), reach - half
    return low


@subroutine
def smooth_obstacles(profiles: Profiles, steps: int, path: Path, g: Geometry, radius: float) -> Obstacles:
    """The Earth's bulge alone. Each measure of it has one peak, so only the points beside that can win."""
    tx, rx, length, curve = g.tx_over_smooth, g.rx_over_smooth, path.length, 500 / radius
    from_tx = from_rx = fresnel = simd.splat(_LOWEST)
    peaks = simd.sqrt(tx / curve), length - simd.sqrt(rx / curve), reflection_km(length, tx, rx, radius)
    for peak in range(3):
        before = _last_step_before(profiles, steps, narrow(minimum(peaks[peak], length)))
        for side in range(2):
            step = minimum(before + side, steps - 1)
            d, e = _at_steps(profiles.from_tx, step), _at_steps(profiles.to_rx, step)
            e = where(e > 0, e, np.nan)
            c = curve * (d * e) - (narrow(tx) + narrow((rx - tx) / length) * d)
            from_tx, from_rx = maximum(c / d, from_tx), maximum(c / e, from_rx)
            fresnel = maximum(c * simd.absolute(c) / (d * e), fresnel)
    return Obstacles(from_tx, from_rx, fresnel)


@inline
def roughness_of(profiles: Profiles, steps: int, path: Path, g: Geometry) -> Lanes:
    """The highest rise of the ground above the smooth Earth, between the horizons [93]."""
    duct_slope = narrow((g.duct_last - g.duct_first) / path.length)
    nearest, farthest = narrow(g.tx_horizon_at), narrow(g.rx_horizon_at)
    roughness = simd.splat(_LOWEST)
    for at in range(LANES, steps * LANES, LANES):
        d = simd.load(profiles.from_tx, at)
        over_duct = simd.load(profiles.height, at) - duct_slope * d
        roughness = maximum(where((d >= nearest) & (d <= farthest), over_duct, _LOWEST), roughness)
    return wide(roughness) - g.duct_first
