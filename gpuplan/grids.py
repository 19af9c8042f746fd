"""Coverage grids, worked out a tile at a time as they are written."""

import logging
import math
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpuplan.backend.device import Device
from gpuplan.config import GridOptions, Section
from gpuplan.core.errors import InputError, Interrupted
from gpuplan.core.grid import Grid, layers_of, layout, nearest_point_grid
from gpuplan.core.instance import Array, Bounds, Table
from gpuplan.core.result import COVERAGE, Result
from gpuplan.network.places import Places
from gpuplan.network.slips import bounds_in_metres
from gpuplan.problems.source import Source
from gpuplan.propagation.pairs import bounds_of, rows_of, widened
from gpuplan.propagation.propagator import TILE_PAIRS

if TYPE_CHECKING:
    from gpuplan.propagation.relief import Relief

log = logging.getLogger(__name__)

_MOST_TILE_CELLS = 250_000
_USUAL_CELLS = 1000  # across, at most
_NEAR_BLOCKS = 5  # so near a site, the field varies quickly at sea too
_NO_PLACES = "grid: the points or the sites have no x and y; add them, or remove the grid"


class Axes(NamedTuple):
    x: Array  # the centres of the columns
    y: Array
    cell_m: float
    bounds: Bounds | None  # the config's, in metres

    @property
    def of_centres(self) -> Bounds:
        return self.x[0], self.y[-1], self.x[-1], self.y[0]


class Offshore(NamedTuple):
    """On the open sea the field varies slowly, so the middle of a block of cells can stand for all of it."""

    cells: int  # to a block's side
    relief: "Relief"
    sites: Table

    def stand_ins(self, axes: Axes, first: int, count: int) -> Array:
        """For each cell of so many rows, the one among them that is judged in its place."""
        from scipy import ndimage
        from scipy.spatial import KDTree

        side, above = self.cells, min(first, self.cells)
        x, y = np.meshgrid(axes.x, axes.y[first - above : first + count + side])
        # No land lies in a block whose middle passes this, or in the blocks around it.
        is_open = ndimage.minimum_filter(self.relief.sea_at(x, y), 3 * side, mode="nearest")
        is_open, x, y = (layer[above : above + count] for layer in (is_open, x, y))
        row, column = (np.minimum(np.arange(n) // side * side + side // 2, n - 1) for n in x.shape)
        middle = (row[:, None] * len(column) + column).ravel()
        tree, near_m = KDTree(np.c_[self.sites["x"], self.sites["y"]]), _NEAR_BLOCKS * side * axes.cell_m
        is_far = np.isinf(tree.query(np.dstack([x, y]), distance_upper_bound=near_m)[0])
        return np.where((is_open & is_far).ravel()[middle], middle, np.arange(x.size))


def grid_axes(options: GridOptions, sites: Table, points: Table, crs: str | None, name: str) -> Axes:
    if "x" not in points or (options.radius_m and "x" not in sites):
        raise InputError(_NO_PLACES)
    places = Places(points["x"], points["y"], crs, Path(name))
    bounds = bounds_in_metres(options.bounds, "grid.bounds", places, crs)
    if options.radius_m:
        bounds = widened(bounds_of(sites), options.radius_m)
    is_one_place = not (options.cell_m or np.ptp(points["x"]) or np.ptp(points["y"]))
    west, south, east, north = area = bounds or bounds_of(points, *[sites] * (is_one_place and "x" in sites))
    cell_m = options.cell_m or _round_above(max(east - west, north - south, 1) / _USUAL_CELLS)
    return Axes(*layout(area, cell_m, snap=not bounds), cell_m, bounds)


def _round_above(length_m: float) -> float:
    decade = 10.0 ** math.floor(math.log10(length_m))
    return next(step * decade for step in (1, 2, 2.5, 5, 10) if step * decade >= length_m * (1 - 1e-9))


def coverage_grid(
    options: GridOptions,
    rules: Section,
    result: Result,
    source: Source,
    device: Device,
    stop: threading.Event,
    offshore: Offshore | None = None,
) -> Grid:
    """The plan's coverage of each cell's centre. If only links are known, it shows the nearest point."""
    if "sinr_db" not in result.points and result.method != COVERAGE:
        raise InputError(_NO_PLACES)
    x, y, cell_m, bounds = axes = grid_axes(options, result.sites, result.points, result.crs, result.instance)
    if not (judge := source.judge(rules, result, axes.of_centres, device)):
        log.warning("%s: its plan can be judged only at its points, so its grid shows those", result.instance)
        return nearest_point_grid(result.points, result.crs, cell_m, bounds)
    tile = max(1, min(_MOST_TILE_CELLS, TILE_PAIRS // len(result.sites["id"])))

    def judged(places: Table) -> Table:
        parts = []
        for start in range(0, len(places["x"]), tile):
            if stop.is_set():
                raise Interrupted
            parts.append(judge(rows_of(places, slice(start, start + tile))))
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def bands() -> Iterator[Table]:
        block = offshore.cells if offshore else 1
        step = block * max(1, tile // len(x))
        for first in range(0, len(y), step):
            band_x, band_y = (axis.ravel() for axis in np.meshgrid(x, y[first : first + step]))
            cell = offshore.stand_ins(axes, first, step) if offshore else np.arange(len(band_x))
            own, row = np.unique(cell, return_inverse=True)
            layers = judged({"x": band_x[own], "y": band_y[own]})
            yield {name: layer[row].reshape(-1, len(x)) for name, layer in layers.items()}

    return Grid(x, y, cell_m, result.crs, bands, layers_of(result.points))
