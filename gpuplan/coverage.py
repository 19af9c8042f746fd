"""Coverage grids, worked out a tile at a time as they are written."""

import logging
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpuplan.backend.device import Device
from gpuplan.config import GridOptions, Section
from gpuplan.errors import InputError, Interrupted
from gpuplan.grid import Grid, layers_of, layout, nearest_point_grid
from gpuplan.instance import Array, Table
from gpuplan.network.places import Places
from gpuplan.network.slips import bounds_in_metres
from gpuplan.problems.problem import Problem
from gpuplan.propagation.pairs import bounds_of, column
from gpuplan.propagation.propagator import TILE_PAIRS, Propagator
from gpuplan.propagation.scenario import Scenario
from gpuplan.result import Result

log = logging.getLogger(__name__)

_MOST_TILE_CELLS = 250_000


def coverage_grid(
    options: GridOptions,
    problem: Problem,
    rules: Section,
    result: Result,
    scenario: Scenario | None,
    device: Device,
    stop: threading.Event,
) -> Grid:
    """The plan's coverage of each cell's centre. Without a scenario, each cell shows its nearest point."""
    if "x" not in result.points or "sinr_db" not in result.points:
        raise InputError("grid: the points or the sites have no x and y; add them, or remove the grid")
    places = Places(result.points["x"], result.points["y"], result.crs, Path(result.instance))
    bounds = bounds_in_metres(options.bounds, "grid.bounds", places, result.crs)
    if scenario is None or (cover := problem.cover) is None:
        log.warning("%s: its plan can be judged only at its points, so its grid shows those", result.instance)
        return nearest_point_grid(result.points, result.crs, options.cell_m, bounds)
    x, y = layout(bounds or bounds_of(scenario.points), options.cell_m, snap=not bounds)
    if scenario.relief:
        scenario = replace(scenario, relief=scenario.relief.covering((x[0], y[-1], x[-1], y[0])))
    tile = max(1, min(_MOST_TILE_CELLS, TILE_PAIRS // len(scenario.sites["x"])))
    own_noise_dbw = _noise_anywhere(scenario.points)

    def bands() -> Iterator[Table]:
        propagator, step = Propagator(scenario, device), max(1, tile // len(x))
        for first in range(0, len(y), step):
            band_x, band_y = (axis.ravel() for axis in np.meshgrid(x, y[first : first + step]))
            parts = []
            for start in range(0, len(band_x), tile):
                if stop.is_set():
                    raise Interrupted
                places = {"x": band_x[start : start + tile], "y": band_y[start : start + tile]}
                places = propagator.with_foreign_noise({**places, "noise_dbw": own_noise_dbw(places)})
                parts.append(cover(propagator, rules, result.plan, places))
            yield {
                name: np.concatenate([part[name] for part in parts]).reshape(-1, len(x)) for name in parts[0]
            }

    return Grid(x, y, options.cell_m, scenario.crs, bands, layers_of(result.points))


def _noise_anywhere(points: Table) -> Callable[[Table], Array]:
    """A place has the noise of the nearest point."""
    noise_dbw = column(points, "noise_dbw", -np.inf)
    if (noise_dbw == noise_dbw[0]).all():
        return lambda places: np.full(len(places["x"]), noise_dbw[0])
    from scipy.spatial import KDTree

    tree = KDTree(np.column_stack([points["x"], points["y"]]))
    return lambda places: noise_dbw[tree.query(np.column_stack([places["x"], places["y"]]))[1]]
