"""A network's points: from a table, a raster, a grid or Voronoi cells, and merged into cells."""

from collections.abc import Mapping

import numpy as np

from gpuplan.config import Network, Points
from gpuplan.errors import InputError
from gpuplan.formats import geography
from gpuplan.formats.geography import Places
from gpuplan.formats.table import TABLE_SUFFIXES, UserTable
from gpuplan.instance import Array, Bounds, Column, Table
from gpuplan.limits import require_rows
from gpuplan.propagation.pairs import bounds_of, rows_of

_AMOUNTS = ("demand", "demand_mbps", "circuits", "data_mbps")


def read_points(
    network: Network, columns: Mapping[str, Column], sites: Table, near: Places, crs: str | None
) -> Table:
    """The points in the working CRS. `near` are the sites as their file gives them."""
    options = network.points
    if options.file is None:
        return laid_out(options, sites)
    if options.file.suffix.lower() in TABLE_SUFFIXES:
        parts = [_from_table(network, columns, near, crs)]
    else:
        from gpuplan.formats.rasters import peopled_cells

        parts = [
            _prepared({"weight": people}, places, options, near, crs)
            for places, people in peopled_cells(options.file, crs, options.bounds)
        ]
    if not any(len(part["x"]) for part in parts):
        raise InputError(f"{options.file}: nobody lives here; check the file, and network.points.bounds")
    points = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return _merged(points, options.cell_m) if options.cell_m and len(parts) > 1 else points


def _from_table(network: Network, columns: Mapping[str, Column], near: Places, crs: str | None) -> Table:
    assert network.points.file is not None
    table = UserTable(network.points.file, network.points)
    places, points = geography.read_places(table, network.crs), {"id": table.ids()}
    for name, column in columns.items():
        if table.has(name) or (column.required and name != "noise_dbw"):
            points[name] = table.numbers(
                name, column, network.receiver.noise_dbw if name == "noise_dbw" else None
            )
    table.check_all_used()
    geography.refuse_swapped(places, near)
    return _prepared(points, places, network.points, near, crs)


def _prepared(points: Table, places: Places, options: Points, near: Places, crs: str | None) -> Table:
    geography.refuse_swapped(near, places)
    places = places._replace(x=places.x + options.offset[0], y=places.y + options.offset[1])
    x, y = geography.projected(places, crs, options.bounds)
    points = {**points, "x": x, "y": y}
    if options.bounds:
        west, south, east, north = options.bounds
        points = rows_of(points, (x >= west) & (x <= east) & (y >= south) & (y <= north))
    return _merged(points, options.cell_m) if options.cell_m and len(points["x"]) else points


def _merged(points: Table, cell_m: float) -> Table:
    """A point for each cell, row by row from the north, with its people's total at their centre of mass."""
    column, row = (
        np.floor(points["x"] / cell_m).astype(np.int64),
        -np.floor(points["y"] / cell_m).astype(np.int64),
    )
    cell = np.unique((row - row.min()) * (np.ptp(column) + 1) + (column - column.min()), return_inverse=True)[
        1
    ]
    weight = points.get("weight", np.ones(len(cell)))
    mass = np.where(np.bincount(cell, weight)[cell] > 0, weight, 1)

    def mean(values: Array) -> Array:
        return np.bincount(cell, mass * values) / np.bincount(cell, mass)

    merged = {"x": mean(points["x"]), "y": mean(points["y"]), "weight": np.bincount(cell, weight)}
    merged |= {name: np.bincount(cell, points[name]) for name in _AMOUNTS if name in points}
    if "noise_dbw" in points:
        merged["noise_dbw"] = 10 * np.log10(mean(10 ** (points["noise_dbw"] / 10)))
    return merged


def laid_out(options: Points, sites: Table) -> Table:
    """The centres of a grid's cells, row by row from the north, or the corners of Voronoi cells."""
    west, south, east, north = options.bounds or bounds_of(sites)
    if west == east or south == north:
        raise InputError("network.points.bounds: missing, and the sites span no area; add [x0, y0, x1, y1]")
    if options.grid is None:
        return _voronoi_corners(sites, (west, south, east, north))
    require_rows("points", options.grid[0] * options.grid[1])
    across, down = ((np.arange(count) + 0.5) / count for count in options.grid)
    x, y = np.meshgrid(west + across * (east - west), north - down * (north - south))
    return {"x": x.ravel(), "y": y.ravel(), "weight": np.ones(x.size)}


def _voronoi_corners(sites: Table, bounds: Bounds) -> Table:
    """Each corner comes once for each cell that meets there, with that cell's site as its `server`."""
    from scipy.spatial import Voronoi

    low, size = np.array(bounds[:2]), np.subtract(bounds[2:], bounds[:2])
    places = np.column_stack([sites["x"], sites["y"]]) - low
    for site in np.flatnonzero(((places < 0) | (places > size)).any(axis=1))[:1]:
        raise InputError(f"network.points.bounds: site {sites['id'][site]} lies outside them; widen them")
    # Mirror images of the sites in each edge clip their cells to the area.
    places = places.clip(1e-6 * size, (1 - 1e-6) * size)
    mirrored = [
        np.where(axis, 2 * edge - places, places) for axis in np.eye(2, dtype=bool) for edge in (0, size)
    ]
    cells = Voronoi(np.vstack([places, *mirrored]))
    corners = [cells.regions[region] for region in cells.point_region[: len(places)]]
    x, y = (cells.vertices[np.concatenate(corners)].clip(0, size) + low).T.copy()
    server = np.repeat(np.arange(len(places)), list(map(len, corners)))
    return {"x": x, "y": y, "weight": np.ones(len(x)), "server": server}
