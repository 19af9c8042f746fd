"""Lines and outlines of a vector file, in the working CRS."""

import numpy as np

from gpuplan.core.instance import Array
from gpuplan.core.limits import require_rows
from gpuplan.formats.projection import is_geographic
from gpuplan.formats.tables.table import UserTable
from gpuplan.network import slips
from gpuplan.network.places import Places, crs_of_shapes, projected

_STRAIGHT_DEG = 0.05  # a line in degrees is no longer straight beyond this, once projected


def projected_lines(
    table: UserTable, shapes: Array, sites: Places, network_crs: str | None, crs: str | None
) -> tuple[Array, Array]:
    """The row of each part, and those parts. A polygon gives its rings."""
    import shapely

    for row in np.flatnonzero(shapely.is_missing(shapes) | shapely.is_empty(shapes))[:1].tolist():
        table.refuse("this has no shape that can be read; remove it, or pass it over with where", row)
    theirs = crs_of_shapes(table, shapes, network_crs, crs)

    def places(xy: Array) -> Places:
        return Places(xy[:, 0], xy[:, 1], theirs, table.path)

    slips.refuse_misplaced(places(shapely.get_coordinates(shapes)), sites)
    parts, rows = shapely.get_parts(shapes, return_index=True)
    is_area = shapely.get_dimensions(parts) == 2
    parts[is_area] = shapely.boundary(parts[is_area])
    parts, inner = shapely.get_parts(parts, return_index=True)
    if is_geographic(theirs):
        parts = shapely.segmentize(parts, _STRAIGHT_DEG)
    return rows[inner], shapely.transform(parts, lambda xy: np.column_stack(projected(places(xy), crs)))


def stretches(lines: Array, step_m: float) -> tuple[Array, Array, Array]:
    """Each line in equal stretches: the line of each, its middle as [stretches, 2], and its length."""
    import shapely

    length_m = shapely.length(lines)
    counts = np.ceil(length_m / step_m).astype(np.int64)
    require_rows("points", int(counts.sum()))
    line = np.arange(len(lines)).repeat(counts)
    stretch_m = length_m[line] / counts[line]
    along_m = (np.arange(len(line)) - np.searchsorted(line, line) + 0.5) * stretch_m
    return line, shapely.get_coordinates(shapely.line_interpolate_point(lines[line], along_m)), stretch_m
