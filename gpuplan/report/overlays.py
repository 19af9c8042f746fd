"""A user's own layers for the report's map: borders, roads and towns, or a picture as its base map."""

import base64
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from gpuplan.config import RasterOptions
from gpuplan.config.files import Shapes
from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array, Bounds
from gpuplan.formats.map_projection import MapProjection
from gpuplan.formats.projection import transformed
from gpuplan.formats.tables.sources import holds_tables
from gpuplan.formats.tables.table import UserTable
from gpuplan.network.places import COORDINATES, crs_of_shapes, read_places
from gpuplan.report.packing import packed

_DETAIL = 20_000  # lines keep what is wider than this part of the map
_MOST_TOWNS, _LONGEST_NAME = 20_000, 30
_PIXELS = 3000
_NAMES, _SIZES = ("name", "town", "city", "place", "label", "id"), ("population", "pop", "pop_max", "people")


def read_overlay(path: Path, bounds: Bounds, projection: MapProjection) -> list[dict[str, Any]]:
    """What a file has within some bounds of the working CRS, with an item for each `kind`."""
    options = Shapes()
    found = list((_vectors if holds_tables(path, options) else _picture)(path, bounds, projection))
    if not found:
        raise InputError(f"{path}: nothing in it lies on this map; check its CRS, or leave it out")
    return [{"name": path.stem, **one} for one in found]


def _vectors(path: Path, bounds: Bounds, projection: MapProjection) -> Iterator[dict[str, Any]]:
    import shapely

    table, crs = UserTable(path, Shapes(), [COORDINATES]), projection.crs
    if (shapes := table.shapes()) is None:
        x, y, theirs, _ = read_places(table, crs)
        shapes = shapely.points(x, y)
        if bool(theirs) != bool(crs):
            table.refuse("it lies on the Earth, and the result on a plain plane; give its x and y")
    else:
        theirs = crs_of_shapes(table, shapes, crs, crs)
    parts, row = shapely.get_parts(shapes, return_index=True)
    dimensions = shapely.get_dimensions(parts)
    parts[dimensions == 2] = shapely.boundary(parts[dimensions == 2])
    if crs and theirs:
        parts = _near(parts, bounds, crs, theirs)
    is_town = (dimensions == 0) & shapely.intersects(parts, shapely.box(*bounds))
    if is_town.any():
        yield _towns(table, row[is_town], shapely.get_coordinates(parts[is_town]), projection)
    for kind, dimension in (("outlines", 2), ("lines", 1)):
        lines = shapely.get_parts(shapely.clip_by_rect(parts[dimensions == dimension], *bounds))
        lines = shapely.simplify(lines, detail_m := (bounds[2] - bounds[0]) / _DETAIL)
        if len(corners := shapely.get_coordinates(lines)):
            places = packed(np.column_stack(projection.places(*corners.T)), detail_m / 2)
            yield {"kind": kind, "places": places, "counts": packed(shapely.get_num_coordinates(lines))}


def _near(parts: Array, bounds: Bounds, crs: str, theirs: str) -> Array:
    """In the working CRS. They are cut down first, since that may not reach round the world."""
    import shapely

    from gpuplan.formats.rasters.tiles import boxes

    if not (around := boxes(bounds, crs, theirs)):
        return np.full(len(parts), shapely.Point())
    window = shapely.union_all([shapely.box(*box) for box in around])
    parts = shapely.segmentize(shapely.intersection(parts, window), np.sqrt(window.area) / 50)
    return np.asarray(
        shapely.transform(parts, lambda xy: np.column_stack(transformed(xy[:, 0], xy[:, 1], theirs, crs)))
    )


def _towns(table: UserTable, rows: Array, places: Array, projection: MapProjection) -> dict[str, Any]:
    """The largest first, so that their names get the room."""

    def cells(names: tuple[str, ...]) -> list[str]:
        keys = table.header.keys
        found = table.cells(next((keys.index(name) for name in names if name in keys), None))
        return [found[row] for row in rows.tolist()]

    sizes = np.array(
        [int("".join(filter(str.isdecimal, text.partition(".")[0]))[:12] or 0) for text in cells(_SIZES)]
    )
    order, names = np.argsort(-sizes, kind="stable")[:_MOST_TOWNS], cells(_NAMES)
    return {
        "kind": "towns",
        "labels": [names[at][:_LONGEST_NAME] for at in order],
        "places": packed(np.column_stack(projection.places(*places[order].T)), 0.1),
    }


def _picture(path: Path, bounds: Bounds, projection: MapProjection) -> Iterator[dict[str, Any]]:
    from rasterio.transform import Affine
    from rasterio.vrt import WarpedVRT
    from rasterio.warp import Resampling

    from gpuplan.formats.rasters.bands import has_palette
    from gpuplan.formats.rasters.tiles import opened, tile_of
    from gpuplan.formats.rasters.warping import PLANE, cell_size_m, lies_under

    crs, (west, south, east, north) = projection.crs, bounds
    if not lies_under(tile := tile_of(path, RasterOptions(), crs), bounds, crs):
        return
    own_m = cell_size_m(tile, crs, ((west + east) / 2, (south + north) / 2))
    pixel_m = max(own_m, max(east - west, north - south) / _PIXELS)
    width, height = (max(2, round(span_m / pixel_m)) for span_m in (east - west, north - south))
    transform = Affine((east - west) / width, 0, west, 0, (south - north) / height, north)
    target = {"crs": crs or PLANE, "transform": transform}
    with opened(path, ()) as raster:
        if set(raster.dtypes) != {"uint8"} or raster.count > 4:
            raise InputError(
                f"{path}: this raster holds figures, and a base map is a picture; render it as RGB"
            )
        palette = raster.colormap(1) if has_palette(raster) else None
        has_alpha = raster.colorinterp[-1].name == "alpha"
        resampling = Resampling.nearest if palette else Resampling.bilinear
        target |= {"src_crs": tile.crs or PLANE, "resampling": resampling, "add_alpha": not has_alpha}
        with WarpedVRT(raster, width=width, height=height, **target) as warped:
            *colours, opacity = warped.read()
    if palette:
        colours = list(np.array([palette.get(at, (0,) * 4) for at in range(256)], np.uint8).T[:3, colours[0]])
    if not opacity.any():
        return
    draping = projection.draping((height, width), bounds)
    rgb = colours[:3] if len(colours) >= 3 else colours[:1] * 3
    pixels = np.dstack([*map(draping.nearest, rgb), draping.blanked(draping.nearest(opacity), 0)])
    Image.fromarray(pixels).save(buffer := io.BytesIO(), "webp", quality=85, method=2)
    image = "data:image/webp;base64," + base64.b64encode(buffer.getvalue()).decode()
    yield {"kind": "picture", "image": image, "bounds": list(draping.bounds)}
