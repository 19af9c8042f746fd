"""Where a raster lies."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rasterio
from rasterio.transform import Affine
from rasterio.warp import transform_bounds

from gpuplan.config import RasterOptions
from gpuplan.core.errors import InputError
from gpuplan.core.findings import doubt
from gpuplan.core.instance import Array, Bounds
from gpuplan.formats.projection import EARTH_KM, WGS84, crs_label, crs_of, is_geographic, transformed, wrapped
from gpuplan.formats.rasters.pointers import guarded, open_raster, vet


class Tile(NamedTuple):
    path: Path
    crs: str | None
    transform: Any
    columns: int
    rows: int
    allow: tuple[str, ...] = ()

    @property
    def is_in_degrees(self) -> bool:
        return is_geographic(self.crs)

    @property
    def corners(self) -> tuple[Array, Array]:
        return self.places(np.array([0, self.columns] * 2), np.repeat([0, self.rows], 2))

    def places(self, column: Array, row: Array) -> tuple[Array, Array]:
        a, b, c, d, e, f = self.transform[:6]
        return a * column + b * row + c, d * column + e * row + f

    def pixels(self, x: Array, y: Array) -> tuple[Array, Array]:
        a, b, c, d, e, f = (~self.transform)[:6]
        return a * x + b * y + c, d * x + e * y + f

    def window(self, box: Bounds) -> tuple[Array, Array]:
        """The first and one past the last column and row of its grid around a box, however far outside."""
        pixels = np.array(self.pixels(np.array(box)[[0, 0, 2, 2]], np.array(box)[[1, 3, 1, 3]]))
        return np.floor(pixels.min(axis=1)).astype(int) - 2, np.ceil(pixels.max(axis=1)).astype(int) + 2

    def touches(self, box: Bounds) -> bool:
        low, high = self.window(box)
        return bool((high > 0).all() and (low < (self.columns, self.rows)).all())

    def turns(self) -> list["Tile"]:
        """Itself; and if it runs past longitude 180, itself a turn of the Earth away."""
        lon = self.corners[0] if self.is_in_degrees else np.zeros(1)
        shifts = [0] + ([-360] if lon.max() > 180.001 else []) + ([360] if lon.min() < -180.001 else [])
        a, b, c, d, e, f = self.transform[:6]
        return [self._replace(transform=Affine(a, b, c + shift, d, e, f)) for shift in shifts]

    def areas_km2(self, column: Array, row: Array) -> Array:
        """Of some cells, on the ground."""
        if not self.crs:
            return np.full(len(row), abs(self.transform.determinant) / 1e6)
        west, east, north, south = (
            np.array(transformed(*self.places(column + across, row + down), self.crs, WGS84))
            for across, down in ((0, 0.5), (1, 0.5), (0.5, 0), (0.5, 1))
        )
        along, down = east - west, south - north
        square_degrees = np.abs(wrapped(along[0]) * down[1] - along[1] * wrapped(down[0]))
        lat = np.radians(west[1] + east[1]) / 2
        # The product of the ellipsoid's two radii of curvature, over that of the mean sphere.
        flattening = 0.99553 / (1 - 0.00669438 * np.sin(lat) ** 2) ** 2
        return np.asarray(square_degrees * np.radians(EARTH_KM) ** 2 * np.cos(lat) * flattening)


@contextmanager
def opened(path: Path, allow: Collection[str]) -> Iterator[Any]:
    if not path.exists():
        raise InputError(f"{path}: no such file; check the path")
    try:
        with guarded(allow), open_raster(path, allow) as raster:
            if raster.transform.is_identity or raster.transform.is_degenerate or not raster.count:
                raise InputError(f"{path}: this raster has no position on a map; georeference it")
            yield raster
    except rasterio.errors.RasterioError as error:
        cause = " ".join(str(error.__cause__ or error).split())
        raise InputError(f"{path}: cannot be read as a raster ({cause}); convert it to GeoTIFF") from error


def tile_of(path: Path, options: RasterOptions, crs: str | None) -> Tile:
    """`crs` is the working one."""
    vet(path, options.allow)
    with opened(path, options.allow) as raster:
        tile = Tile(
            path,
            raster.crs.to_wkt() if raster.crs else None,
            raster.transform,
            raster.width,
            raster.height,
            tuple(options.allow),
        )
    own = tile.crs or options.crs or _assumed_crs(tile, crs)
    if own and not crs:
        raise InputError(f"{path}: this lies on the Earth, and the sites on a plain plane; set network.crs")
    if tile.crs and options.crs and not _are_same(tile.crs, options.crs):
        doubt(f"{path}: its own CRS counts, {crs_label(tile.crs)}; crs is for files that name none")
    return tile._replace(crs=crs if _are_same(own, crs) else own)


def _assumed_crs(tile: Tile, crs: str | None) -> str | None:
    if not crs:
        return None
    x, y = tile.corners
    if np.abs(x).max() <= 361 and np.abs(y).max() <= 91 and abs(tile.transform.determinant) < 1:
        doubt(f"{tile.path}: it has no CRS or .prj, and is taken to be in degrees; crs settles it")
        return WGS84
    doubt(f"{tile.path}: it has no CRS or .prj, and is taken to be in {crs_label(crs)}; crs settles it")
    return crs


def _are_same(one: str | None, other: str | None) -> bool:
    return not (one and other) or crs_of(one).equals(crs_of(other), ignore_axis_order=True)


def boxes(bounds: Bounds, crs: str | None, target: str | None) -> list[Bounds]:
    """`bounds` in another CRS: two boxes where they cross longitude 180, and none if it does not reach."""
    box = bounds if crs == target else transform_bounds(crs, target, *bounds, densify_pts=101)
    west, south, east, north = box
    if not np.isfinite(box).all():
        return []
    return [box] if west < east else [(west, south, 180, north), (-180, south, east, north)]
