"""The terrain along 16 paths at once, a lane a path: the twin of kernels/propagation/profiles.cuh."""

from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.jit import inline, jit
from gpuplan.backend.simd import LANES, Lanes, where
from gpuplan.backend.structs import Double, Floats, struct
from gpuplan.core.instance import Array

SEA, COASTAL, INLAND = range(3)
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
    near_step_m: Double  # the last steps before the receiver are this long, whatever step_m is
    near_steps: int  # at most


class Profiles(NamedTuple):
    """Each [points * 16]. A path shorter than the longest repeats its last point."""

    from_tx: Array
    to_rx: Array
    height: Array
    clutter: Array
    zone: Array
    over_ray: Array  # scratch: the height above the line between the antennas, NaN at and past the end
    has_clutter: int


@inline
def wide(value: Lanes) -> Lanes:
    return simd.convert(value, np.float64)


@inline
def narrow(value: Lanes) -> Lanes:
    return simd.convert(value, np.float32)


@inline
def largest(whole: Lanes) -> int:
    most = simd.lane(whole, 0)
    for lane in range(1, LANES):
        most = max(most, simd.lane(whole, lane))
    return int(most)


def paired(height_m: Array) -> Array:
    """Each cell's height beside that of the cell to its south: the four around a place are then one run."""
    return np.stack([height_m[:-1], height_m[1:]], axis=-1).ravel()


@jit
def blank_profiles(steps: int, has_clutter: int) -> Profiles:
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
def _between(a: Lanes, b: Lanes, c: Lanes, d: Lanes, east: Lanes, south: Lanes) -> Lanes:
    """Four cells, row by row from the north-west."""
    above, beneath = a + (b - a) * east, c + (d - c) * east
    return above + (beneath - above) * south


@inline
def _sample(terrain: Terrain, profiles: Profiles, at: int) -> None:
    east, south = simd.load(profiles.height, at), simd.load(profiles.over_ray, at)
    a, c, b, d = simd.gather_fours(terrain.height_m, profiles.zone, at)
    if terrain.has_clutter:
        cell = simd.load(profiles.zone, at) >> 1
        cell = where(south < 0.5, cell, cell + terrain.columns)
        simd.store(profiles.clutter, at, simd.gather(terrain.clutter_m, where(east < 0.5, cell, cell + 1)))
    simd.store(profiles.height, at, _between(a, b, c, d, east, south))
    nearest = where(south < 0.5, where(east < 0.5, a, b), where(east < 0.5, c, d))
    simd.store(profiles.zone, at, simd.reinterpret(nearest, np.int32) & 3)


@inline
def _steps_over(terrain: Terrain, length_m: Lanes) -> Lanes:
    return simd.clamp(0 - simd.floor(1e-6 - length_m / terrain.step_m), LEAST_STEPS, MOST_STEPS)


@inline
def trace(terrain: Terrain, x_m: float, y_m: float, east_m: Lanes, north_m: Lanes, profiles: Profiles) -> int:
    """Sample 16 straight lines, and return the steps of the longest."""
    length_m = simd.maximum(simd.sqrt(east_m * east_m + north_m * north_m), 1)
    near = simd.clamp(simd.floor(length_m / terrain.near_step_m) - 1, 0, terrain.near_steps)
    far_m = length_m - near * terrain.near_step_m
    far = simd.minimum(_steps_over(terrain, far_m), MOST_STEPS - near)
    steps, far_share = far + near, far_m / length_m
    column, row = (x_m - terrain.west_m) / terrain.cell_east_m, (terrain.north_m - y_m) / terrain.cell_north_m
    column_step = narrow(east_m * far_share / terrain.cell_east_m / far)
    row_step = narrow(north_m * far_share / -terrain.cell_north_m / far)
    step_km, near_step = narrow(far_m / 1000 / far), narrow(terrain.near_step_m * far / far_m)
    far, near, most = narrow(far), narrow(near), largest(steps)
    last = far + near * near_step
    # Two loops, so that no load from the terrain waits for its address.
    for first in range(0, most + 1, _CHUNK):
        for step in range(first, min(first + _CHUNK, most + 1)):
            taken = simd.minimum(far, np.int32(step))  # in units of a far step
            if terrain.near_steps:
                taken += simd.minimum(np.int32(step) - taken, near) * near_step
            simd.store(profiles.from_tx, step * LANES, taken * step_km)
            simd.store(profiles.to_rx, step * LANES, (last - taken) * step_km)
            _locate(terrain, column + taken * column_step, row + taken * row_step, profiles, step * LANES)
        for step in range(first, min(first + _CHUNK, most + 1)):
            _sample(terrain, profiles, step * LANES)
    return most


@inline
def trace_heights(
    terrain: Terrain, x_m: float, y_m: float, east_m: Lanes, north_m: Lanes, base_m: float, profiles: Profiles
) -> Lanes:
    """As `trace`, in equal steps, with nothing but the heights over `base_m`. Returns each line's steps.

    All else that it writes stays within one chunk, which leaves the nearest cache to the heights.
    """
    steps = _steps_over(terrain, simd.maximum(simd.sqrt(east_m * east_m + north_m * north_m), 1))
    column, row = (x_m - terrain.west_m) / terrain.cell_east_m, (terrain.north_m - y_m) / terrain.cell_north_m
    column_step, row_step = (
        narrow(east_m / terrain.cell_east_m / steps),
        narrow(north_m / -terrain.cell_north_m / steps),
    )
    last, count = narrow(steps), largest(steps) + 1
    for first in range(0, count, _CHUNK):
        for step in range(min(_CHUNK, count - first)):
            taken = simd.minimum(last, np.int32(first + step))
            x, y = column + taken * column_step, row + taken * row_step
            left, top = simd.convert(x, np.int32), simd.convert(y, np.int32)
            simd.store(profiles.zone, step * LANES, (top * terrain.columns + left) << 1)
            simd.store(profiles.from_tx, step * LANES, x - narrow(left))
            simd.store(profiles.to_rx, step * LANES, y - narrow(top))
        for at in range(0, min(_CHUNK, count - first) * LANES, LANES):
            a, c, b, d = simd.gather_fours(terrain.height_m, profiles.zone, at)
            height_m = _between(a, b, c, d, simd.load(profiles.from_tx, at), simd.load(profiles.to_rx, at))
            simd.store(profiles.height, first * LANES + at, height_m - base_m)
    simd.store(profiles.height, 0, last * 0)
    return steps
