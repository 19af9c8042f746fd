"""Rasters in: whatever rasterio opens, read only over the area that is needed."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rasterio
from rasterio.transform import Affine, array_bounds
from rasterio.warp import Resampling, reproject, transform_bounds
from rasterio.windows import Window

from gpuplan.errors import InputError
from gpuplan.formats.geography import Places, crs_of, transformed
from gpuplan.instance import Array, Bounds

MOST_CELLS = 64_000_000
_MOST_SOURCE_CELLS = 500_000_000
_STRIP_CELLS = 1_000_000
_PLANE = "EPSG:3857"  # the warper wants some CRS; with the same on both sides, any will do


class Mesh(NamedTuple):
    """A north-up grid of cells in the working CRS, from its north-west corner."""

    west: float
    north: float
    cell_east: float
    cell_north: float
    columns: int
    rows: int

    @property
    def transform(self) -> Any:
        return Affine(self.cell_east, 0, self.west, 0, -self.cell_north, self.north)

    @property
    def bounds(self) -> Bounds:
        east, south = self.west + self.columns * self.cell_east, self.north - self.rows * self.cell_north
        return self.west, south, east, self.north


class _Tile(NamedTuple):
    path: Path
    crs: str | None
    transform: Any
    columns: int
    rows: int


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    if not path.exists():
        raise InputError(f"{path}: no such file; check the path")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            raster = rasterio.open(path)
        with raster:
            if raster.transform.is_identity or not raster.count:
                raise InputError(f"{path}: this raster has no position on a map; georeference it")
            yield raster
    except rasterio.errors.RasterioError as error:
        cause = " ".join(str(error.__cause__ or error).split())
        raise InputError(f"{path}: cannot be read as a raster ({cause}); convert it to GeoTIFF") from error


def _tile(path: Path, crs: str | None) -> _Tile:
    """A raster without a CRS is taken to lie in the working one."""
    with _opened(path) as raster:
        if raster.crs and not crs:
            raise InputError(
                f"{path}: this lies on the Earth, and the sites on a plain plane; set network.crs"
            )
        own = raster.crs.to_wkt() if raster.crs else crs
        same = not own or crs_of(own).equals(crs_of(crs), ignore_axis_order=True)
        return _Tile(path, crs if same else own, raster.transform, raster.width, raster.height)


def _values(raster: Any, window: Any, dtype: type) -> Array:
    values = raster.read(1, window=window, masked=True).astype(dtype).filled(np.nan)
    return np.asarray(values * dtype(raster.scales[0]) + dtype(raster.offsets[0]))


def corners(paths: Sequence[Path], crs: str | None) -> Places:
    """The corners of the rasters that share the first one's CRS."""
    tiles = [_tile(path, crs) for path in paths]
    alike = [tile for tile in tiles if tile.crs == tiles[0].crs]
    x, y = (
        np.array([array_bounds(tile.rows, tile.columns, tile.transform) for tile in alike]).reshape(-1, 2).T
    )
    return Places(x, y, tiles[0].crs, paths[0])


def mesh_over(path: Path, crs: str | None, bounds: Bounds, centre: tuple[float, float]) -> Mesh:
    """Cells over `bounds`, with three to spare all round: the raster's own if they lie north-up in the
    working CRS, else squares as large as its cells are at `centre`. Coarser if there would be too many.
    """
    tile = _tile(path, crs)
    a, b, west, d, e, north = tile.transform[:6]
    if tile.crs == crs and b == d == 0 and a > 0:
        cell_east, cell_north = a, abs(e)
    else:
        x, y = centre[0] + np.array([0.0, 100, 0]), centre[1] + np.array([0.0, 0, 100])
        column, row = _pixels(tile, *(transformed(x, y, crs, tile.crs) if crs and tile.crs else (x, y)))
        pixels = abs(
            (column[1] - column[0]) * (row[2] - row[0]) - (column[2] - column[0]) * (row[1] - row[0])
        )
        if not 0 < pixels < math.inf:
            raise InputError(f"{path}: its CRS does not reach the sites; check their coordinates")
        cell_east = cell_north = float(f"{100 / math.sqrt(pixels):.2g}")
        west = north = 0
    cells = (bounds[2] - bounds[0]) * (bounds[3] - bounds[1]) / (cell_east * cell_north)
    coarser = max(1, math.ceil(math.sqrt(cells / MOST_CELLS)))
    cell_east, cell_north = cell_east * coarser, cell_north * coarser
    west += (math.floor((bounds[0] - west) / cell_east) - 3) * cell_east
    north += (math.ceil((bounds[3] - north) / cell_north) + 3) * cell_north
    columns, rows = (
        math.ceil((bounds[2] - west) / cell_east) + 3,
        math.ceil((north - bounds[1]) / cell_north) + 3,
    )
    return Mesh(west, north, cell_east, cell_north, columns, rows)


