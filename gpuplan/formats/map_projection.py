"""The flat planes that web maps and Google Earth draw on, and the way onto them from a working CRS."""

from typing import NamedTuple

import numpy as np

from gpuplan.core.instance import Array, Bounds
from gpuplan.formats.projection import WGS84, transformed

MERCATOR_RADIUS_M = 6378137.0
_NODES = 65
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

    def draped(self, cells: Array, bounds: Bounds, blank: int, finer: int = 1) -> tuple[Array, Bounds]:
        """A raster of the working CRS as one of the map, with up to `finer` pixels to a cell's side."""
        from scipy import ndimage

        if not self.crs:
            return cells, bounds
        east, north = self.places(*_nodes(bounds))
        whole = float(east.min()), float(north.min()), float(east.max()), float(north.max())
        x, y = self._back(*_nodes(whole))
        # The place in the raster is exact at the nodes, and varies too smoothly to be out between them.
        at = (bounds[3] - y) / (bounds[3] - bounds[1]), (x - bounds[0]) / (bounds[2] - bounds[0])
        shape = (np.array(cells.shape) * max(1, min(finer, _MOST_PIXELS / max(cells.shape)))).astype(int)
        step = (_NODES - 1) / shape
        row, column = (
            np.floor(
                count * ndimage.affine_transform(share.reshape(_NODES, -1), step, step / 2, shape, order=1)
            )
            for share, count in zip(at, cells.shape, strict=True)
        )
        inside = (row >= 0) & (row < cells.shape[0]) & (column >= 0) & (column < cells.shape[1])
        pixels = np.full(shape, blank, cells.dtype)
        pixels[inside] = cells[row[inside].astype(int), column[inside].astype(int)]
        return pixels, whole

    def _back(self, east: Array, north: Array) -> tuple[Array, Array]:
        assert self.crs
        if self.is_mercator:
            east, north = np.degrees(
                [east / MERCATOR_RADIUS_M, np.arctan(np.sinh(north / MERCATOR_RADIUS_M))]
            )
        return transformed(east, north, WGS84, self.crs)


def _nodes(bounds: Bounds) -> tuple[Array, Array]:
    """A lattice over some bounds, row by row from the north."""
    west, south, east, north = bounds
    x, y = np.meshgrid(np.linspace(west, east, _NODES), np.linspace(north, south, _NODES))
    return x.ravel(), y.ravel()
