"""The numba twin of kernels/propagation/p1812/paths.cu. A vector's paths lead to neighbouring points."""

from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.jit import inline, jit
from gpuplan.backend.simd import LANES, Lanes, splat, where
from gpuplan.backend.structs import Double, Doubles, Floats, Ints, struct
from gpuplan.instance import Array
from gpuplan.propagation.p1812.loss import basic_losses, middle_latitude
from gpuplan.propagation.p1812.survey import Path, Profiles, Radio, ground_of, narrow, wide
from gpuplan.propagation.pairs import Ends, offsets_m

LEAST_STEPS, MOST_STEPS = 4, 4095
_CHUNK = 32  # steps whose rows stay in the nearest cache


@struct
class Terrain(NamedTuple):
    # [rows, columns, 2] from the north-west: see `paired`. The two lowest bits of a height hold its zone.
    height_m: Floats
    clutter_m: Floats  # [rows, columns], if has_clutter
    columns: int
    has_clutter: int
    west_m: Double  # of the first cell's centre
    north_m: Double
    cell_east_m: Double
    cell_north_m: Double
    step_m: Double


@struct
class Globe(NamedTuple):
    """Latitudes and longitudes in radians, for the climate at a path's middle."""

    site_lat: Doubles
    site_lon: Doubles
    point_lat: Doubles
    point_lon: Doubles


@struct
class Profile(NamedTuple):
    """One that was typed out. Distances come from both ends, since a float would lose their difference."""

    from_tx_km: Floats
    to_rx_km: Floats
    height_m: Floats
    clutter_m: Floats
    zone: Ints
    steps: int
    tx_height_m: Double
    rx_height_m: Double
    tx_lat: Double
    tx_lon: Double
    rx_lat: Double
    rx_lon: Double
    tx_coast_km: Double
    rx_coast_km: Double


def paired(height_m: Array) -> Array:
    """Each cell's height beside that of the cell to its south: the four around a place are then one run."""
    return np.stack([height_m[:-1], height_m[1:]], axis=-1).ravel()


@jit
def _blank_profiles(steps: int, has_clutter: int) -> Profiles:
    # Rows start on cache lines, and do not lie a power of two apart.
    length = (steps + 6) * LANES
    memory = np.empty(6 * length + LANES, np.float32)
    skip = -np.int64(memory.ctypes.data) // 4 % LANES
    rows = memory[skip : skip + 6 * length].reshape(6, length)
    return Profiles(rows[0], rows[1], rows[2], rows[3], rows[4].view(np.int32), rows[5], has_clutter)


@inline
def _locate(terrain: Terrain, x: Lanes, y: Lanes, profiles: Profiles, at: int) -> None:
    """Note a sample's cell and its place in it, in the rows that `_sample` then fills."""
    left, top = simd.convert(x, np.int32), simd.convert(y, np.int32)
    simd.store(profiles.zone, at, (top * terrain.columns + left) << 1)
    simd.store(profiles.height, at, x - narrow(left))
    simd.store(profiles.over_ray, at, y - narrow(top))


@inline
def _sample(terrain: Terrain, profiles: Profiles, at: int) -> None:
    east, south = simd.load(profiles.height, at), simd.load(profiles.over_ray, at)
    a, c, b, d = simd.gather_fours(terrain.height_m, profiles.zone, at)
    if terrain.has_clutter:
        cell = simd.load(profiles.zone, at) >> 1
        cell = where(south < 0.5, cell, cell + terrain.columns)
        simd.store(profiles.clutter, at, simd.gather(terrain.clutter_m, where(east < 0.5, cell, cell + 1)))
    above, beneath = a + (b - a) * east, c + (d - c) * east
    simd.store(profiles.height, at, above + (beneath - above) * south)
    nearest = where(south < 0.5, where(east < 0.5, a, b), where(east < 0.5, c, d))
    simd.store(profiles.zone, at, simd.reinterpret(nearest, np.int32) & 3)


