"""Terrain, clutter and climate zones on one mesh in the working CRS."""

import logging
import math
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
from scipy import ndimage

from gpuplan import findings
from gpuplan.config import TerrainFiles
from gpuplan.errors import InputError
from gpuplan.formats.files import matching_files
from gpuplan.formats.projection import WGS84, crs_label, transformed
from gpuplan.formats.rasters.mesh import Mesh, cell_size_m, lies_under, mesh_over
from gpuplan.formats.rasters.tiles import Tile, tile_of
from gpuplan.instance import Array, Bounds, Table
from gpuplan.network.places import Places
from gpuplan.network.slips import corners_of, refuse_misplaced
from gpuplan.network.terrain.clutter import read_clutter
from gpuplan.network.terrain.heights import read_ground
from gpuplan.propagation.profiles import COASTAL, INLAND, SEA
from gpuplan.result import SEA_M, UNKNOWN_M

log = logging.getLogger(__name__)

_COAST_REACH_M, _COAST_HEIGHT_M = 50_000, 100
_SKETCH_CELLS = 800
_CLEARLY_FINER = 1.8  # tiles of one product differ by less, from one band of latitude to the next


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

    def sketch(self) -> Table:
        """A result's `terrain`: coarse heights in whole metres, and their `bounds`."""
        mesh, step = self.mesh, (max(self.height_m.shape) - 1) // _SKETCH_CELLS + 1
        height_m = self.height_m[::step, ::step].round()
        height_m = np.where(np.isnan(height_m), UNKNOWN_M, np.where(self.is_sea(step), SEA_M, height_m))
        east_m, north_m, back = step * mesh.cell_east, step * mesh.cell_north, (1 - 1 / step) / 2
        coarse = Mesh(
            mesh.west - back * east_m, mesh.north + back * north_m, east_m, north_m, *height_m.T.shape
        )
        return {"height_m": height_m.astype(np.int16), "bounds": np.array(coarse.bounds)}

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
            return read_terrain(self.files, self.crs, (west, south, east, north), self.centre)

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
        raise InputError(
            f"network.terrain: there is no height at {place}, on a path from site {site}; "
            + (
                "that gap lies too high for sea, so add"
                if self.files.nodata
                else "set nodata: sea if it is sea, or add"
            )
            + " terrain that fills the void"
        )


def read_terrain(
    files: TerrainFiles,
    crs: str | None,
    bounds: Bounds,
    centre: tuple[float, float],
    sites: Places | None = None,
) -> Relief:
    """The terrain over `bounds`. `centre` is where its cell size is measured."""
    listed = [[tile_of(path, files, crs) for path in matching_files(pattern)] for pattern in files.files]
    if sites:
        refuse_misplaced(sites, corners_of([tile for tiles in listed for tile in tiles]))
    tiles = _in_order(listed, crs, bounds, centre)
    mesh = mesh_over(tiles[0], crs, bounds, centre)
    height_m, sea, filled_cells = read_ground(tiles, files, mesh, crs)
    log.info(
        "terrain: %d by %d cells of %.0f m; %d in voids were filled, and %.1f %% are sea",
        *(
            mesh.columns,
            mesh.rows,
            math.sqrt(mesh.cell_east * mesh.cell_north),
            filled_cells,
            100 * sea.mean(),
        ),
    )
    for name in dict.fromkeys(tile.crs for tile in tiles):
        findings.note(
            f"terrain: {findings.counted(sum(t.crs == name for t in tiles), 'file')} in {crs_label(name)}"
        )
    # A height of 0 with a zone in its lowest bits would be a subnormal number, which processors dislike.
    height_m[np.abs(height_m) < 1e-6] = 1e-6
    zone = _zones(height_m, sea, mesh)
    bits = height_m.view(np.int32)
    bits &= ~3
    bits |= zone
    clutter_m = None
    if clutter := files.clutter:
        paths = [path for pattern in clutter.files for path in matching_files(pattern)]
        clutter_m = read_clutter([tile_of(path, clutter, crs) for path in paths], clutter, mesh, crs)
    return Relief(mesh, height_m, clutter_m, crs, files, centre, bool(np.isnan(height_m).any()))


def _in_order(
    listed: list[list[Tile]], crs: str | None, bounds: Bounds, centre: tuple[float, float]
) -> list[Tile]:
    """As listed, since the first counts. Of the files that one glob matches, clearly finer ones go first."""
    tiles = [tile for matches in listed for tile in matches]
    sizes_m = {tile.path: cell_size_m(tile, crs, centre) for tile in tiles if lies_under(tile, bounds, crs)}
    if not sizes_m:
        return tiles
    fine_m = _CLEARLY_FINER * min(sizes_m.values())
    tiles = [
        tile
        for matches in listed
        for tile in sorted(matches, key=lambda one: sizes_m.get(one.path, 0) > fine_m)
    ]
    first = next(tile for tile in tiles if tile.path in sizes_m)
    if sizes_m[first.path] > fine_m:
        finest = min(sizes_m, key=sizes_m.__getitem__)
        findings.doubt(f"{finest}: it is finer than {first.path.name}, which counts; list it first")
    # A first file that lies elsewhere does not set the mesh, unless it is of the same kind.
    is_alike = (first.crs, first.transform.e) == (tiles[0].crs, tiles[0].transform.e)
    return tiles if is_alike else [first, *(tile for tile in tiles if tile is not first)]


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