def read_onto(mesh: Mesh, paths: Sequence[Path], crs: str | None, smooth: bool) -> Array:
    """The rasters on the mesh, NaN where none has data. Where they overlap, the first counts.

    Tiles that share a grid are joined before they are warped, so that their seams leave no trace.
    """
    sheets: dict[tuple[Any, ...], list[_Tile]] = {}
    for tile in (_tile(path, crs) for path in paths):
        origin = _pixels(tile, np.zeros(1), np.zeros(1))
        steps = tuple(f"{tile.transform[at]:.8g}" for at in (0, 1, 3, 4))
        sheets.setdefault((tile.crs, steps, *(round(axis[0] * 100) % 100 for axis in origin)), []).append(
            tile
        )
    result = np.full((mesh.rows, mesh.columns), np.nan, np.float32)
    for tiles in sheets.values():
        for box in _boxes(mesh.bounds, crs, tiles[0].crs):
            sheet, transform = _joined(tiles, box)
            if sheet.size:
                warped = np.full_like(result, np.nan)
                reproject(
                    sheet,
                    warped,
                    src_transform=transform,
                    src_crs=tiles[0].crs or _PLANE,
                    src_nodata=np.nan,
                    dst_transform=mesh.transform,
                    dst_crs=crs or _PLANE,
                    dst_nodata=np.nan,
                    resampling=Resampling.bilinear if smooth else Resampling.nearest,
                    XSCALE=1,  # or GDAL would blur wherever the mesh is a little coarser
                    YSCALE=1,
                )
                np.copyto(result, warped, where=np.isnan(result))
    return result


def _boxes(bounds: Bounds, crs: str | None, target: str | None) -> list[Bounds]:
    """`bounds` in another CRS: two boxes where they cross longitude 180."""
    west, south, east, north = (
        bounds if crs == target else transform_bounds(crs, target, *bounds, densify_pts=101)
    )
    return (
        [(west, south, east, north)]
        if west < east
        else [(west, south, 180, north), (-180, south, east, north)]
    )


def _pixels(tile: _Tile, x: Array, y: Array) -> tuple[Array, Array]:
    a, b, c, d, e, f = (~tile.transform)[:6]
    return a * x + b * y + c, d * x + e * y + f


def _window(tile: _Tile, box: Bounds) -> tuple[Array, Array]:
    """The first and one past the last column and row of a tile's grid around a box, however far outside."""
    pixels = np.array(_pixels(tile, np.array(box)[[0, 0, 2, 2]], np.array(box)[[1, 3, 1, 3]]))
    return np.floor(pixels.min(axis=1)).astype(int) - 2, np.ceil(pixels.max(axis=1)).astype(int) + 2


def _joined(tiles: list[_Tile], box: Bounds) -> tuple[Array, Any]:
    first = tiles[0]
    corners = np.array([np.rint(_pixels(first, tile.transform.c, tile.transform.f)) for tile in tiles], int)
    ends = corners + np.array([(tile.columns, tile.rows) for tile in tiles])
    low, high = _window(first, box)
    low, high = np.maximum(low, corners.min(axis=0)), np.minimum(high, ends.max(axis=0))
    size = np.maximum(high - low, 0)
    if size.prod() > _MOST_SOURCE_CELLS:
        raise InputError(
            f"{first.path}: the network's area holds {size.prod():,} of its cells; resample it coarser"
        )
    sheet = np.full(size[::-1], np.nan, np.float32)
    for tile, corner, end in zip(tiles, corners, ends, strict=True):
        start, stop = np.maximum(low, corner), np.minimum(high, end)
        if (start < stop).all():
            part = sheet[start[1] - low[1] : stop[1] - low[1], start[0] - low[0] : stop[0] - low[0]]
            with _opened(tile.path) as raster:
                values = _values(raster, Window(*(start - corner), *(stop - start)), np.float32)
            np.copyto(part, values, where=np.isnan(part))
    a, b, c, d, e, f = first.transform[:6]
    return sheet, Affine(a, b, c + a * low[0] + b * low[1], d, e, f + d * low[0] + e * low[1])


def peopled_cells(path: Path, crs: str | None, bounds: Bounds | None) -> Iterator[tuple[Places, Array]]:
    """The centres and values of the cells above 0, a strip at a time; only those near `bounds`, if given."""
    tile = _tile(path, crs)
    a, b, c, d, e, f = tile.transform[:6]
    size = np.array([tile.columns, tile.rows])
    for low, high in (
        [_window(tile, box) for box in _boxes(bounds, crs, tile.crs)] if bounds else [(0 * size, size)]
    ):
        (left, top), (right, bottom) = np.clip(low, 0, size), np.clip(high, 0, size)
        step = max(1, _STRIP_CELLS // max(1, right - left))
        with _opened(path) as raster:
            for first in range(top, bottom if left < right else top, step):
                values = _values(
                    raster, Window(left, first, right - left, min(step, bottom - first)), np.float64
                )
                for row, column in np.argwhere((values < 0) | np.isinf(values))[:1]:
                    raise InputError(
                        f"{path}: row {first + row}, column {left + column} holds {values[row, column]:g} "
                        "people; declare that value as the raster's nodata"
                    )
                rows, columns = np.nonzero(values > 0)
                across, down = columns + left + 0.5, rows + first + 0.5
                if len(rows):
                    places = Places(a * across + b * down + c, d * across + e * down + f, tile.crs, path)
                    yield places, values[rows, columns]
