"""Coverage grids, worked out a tile at a time as they are written."""

import logging
import math
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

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
from gpuplan.propagation.pairs import bounds_of, widened
from gpuplan.propagation.propagator import TILE_PAIRS

log = logging.getLogger(__name__)

_MOST_TILE_CELLS = 250_000
_USUAL_CELLS = 1000  # across, at most
_NO_PLACES = "grid: the points or the sites have no x and y; add them, or remove the grid"


class Axes(NamedTuple):
    x: Array  # the centres of the columns
    y: Array
    cell_m: float
    bounds: Bounds | None  # the config's, in metres

    @property
    def of_centres(self) -> Bounds:
        return self.x[0], self.y[-1], self.x[-1], self.y[0]


def grid_axes(options: GridOptions, sites: Table, points: Table, crs: str | None, name: str) -> Axes:
    if "x" not in points or (options.radius_m and "x" not in sites):
        raise InputError(_NO_PLACES)
    places = Places(points["x"], points["y"], crs, Path(name))
    bounds = bounds_in_metres(options.bounds, "grid.bounds", places, crs)
    if options.radius_m:
        bounds = widened(bounds_of(sites), options.radius_m)
    west, south, east, north = area = bounds or bounds_of(points)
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
) -> Grid:
    """The plan's coverage of each cell's centre. If only links are known, it shows the nearest point."""
    if "sinr_db" not in result.points and result.method != COVERAGE:
        raise InputError(_NO_PLACES)
    x, y, cell_m, bounds = axes = grid_axes(options, result.sites, result.points, result.crs, result.instance)
    if not (judge := source.judge(rules, result, axes.of_centres, device)):
        log.warning("%s: its plan can be judged only at its points, so its grid shows those", result.instance)
        return nearest_point_grid(result.points, result.crs, cell_m, bounds)
    tile = max(1, min(_MOST_TILE_CELLS, TILE_PAIRS // len(result.sites["id"])))

    def bands() -> Iterator[Table]:
        step = max(1, tile // len(x))
        for first in range(0, len(y), step):
            band_x, band_y = (axis.ravel() for axis in np.meshgrid(x, y[first : first + step]))
            parts = []
            for start in range(0, len(band_x), tile):
                if stop.is_set():
                    raise Interrupted
                parts.append(judge({"x": band_x[start : start + tile], "y": band_y[start : start + tile]}))
            yield {
                name: np.concatenate([part[name] for part in parts]).reshape(-1, len(x)) for name in parts[0]
            }

    return Grid(x, y, cell_m, result.crs, bands, layers_of(result.points))
