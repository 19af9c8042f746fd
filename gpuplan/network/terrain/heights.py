"""The heights of the ground on a mesh, with their voids filled, and where the sea is."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from rasterio.fill import fillnodata
from scipy import ndimage

from gpuplan.config import TerrainFiles
from gpuplan.core.errors import InputError
from gpuplan.core.findings import doubt
from gpuplan.core.instance import Array
from gpuplan.formats.rasters import bands
from gpuplan.formats.rasters.mesh import Mesh
from gpuplan.formats.rasters.tiles import Tile
from gpuplan.formats.rasters.warping import Sheet, sheets
from gpuplan.network.terrain.patches import LARGEST_VOID_CELLS, NEIGHBOURS, Patches
from gpuplan.network.terrain.sea import sea_in

_LOWEST_M, _HIGHEST_M = -500, 9000
_APART_M = 300  # between a mark for voids and the nearest true height
_COLLAR_M = 20
_DISAGREEMENT_M = 50
_FILL_REACH = math.isqrt(LARGEST_VOID_CELLS) + 1


class Ground(NamedTuple):
    height_m: Array
    """NaN in gaps."""
    sea: Array
    filled_cells: int


def read_ground(tiles: Sequence[Tile], files: TerrainFiles, mesh: Mesh, crs: str | None) -> Ground:
    height_m, sea = mesh.blank(), np.zeros((mesh.rows, mesh.columns), bool)
    for sheet in sheets(tiles, mesh, crs, partial(_heights_m, files), _overlay):
        _mend(sheet, files, water := sea_in(sheet, files))
        warped = sheet.onto(mesh, crs, smooth=True)
        if water is not None:
            is_water = Sheet(water.astype(np.float32), sheet.tile).onto(mesh, crs, smooth=False) == 1
            sea |= is_water & np.isnan(warped) & np.isnan(height_m)
        _overlay(height_m, warped)
    sea &= ~(height_m > 0)
    missing = np.isnan(height_m) | sea
    if missing.all() and files.nodata == "sea" and not sea.any():
        raise InputError(f"{tiles[0].path}: no terrain lies under the network; check its coordinates and CRS")
    if not missing.any():
        return Ground(height_m, sea, 0)
    holes = Patches(missing)
    voids = holes.cells(holes.are_small & ~holes.touch_the_edge) & ~sea
    if files.nodata == "sea":
        sea |= holes.cells(holes.touch_the_edge | ~(holes.are_small | holes.lie_high(height_m)))
        _doubt_cliffs(height_m, sea, tiles[0])
    gaps = missing & ~voids & ~sea
    # Interpolation reaches one cell beyond a raster's edge, so that rim is filled too.
    gaps = ndimage.binary_erosion(gaps, np.ones((3, 3)), border_value=1) if gaps.any() else gaps
    height_m[missing] = 0
    if (missing & ~sea & ~gaps).any():
        fillnodata(height_m, ~missing | sea, max_search_distance=_FILL_REACH)
    height_m[gaps] = np.nan
    return Ground(height_m, sea, int(voids.sum()))


def _heights_m(files: TerrainFiles, raster: Any, window: Any) -> Array:
    if files.colours or bands.is_picture(raster, files):
        return bands.heights_in_colours(raster, window, files.colours)
    if bands.has_palette(raster):
        doubt(f"{raster.name}: it has a colour table, like a map of classes, and is read as heights")
    values = bands.read_values(raster, window, files, np.float32)
    if not np.isnan(values).all():
        lowest, highest = np.nanmin(values), np.nanmax(values)
        if lowest < 0 and not (values[values > lowest] < lowest + _APART_M).any() and lowest < highest:
            bands.take_as_void(values, values == lowest, raster.name)
        if highest >= 9999 and not (values[values < highest] > highest - 10 * _APART_M).any():
            bands.take_as_void(values, values == highest, raster.name)
    values *= np.float32(bands.metres_a_unit(raster, files))
    if len(np.unique(too_high := values[values >= _HIGHEST_M])) > 10 and len(too_high) > values.size / 1000:
        raise InputError(
            f"{raster.name}: its heights reach {too_high.max():,.0f}, which cannot be metres; "
            "set unit, as to ft or cm"
        )
    return values


def _overlay(earlier: Array, later: Array) -> None:
    """The first file counts, but not where it has a collar of 0 over another's land."""
    is_missing = np.isnan(earlier)
    if not is_missing.all():
        is_missing |= (earlier == 0) & (later > _COLLAR_M)
        both = ~is_missing & (later > 0)
        if both.any() and (apart_m := np.median(np.abs(earlier[both] - later[both]))) > _DISAGREEMENT_M:
            doubt(
                f"network.terrain: where files overlap they differ by about {apart_m:.0f} m, and the first "
                "counts; check their units and their CRS"
            )
    np.copyto(earlier, later, where=is_missing)


def _mend(sheet: Sheet, files: TerrainFiles, water: Array | None) -> None:
    """Leave only heights of land, before warping could blend anything else into them."""
    height_m, path = sheet.values, sheet.tile.path
    if water is not None:
        height_m[water] = np.nan
    bands.take_as_void(height_m, (height_m <= _LOWEST_M) | (height_m >= _HIGHEST_M), str(path))
    if files.zero is None and (is_zero := height_m == 0).any():
        pits = Patches(is_zero)
        bands.take_as_void(
            height_m, pits.cells(pits.are_small & pits.lie_high(height_m - _APART_M)), str(path)
        )
    if files.nodata == "sea" and (missing := np.isnan(height_m)).any():
        # At its edge, a void would join the sea that lies beyond the raster.
        holes = Patches(missing)
        voids = holes.cells(holes.are_small & holes.touch_the_edge & holes.lie_high(height_m))
        if voids.any():
            filled_m = fillnodata(np.nan_to_num(height_m), ~missing, max_search_distance=LARGEST_VOID_CELLS)
            height_m[voids] = filled_m[voids]


def _doubt_cliffs(height_m: Array, sea: Array, tile: Tile) -> None:
    """Only within the mesh's margin, where paths run."""
    height_m, sea = height_m[3:-3, 3:-3], sea[3:-3, 3:-3]
    shore_m = [height_m[here][sea[there] & ~sea[here]] for here, there in NEIGHBOURS]
    rim_m = np.nan_to_num(np.concatenate(shore_m))
    if len(rim_m) and np.median(rim_m) > _APART_M:
        doubt(
            f"{tile.path}: under nodata: sea, the land ends in cliffs of about {np.median(rim_m):,.0f} m; "
            "if that edge lies inland, add the terrain beyond it"
        )
