"""Terrain, clutter and climate zones on one mesh in the working CRS."""

import logging
import math
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

import numpy as np
from rasterio.fill import fillnodata
from scipy import ndimage

from gpuplan.config import TerrainFiles
from gpuplan.errors import InputError
from gpuplan.formats import geography, rasters
from gpuplan.formats.files import matching_files
from gpuplan.formats.geography import Places
from gpuplan.formats.rasters import Mesh
from gpuplan.instance import Array, Bounds
from gpuplan.propagation.p1812.survey import COASTAL, INLAND, SEA

log = logging.getLogger(__name__)

LARGEST_VOID_CELLS = 200
_HEIGHTS_M = (-500, 9000)  # what lies outside is a nodata value that the file does not declare
_COAST_REACH_M, _COAST_HEIGHT_M = 50_000, 100


@dataclass(frozen=True)
class Relief:
    mesh: Mesh
    height_m: Array
    """float32 [rows, columns], NaN in gaps. The two lowest bits hold the zone, which saves kernels a load."""
    clutter_m: Array | None
    crs: str | None
    files: TerrainFiles
    centre: tuple[float, float]
    has_gaps: bool

    def heights_m(self, x: Array, y: Array) -> Array:
        at = self._cells(x, y)
        return np.asarray(ndimage.map_coordinates(self.height_m, at, np.float64, order=1, cval=np.nan))

    def tops_m(self, x: Array, y: Array) -> Array:
        """The heights with the clutter on them."""
        if self.clutter_m is None:
            return self.heights_m(x, y)
        return np.asarray(
            self.heights_m(x, y) + ndimage.map_coordinates(self.clutter_m, self._cells(x, y), order=0)
        )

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
        return read_terrain(self.files, self.crs, (west, south, east, north), self.centre)

    def refuse_path(self, start: tuple[float, float], end: tuple[float, float], site: str) -> NoReturn:
        """Name the place, and the tile, where a path leaves the terrain."""
        samples = 4 * (self.mesh.columns + self.mesh.rows)
        x, y = np.linspace(start, end, samples).T
        gaps = np.flatnonzero(np.isnan(self.heights_m(x, y)))
        at = gaps[[len(gaps) // 2]] if len(gaps) else [0]
        place = f"x {x[at][0]:.0f}, y {y[at][0]:.0f}"
        if self.crs:
            (lon,), (lat,) = geography.transformed(x[at], y[at], self.crs, geography.WGS84)
            tile = (
                f"{'NS'[int(lat < 0)]}{abs(math.floor(lat)):02}{'EW'[int(lon < 0)]}{abs(math.floor(lon)):03}"
            )
            place = f"latitude {lat:.4f}, longitude {lon:.4f} (tile {tile})"
        raise InputError(
            f"network.terrain: there is no height at {place}, on a path from site {site}; "
            "add that terrain, or set nodata: sea if it is sea"
        )


def read_terrain(files: TerrainFiles, crs: str | None, bounds: Bounds, centre: tuple[float, float]) -> Relief:
    """The terrain over `bounds`. `centre` is where its cell size is measured."""
    paths = _paths(files.files)
    mesh = rasters.mesh_over(paths[0], crs, bounds, centre)
    height_m = rasters.read_onto(mesh, paths, crs, smooth=True)
    missing = ~((height_m > _HEIGHTS_M[0]) & (height_m < _HEIGHTS_M[1]))
    if missing.all() and files.nodata == "sea":
        raise InputError(f"{paths[0]}: no terrain lies under the network; check its coordinates and CRS")
    voids = _small_voids(missing)
    sea = missing & ~voids if files.nodata == "sea" else np.zeros_like(missing)
    gaps = missing & ~voids & ~sea
    # Interpolation reaches one cell beyond a raster's edge, so that rim is filled too.
    gaps = ndimage.binary_erosion(gaps, np.ones((3, 3)), border_value=1) if gaps.any() else gaps
    height_m[missing] = 0
    if (missing & ~sea & ~gaps).any():
        fillnodata(height_m, ~missing | sea, max_search_distance=math.isqrt(LARGEST_VOID_CELLS) + 1)
    height_m[gaps] = np.nan
    log.info(
        "terrain: %d by %d cells of %.0f m; %d in voids were filled, and %.1f %% are sea",
        *(
            mesh.columns,
            mesh.rows,
            math.sqrt(mesh.cell_east * mesh.cell_north),
            voids.sum(),
            100 * sea.mean(),
        ),
    )
    # A height of 0 with a zone in its lowest bits would be a subnormal number, which processors dislike.
    height_m[np.abs(height_m) < 1e-6] = 1e-6
    zone = _zones(height_m, sea, mesh)
    bits = height_m.view(np.int32)
    bits &= ~3
    bits |= zone
    return Relief(mesh, height_m, _clutter(files, mesh, crs), crs, files, centre, bool(gaps.any()))


def terrain_corners(files: TerrainFiles, crs: str | None) -> Places:
    return rasters.corners(_paths(files.files), crs)


def _paths(patterns: list[Path]) -> list[Path]:
    return [path for pattern in patterns for path in matching_files(pattern)]


def _small_voids(missing: Array) -> Array:
    if not missing.any():
        return missing
    labels, _ = ndimage.label(missing, np.ones((3, 3)))
    small = np.bincount(labels.ravel()) <= LARGEST_VOID_CELLS
    small[0] = False
    small[np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]])] = False
    return np.asarray(small[labels])


def _zones(height_m: Array, sea: Array, mesh: Mesh) -> Array:
    """Coastal land lies low and near the sea. Its reach is measured on blocks of about a kilometre."""
    zone = np.full(sea.shape, INLAND, np.uint8)
    if sea.any():
        block = max(1, int(1000 / max(mesh.cell_east, mesh.cell_north)))
        starts = [np.arange(0, length, block) for length in sea.shape]
        wet = np.logical_or.reduceat(np.logical_or.reduceat(sea, starts[0], 0), starts[1], 1)
        distance_m = ndimage.distance_transform_edt(~wet, (block * mesh.cell_north, block * mesh.cell_east))
        near = (distance_m <= _COAST_REACH_M).repeat(block, 0).repeat(block, 1)[: mesh.rows, : mesh.columns]
        zone[near & (height_m < _COAST_HEIGHT_M)] = COASTAL
        zone[sea] = SEA
    return zone


def _clutter(files: TerrainFiles, mesh: Mesh, crs: str | None) -> Array | None:
    if not files.clutter:
        return None
    paths = _paths(files.clutter)
    clutter_m = rasters.read_onto(mesh, paths, crs, smooth=False)
    if np.isnan(clutter_m).all():
        raise InputError(f"{paths[0]}: no clutter lies under the network; check its CRS, or remove it")
    return np.where((clutter_m > 0) & (clutter_m < 1000), clutter_m, np.float32(0))
