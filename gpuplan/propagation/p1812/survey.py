"""The two passes over 16 profiles at once, a lane a path: the twin of kernels/p1812_survey.cuh.

Passes run in float32 and hand float64 to the closed-form part. Distances are in km and heights in m.
"""

from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.jit import inline
from gpuplan.backend.simd import LANES, Lanes, maximum, minimum, where
from gpuplan.backend.simd_math import atan2
from gpuplan.instance import Array

EARTH_KM = 6371.0
BETA_EARTH_KM = 3 * EARTH_KM
SEA, COASTAL, INLAND = range(3)
_LOWEST = np.float32(-1e30)


class Radio(NamedTuple):
    frequency_ghz: float
    wanted_percent: float
    interfering_percent: float
    location_db: float
    earth_km: float
    n0: float
    vertical: int


class Profiles(NamedTuple):
    """Each [points * 16]. A path shorter than the longest repeats its last point."""

    from_tx: Array
    to_rx: Array
    height: Array
    clutter: Array
    zone: Array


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
def wide(value: Lanes) -> Lanes:
    return simd.convert(value, np.float64)


@inline
def narrow(value: Lanes) -> Lanes:
    return simd.convert(value, np.float32)


@inline
def is_anomalous(radio: Radio) -> bool:
    """Whether the second Earth radius matters: at 50 % of time it does not."""
    return min(radio.wanted_percent, radio.interfering_percent) < 50


@inline
def _no_obstacles() -> Obstacles:
    return Obstacles(simd.splat(_LOWEST), simd.splat(_LOWEST), simd.splat(_LOWEST))


@inline
def _met(so_far: Obstacles, c: Lanes, per_d: Lanes, per_e: Lanes) -> Obstacles:
    from_tx, from_rx = c * per_d, c * per_e
    return Obstacles(
        maximum(from_tx, so_far.from_tx),
        maximum(from_rx, so_far.from_rx),
        maximum(from_tx * simd.absolute(from_rx), so_far.fresnel),
    )


