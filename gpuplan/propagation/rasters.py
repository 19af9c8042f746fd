"""A raster that is read only where a network lies, and read again if it reaches further."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpuplan.core import findings
from gpuplan.core.instance import Array, Bounds
from gpuplan.formats.rasters.mesh import Mesh


@dataclass(frozen=True)
class Raster:
    mesh: Mesh
    values: Array
    """float32 [rows, columns]"""
    bounds: Bounds
    """Those for which it was read. Its mesh is smaller where its files are."""
    read_over: Callable[[Bounds], "Raster"]

    def at(self, x: Array, y: Array, beyond: float) -> Array:
        return cell_values(self.mesh, self.values, x, y, beyond)

    def covering(self, bounds: Bounds) -> "Raster":
        west, south = np.minimum(self.bounds[:2], bounds[:2]).tolist()
        east, north = np.maximum(self.bounds[2:], bounds[2:]).tolist()
        if (west, south, east, north) == self.bounds:
            return self
        with findings.collected():  # all has been said
            return self.read_over((west, south, east, north))

    def content(self) -> tuple[Array, Array]:
        """What tells it from another."""
        return np.array(self.mesh, "f4"), self.values


def cell_values(mesh: Mesh, values: Array, x: Array, y: Array, beyond: float | None = None) -> Array:
    """Of the cells that hold some places. Off the mesh it is `beyond`, or else that of the nearest cell."""
    column = np.floor((x - mesh.west) / mesh.cell_east)
    row = np.floor((mesh.north - y) / mesh.cell_north)
    nearest_column, nearest_row = column.clip(0, mesh.columns - 1), row.clip(0, mesh.rows - 1)
    found = values[nearest_row.astype(int), nearest_column.astype(int)].astype(float)
    if beyond is None:
        return np.asarray(found)
    return np.where((column == nearest_column) & (row == nearest_row), found, beyond)
