"""How far a network's terrain reaches, told from its files' headers alone."""

import numpy as np

from gpuplan.config import TerrainFiles
from gpuplan.core.instance import Bounds
from gpuplan.formats.files import all_matching
from gpuplan.formats.projection import transformed
from gpuplan.formats.rasters.tiles import tile_of

_NODES = 201
_SPARE_NODES = 2  # for the rim, where heights cannot be interpolated


def inner_bounds(files: TerrainFiles, bounds: Bounds, crs: str | None) -> Bounds:
    """Each side is moved in until the files lie under all of it. Unchanged if they never do."""
    x, y = np.linspace(bounds[0], bounds[2], _NODES), np.linspace(bounds[1], bounds[3], _NODES)
    nodes, is_on = [axis.ravel() for axis in np.meshgrid(x, y)], np.zeros(_NODES**2, bool)
    for tile in (turn for path in all_matching(files.files) for turn in tile_of(path, files, crs).turns()):
        column, row = tile.pixels(
            *(transformed(nodes[0], nodes[1], crs, tile.crs) if crs and tile.crs else nodes)
        )
        is_on |= (column >= 0) & (column <= tile.columns) & (row >= 0) & (row <= tile.rows)
    is_off, whole = ~is_on.reshape(_NODES, _NODES), np.array([0, 0, _NODES - 1, _NODES - 1])
    sides, inwards = whole.copy(), np.array([1, 1, -1, -1])
    while (inside := is_off[sides[1] : sides[3] + 1, sides[0] : sides[2] + 1]).any():
        worst = np.argmax([edge.mean() for edge in (inside[:, 0], inside[0], inside[:, -1], inside[-1])])
        sides[worst] += inwards[worst]
    west, south, east, north = sides + _SPARE_NODES * inwards * (sides != whole)
    if west >= east or south >= north:
        return bounds
    return float(x[west]), float(y[south]), float(x[east]), float(y[north])
