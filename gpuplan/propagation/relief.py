"""Terrain, clutter and climate zones on one mesh in the working CRS."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
from scipy import ndimage

from gpuplan.core import findings
from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array, Bounds, Table
from gpuplan.core.result import SEA_M, UNKNOWN_M
from gpuplan.formats.projection import WGS84, transformed
from gpuplan.formats.rasters.mesh import Mesh
from gpuplan.propagation.profiles import SEA

_SKETCH_CELLS, _FINE_SKETCH_CELLS = 800, 1400


@dataclass(frozen=True)
class Relief:
    mesh: Mesh
    height_m: Array
    """float32 [rows, columns], NaN in gaps. The two lowest bits hold the zone, which saves kernels a load."""
    clutter_m: Array | None
    crs: str | None
    has_gaps: bool
    gaps_are_sea: bool
    """Those that lie low enough."""
    read_over: Callable[[Bounds], "Relief"]

    def heights_m(self, x: Array, y: Array) -> Array:
        at = self._cells(x, y)
        return np.asarray(ndimage.map_coordinates(self.height_m, at, np.float64, order=1, cval=np.nan))

    def tops_m(self, x: Array, y: Array) -> Array:
        """The heights with the clutter on them."""
        return np.asarray(self.heights_m(x, y) + self.clutter_at(x, y))

    def clutter_at(self, x: Array, y: Array) -> Array:
        if self.clutter_m is None:
            return np.zeros(np.shape(x))
        return np.asarray(ndimage.map_coordinates(self.clutter_m, self._cells(x, y), np.float64, order=0))

    def sea_at(self, x: Array, y: Array) -> Array:
        return np.asarray(
            ndimage.map_coordinates(self.height_m.view(np.int32), self._cells(x, y), order=0) & 3 == SEA
        )

    def is_sea(self, step: int) -> Array:
        """For one cell in `step`, each way."""
        return np.asarray(self.height_m.view(np.int32)[::step, ::step] & 3 == SEA)

    def sketch(self, is_fine: bool = False) -> Table:
        """A result's `terrain`: coarse heights in whole metres, and their `bounds`."""
        most_cells = _FINE_SKETCH_CELLS if is_fine else _SKETCH_CELLS
        mesh, step = self.mesh, (max(self.height_m.shape) - 1) // most_cells + 1
        height_m = self.height_m[::step, ::step].round()
        height_m = np.where(np.isnan(height_m), UNKNOWN_M, np.where(self.is_sea(step), SEA_M, height_m))
        east_m, north_m, back = step * mesh.cell_east, step * mesh.cell_north, (1 - 1 / step) / 2
        coarse = Mesh(
            mesh.west - back * east_m, mesh.north + back * north_m, east_m, north_m, *height_m.T.shape
        )
        return {"height_m": height_m.astype(np.int16), "bounds": np.array(coarse.bounds)}

    def content(self) -> tuple[Array, Array, Array | None]:
        """What tells it from another."""
        return np.array(self.mesh, "f4"), self.height_m, self.clutter_m

    def _cells(self, x: Array, y: Array) -> list[Array]:
        mesh = self.mesh
        return [(mesh.north - y) / mesh.cell_north - 0.5, (x - mesh.west) / mesh.cell_east - 0.5]

    def covering(self, bounds: Bounds) -> "Relief":
        """Itself, or the same files read over an area that also holds `bounds`."""
        mesh = self.mesh
        margin = 2 * max(mesh.cell_east, mesh.cell_north)
        inner = np.array(mesh.bounds) + margin * np.array([1, 1, -1, -1])
        west, south = np.minimum(inner[:2], bounds[:2])
        east, north = np.maximum(inner[2:], bounds[2:])
        if np.array_equal((west, south, east, north), inner):
            return self
        with findings.collected():  # all has been said
            return self.read_over((west, south, east, north))

    def has_gaps_among(self, *tables: Table) -> bool:
        """Whether a straight path between any of their places might meet a gap."""
        if not self.has_gaps:
            return False
        import shapely

        mesh, is_gap = self.mesh, np.isnan(self.height_m)
        places = np.concatenate([np.column_stack([table["x"], table["y"]]) for table in tables])
        hull = shapely.multipoints(places).convex_hull.buffer(2 * max(mesh.cell_east, mesh.cell_north))
        row, column = np.nonzero(is_gap & ndimage.binary_dilation(~is_gap))
        x, y = mesh.west + (column + 0.5) * mesh.cell_east, mesh.north - (row + 0.5) * mesh.cell_north
        return bool(shapely.intersects_xy(hull, x, y).any())

    def refuse_path(self, start: tuple[float, float], end: tuple[float, float], site: str) -> NoReturn:
        """Name the place, and the tile, where a path leaves the terrain."""
        samples = 4 * (self.mesh.columns + self.mesh.rows)
        x, y = np.linspace(start, end, samples).T
        gaps = np.flatnonzero(np.isnan(self.heights_m(x, y)))
        at = gaps[[len(gaps) // 2]] if len(gaps) else [0]
        place = f"x {x[at][0]:.0f}, y {y[at][0]:.0f}"
        if self.crs:
            (lon,), (lat,) = transformed(x[at], y[at], self.crs, WGS84)
            tile = (
                f"{'NS'[int(lat < 0)]}{abs(math.floor(lat)):02}{'EW'[int(lon < 0)]}{abs(math.floor(lon)):03}"
            )
            place = f"latitude {lat:.4f}, longitude {lon:.4f} (tile {tile})"
        whose = f"where site {site} stands" if start == end else f"on a path from site {site}"
        raise InputError(
            f"network.terrain: there is no height at {place}, {whose}; "
            + (
                "that gap lies too high for sea, so add"
                if self.gaps_are_sea
                else "set nodata: sea if it is sea, or add"
            )
            + " terrain that fills the void"
        )