@inline
def _trace(
    terrain: Terrain, x_m: float, y_m: float, east_m: Lanes, north_m: Lanes, profiles: Profiles
) -> int:
    """Sample 16 straight lines in equal steps, and return the steps of the longest."""
    length_m = simd.maximum(simd.sqrt(east_m * east_m + north_m * north_m), 1)
    steps = simd.minimum(
        simd.maximum(0 - simd.floor(1e-6 - length_m / terrain.step_m), LEAST_STEPS), MOST_STEPS
    )
    column, row = (x_m - terrain.west_m) / terrain.cell_east_m, (terrain.north_m - y_m) / terrain.cell_north_m
    column_step = narrow(east_m / terrain.cell_east_m / steps)
    row_step = narrow(north_m / -terrain.cell_north_m / steps)
    step_km, last, most = narrow(length_m / 1000 / steps), narrow(steps), 0
    for lane in range(LANES):
        most = max(most, int(simd.lane(steps, lane)))
    # Two loops, so that no load from the terrain waits for its address.
    for first in range(0, most + 1, _CHUNK):
        for step in range(first, min(first + _CHUNK, most + 1)):
            taken = simd.minimum(last, np.int32(step))
            simd.store(profiles.from_tx, step * LANES, taken * step_km)
            simd.store(profiles.to_rx, step * LANES, (last - taken) * step_km)
            _locate(terrain, column + taken * column_step, row + taken * row_step, profiles, step * LANES)
        for step in range(first, min(first + _CHUNK, most + 1)):
            _sample(terrain, profiles, step * LANES)
    return most


@jit
def p1812_terrain(
    start: int,
    stop: int,
    sites: Ends,
    points: Ends,
    globe: Globe,
    terrain: Terrain,
    radio: Radio,
    place: Array,
    loss_db: Array,
    interference_loss_db: Array,
) -> None:
    profiles = _blank_profiles(MOST_STEPS, terrain.has_clutter)
    for at in range(start, stop, LANES):
        site, point = divmod(at, points.count)
        east_m, north_m = offsets_m(sites, points, site, point)
        steps = _trace(terrain, sites.x[site], sites.y[site], east_m, north_m, profiles)
        first_m, last_m = splat(sites.ground_m[site]), simd.load(points.ground_m, point)
        simd.store(profiles.height, 0, narrow(first_m))
        length = wide(simd.load(profiles.to_rx, 0))
        east = simd.load(globe.point_lon, point) - globe.site_lon[site]
        latitude_deg = middle_latitude(
            splat(globe.site_lat[site]), simd.load(globe.point_lat, point), east, length
        )
        tx, rx = first_m + sites.height_m[site], last_m + simd.load(points.height_m, point)
        path, ground = Path(length, first_m, last_m, tx, rx, latitude_deg), ground_of(profiles, steps)
        losses_db = basic_losses(profiles, steps, path, ground, radio, ground.first_sea, ground.last_sea)
        whole = ground.area == ground.area
        wanted_db, interfering_db = where(whole, losses_db[0], np.nan), where(whole, losses_db[1], np.nan)
        for lane in range(LANES):
            pair = at - point + place[point + lane]
            loss_db[pair], interference_loss_db[pair] = (
                simd.lane(wanted_db, lane),
                simd.lane(interfering_db, lane),
            )


@jit
def p1812_profile(start: int, stop: int, given: Profile, radio: Radio, loss_db: Array) -> None:
    profiles = _blank_profiles(given.steps, int(given.steps > 0))
    for step in range(given.steps + 1):
        simd.store(profiles.from_tx, step * LANES, splat(given.from_tx_km[step]))
        simd.store(profiles.to_rx, step * LANES, splat(given.to_rx_km[step]))
        simd.store(profiles.height, step * LANES, splat(given.height_m[step]))
        simd.store(profiles.clutter, step * LANES, splat(given.clutter_m[step]))
        simd.store(profiles.zone, step * LANES, splat(given.zone[step]))
    length = wide(splat(given.to_rx_km[0]))
    first_m, last_m = wide(splat(given.height_m[0])), wide(splat(given.height_m[given.steps]))
    east = splat(given.rx_lon - given.tx_lon)
    latitude_deg = middle_latitude(splat(given.tx_lat), splat(given.rx_lat), east, length)
    path = Path(
        length, first_m, last_m, first_m + given.tx_height_m, last_m + given.rx_height_m, latitude_deg
    )
    ground, tx_coast, rx_coast = (
        ground_of(profiles, given.steps),
        splat(given.tx_coast_km),
        splat(given.rx_coast_km),
    )
    losses_db = basic_losses(profiles, given.steps, path, ground, radio, tx_coast, rx_coast)
    loss_db[0], loss_db[1] = simd.lane(losses_db[0], 0), simd.lane(losses_db[1], 0)
