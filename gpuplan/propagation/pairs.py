"""Sites and points as kernels take them: the twin of kernels/propagation/pairs.cuh."""

from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.jit import inline, jit
from gpuplan.backend.simd import LANES, Lanes
from gpuplan.backend.structs import Double, Doubles, struct
from gpuplan.core.instance import Array, Bounds, Table

ANY_NETWORK = -1
LIGHT_M_PER_US: Double = 299.792458

LINK_TOLERANCES = {"loss_db": 0.005, "interference_loss_db": 0.005, "delay_us": 0.001}
"""How far a kernel may be from its twin: many times the rounding of float32, and far below a model's error.
"""


@struct
class Ends(NamedTuple):
    x: Doubles
    y: Doubles
    height_m: Doubles  # the antenna's, above ground
    ground_m: Doubles  # above sea level
    count: int  # type: ignore[assignment]


def ends(table: Table) -> Ends:
    rows = len(table["x"])
    x, y, height_m, ground_m = (column(table, name) for name in Ends._fields[:4])
    return Ends(x, y, height_m, ground_m, rows)


def column(table: Table, name: str, default: float = 0.0) -> Array:
    return np.asarray(table[name], np.float64) if name in table else np.full(len(table["x"]), default)


def rows_of(table: Table, rows: slice | Array) -> Table:
    return {name: values[rows] for name, values in table.items()}


def network_numbers(sites: Table, points: Table) -> tuple[Array, Array]:
    """Of each site, and of each point. Sites without a name are one network, and such points may use any."""
    of_sites, of_points = (
        table.get("network", np.full(len(next(iter(table.values()))), "")) for table in (sites, points)
    )
    number = np.unique(np.append(of_sites, of_points), return_inverse=True)[1].astype(np.int32)
    return number[: len(of_sites)], np.where(of_points == "", ANY_NETWORK, number[len(of_sites) :])


def bounds_of(*tables: Table) -> Bounds:
    x, y = (np.concatenate([table[axis] for table in tables]) for axis in "xy")
    return float(x.min()), float(y.min()), float(x.max()), float(y.max())


def widened(bounds: Bounds, by_m: float) -> Bounds:
    west, south, east, north = bounds
    return west - by_m, south - by_m, east + by_m, north + by_m


def padded(points: Table) -> Table:
    """The points, with the last one repeated up to a whole number of vectors."""
    count = len(points["x"])
    return rows_of(points, np.minimum(np.arange(-(-count // LANES) * LANES), count - 1))


def hilbert_order(x: Array, y: Array) -> Array:
    """The places along a Hilbert curve, so that any run of them is compact."""
    x, y = x - x.min(), y - y.min()
    scale = (2**16 - 1) / (max(x.max(), y.max()) or 1)
    return np.argsort(_hilbert((x * scale).astype(np.int64), (y * scale).astype(np.int64)), kind="stable")


@jit
def _hilbert(xs: Array, ys: Array) -> Array:
    """The distance along the curve through a square of 2**16 cells a side."""
    distance = np.zeros(len(xs), np.int64)
    for at in range(len(xs)):
        x, y = xs[at], ys[at]
        for bit in range(15, -1, -1):
            right, upper = x >> bit & 1, y >> bit & 1
            distance[at] = distance[at] << 2 | (3 * right) ^ upper
            if not upper:
                x, y = (~y, ~x) if right else (y, x)
    return distance


@inline
def offsets_m(sites: Ends, points: Ends, site: int, point: int) -> tuple[Lanes, Lanes]:
    """East and north from a site to 16 points."""
    return simd.load(points.x, point) - sites.x[site], simd.load(points.y, point) - sites.y[site]


@inline
def rise_m(sites: Ends, points: Ends, site: int, point: int) -> Lanes:
    above_sea_m = simd.load(points.ground_m, point) + simd.load(points.height_m, point)
    return above_sea_m - sites.ground_m[site] - sites.height_m[site]
