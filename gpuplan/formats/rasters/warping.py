"""How tiles of any kind get onto a mesh in the working CRS."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from rasterio.transform import Affine
from rasterio.warp import Resampling, reproject
from rasterio.windows import Window

from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array, Bounds
from gpuplan.formats.projection import transformed, wrapped
from gpuplan.formats.rasters.mesh import Mesh
from gpuplan.formats.rasters.tiles import Tile, boxes, opened

MOST_CELLS = 64_000_000
_MOST_SOURCE_CELLS = 500_000_000
PLANE = "EPSG:3857"  # the warper wants some CRS; with the same on both sides, any will do

Read: TypeAlias = Callable[[Any, Any], Array]
"""From an open raster and a window to its values, NaN in voids."""
Overlay: TypeAlias = Callable[[Array, Array], None]
"""Fills earlier values, in place, from later ones for the same cells."""


class Sheet(NamedTuple):
    """Tiles that share a grid, joined before they are warped so that their seams leave no trace."""

    values: Array
    tile: Tile

    def onto(self, mesh: Mesh, crs: str | None, smooth: bool) -> Array:
        warped = mesh.blank()
        reproject(
            self.values,
            warped,
            src_transform=self.tile.transform,
            src_crs=self.tile.crs or PLANE,
            src_nodata=np.nan,
            dst_transform=mesh.transform,
            dst_crs=crs or PLANE,
            dst_nodata=np.nan,
            resampling=Resampling.bilinear if smooth else Resampling.nearest,
            XSCALE=1,  # or GDAL would blur wherever the mesh is a little coarser
            YSCALE=1,
        )
        return warped


def first_counts(earlier: Array, later: Array) -> None:
    np.copyto(earlier, later, where=np.isnan(earlier))


def cell_size_m(tile: Tile, crs: str | None, centre: tuple[float, float]) -> float:
    """The side of a square as large as its cells are at `centre`."""
    x, y = centre[0] + np.array([0.0, 100, 0]), centre[1] + np.array([0.0, 0, 100])
    x, y = transformed(x, y, crs, tile.crs) if crs and tile.crs else (x, y)
    with np.errstate(invalid="ignore"):
        column, row = tile.pixels(x[0] + wrapped(x - x[0]) if tile.is_in_degrees else x, y)
        pixels = abs(
            (column[1] - column[0]) * (row[2] - row[0]) - (column[2] - column[0]) * (row[1] - row[0])
        )
    if not 0 < pixels < math.inf:
        raise InputError(f"{tile.path}: its CRS does not reach the sites; check their coordinates")
    return 100 / math.sqrt(pixels)


def mesh_over(tile: Tile, crs: str | None, bounds: Bounds, centre: tuple[float, float]) -> Mesh:
    """Cells over `bounds`, with three to spare all round: the tile's own if they lie north-up in the
    working CRS, else squares as large as its cells are at `centre`. Coarser if there would be too many.
    """
    a, b, west, d, e, north = tile.transform[:6]
    if tile.crs == crs and b == d == 0 and a > 0:
        cell_east, cell_north = a, abs(e)
    else:
        cell_east = cell_north = float(f"{cell_size_m(tile, crs, centre):.2g}")
        west = north = 0
    cells = (bounds[2] - bounds[0]) * (bounds[3] - bounds[1]) / (cell_east * cell_north)
    coarser = max(1, math.ceil(math.sqrt(cells / MOST_CELLS)))
    cell_east, cell_north = cell_east * coarser, cell_north * coarser
    west += (math.floor((bounds[0] - west) / cell_east) - 3) * cell_east
    north += (math.ceil((bounds[3] - north) / cell_north) + 3) * cell_north
    columns = math.ceil((bounds[2] - west) / cell_east) + 3
    rows = math.ceil((north - bounds[1]) / cell_north) + 3
    return Mesh(west, north, cell_east, cell_north, columns, rows)


def lies_under(tile: Tile, bounds: Bounds, crs: str | None) -> bool:
    return any(turn.touches(box) for turn in tile.turns() for box in boxes(bounds, crs, tile.crs))


def sheets(
    tiles: Sequence[Tile], mesh: Mesh, crs: str | None, read: Read, overlay: Overlay = first_counts
) -> Iterator[Sheet]:
    """The parts of the tiles that lie under the mesh, in the tiles' order."""
    by_grid: dict[tuple[Any, ...], list[Tile]] = {}
    for tile in (turn for whole in tiles for turn in whole.turns()):
        steps = tuple(f"{tile.transform[at]:.8g}" for at in (0, 1, 3, 4))
        phase = (round(axis[0] * 100) % 100 for axis in tile.pixels(np.zeros(1), np.zeros(1)))
        by_grid.setdefault((tile.crs, steps, *phase), []).append(tile)
    for alike in by_grid.values():
        for box in boxes(mesh.bounds, crs, alike[0].crs):
            if any(tile.touches(box) for tile in alike):
                sheet = _joined(alike, box, read, overlay)
                if sheet.values.size:
                    yield sheet


def _joined(tiles: list[Tile], box: Bounds, read: Read, overlay: Overlay) -> Sheet:
    first = tiles[0]
    corners = np.array([np.rint(first.pixels(tile.transform.c, tile.transform.f)) for tile in tiles], int)
    ends = corners + np.array([(tile.columns, tile.rows) for tile in tiles])
    low, high = first.window(box)
    low, high = np.maximum(low, corners.min(axis=0)), np.minimum(high, ends.max(axis=0))
    if first.is_in_degrees and first.transform.b == 0:
        # Each side of longitude 180 has its own sheet, however the tiles are cut.
        edges = first.pixels(np.array([-180, 180]), np.zeros(2))[0].round(3)
        low[0], high[0] = max(low[0], np.floor(edges.min())), min(high[0], np.ceil(edges.max()))
    size = np.maximum(high - low, 0)
    if size.prod() > _MOST_SOURCE_CELLS:
        raise InputError(
            f"{first.path}: the network's area holds {size.prod():,} of its cells; resample it coarser"
        )
    values = np.full(size[::-1], np.nan, np.float32)
    for tile, corner, end in zip(tiles, corners, ends, strict=True):
        start, stop = np.maximum(low, corner), np.minimum(high, end)
        if (start < stop).all():
            part = values[start[1] - low[1] : stop[1] - low[1], start[0] - low[0] : stop[0] - low[0]]
            with opened(tile.path, tile.allow) as raster:
                overlay(part, read(raster, Window(*(start - corner), *(stop - start))))
    a, b, c, d, e, f = first.transform[:6]
    transform = Affine(a, b, c + a * low[0] + b * low[1], d, e, f + d * low[0] + e * low[1])
    return Sheet(values, Tile(first.path, first.crs, transform, *size))
