"""Coverage grids, worked out a tile at a time as they are written."""

import logging
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from gpuplan.backend.device import Device
from gpuplan.config import GridOptions, Section
from gpuplan.core.errors import InputError, Interrupted
from gpuplan.core.grid import Grid, layers_of, layout, nearest_point_grid
from gpuplan.core.instance import Bounds, Instance, Table
from gpuplan.core.result import Result
from gpuplan.network.places import Places
from gpuplan.network.slips import bounds_in_metres
from gpuplan.problems.problem import Problem
from gpuplan.propagation.pairs import bounds_of, column, rows_of
from gpuplan.propagation.propagator import TILE_PAIRS, Propagator
from gpuplan.propagation.scenario import Scenario

log = logging.getLogger(__name__)

_MOST_TILE_CELLS = 250_000


def coverage_grid(
    options: GridOptions,
    problem: Problem,
    rules: Section,
    result: Result,
    source: Instance | Scenario,
    device: Device,
    stop: threading.Event,
) -> Grid:
    """The plan's coverage of each cell's centre. If only links are known, it shows the nearest point."""
    if "x" not in result.points or "sinr_db" not in result.points:
        raise InputError("grid: the points or the sites have no x and y; add them, or remove the grid")
    places = Places(result.points["x"], result.points["y"], result.crs, Path(result.instance))
    bounds = bounds_in_metres(options.bounds, "grid.bounds", places, result.crs)
    x, y = layout(bounds or bounds_of(result.points), options.cell_m, snap=not bounds)
    if not (judge := _judge(problem, rules, result, source, device, (x[0], y[-1], x[-1], y[0]))):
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


def _judge(
    problem: Problem,
    rules: Section,
    result: Result,
    source: Instance | Scenario,
    device: Device,
    bounds: Bounds,
) -> Callable[[Table], Table] | None:
    if isinstance(source, Instance):
        return problem.judge_of and problem.judge_of(source, rules, result.plan, bounds)
    if not (cover := problem.cover):
        return None
    scenario = source.covering(bounds)
    propagator, borrowed = Propagator(scenario, device), _from_nearest(scenario.points)

    def judge(places: Table) -> Table:
        places = propagator.with_foreign_noise({**places, **borrowed(places)})
        return cover(propagator, rules, {**result.sites, **result.plan}, places)

    return judge


def _from_nearest(points: Table) -> Callable[[Table], Table]:
    """A place has the noise and the network of the nearest point."""
    columns = {"noise_dbw": column(points, "noise_dbw", -np.inf)}
    columns |= {"network": points["network"]} if "network" in points else {}
    if all((values == values[0]).all() for values in columns.values()):
        return lambda places: rows_of(columns, np.zeros(len(places["x"]), int))
    from scipy.spatial import KDTree

    tree = KDTree(np.column_stack([points["x"], points["y"]]))
    return lambda places: rows_of(columns, tree.query(np.column_stack([places["x"], places["y"]]))[1])
