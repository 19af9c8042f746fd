"""Reads the rasters of terrain and clutter into a relief."""

import math
from functools import partial

import numpy as np
from scipy import ndimage

from gpuplan.config import TerrainFiles
from gpuplan.core import findings
from gpuplan.core.instance import Array, Bounds
from gpuplan.formats.files import matching_files
from gpuplan.formats.projection import crs_label
from gpuplan.formats.rasters.mesh import Mesh
from gpuplan.formats.rasters.tiles import Tile, tile_of
from gpuplan.formats.rasters.warping import cell_size_m, lies_under, mesh_over
from gpuplan.network.places import Places
from gpuplan.network.slips import corners_of, refuse_misplaced
from gpuplan.network.terrain.clutter import read_clutter
from gpuplan.network.terrain.heights import read_ground
from gpuplan.propagation.profiles import COASTAL, INLAND, SEA
from gpuplan.propagation.relief import Relief

_COAST_REACH_M, _COAST_HEIGHT_M = 50_000, 100
_CLEARLY_FINER = 1.8  # tiles of one product differ by less, from one band of latitude to the next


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
    findings.log.info(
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
    has_gaps = bool(np.isnan(height_m).any())
    read_over = partial(read_terrain, files, crs, centre=centre)
    return Relief(mesh, height_m, clutter_m, crs, has_gaps, bool(files.nodata), read_over)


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
