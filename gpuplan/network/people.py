"""A network's points: from a table, a raster, a grid or Voronoi cells, and merged into cells."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from gpuplan.config import Network, Points
from gpuplan.config.receiver import NO_NOISE_DBW
from gpuplan.core.errors import InputError
from gpuplan.core.findings import doubt
from gpuplan.core.instance import Array, Bounds, Column, Table
from gpuplan.core.limits import require_rows
from gpuplan.formats.files import all_matching
from gpuplan.formats.projection import EARTH_KM
from gpuplan.formats.tables.sources import holds_tables
from gpuplan.formats.tables.table import UserTable
from gpuplan.network import slips
from gpuplan.network.areas import is_singled_out, within_areas
from gpuplan.network.lines import projected_lines, stretches
from gpuplan.network.places import COORDINATES, Places, projected, read_places, shifted
from gpuplan.network.sites import SiteTable
from gpuplan.propagation.pairs import bounds_of, rows_of, widened

_AMOUNTS = ("demand", "demand_mbps", "circuits", "data_mbps", "length_km")
_MEANS = ("height_m", "mbps_a_person")
_HUMANKIND = 1e10


class People(NamedTuple):
    """Some rows of a table or cells of a raster, as their file gives them."""

    columns: Table
    places: Places
    cell: Array | None = None
    """[2, 2]: the two sides of the cell that each one stands for, as x and y."""


def read_points(network: Network, columns: Mapping[str, Column], sites: SiteTable, crs: str | None) -> Table:
    """The points in the working CRS."""
    options = options_in_metres(network, sites, crs)
    if options.file is None:
        slips.doubt_strays(sites.places, sites.ids, "site")
        points = laid_out(options, sites.read({}, crs))
    else:
        path = all_matching(options.file)[0]
        found = people_in_files(network, options, columns, sites.places, crs)
        first = list(itertools.islice(found, 1))
        slips.doubt_strays(sites.places, sites.ids, "site", *(people.places for people in first))
        parts = [as_points(people, options, crs) for people in itertools.chain(first, found)]
        if not any(len(part["x"]) for part in parts):
            raise InputError(f"{path}: nobody lives here; check the file, and network.points.bounds")
        points = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        points = _merged(points, options.cell_m) if options.cell_m and len(parts) > 1 else points
        if (total := points.get("weight", np.zeros(1)).sum()) > _HUMANKIND:
            doubt(f"{path}: its weights add up to {total:.3g}, more than all people; check their unit")
    slips.doubt_apart(sites.read({}, crs), points)
    return within_areas(network, points, crs)


def options_in_metres(network: Network, sites: SiteTable, crs: str | None) -> Points:
    bounds = slips.bounds_in_metres(network.points.bounds, "network.points.bounds", sites.places, crs)
    if network.points.radius_m and not bounds:
        bounds = widened(bounds_of(sites.read({}, crs)), network.points.radius_m)
        bounds = _within_terrain(network, bounds, crs) if network.points.within_terrain else bounds
    return network.points.model_copy(update={"bounds": bounds})


def _within_terrain(network: Network, bounds: Bounds, crs: str | None) -> Bounds:
    from gpuplan.network.terrain.extent import inner_bounds

    if not (network.ground and network.loss_model.takes_terrain) or network.ground.nodata:
        return bounds
    inner = inner_bounds(network.ground, bounds, crs)
    if inner != bounds:
        doubt("the map ends where the terrain does; grid.radius_m or grid.bounds settles it")
    return inner


def people_in_files(
    network: Network, options: Points, columns: Mapping[str, Column], sites: Places, crs: str | None
) -> Iterator[People]:
    if holds_tables(all_matching(options.file or ())[0], options):
        yield _from_table(network, columns, sites, crs)
    else:
        yield from _from_rasters(options, sites, crs)


def _from_table(network: Network, columns: Mapping[str, Column], sites: Places, crs: str | None) -> People:
    options = network.points
    assert options.file is not None
    needed = [name for name, column in columns.items() if column.required and name != "noise_dbw"]
    table = UserTable(options.file, options, [COORDINATES, *([name] for name in needed)])
    if options.unit not in (None, "people"):
        table.refuse("unit is for rasters; give the people at each point, and remove it")
    if needed == ["weight"] and (shapes := table.shapes()) is not None and _are_lines(shapes):
        return _along_lines(network, columns, table, shapes, sites, crs)
    places, points = read_places(table, network.crs), {"id": table.ids()}
    blanks = {
        "noise_dbw": None if network.receiver.noise_dbw == NO_NOISE_DBW else network.receiver.noise_dbw,
        "height_m": network.receiver.height_m,
        "indoor": 0,
        "demand_mbps": 0 if "mbps_a_person" in columns else None,
        "required": 0,
        "protect_dbw": np.inf,
        "protect_dbuv_m": np.inf,
    }
    for name, column in columns.items():
        try:
            if table.has(name) or name in needed:
                points[name] = table.values(name, column, blanks.get(name))
        except InputError as error:
            if name != "demand_mbps" or "mbps_a_person" not in columns:  # for `sectors` it is an extra
                raise
            doubt(f"{error}. Until then, no point has a demand")
    if "mbps_a_person" in columns and "demand_mbps" in points:  # for places that are drawn among them
        weight = points["weight"]
        points["mbps_a_person"] = points["demand_mbps"] / np.where(weight > 0, weight, np.inf)
    for index in table.indices("weight") if "weight" in points and not options.unit else ():
        if "dens" in table.header.keys[index]:
            table.doubt(
                f"{table.header.names[index]!r} is read as people, not as a density; unit: people settles it"
            )
    reason = f"every aerial is at receiver.height_m, {network.receiver.height_m:g} m; plan each height apart"
    table.doubt_ignored(
        table.hinted("height_m"),
        "if it is the aerial's, name it as height_m" if "height_m" in columns else reason,
    )
    table.finish()
    slips.refuse_misplaced(places, sites)
    slips.refuse_misplaced(sites, places)
    if not options.bounds:
        slips.refuse_outside_crs(places, network.crs)
        slips.doubt_strays(places, points["id"], "point")
    if not options.square_m:
        return People(points, places)
    sides = np.full(2, options.square_m)
    if places.is_in_degrees:
        sides /= math.radians(1000 * EARTH_KM) * np.array([math.cos(math.radians(places.y.mean())), 1])
    return People(points, places, np.diag(sides))


def _are_lines(shapes: Array) -> bool:
    import shapely

    kinds = set(shapely.get_dimensions(shapes).tolist()) - {-1}
    return kinds == {1}


def _along_lines(
    network: Network,
    columns: Mapping[str, Column],
    table: UserTable,
    shapes: Array,
    sites: Places,
    crs: str | None,
) -> People:
    rows, lines = projected_lines(table, shapes, sites, network.crs, crs)
    line, middles, length_m = stretches(lines, network.points.step_m)
    points = {"weight": length_m / 1000, "length_km": length_m / 1000}
    if "area" in columns and table.has("area"):
        points["area"] = table.values("area", columns["area"])[rows[line]]
    if table.has("weight"):
        table.doubt_ignored(table.indices("weight"), "a stretch of a line weighs its length")
    table.finish()
    return People(points, Places(middles[:, 0], middles[:, 1], crs, table.path))


def _from_rasters(options: Points, sites: Places, crs: str | None) -> Iterator[People]:
    from gpuplan.formats.rasters.tiles import tile_of
    from gpuplan.network.population import peopled_cells

    if options.square_m:
        raise InputError(
            "network.points.square_m: it is for a table, and a raster has its own cells; remove it"
        )
    tiles = [tile_of(path, options, crs) for path in all_matching(options.file or ())]
    slips.refuse_misplaced(sites, slips.corners_of(tiles))
    for tile, places, people in peopled_cells(tiles, options, crs, options.bounds):
        yield People({"weight": people}, places, np.reshape(tile.transform[:6], (2, 3))[:, :2].T)


def as_points(people: People, options: Points, crs: str | None) -> Table:
    """In the working CRS, within the bounds, and merged."""
    points, places, _ = people
    x, y = projected(shifted(places, *options.offset), crs, options.bounds)
    points = {**points, "x": x, "y": y}
    if options.bounds:
        west, south, east, north = options.bounds
        inside = (x >= west) & (x <= east) & (y >= south) & (y <= north)
        points = rows_of(points, inside | is_singled_out(points))
    return _merged(points, options.cell_m) if options.cell_m and len(points["x"]) else points


def _merged(points: Table, cell_m: float) -> Table:
    """Points with a rule of their own stay as they are, after the cells."""
    if not (stays := is_singled_out(points)).any():
        return _in_cells(points, cell_m)
    if stays.all():
        return points
    cells, own = _in_cells(rows_of(points, ~stays), cell_m), rows_of(points, stays)
    count = len(cells["x"])
    cells = {"id": np.array([f"cell {n}" for n in range(count)]), "required": np.zeros(count), **cells}
    return {name: np.append(cells.get(name, np.full(count, np.inf)), values) for name, values in own.items()}


def _in_cells(points: Table, cell_m: float) -> Table:
    """A point for each cell, row by row from the north, with its people's total at their centre of mass."""
    column = np.floor(points["x"] / cell_m).astype(np.int64)
    row = -np.floor(points["y"] / cell_m).astype(np.int64)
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
    merged |= {name: mean(points[name]) for name in _MEANS if name in points}
    return merged | {
        name: _of_most(points[name], cell, mass) for name in ("area", "network", "indoor") if name in points
    }


def _of_most(names: Array, cell: Array, mass: Array) -> Array:
    """For each cell, the name that most of its people have."""
    known, code = np.unique(names, return_inverse=True)
    pairs, pair = np.unique(cell * len(known) + code, return_inverse=True)
    ranked = pairs[np.lexsort((-np.bincount(pair, mass), pairs // len(known)))]
    return np.asarray(known[ranked[np.unique(ranked // len(known), return_index=True)[1]] % len(known)])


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