@inline
def _interior(profiles: Profiles, at: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """A point's distances from both ends and their inverses; NaN, which wins no maximum, past the end."""
    d, e = simd.load(profiles.from_tx, at), simd.load(profiles.to_rx, at)
    e = where(e > 0, e, np.nan)
    per_de = 1 / (d * e)
    return d, e, e * per_de, d * per_de


@inline
def ground_of(profiles: Profiles, steps: int) -> Ground:
    """Sums and runs over all points, the ends included."""
    sea = land = inland = longest_land = longest_inland = simd.splat(np.float32(0))
    first_sea = last_sea = simd.splat(np.float32(500))
    area = moment = simd.splat(0.0)
    before = d = simd.load(profiles.from_tx, 0)
    for step in range(steps + 1):
        after = simd.load(profiles.from_tx, min(step + 1, steps) * LANES)
        zone, width = simd.load(profiles.zone, step * LANES), 0.5 * (after - before)
        at_sea = zone == SEA
        sea = where(at_sea, sea + width, sea)
        first_sea = where(at_sea, minimum(first_sea, d), first_sea)
        last_sea = where(at_sea, simd.load(profiles.to_rx, step * LANES), last_sea)
        land, inland = where(at_sea, 0, land + width), where(zone == INLAND, inland + width, 0)
        longest_land, longest_inland = maximum(longest_land, land), maximum(longest_inland, inland)
        strip = (after - before) * simd.load(profiles.height, step * LANES)
        area += wide(strip)
        moment += wide(strip * (before + d + after))
        before, d = d, after
    return Ground(
        wide(sea), wide(first_sea), wide(last_sea), wide(longest_land), wide(longest_inland), area, moment
    )


@inline
def _elevation(tangent_thousandths: Lanes) -> Lanes:
    return 1000 * atan2(tangent_thousandths, simd.splat(1000.0))


@inline
def surveyed(
    profiles: Profiles, steps: int, path: Path, ground: Ground, radio: Radio
) -> tuple[Geometry, Obstacles, Obstacles]:
    """The horizons and smooth surfaces, and the obstacles for the median and the anomalous Earth radius."""
    slope, curve = (path.rx - path.tx) / path.length, 500 / radio.earth_km
    tx, rx, rise = narrow(path.tx), narrow(path.rx), narrow(slope)
    median = beta = _no_obstacles()
    highest = highest_from_tx = highest_from_rx = tx_horizon = rx_horizon = worst_edge = simd.splat(_LOWEST)
    tx_horizon_at = rx_horizon_at = worst_edge_at = simd.splat(np.float32(0))
    for at in range(LANES, steps * LANES, LANES):
        d, e, per_d, per_e = _interior(profiles, at)
        h, clutter = simd.load(profiles.height, at), simd.load(profiles.clutter, at)
        over_ray = h - tx - rise * d
        highest = where(e > 0, maximum(over_ray, highest), highest)
        highest_from_tx = maximum(over_ray * per_d, highest_from_tx)
        highest_from_rx = maximum(over_ray * per_e, highest_from_rx)
        # On a tie the point nearest to each antenna counts.
        seen_from_tx, seen_from_rx = (h - tx) * per_d - curve * d, (h - rx) * per_e - curve * e
        tx_horizon_at = where(seen_from_tx > tx_horizon, d, tx_horizon_at)
        rx_horizon_at = where(seen_from_rx >= rx_horizon, d, rx_horizon_at)
        tx_horizon, rx_horizon = maximum(seen_from_tx, tx_horizon), maximum(seen_from_rx, rx_horizon)
        bare = over_ray + curve * (d * e)
        fresnel = bare * simd.absolute(bare) * (per_d * per_e)
        worst_edge_at, worst_edge = (
            where(fresnel >= worst_edge, d, worst_edge_at),
            maximum(fresnel, worst_edge),
        )
        median = _met(median, bare + clutter, per_d, per_e)
        if is_anomalous(radio):
            beta = _met(beta, over_ray + clutter + 500 / BETA_EARTH_KM * (d * e), per_d, per_e)

    dip = curve * path.length
    beyond_horizon = wide(tx_horizon) > slope - dip
    first = (2 * ground.area - ground.moment / path.length) / path.length  # [85]
    last = (ground.moment / path.length - ground.area) / path.length  # [86]
    share = wide(where(highest > 0, highest / (highest_from_tx + highest_from_rx), 0))
    geometry = Geometry(
        _elevation(where(beyond_horizon, wide(tx_horizon), slope - dip)),  # [77-80]
        _elevation(where(beyond_horizon, wide(rx_horizon), 0 - slope - dip)),
        wide(where(beyond_horizon, tx_horizon_at, worst_edge_at)),
        wide(where(beyond_horizon, rx_horizon_at, worst_edge_at)),
        path.tx - minimum(first - share * wide(highest_from_tx), path.first_height),  # [37, 88, 89]
        path.rx - minimum(last - share * wide(highest_from_rx), path.last_height),
        minimum(first, path.first_height),  # [90]
        minimum(last, path.last_height),
    )
    return geometry, median, beta


@inline
def smooth_surveyed(
    profiles: Profiles, steps: int, path: Path, g: Geometry, radio: Radio
) -> tuple[Obstacles, Obstacles, Lanes]:
    """The Earth's bulge alone for each radius, and the roughness between the horizons [93]."""
    tx, slope = narrow(g.tx_over_smooth), narrow((g.rx_over_smooth - g.tx_over_smooth) / path.length)
    duct_slope = narrow((g.duct_last - g.duct_first) / path.length)
    nearest, farthest = narrow(g.tx_horizon_at), narrow(g.rx_horizon_at)
    median = beta = _no_obstacles()
    roughness = simd.splat(_LOWEST)
    for at in range(LANES, steps * LANES, LANES):
        d, e, per_d, per_e = _interior(profiles, at)
        ray = tx + slope * d
        median = _met(median, 500 / radio.earth_km * (d * e) - ray, per_d, per_e)
        if is_anomalous(radio):
            beta = _met(beta, 500 / BETA_EARTH_KM * (d * e) - ray, per_d, per_e)
        over_duct = simd.load(profiles.height, at) - duct_slope * d
        roughness = where((d >= nearest) & (d <= farthest), maximum(over_duct, roughness), roughness)
    return median, beta, wide(roughness) - g.duct_first
