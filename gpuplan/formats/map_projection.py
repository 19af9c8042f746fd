"""The flat planes that web maps and Google Earth draw on, and the way onto them from a working CRS."""

from typing import NamedTuple

import numpy as np

from gpuplan.core.instance import Array, Bounds
from gpuplan.formats.projection import WGS84, transformed

MERCATOR_RADIUS_M = 6378137.0
NODES = 65
_MOST_LATITUDE_DEG = 85.05
_MOST_PIXELS = 3000


class MapProjection(NamedTuple):
    """Web Mercator in metres, or else degrees. Without a CRS, it is the working plane itself.

    Longitudes run on past 180 degrees, so that a network which crosses that line stays in one piece.
    """

    crs: str | None
    centre_deg: float
    is_mercator: bool

    @classmethod
    def around(cls, x: Array, y: Array, crs: str | None, is_mercator: bool) -> "MapProjection":
        return cls(crs, float(transformed(x[:1], y[:1], crs, WGS84)[0][0]) if crs else 0, is_mercator)

    def places(self, x: Array, y: Array) -> tuple[Array, Array]:
        if not self.crs:
            return x, y
        lon, lat = transformed(x, y, self.crs, WGS84)
        lon = self.centre_deg + (lon - self.centre_deg + 180) % 360 - 180
        if not self.is_mercator:
            return lon, lat
        lat = np.radians(lat.clip(-_MOST_LATITUDE_DEG, _MOST_LATITUDE_DEG))
        return MERCATOR_RADIUS_M * np.radians(lon), MERCATOR_RADIUS_M * np.arcsinh(np.tan(lat))

    def draping(self, shape: tuple[int, ...], bounds: Bounds, finer: float = 1) -> "Draping":
        """For rasters of the working CRS, with up to `finer` pixels to a cell's side."""
        from scipy import ndimage

        east, north = self.places(*_nodes(bounds))
        whole = float(east.min()), float(north.min()), float(east.max()), float(north.max())
        x, y = self._back(*_nodes(whole))
        # The place in the raster is exact at the nodes, and varies too smoothly to be out between them.
        at = (bounds[3] - y) / (bounds[3] - bounds[1]), (x - bounds[0]) / (bounds[2] - bounds[0])
        pixels = (np.array(shape) * max(1, min(finer, _MOST_PIXELS / max(shape)))).astype(int)
        step = (NODES - 1) / pixels
        row, column = (
            ndimage.affine_transform(count * share.reshape(NODES, -1), step, step / 2, pixels, np.float32, 1)
            for share, count in zip(at, shape, strict=True)
        )
        is_outside = (row < 0) | (row >= shape[0]) | (column < 0) | (column >= shape[1])
        cell = np.where(is_outside, 0, row.astype(np.int32) * shape[1] + column.astype(np.int32))
        return Draping(whole, row, column, cell, is_outside)

    def draped(self, cells: Array, bounds: Bounds, blank: int, finer: int = 1) -> tuple[Array, Bounds]:
        """A raster of the working CRS as one of the map."""
        if not self.crs:
            return cells, bounds
        draping = self.draping(cells.shape, bounds, finer)
        return draping.blanked(draping.nearest(cells), blank), draping.bounds

    def lattice(self, bounds: Bounds) -> Array:
        """[NODES * NODES, 2]: where evenly spaced places of the working CRS lie, from the north-west."""
        return np.column_stack(self.places(*_nodes(bounds)))

    def _back(self, east: Array, north: Array) -> tuple[Array, Array]:
        if not self.crs:
            return east, north
        if self.is_mercator:
            east, north = np.degrees(
                [east / MERCATOR_RADIUS_M, np.arctan(np.sinh(north / MERCATOR_RADIUS_M))]
            )
        return transformed(east, north, WGS84, self.crs)


class Draping(NamedTuple):
    """Where each pixel of the map lies in a raster, in cells from its north-west corner."""

    bounds: Bounds
    row: Array
    column: Array
    cell: Array
    is_outside: Array

    def nearest(self, cells: Array) -> Array:
        return cells.ravel()[self.cell]

    def smooth(self, cells: Array) -> Array:
        """Interpolated between the cells' centres, except beside one that has no finite value."""
        from scipy import ndimage

        at = [self.row - 0.5, self.column - 0.5]
        pixels = ndimage.map_coordinates(cells.astype(np.float32), at, order=1, mode="nearest")
        return np.where(np.isfinite(pixels), pixels, self.nearest(cells))

    def blanked(self, pixels: Array, blank: int) -> Array:
        return np.where(self.is_outside, pixels.dtype.type(blank), pixels)


def _nodes(bounds: Bounds) -> tuple[Array, Array]:
    """A lattice over some bounds, row by row from the north."""
    west, south, east, north = bounds
    x, y = np.meshgrid(np.linspace(west, east, NODES), np.linspace(north, south, NODES))
    return x.ravel(), y.ravel()
