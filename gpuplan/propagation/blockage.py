"""What buildings block of each path, and the twin of kernels/propagation/blockage.cu, which describes it."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.device import Device
from gpuplan.backend.jit import inline, jit
from gpuplan.backend.kernel import Kernel
from gpuplan.backend.simd import LANES, Lanes, where
from gpuplan.backend.structs import Double, Floats, Mutable, struct
from gpuplan.core.instance import Array, Table
from gpuplan.propagation.fading import EFFECTIVE_EARTH_M
from gpuplan.propagation.pairs import Ends, ends, hilbert_order, offsets_m, rise_m, rows_of
from gpuplan.propagation.profiles import largest, narrow

if TYPE_CHECKING:
    from gpuplan.propagation.buildings import Buildings

REACH_M: Double = 5000
"""So far from the receiver, a path is followed no further."""
OWN_ROOF_M: Double = 10
"""What lies so near a mast is taken to carry it."""
OWN_ROOMS_M: Double = 25
"""A receiver indoors looks out through so much of its own building, at most."""
_NO_TOP_M = -10_000


@struct
class Tops(NamedTuple):
    height_m: Floats  # [rows, columns] from the north-west. The rim is far below any path.
    columns: int
    rows: int
    west_m: Double
    north_m: Double
    cell_east_m: Double
    cell_north_m: Double
    step_m: Double


@struct
class Blockage(NamedTuple):
    """Each [sites, padded points], and 0 for a path in sight."""

    length_m: Mutable[Floats]  # of the path, that lies below a roof or the ground
    depth_m: Mutable[Floats]  # the most that it lies below one


class Skyline:
    """Buildings on a device."""

    def __init__(self, buildings: "Buildings", device: Device) -> None:
        self._buildings, self._device = buildings, device
        mesh, height_m = buildings.roofs.mesh, buildings.tops_m.copy()
        height_m[[0, -1]] = height_m[:, [0, -1]] = _NO_TOP_M
        cell_m = float(mesh.cell_east), float(mesh.cell_north)
        corner = float(mesh.west), float(mesh.north)
        tops = Tops(height_m.ravel(), mesh.columns, mesh.rows, *corner, *cell_m, min(cell_m))
        self._tops = device.upload_all(tops)

    def towards(self, points: Table) -> Callable[[Table], Blockage]:
        """Prepares padded points once, for any number of sites."""
        buildings, device = self._buildings, self._device
        # Paths to neighbouring points are about as long, and cross the same cells.
        order = hilbert_order(points["x"], points["y"])
        ordered = rows_of({name: points[name] for name in ("x", "y", "height_m")}, order)
        ordered["ground_m"] = buildings.ground_m(ordered["x"], ordered["y"])
        to_points, place = device.upload_all(ends(ordered)), device.upload(order.astype(np.int32))

        def blockage_from(sites: Table) -> Blockage:
            antennas = ends({"x": sites["x"], "y": sites["y"], "height_m": buildings.antennas_m(sites)})
            pairs = antennas.count * to_points.count
            found = Blockage(*(device.empty((pairs,), np.float32) for _ in Blockage._fields))
            given = device.upload_all(antennas), to_points, self._tops, place
            device.launch(TRACE_BUILDINGS, pairs, *given, found)
            return found

        return blockage_from


class Ray(NamedTuple):
    """From 16 receivers towards one mast, in cells and in steps."""

    column: Lanes
    row: Lanes
    column_step: Lanes
    row_step: Lanes
    height_m: Lanes
    climb_m: Lanes
    sag_m: np.float32
    steps: Lanes


@inline
def _ray(sites: Ends, points: Ends, tops: Tops, site: int, point: int) -> Ray:
    east_m, north_m = offsets_m(sites, points, site, point)
    length_m = simd.maximum(simd.sqrt(east_m * east_m + north_m * north_m), 1)
    share = tops.step_m / length_m
    bulge_m = length_m * (tops.step_m / (2 * EFFECTIVE_EARTH_M))
    return Ray(
        narrow((simd.load(points.x, point) - tops.west_m) / tops.cell_east_m),
        narrow((tops.north_m - simd.load(points.y, point)) / tops.cell_north_m),
        narrow(0 - east_m * share / tops.cell_east_m),
        narrow(north_m * share / tops.cell_north_m),
        narrow(simd.load(points.ground_m, point) + simd.load(points.height_m, point)),
        narrow(0 - rise_m(sites, points, site, point) * share - bulge_m),
        np.float32(tops.step_m * tops.step_m / (2 * EFFECTIVE_EARTH_M)),
        simd.convert(simd.minimum(length_m - OWN_ROOF_M, REACH_M) / tops.step_m, np.int32),
    )


@inline
def _depth_m(ray: Ray, tops: Tops, step: int) -> Lanes:
    taken = np.float32(step)
    column = simd.convert(simd.clamp(ray.column + ray.column_step * taken, 0, tops.columns - 1), np.int32)
    row = simd.convert(simd.clamp(ray.row + ray.row_step * taken, 0, tops.rows - 1), np.int32)
    ray_m = ray.height_m + (ray.climb_m + ray.sag_m * taken) * taken
    return simd.gather(tops.height_m, row * tops.columns + column) - ray_m


@jit
def trace_buildings(
    start: int, stop: int, sites: Ends, points: Ends, tops: Tops, place: Array, found: Blockage
) -> None:
    own_steps = int(OWN_ROOMS_M / tops.step_m)
    for at in range(start, stop, LANES):
        site, point = divmod(at, points.count)
        ray = _ray(sites, points, tops, site, point)
        blocked, deepest_m = simd.splat(np.int32(0)), simd.splat(np.float32(0))
        is_inside = _depth_m(ray, tops, 0) > 0
        for step in range(1, largest(ray.steps) + 1):
            depth_m = where(ray.steps >= step, _depth_m(ray, tops, step), 0)
            if step <= own_steps:
                is_inside = is_inside & (depth_m > 0)
                depth_m = where(is_inside, 0, depth_m)
            blocked = where(depth_m > 0, blocked + 1, blocked)
            deepest_m = simd.maximum(depth_m, deepest_m)
        for lane in range(LANES):
            pair = site * points.count + place[point + lane]
            found.length_m[pair] = simd.lane(blocked, lane) * tops.step_m
            found.depth_m[pair] = simd.lane(deepest_m, lane)


TRACE_BUILDINGS = Kernel("propagation/blockage.cu", trace_buildings, grain=LANES)
