"""A coverage grid. Its layers come in bands of rows, so that nothing needs to hold all of it."""

import math
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from gpuplan.core.errors import InputError, optional
from gpuplan.core.instance import Array, Bounds, Table

LAYERS = {"sinr_db": np.float32, "covered": np.uint8, "server": np.int32}
LAYERS |= {"probability": np.float32, "field_dbuv_m": np.float32, "throughput": np.float32}
LAYERS |= {"signal_dbm": np.float32, "rsrp_dbm": np.float32, "mbps": np.float32}
BASIC_LAYERS = ("sinr_db", "covered", "server")
MOST_CELLS = 2_000_000_000
BAND_CELLS = 250_000


@dataclass(frozen=True)
class Grid:
    """`x` [columns] and `y` [rows] are cell centres, with row 0 in the north."""

    x: Array = field(repr=False)
    y: Array = field(repr=False)
    cell_m: float
    crs: str | None
    bands: Callable[[], Iterator[Table]] = field(repr=False)
    """Yields the layers for some rows at a time, from the north."""
    layers: tuple[str, ...] = BASIC_LAYERS

    @property
    def bounds(self) -> Bounds:
        half = self.cell_m / 2
        return self.x[0] - half, self.y[-1] - half, self.x[-1] + half, self.y[0] + half

    def read(self, every: int = 1) -> Table:
        """Each layer as one array [rows, columns], or only every so many rows and columns of it."""
        parts, row = [], 0
        for band in self.bands():
            parts.append({name: layer[-row % every :: every, ::every].copy() for name, layer in band.items()})
            row += len(band["server"])
        return {name: np.concatenate([part[name] for part in parts]) for name in self.layers}

    def in_memory(self) -> "Grid":
        """With its layers worked out once, and held."""
        layers = {
            name: layer.astype((LAYERS | {"covered": bool})[name]) for name, layer in self.read().items()
        }
        return replace(self, bands=partial(iter, [layers]))

    def to_xarray(self) -> Any:
        """Its layers as an `xarray.Dataset` over `y` and `x`. It needs the package xarray."""
        xarray = optional("xarray", "to_xarray")
        layers = {name: (("y", "x"), layer) for name, layer in self.read().items()}
        attributes = {"cell_m": self.cell_m} | ({"crs": self.crs} if self.crs else {})
        return xarray.Dataset(layers, {"y": self.y, "x": self.x}, attributes)

    def thinned(self, most_cells: int) -> tuple[Table, Bounds]:
        """Its layers with at most so many cells to a side, and the bounds of those wider cells."""
        every = (max(len(self.x), len(self.y)) - 1) // most_cells + 1
        x, y, half = self.x[::every], self.y[::every], every * self.cell_m / 2
        return self.read(every), (x[0] - half, y[-1] - half, x[-1] + half, y[0] + half)


def layers_of(columns: Container[str]) -> tuple[str, ...]:
    return tuple(name for name in LAYERS if name in columns)


def layout(bounds: Bounds, cell_m: float, snap: bool) -> tuple[Array, Array]:
    """The centres of cells that cover `bounds`: from their north-west corner, or on multiples of `cell_m`."""
    west, south, east, north = (float(edge) / cell_m for edge in bounds)
    if snap:
        west, south, east, north = math.floor(west), math.floor(south), math.ceil(east), math.ceil(north)
    columns, rows = (max(1, math.ceil(span - 1e-9)) for span in (east - west, north - south))
    if columns * rows > MOST_CELLS:
        raise InputError(
            f"grid.cell_m: {cell_m:g} makes {columns * rows:,} cells, over {MOST_CELLS:,}; raise it"
        )
    return (west + 0.5 + np.arange(columns)) * cell_m, (north - 0.5 - np.arange(rows)) * cell_m


class NearestPoint:
    """Finds the point that a place belongs to: the nearest, unless that is beyond their usual spacing."""

    def __init__(self, points: Table) -> None:
        from scipy.spatial import KDTree

        places = np.column_stack([points["x"], points["y"]])
        self._tree = KDTree(places)
        gaps_m = self._tree.query(places[:: len(places) // 5000 + 1], k=[2, 3, 4])[0]
        gaps_m = gaps_m[np.isfinite(gaps_m) & (gaps_m > 0)]
        self.spacing_m = float(f"{np.median(gaps_m):.2g}") if len(gaps_m) else 1000.0
        self.bounds: Bounds = (*self._tree.mins - self.spacing_m / 2, *self._tree.maxes + self.spacing_m / 2)

    def at(self, x: Array, y: Array, cell_m: float) -> Array:
        """[len(y), len(x)] indices of points, -1 for none."""
        return self.of(np.dstack(np.meshgrid(x, y)), cell_m)

    def of(self, places: Array, cell_m: float = 0) -> Array:
        """The same for places given as [..., 2]."""
        reach_m = 0.75 * max(self.spacing_m, cell_m)
        distance_m, point = self._tree.query(places, distance_upper_bound=reach_m)
        return np.where(np.isfinite(distance_m), point, -1)


def nearest_point_grid(
    points: Table,
    crs: str | None,
    cell_m: float | None = None,
    bounds: Bounds | None = None,
    more: tuple[str, ...] = (),
) -> Grid:
    """A grid whose cells repeat their nearest point, with NaN for `sinr_db` where none is near.

    `more` names columns that it takes beside the usual layers.
    """
    nearest = NearestPoint(points)
    west, south, east, north = bounds or nearest.bounds
    size_m = cell_m or max(nearest.spacing_m, (east - west) / 4000, (north - south) / 4000)
    x, y = layout((west, south, east, north), size_m, snap=False)
    layers, blanks = (*layers_of(points), *more), {"covered": False, "server": -1, **dict.fromkeys(more, 0)}

    def bands() -> Iterator[Table]:
        step = max(1, BAND_CELLS // len(x))
        for first in range(0, len(y), step):
            point = nearest.at(x, y[first : first + step], size_m)
            yield {
                name: np.where(point >= 0, points[name][point], blanks.get(name, np.nan)) for name in layers
            }

    return Grid(x, y, size_m, crs, bands, layers)
