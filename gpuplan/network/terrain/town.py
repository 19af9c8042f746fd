"""Reads a town's buildings, from rasters or from footprints, and its classes of land cover."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gpuplan.config import BuildingFiles, LandcoverFiles, TableOptions
from gpuplan.core.errors import InputError
from gpuplan.core.findings import counted, doubt, log, note
from gpuplan.core.instance import Array, Bounds, Column, Table
from gpuplan.formats.files import all_matching
from gpuplan.formats.projection import transformed
from gpuplan.formats.rasters import bands
from gpuplan.formats.rasters.mesh import Mesh
from gpuplan.formats.rasters.tiles import Tile, boxes, tile_of
from gpuplan.formats.rasters.warping import MOST_CELLS, Read, cell_size_m, first_counts, mesh_over, sheets
from gpuplan.formats.tables.sources import holds_tables
from gpuplan.formats.tables.table import UserTable
from gpuplan.network.places import crs_of_shapes
from gpuplan.propagation.buildings import DISTRICT_M
from gpuplan.propagation.pairs import widened
from gpuplan.propagation.rasters import Raster

_FOOTPRINT_CELL_M, _FINEST_M = 2.5, 2.0
_HEIGHT = Column(least=0, most=1000)
_LOWEST_M, _TALLEST_USUAL_M, _BURIED_M = 2, 120, 3
_MOST_BUILT, _LARGEST_CELLS = 0.95, 2500  # for more than one building
_MOST_CLASSES = 256
_WIDEST_DEG = 10
_MARGIN_M = DISTRICT_M / 2
_EVERYWHERE = (-np.inf, -np.inf, np.inf, np.inf)


def read_roofs(files: BuildingFiles, bounds: Bounds, network_crs: str | None, crs: str | None) -> Raster:
    paths = all_matching(files.files)
    if holds_tables(paths[0], files):
        roofs = _from_footprints(files, bounds, network_crs, crs)
    else:
        roofs = _from_rasters(files, [tile_of(path, files, crs) for path in paths], bounds, crs)
    _check_heights(paths[0], roofs.values)
    note(f"{paths[0]}: buildings up to {roofs.values.max():g} m, in cells of {roofs.mesh.cell_east:g} m")
    return roofs


def doubt_buried_masts(sites: Table, roofs: Raster) -> None:
    is_buried = roofs.at(sites["x"], sites["y"], 0) > sites["mast_m"] + _BURIED_M
    for site in np.flatnonzero(is_buried)[:1]:
        doubt(
            f"site {sites['id'][site]}: its antenna lies below the roof of its building, as at "
            f"{counted(is_buried.sum(), 'site')} in all; height_m counts from the ground"
        )


def _check_heights(path: Path, heights_m: Array) -> None:
    if not heights_m.any():
        doubt(f"{path}: no building stands within the network; check its CRS")
        return
    if np.median(heights_m[heights_m > 0]) > _TALLEST_USUAL_M:
        raise InputError(
            f"{path}: most roofs are over {_TALLEST_USUAL_M} m high; "
            "give their heights above the ground, and check their unit"
        )
    if heights_m.max() < _LOWEST_M:
        doubt(f"{path}: no roof is {_LOWEST_M} m high, as in a mask; give the buildings' heights")
    built = heights_m[np.ix_(heights_m.any(axis=1), heights_m.any(axis=0))]
    if built.size > _LARGEST_CELLS and np.count_nonzero(built) > _MOST_BUILT * built.size:
        doubt(f"{path}: it has no open ground, like a surface model; give heights above the ground")


def read_landcover(files: LandcoverFiles, bounds: Bounds, crs: str | None) -> Raster:
    """NaN where it has no class."""
    tiles = [tile_of(path, files, crs) for path in all_matching(files.files)]

    def read(raster: Any, window: Any) -> Array:
        return bands.read_values(raster, window, files, np.float32)

    landcover = _raster(tiles[0], _extent(tiles, crs), partial(_warped, tiles, read, crs), crs, bounds)
    classes = np.unique(landcover.values[~np.isnan(landcover.values)])
    if not len(classes):
        doubt(f"{tiles[0].path}: it does not lie under the network; check its CRS")
    if (classes % 1).any() or len(classes) > _MOST_CLASSES:
        raise InputError(
            f"{tiles[0].path}: its values are no classes; give at most {_MOST_CLASSES} whole numbers"
        )
    note(f"{tiles[0].path}: land cover in {len(classes)} classes")
    return landcover


def _from_rasters(files: BuildingFiles, tiles: Sequence[Tile], bounds: Bounds, crs: str | None) -> Raster:
    def read(raster: Any, window: Any) -> Array:
        values = bands.read_values(raster, window, files, np.float32)
        return values * np.float32(bands.metres_a_unit(raster, files))

    def heights_on(mesh: Mesh) -> Array:
        heights_m = _warped(tiles, read, crs, mesh)
        return np.where(_HEIGHT.admits(heights_m), heights_m, np.float32(0))

    for key in sorted(files.model_fields_set & TableOptions.model_fields.keys() - {"crs"}):
        raise InputError(
            f"network.terrain.buildings.{key}: it is for footprints, and these are rasters; remove it"
        )
    like, is_too_fine = tiles[0], cell_size_m(tiles[0], crs, _centre(bounds)) < _FINEST_M
    if files.cell_m or is_too_fine:
        like = _lattice(like.path, files.cell_m or _FINEST_M, crs)
    return _raster(like, _extent(tiles, crs), heights_on, crs, bounds)


def _from_footprints(
    files: BuildingFiles, bounds: Bounds, network_crs: str | None, crs: str | None
) -> Raster:
    import shapely
    from rasterio.features import rasterize

    table = UserTable(files.files, files, [["height_m"]])
    shapes = table.shapes()
    if shapes is None:
        table.refuse("this table has no shapes; give a raster, or a vector file of polygons")
    if files.unit:
        table.refuse("unit is for rasters; name a column in feet under columns, as height_ft")
    is_polygon = (shapely.get_dimensions(shapes) == 2) & ~shapely.is_empty(shapes)
    if not is_polygon.any():
        table.refuse("it holds no polygons; give the buildings' footprints")
    if not is_polygon.all():
        table.doubt(f"left out: {counted((~is_polygon).sum(), 'feature')} that are no polygons")
        table.keep(is_polygon)
    heights_m, shapes = table.numbers("height_m", _HEIGHT), shapes[is_polygon]
    table.finish()
    if (theirs := crs_of_shapes(table, shapes, network_crs, crs)) and crs:
        shapes = shapely.transform(shapes, partial(transformed, source=theirs, target=crs), interleaved=False)
    index = shapely.STRtree(shapes)

    def heights_on(mesh: Mesh) -> Array:
        near = index.query(shapely.box(*mesh.bounds))
        near = near[np.argsort(heights_m[near])]  # where footprints overlap, the tallest is drawn last
        found = np.zeros((mesh.rows, mesh.columns), np.float32)
        if len(near):
            rasterize(zip(shapes[near], heights_m[near], strict=True), out=found, transform=mesh.transform)
        return found

    lattice = _lattice(table.path, files.cell_m or _FOOTPRINT_CELL_M, crs)
    return _raster(lattice, tuple(shapely.total_bounds(shapes)), heights_on, crs, bounds)


def _lattice(path: Path, cell_m: float, crs: str | None) -> Tile:
    return Tile(path, crs, Mesh(0, 0, cell_m, cell_m, 1, 1).transform, 1, 1)


def _raster(
    like: Tile, extent: Bounds, values_on: Callable[[Mesh], Array], crs: str | None, bounds: Bounds
) -> Raster:
    """In cells `like` a tile's, over as much of the bounds and their surroundings as the files reach."""
    least, most = np.tile(extent[:2], 2), np.tile(extent[2:], 2)
    west, south, east, north = np.clip(widened(bounds, _MARGIN_M), least - _MARGIN_M, most + _MARGIN_M)
    mesh = mesh_over(like, crs, (west, south, east, north), _centre(bounds))
    if (east - west) * (north - south) > MOST_CELLS * cell_size_m(like, crs, _centre(bounds)) ** 2:
        log.warning("%s: so large an area is held in coarser cells, of %g m", like.path, mesh.cell_east)
    return Raster(mesh, values_on(mesh), bounds, partial(_raster, like, extent, values_on, crs))


def _warped(tiles: Sequence[Tile], read: Read, crs: str | None, mesh: Mesh) -> Array:
    values = mesh.blank()
    for sheet in sheets(tiles, mesh, crs, read):
        first_counts(values, sheet.onto(mesh, crs, smooth=False))
    return values


def _extent(tiles: Sequence[Tile], crs: str | None) -> Bounds:
    """Unbounded if a tile is so large that its outline may not survive the working CRS."""
    found = []
    for tile in tiles:
        x, y = tile.corners
        if tile.is_in_degrees and max(np.ptp(x), np.ptp(y)) > _WIDEST_DEG:
            return _EVERYWHERE
        found += boxes((x.min(), y.min(), x.max(), y.max()), tile.crs, crs) or [_EVERYWHERE]
    west, south, east, north = np.transpose(found)
    return west.min(), south.min(), east.max(), north.max()


def _centre(bounds: Bounds) -> tuple[float, float]:
    west, south, east, north = bounds
    return (west + east) / 2, (south + north) / 2
