"""`gpuplan export`: a result, or a folder of them, in another form."""

from os import PathLike
from pathlib import Path

from gpuplan.core.errors import InputError, require_kind
from gpuplan.core.result import Result
from gpuplan.exports import Overlays, export_layer, export_page, export_result, export_table, overlay_paths
from gpuplan.formats.inputs import sparing
from gpuplan.store.output import swept_with
from gpuplan.store.result_file import read_result


def export(
    result: Result | str | PathLike[str],
    path: str | PathLike[str],
    *,
    table: str | None = None,
    layer: str | None = None,
    reports: int = 100,
    overlays: Overlays = (),
) -> None:
    """Write a result, or a result file, in the form that the suffix of `path` names.

    `.html` gives a report and `.png` a map, `.h5` and `.tif` the grid, `.csv` and `.geojson` the plan,
    `.kmz` and `.gpkg` both, `.xlsx` the plan and all `tables`, and `.msi` the diagrams. With `table`, one of
    those is written as `.csv` or `.xlsx`. With `layer`, one layer of the report's map is written as a `.tif`
    with a colour table.

    An output folder gives an index page as `.html`, and the first `reports` of its results get reports.
    `overlays` are files of lines, areas, towns or a picture, to draw on a report's map.
    """
    require_kind("result", result, Result | str | PathLike, "a Result, or the path of a result or a folder")
    require_kind("path", path, str | PathLike, "the path of the file to write")
    if table is not None and layer is not None:
        raise InputError("--table and --layer are both given; keep one")
    target, drawn = Path(path).expanduser(), overlay_paths(overlays)
    if drawn and target.suffix.lower() != ".html":
        raise InputError(f"{target}: --overlay is for a page; end its name in .html")
    file = None if isinstance(result, Result) else Path(result).expanduser()
    if file and file.is_dir() and table is None and layer is None:
        from gpuplan.exports.folder import export_folder

        return export_folder(file, target, reports, drawn)
    result = result if isinstance(result, Result) else read_result(result)
    with sparing(result.inputs):
        if table is not None:
            return export_table(result, table, target)
        if layer is not None:
            return export_layer(result, layer, target)
        if target.suffix.lower() == ".html":
            return export_page(result, target, swept_with(file, result) if file else (), drawn)
        return export_result(result, target)
