"""Features on a map as rows: each at its point, or at the centre of its area."""

import math
from collections.abc import Sequence

import numpy as np

from gpuplan.core.findings import counted
from gpuplan.core.instance import Array
from gpuplan.formats.numbers import Exact
from gpuplan.formats.projection import is_geographic
from gpuplan.formats.tables.rows import Rows, rows_of_records

_METRES_A_DEGREE = 111_000
_LONGEST_EDGE_DEG = 300


def drawn_rows(records: Sequence[dict[str, str]], shapes: Array, crs: str | None, outlines: bool) -> Rows:
    """`shapes` are shapely's. A line, several points or no shape at all has blank coordinates.

    With `outlines`, the caller has a use for whole polygons.
    """
    import shapely

    is_in_degrees = is_geographic(crs)
    shapes = _without_jumps(shapes) if is_in_degrees else shapes
    is_area = (shapely.get_dimensions(shapes) == 2) & ~shapely.is_empty(shapes)
    is_point = shapely.get_num_coordinates(shapes) == 1
    places, doubts = np.full((len(shapes), 2), np.nan), tuple[str, ...]()
    places[is_point] = shapely.get_coordinates(shapes[is_point])
    if is_area.any():
        areas = _in_one_piece(shapes[is_area]) if is_in_degrees else shapes[is_area]
        places[is_area] = _centres(areas)
        width_km = math.sqrt(shapely.area(areas).max()) * (_METRES_A_DEGREE if is_in_degrees else 1) / 1000
        doubts = (
            f"{counted(is_area.sum(), 'polygon')}, up to about {width_km:.3g} km across: "
            "each is taken at its centre",
        )
    placed = [
        {name: text for name, text in record.items() if name.lower() not in ("x", "y")}
        | {
            axis: Exact(value) if math.isfinite(value) else ""
            for axis, value in zip("xy", place, strict=True)
        }
        for record, place in zip(records, places.tolist(), strict=True)
    ]
    rows = rows_of_records(placed, [f"feature {at + 1}" for at in range(len(placed))])
    return rows._replace(
        crs=crs,
        is_drawn=True,
        has_areas=bool(is_area.any()),
        shapes=shapes,
        doubts=() if outlines else doubts,
    )


def _without_jumps(shapes: Array) -> Array:
    """An edge from 179 to -179 degrees east goes the short way, so its shape counts on to 360."""
    import shapely

    west, _, east, _ = shapely.bounds(shapes).T
    shapes = shapes.copy()
    for at in np.flatnonzero(east - west > _LONGEST_EDGE_DEG):
        parts = shapely.get_parts(shapes[at])
        lines = [*shapely.get_rings(parts), *parts[shapely.get_dimensions(parts) == 1]]
        edges_deg = [np.abs(np.diff(shapely.get_coordinates(line)[:, 0])) for line in lines]
        if any(((edge > _LONGEST_EDGE_DEG) & (edge < 360)).any() for edge in edges_deg):
            shapes[at] = shapely.transform(shapes[at], _eastwards)
    return shapes


def _eastwards(xy: Array) -> Array:
    return np.column_stack([xy[:, 0] % 360, xy[:, 1]])


def _in_one_piece(areas: Array) -> Array:
    """Those that lie across longitude 180 count on to 360."""
    import shapely

    west, _, east, _ = shapely.bounds(areas).T
    across = (west < -90) & (east > 90)
    areas[across] = shapely.transform(areas[across], _eastwards)
    return areas


def _centres(areas: Array) -> Array:
    """The centroid, unless it lies outside, as that of a crescent or of islands may."""
    import shapely

    with np.errstate(all="ignore"):
        centres = shapely.centroid(areas)
        outside = ~shapely.intersects_xy(areas, shapely.get_x(centres), shapely.get_y(centres))
        centres[outside] = shapely.point_on_surface(areas[outside])
    return np.column_stack([shapely.get_x(centres), shapely.get_y(centres)])
