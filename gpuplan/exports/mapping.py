"""What the exports with places share: the problem's views, and a grid to colour."""

import logging
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, cast

from gpuplan.core.errors import InputError
from gpuplan.core.grid import Grid, nearest_point_grid
from gpuplan.core.instance import Table
from gpuplan.core.result import COMPARISON, COVERAGE, Result
from gpuplan.formats import projection
from gpuplan.problems import problem_named

if TYPE_CHECKING:
    from gpuplan.report.views import Views

log = logging.getLogger(__name__)

_PACKAGES = {COVERAGE: "gpuplan.prediction", COMPARISON: "gpuplan.prediction.comparison"}


def views_of(result: Result) -> "Views":
    """The report.py of its problem or its command, which brings the drawing library with it."""
    package = _PACKAGES.get(result.method) or problem_named(result.problem).package
    return cast("Views", import_module(f"{package}.report"))


def require_coordinates(path: Path, result: Result, table: str) -> None:
    if "x" not in getattr(result, table):
        raise InputError(f"{path}: the {table} of {result.instance} have no x and y; export .csv or .html")


def poster_of(path: Path, result: Result) -> bytes:
    if "covered" in result.points or result.method == COVERAGE:
        require_coordinates(path, result, "points")
    if "server" in result.plan:
        require_coordinates(path, result, "sites")
    return views_of(result).poster(result)


def plan_columns(result: Result) -> Table:
    """With latitudes and longitudes, if it has a CRS."""
    columns = problem_named(result.problem).files.table(result)
    if not (result.crs and "x" in columns):
        return columns
    lon, lat = projection.transformed(columns["x"], columns["y"], result.crs, projection.WGS84)
    return {"id": columns["id"], "lat": lat.round(7), "lon": lon.round(7), **columns}


def has_coverage(result: Result) -> bool:
    return "x" in result.points and ("sinr_db" in result.points or result.method == COVERAGE)


def grid_of(path: Path, result: Result) -> Grid:
    if result.grid:
        return result.grid
    if "covered" in result.points:
        require_coordinates(path, result, "points")
    if not has_coverage(result):
        raise InputError(f"{path}: {result.instance} has no coverage to put on a grid; export .csv or .html")
    log.warning(
        "%s has no grid, so cells show their nearest point; for a true one, add grid: to its config",
        result.instance,
    )
    return nearest_point_grid(result.points, result.crs)


def grid_for(needs_today: bool, path: Path, result: Result) -> Grid:
    """Today's network is judged only at the points, so a scale that needs it gets cells that repeat those."""
    if not needs_today:
        return grid_of(path, result)
    require_coordinates(path, result, "points")
    points = result.points | {"covered_today": result.baseline["covered"]}
    return nearest_point_grid(points, result.crs, more=("covered_today",))
