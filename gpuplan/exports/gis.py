"""A result for a GIS: a GeoPackage of its sites, changes and coverage, and GeoTIFFs in colour."""

from pathlib import Path

import numpy as np
import shapely
from rasterio import Affine, features

from gpuplan.core.errors import InputError, suggest
from gpuplan.core.grid import Grid
from gpuplan.core.instance import Array, Table
from gpuplan.core.result import Result
from gpuplan.exports.mapping import grid_for, grid_of, has_coverage, require_coordinates, views_of
from gpuplan.formats.geopackage import Layer, layers_in, write_geopackage
from gpuplan.formats.geotiff import write_coloured_geotiff
from gpuplan.problems import problem_named
from gpuplan.propagation.pairs import rows_of
from gpuplan.report import colour_scales
from gpuplan.report.colour_scales import BLANK, ColourScale
from gpuplan.report.map_layers import scales_of

_STALE = Layer({"no_longer_exported": np.zeros(0, bool)}, "Point", np.zeros(0, object))
_OF_SITES = [{"id", name} for name in ("on", "erp_dbw", "channel", "open", "type")]
_TELLING_COLUMNS = {
    "sites": _OF_SITES,
    "changes": [{"order", "site"}, *_OF_SITES],
    "new_sites": [{"site", "cost", "served"}],
    "trunks": [{"from", "to", "type", "count"}],
    "coverage": [{"state", "area_km2"}],
    "gained_and_lost": [{"state", "area_km2"}],
    "points": [{"id", "server"}],
}
"""An exported layer has one of these sets of columns."""


def write_layer(path: Path, result: Result, name: str) -> None:
    known = scales_of(result, views_of(result).map_layers(result))
    if name not in known:
        cure = suggest(name, known) if known else "it has no coverage to put on a grid"
        raise InputError(f"--layer: {result.instance} has no layer {name!r}; {cure}")
    scale = known[name]
    legend = {
        at: (tuple(rgb), key.label)
        for at, (rgb, key) in enumerate(zip(colour_scales.rgb(scale.keys).tolist(), scale.keys, strict=True))
    }
    write_coloured_geotiff(
        path, grid_for(scale.needs_today, path, result), scale.classes, scale.title, legend, BLANK
    )


def write_gpkg(path: Path, result: Result) -> None:
    require_coordinates(path, result, "sites")
    layers = {"sites": _at_sites(result, _site_rows(result), "id")}
    if "changes" in result.tables:
        changes = result.tables["changes"]
        layers["changes"] = _at_sites(
            result, {"order": 1 + np.arange(len(changes["site"])), **changes}, "site"
        )
    elif "changed" in result.sites:
        layers["changes"] = _at_sites(result, rows_of(_site_rows(result), result.sites["changed"]), "id")
    if result.figures.get("new_sites"):
        layers["new_sites"] = _at_sites(result, result.tables["new_sites"], "site")
    if "trunks/from" in result.plan:
        layers["trunks"] = _trunks(result)
    if has_coverage(result):
        if "covered" in result.points:
            layers["coverage"] = _polygons(grid_of(path, result), colour_scales.COVERAGE)
        if "covered" in result.baseline:
            layers["gained_and_lost"] = _polygons(grid_for(True, path, result), colour_scales.CHANGE)
        layers["points"] = _points(result)
    earlier = layers_in(path)
    users = [name for name, columns in earlier.items() if not _is_exported(name, set(columns))]
    for name in [name for name in users if name.lower() in layers][:1]:
        raise InputError(f"{path}: its layer {name!r} is no export, and would be lost; write to another name")
    if users:  # GDAL cannot drop a layer here, so a stale one is emptied
        layers = dict.fromkeys(earlier.keys() - users, _STALE) | layers
    write_geopackage(path, layers, result.crs, bool(users))


def _is_exported(name: str, columns: set[str]) -> bool:
    """A user's own sites have their masts or their degrees."""
    if name not in _TELLING_COLUMNS or (name == "sites" and columns & {"height_m", "lat", "lon"}):
        return False
    return any(telling <= columns for telling in (*_TELLING_COLUMNS[name], set(_STALE.columns)))


def _site_rows(result: Result) -> Table:
    """The plan's table, less the rows of points and the columns that only those fill."""
    table = problem_named(result.problem).files.table(result)
    if "role" in table:
        table = rows_of(table, table.pop("role") == "site")
    return {
        name: _typed(values)
        for name, values in table.items()
        if values.dtype != object or any(v is not None for v in values)
    }


def _typed(values: Array) -> Array:
    return np.array(values.tolist()) if values.dtype == object else values


def _at_sites(result: Result, table: Table, id_column: str) -> Layer:
    sites, index = result.sites, {site: at for at, site in enumerate(result.sites["id"].tolist())}
    rows = np.array([index[site] for site in table[id_column].tolist()], int)
    names = {"name": sites["name"][rows]} if "name" in sites else {}
    others = {name: values for name, values in table.items() if name not in ("x", "y")}
    return Layer(
        {id_column: table[id_column], **names, **others},
        "Point",
        shapely.points(sites["x"][rows], sites["y"][rows]),
    )


def _trunks(result: Result) -> Layer:
    sites = result.sites
    trunks = {name: result.plan[f"trunks/{name}"] for name in ("from", "to", "type", "count")}
    lines = shapely.linestrings(np.c_[sites["x"], sites["y"]][np.c_[trunks["from"], trunks["to"]]])
    return Layer(trunks | {end: sites["id"][trunks[end]] for end in ("from", "to")}, "LineString", lines)


def _points(result: Result) -> Layer:
    today = {f"baseline_{name}": result.baseline[name] for name in result.points if name in result.baseline}
    columns = {"id": result.points["id"], **result.points, **today}
    ids = np.append(result.sites["id"].astype(object), [None])
    columns |= {name: ids[values] for name, values in columns.items() if name.endswith(("server", "opener"))}
    return Layer(columns, "Point", shapely.points(columns.pop("x"), columns.pop("y")))


def _polygons(grid: Grid, scale: ColourScale) -> Layer:
    """One for each patch of like cells."""
    classes, (west, _, east, north) = np.concatenate(list(map(scale.classes, grid.bands()))), grid.bounds
    cell_m = (east - west) / classes.shape[1]
    patches = list(
        features.shapes(classes, classes != BLANK, transform=Affine(cell_m, 0, west, 0, -cell_m, north))
    )
    shapes = np.array([shapely.geometry.shape(outline) for outline, _ in patches], object)
    states = np.array([scale.keys[int(number)].label for _, number in patches], str)
    return Layer({"state": states, "area_km2": shapely.area(shapes) / 1e6}, "Polygon", shapes)
