"""Coverage grids, worked out a tile at a time as they are written."""

import logging
import threading
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gpuplan.backend.device import Device
from gpuplan.config import GridOptions, Section
from gpuplan.core.errors import InputError, Interrupted
from gpuplan.core.grid import Grid, layers_of, layout, nearest_point_grid
from gpuplan.core.instance import Array, Bounds, Table
from gpuplan.core.result import Result
from gpuplan.network.places import Places
from gpuplan.network.slips import bounds_in_metres
from gpuplan.problems.source import Source
from gpuplan.propagation.pairs import bounds_of
from gpuplan.propagation.propagator import TILE_PAIRS

log = logging.getLogger(__name__)

_MOST_TILE_CELLS = 250_000
_NO_PLACES = "grid: the points or the sites have no x and y; add them, or remove the grid"


def grid_axes(
    options: GridOptions, points: Table, crs: str | None, name: str
) -> tuple[Array, Array, Bounds | None]:
    """The centres of the columns and the rows, and the config's bounds in metres."""
    if "x" not in points:
        raise InputError(_NO_PLACES)
    places = Places(points["x"], points["y"], crs, Path(name))
    bounds = bounds_in_metres(options.bounds, "grid.bounds", places, crs)
    return *layout(bounds or bounds_of(points), options.cell_m, snap=not bounds), bounds


def coverage_grid(
    options: GridOptions,
    rules: Section,
    result: Result,
    source: Source,
    device: Device,
    stop: threading.Event,
) -> Grid:
    """The plan's coverage of each cell's centre. If only links are known, it shows the nearest point."""
    if "sinr_db" not in result.points:
        raise InputError(_NO_PLACES)
    x, y, bounds = grid_axes(options, result.points, result.crs, result.instance)
    if not (judge := source.judge(rules, result, (x[0], y[-1], x[-1], y[0]), device)):
        log.warning("%s: its plan can be judged only at its points, so its grid shows those", result.instance)
        return nearest_point_grid(result.points, result.crs, options.cell_m, bounds)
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

    return Grid(x, y, options.cell_m, result.crs, bands, layers_of(result.points))
