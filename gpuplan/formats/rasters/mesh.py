"""The cells on which terrain and clutter are held."""

from typing import Any, NamedTuple

import numpy as np

from gpuplan.core.instance import Array, Bounds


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
        from rasterio.transform import Affine  # propagation needs no rasterio

        return Affine(self.cell_east, 0, self.west, 0, -self.cell_north, self.north)

    @property
    def bounds(self) -> Bounds:
        east, south = self.west + self.columns * self.cell_east, self.north - self.rows * self.cell_north
        return self.west, south, east, self.north

    def blank(self) -> Array:
        return np.full((self.rows, self.columns), np.nan, np.float32)
