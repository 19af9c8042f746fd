"""`gpuplan export`: a result in the form that a file's suffix names."""

import logging
import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, cast

from gpuplan.errors import InputError, suggest
from gpuplan.formats import projection
from gpuplan.formats.drafts import replacing
from gpuplan.formats.geojson import write_features
from gpuplan.formats.geotiff import write_geotiff
from gpuplan.formats.tables.delimited import write_rows
from gpuplan.grid import Grid, nearest_point_grid
from gpuplan.problems import problem_named
from gpuplan.report.views import Views
from gpuplan.result import Result
from gpuplan.store.grid_file import write_grid_file
from gpuplan.store.hdf5 import format_of

log = logging.getLogger(__name__)


def export_result(result: Result, path: Path, sweep: Sequence[Result] = ()) -> None:
    """`sweep` holds the headings of the results that the report compares it with."""
    suffix = path.suffix.lower()
    writers: dict[str, Callable[[Path, Result], None]] = {
        **_WRITERS,
        ".html": partial(_html, sweep=sweep),
        **problem_named(result.problem).exports,
    }
    if suffix not in writers:
        raise InputError(f"{path}: there is no export to {suffix!r}; {suggest(suffix, writers)}")
    writers[suffix](path, result)


def export_table(result: Result, name: str, path: Path) -> None:
    if name not in result.tables:
        cure = suggest(name, result.tables) if result.tables else "it has none, since its rules ask for none"
        raise InputError(f"--table: {result.instance} has no table {name!r}; {cure}")
    if path.suffix.lower() != ".csv":
        raise InputError(f"{path}: a table is written as CSV; end its name in .csv")
    columns = result.tables[name]
    _write_csv(path, list(columns), zip(*(values.tolist() for values in columns.values()), strict=True))


def _write_csv(path: Path, header: list[str], rows: Iterable[Iterable[object]]) -> None:
    # A spreadsheet would take -inf for a formula.
    write_rows(path, header, (["" if cell == -math.inf else cell for cell in row] for row in rows))


def _require_coordinates(path: Path, result: Result, table: str) -> None:
    if "x" not in getattr(result, table):
        raise InputError(f"{path}: the {table} of {result.instance} have no x and y; export .csv or .html")


def _grid(path: Path, result: Result) -> Grid:
    if result.grid:
        return result.grid
    if "covered" in result.points:
        _require_coordinates(path, result, "points")
    if "sinr_db" not in result.points:
        raise InputError(f"{path}: {result.instance} has no coverage to put on a grid; export .csv or .html")
    log.warning(
        "%s has no grid, so cells show their nearest point; for a true one, add grid: to its config",
        result.instance,
    )
    return nearest_point_grid(result.points, result.crs)


def _hdf5(path: Path, result: Result) -> None:
    if path.exists() and format_of(path) != "gpuplan-grid":
        raise InputError(f"{path}: this exists and is no exported grid; choose another name")
    write_grid_file(path, _grid(path, result))


def _plan_rows(result: Result) -> list[dict[str, Any]]:
    columns = problem_named(result.problem).plan_table(result)
    if result.crs and "x" in columns:
        lon, lat = projection.transformed(columns["x"], columns["y"], result.crs, projection.WGS84)
        columns = {"id": columns["id"], "lat": lat.round(7), "lon": lon.round(7), **columns}
    return [
        dict(zip(columns, row, strict=True))
        for row in zip(*(c.tolist() for c in columns.values()), strict=True)
    ]


def _csv(path: Path, result: Result) -> None:
    rows = _plan_rows(result)
    _write_csv(path, list(rows[0]), (row.values() for row in rows))


def _geojson(path: Path, result: Result) -> None:
    _require_coordinates(path, result, "sites")
    if "server" in result.plan:
        _require_coordinates(path, result, "points")
    if not result.crs:
        log.warning("%s lies on a plain plane, so %s has its x and y, not degrees", result.instance, path)
    east, north = ("lon", "lat") if result.crs else ("x", "y")
    write_features(path, [(row.pop(east), row.pop(north), row) for row in _plan_rows(result)])


def _views(result: Result) -> Views:
    """The problem's report.py, which brings the drawing library with it."""
    return cast(Views, import_module(f"gpuplan.problems.{problem_named(result.problem).name}.report"))


def _png(path: Path, result: Result) -> None:
    if "covered" in result.points:
        _require_coordinates(path, result, "points")
    if "server" in result.plan:
        _require_coordinates(path, result, "sites")
    with replacing(path) as draft:
        draft.write_bytes(_views(result).poster(result))


def _html(path: Path, result: Result, sweep: Sequence[Result]) -> None:
    from gpuplan.report.page import page

    with replacing(path) as draft:
        draft.write_text(page(result, _views(result), sweep), encoding="utf-8")


_WRITERS: dict[str, Callable[[Path, Result], None]] = {
    ".h5": _hdf5,
    ".tif": lambda path, result: write_geotiff(path, _grid(path, result)),
    ".tiff": lambda path, result: write_geotiff(path, _grid(path, result)),
    ".csv": _csv,
    ".geojson": _geojson,
    ".png": _png,
}
