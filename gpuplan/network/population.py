"""People from rasters of counts or of densities."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from rasterio.windows import Window

from gpuplan.config import Points
from gpuplan.core.errors import InputError
from gpuplan.core.findings import doubt, note
from gpuplan.core.instance import Array, Bounds
from gpuplan.formats.projection import crs_label, transformed, wrapped
from gpuplan.formats.rasters import bands
from gpuplan.formats.rasters.tiles import Tile, boxes, opened
from gpuplan.network.places import Places

_STRIP_CELLS = 1_000_000
_AREAS_KM2 = {"per-km2": 1.0, "per-ha": 0.01, "per-m2": 1e-6, "per-mi2": 2.589988}


def _per(length: str) -> str:
    return rf"(sq(uare)?\.? ?({length})|\b({length}) ?(\^|\*\*)? ?([-⁻]?[2²]|sq))"


_DENSITIES = {
    "per-km2": _per("km|kilomet[er]+s?") + "|/ ?qkm",
    "per-mi2": _per("mi|miles?"),
    "per-m2": _per("m|met[er]+s?"),
    "per-ha": r"\bha\b|hectare|\bpph\b",
}


def peopled_cells(
    tiles: Sequence[Tile], options: Points, crs: str | None, bounds: Bounds | None
) -> Iterator[tuple[Tile, Places, Array]]:
    """The centres of the cells with people, and how many, a strip at a time; only near `bounds`, if given.

    Where tiles overlap, the first counts.
    """
    for at, tile in enumerate(tiles):
        with opened(tile.path, tile.allow) as raster:
            unit = options.unit or _unit(raster, tile, options)
            meaning = "people in each cell" if unit == "people" else f"people {unit.replace('-', ' ')}"
            note(f"{tile.path}: {meaning}, in {crs_label(tile.crs)}")
            for window in _strips(tile, crs, bounds):
                values = _people(raster, window, options)
                rows, columns = np.nonzero(values > 0)
                people, rows, columns = values[rows, columns], rows + window.row_off, columns + window.col_off
                if unit != "people" and len(people):
                    people *= tile.areas_km2(columns, rows) / _AREAS_KM2[unit]
                x, y = tile.places(columns + 0.5, rows + 0.5)
                places = Places(wrapped(x) if tile.is_in_degrees else x, y, tile.crs, tile.path)
                is_new = np.ones(len(people), bool)
                for earlier in tiles[:at] if len(people) else ():
                    is_new &= ~_has_data(earlier, places, options)
                if is_new.any():
                    yield tile, places._replace(x=places.x[is_new], y=y[is_new]), people[is_new]


def _strips(tile: Tile, crs: str | None, bounds: Bounds | None) -> Iterator[Any]:
    """Windows that share no cell, though the bounds may reach a raster of the world from both ends."""
    size = np.array([tile.columns, tile.rows])
    near = (
        [turn.window(box) for box in boxes(bounds, crs, tile.crs) for turn in tile.turns()] if bounds else []
    )
    done = np.zeros(tile.columns, bool)
    for low, high in near if bounds else [(0 * size, size)]:
        (left, top), (right, bottom) = np.clip(low, 0, size), np.clip(high, 0, size)
        if top < bottom and len(columns := left + np.flatnonzero(~done[left:right])):
            done[columns], step = True, max(1, _STRIP_CELLS // len(columns))
            for first in range(top, bottom, step):
                yield Window(columns[0], first, len(columns), min(step, bottom - first))


def _people(raster: Any, window: Any, options: Points) -> Array:
    values = bands.read_values(raster, window, options, np.float64)
    if len(np.unique(values[values < 0])) > 1:
        row, column = np.argwhere(values < 0)[0]
        raise InputError(
            f"{raster.name}: row {window.row_off + row}, column {window.col_off + column} holds "
            f"{values[row, column]:g} people; check that it is the right file, or list its marks under voids"
        )
    bands.take_as_void(values, values < 0, raster.name)
    return values


def _has_data(tile: Tile, places: Places, options: Points) -> Array:
    x, y = transformed(places.x, places.y, places.crs, tile.crs) if places.crs and tile.crs else places[:2]
    found = np.zeros(len(x), bool)
    for turn in tile.turns():
        column, row = np.floor(turn.pixels(x, y))
        if (inside := (column >= 0) & (column < tile.columns) & (row >= 0) & (row < tile.rows)).any():
            column, row = column[inside].astype(int), row[inside].astype(int)
            with opened(tile.path, tile.allow) as raster:
                values = _people(
                    raster, Window(column.min(), row.min(), np.ptp(column) + 1, np.ptp(row) + 1), options
                )
            found[inside] |= ~np.isnan(values[row - row.min(), column - column.min()])
    return found


def _unit(raster: Any, tile: Tile, options: Points) -> str:
    band = bands.band_of(raster, options)
    stated = bands.stated_unit(raster, options)
    titles = [
        text
        for at in (band, 0)
        for name, text in raster.tags(at).items()
        if re.search(r"(?i)long_name|title|description", name)
    ]
    described = " ".join([raster.descriptions[band - 1] or "", *titles]).lower().replace("_", " ")
    if re.search(r"per (pixel|cell)|/ ?(pixel|cell)|count", stated):
        return "people"
    for unit, area in _DENSITIES.items():
        if re.search(area, stated) or re.search(rf"(per |/ ?)({area})", described):
            return unit
    cell_km2 = tile.areas_km2(np.array([tile.columns // 2]), np.array([tile.rows // 2]))[0]
    if abs(cell_km2 - 1) > 0.01:
        cure = "set unit to people, per-km2, per-ha, per-m2 or per-mi2"
        if "densit" in stated:
            raise InputError(f"{tile.path}: it holds a density, and does not say over what area; {cure}")
        if re.search(r"(?i)densit|dichte|densid|(^|[_\s])pd[_.]", f"{described} {tile.path.name}"):
            doubt(f"{tile.path}: it is called a density, but is read as the people in each cell; {cure}")
    return "people"
