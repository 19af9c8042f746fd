"""`gpuplan export`: a result in the form that a file's suffix names."""

import logging
import math
from collections.abc import Callable, Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from gpuplan.core.errors import InputError, require_kind, suggest
from gpuplan.core.result import Result
from gpuplan.exports.mapping import grid_of, plan_columns, poster_of, require_coordinates, views_of
from gpuplan.exports.tables import readable, refuse_table_of_places
from gpuplan.formats.drafts import replacing
from gpuplan.formats.geotiff import write_geotiff
from gpuplan.formats.tables.delimited import write_rows
from gpuplan.formats.tables.geojson import write_features
from gpuplan.formats.tables.workbook import write_sheets
from gpuplan.problems import problem_named
from gpuplan.store.grid_file import write_grid_file
from gpuplan.store.hdf5 import format_of

log = logging.getLogger(__name__)

Overlays: TypeAlias = Sequence[str | PathLike[str]] | str | PathLike[str]


def export_result(result: Result, path: Path) -> None:
    suffix = path.suffix.lower()
    writers: dict[str, Callable[[Path, Result], None]] = {
        **_WRITERS,
        ".html": lambda path, result: export_page(result, path),
        **problem_named(result.problem).files.exports,
    }
    if suffix not in writers:
        raise InputError(f"{path}: there is no export to {suffix!r}; {suggest(suffix, writers)}")
    writers[suffix](path, result)


def export_page(
    result: Result, path: Path, sweep: Sequence[Result] = (), overlays: Sequence[Path] = ()
) -> None:
    """`sweep` holds the headings of the results that the report compares it with."""
    from gpuplan.report.page import page

    text = page(result, views_of(result), sweep, overlays)
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def overlay_paths(overlays: Overlays) -> list[Path]:
    given = [overlays] if isinstance(overlays, str | PathLike) else overlays
    for one in given if isinstance(given, Sequence) else [given]:
        require_kind("overlays", one, str | PathLike, "the paths of files to draw")
    return [Path(one).expanduser().absolute() for one in given]


def export_layer(result: Result, name: str, path: Path) -> None:
    from gpuplan.exports.gis import write_layer

    if path.suffix.lower() not in (".tif", ".tiff"):
        raise InputError(f"{path}: a layer is written as GeoTIFF; end its name in .tif")
    write_layer(path, result, name)


def export_table(result: Result, name: str, path: Path) -> None:
    if name not in result.tables:
        cure = (
            suggest(name, result.tables) if result.tables else "it has none, since its config asks for none"
        )
        if (name, result.problem) == ("work_order", "sectors"):
            cure = "set verify: {work_order: true} in its config, and run that again; the plan is kept"
        if name in ("purchases", "spending") and "costs" in result.tables:
            cure = "it needs a plan that costs something, and verify"
        raise InputError(f"--table: {result.instance} has no table {name!r}; {cure}")
    if path.suffix.lower() == ".xlsx":
        return write_sheets(path, {name: readable(result.tables[name], result)})
    if path.suffix.lower() != ".csv":
        raise InputError(f"{path}: a table is written as CSV or as a workbook; end its name in .csv or .xlsx")
    columns = readable(result.tables[name], result)
    refuse_table_of_places(path, result, columns)
    _write_csv(path, list(columns), zip(*(values.tolist() for values in columns.values()), strict=True))


def _write_csv(path: Path, header: list[str], rows: Iterable[Iterable[object]]) -> None:
    # A spreadsheet would take -inf for a formula.
    write_rows(path, header, (["" if cell == -math.inf else cell for cell in row] for row in rows))


def _hdf5(path: Path, result: Result) -> None:
    if path.exists() and format_of(path) != "gpuplan-grid":
        raise InputError(f"{path}: this exists and is no exported grid; choose another name")
    write_grid_file(path, grid_of(path, result))


def _plan_rows(path: Path, result: Result) -> list[dict[str, Any]]:
    columns = readable(plan_columns(result), result)
    refuse_table_of_places(path, result, columns)
    return [
        dict(zip(columns, row, strict=True))
        for row in zip(*(c.tolist() for c in columns.values()), strict=True)
    ]


def _csv(path: Path, result: Result) -> None:
    rows = _plan_rows(path, result)
    _write_csv(path, list(rows[0]), (row.values() for row in rows))


def _xlsx(path: Path, result: Result) -> None:
    tables = {"plan": plan_columns(result), **result.tables}
    write_sheets(path, {name: readable(table, result) for name, table in tables.items()})


def _geojson(path: Path, result: Result) -> None:
    require_coordinates(path, result, "sites")
    if "server" in result.plan:
        require_coordinates(path, result, "points")
    if not result.crs:
        log.warning("%s lies on a plain plane, so %s has its x and y, not degrees", result.instance, path)
    east, north = ("lon", "lat") if result.crs else ("x", "y")
    write_features(path, [(row.pop(east), row.pop(north), row) for row in _plan_rows(path, result)])


def _png(path: Path, result: Result) -> None:
    with replacing(path) as draft:
        draft.write_bytes(poster_of(path, result))


def _kmz(path: Path, result: Result) -> None:
    from gpuplan.exports.earth import write_kmz

    write_kmz(path, result)


def _gpkg(path: Path, result: Result) -> None:
    from gpuplan.exports.gis import write_gpkg

    write_gpkg(path, result)


_WRITERS: dict[str, Callable[[Path, Result], None]] = {
    ".h5": _hdf5,
    ".tif": lambda path, result: write_geotiff(path, grid_of(path, result)),
    ".tiff": lambda path, result: write_geotiff(path, grid_of(path, result)),
    ".csv": _csv,
    ".xlsx": _xlsx,
    ".geojson": _geojson,
    ".png": _png,
    ".kmz": _kmz,
    ".gpkg": _gpkg,
}
