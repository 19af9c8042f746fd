"""Polygons that say which county or licence area each point lies in."""

import numpy as np

from gpuplan.config import Areas, Network
from gpuplan.core.errors import InputError
from gpuplan.core.findings import counted, doubt, note
from gpuplan.core.instance import NAMES, Array, Table
from gpuplan.formats.projection import is_geographic, transformed
from gpuplan.formats.tables.table import UserTable
from gpuplan.network.places import crs_of_shapes
from gpuplan.propagation.pairs import rows_of


def within_areas(network: Network, points: Table, crs: str | None) -> Table:
    """The points with their `area` and `network`, less those that no network is licensed for."""
    if network.areas:
        points = {**points, "area": _names_at(network.areas, "area", points, network.crs, crs)}
    if options := network.licence_areas:
        points = {**points, "network": _names_at(options, "network", points, network.crs, crs)}
        if options.outside == "ignore":
            outside = counted((points["network"] == "").sum(), "point")
            note(f"{options.file[0]}: left out, since in no licence area: {outside}")
            points = rows_of(points, (points["network"] != "") | is_singled_out(points))
    return points


def is_singled_out(points: Table) -> Array:
    """Which points have a rule of their own, so that they must be neither merged nor left out."""
    singled_out: Array = points.get("required", np.zeros(len(points["x"]))) > 0
    for name in points.keys() & {"protect_dbw", "protect_dbuv_m"}:
        singled_out |= np.isfinite(points[name])
    return singled_out


def doubt_strange_networks(sites: Table, points: Table) -> None:
    if "network" in points:
        strange = np.setdiff1d(points["network"], [*sites.get("network", ()), ""]).tolist()
        for name in strange[:1]:
            doubt(
                f"no site belongs to the network {name!r}, so nothing can cover its points "
                f"({counted(len(strange), 'such network')}); check the sites' network column"
            )


def _names_at(options: Areas, role: str, points: Table, network_crs: str | None, crs: str | None) -> Array:
    """Empty outside all polygons. Where they overlap, the first counts."""
    import shapely

    table = UserTable(options.file, options, [[role, "name"]])
    shapes = table.shapes()
    if shapes is None:
        table.refuse("this table has no shapes; give a vector file of polygons, such as a GeoPackage")
    for row in np.flatnonzero(shapely.get_dimensions(shapes) != 2)[:1].tolist():
        table.refuse("this is no polygon; remove it, or pass it over with where", row)
    column = "name" if not table.has(role) and table.has("name") else role
    if "" in (names := table.values(column, NAMES)):
        table.refuse(f"{column} is blank; name each polygon", names.tolist().index(""))
    table.finish()
    x, y, theirs = points["x"], points["y"], crs_of_shapes(table, shapes, network_crs, crs)
    if crs and theirs:
        x, y = transformed(x, y, crs, theirs)
    found, overlaps = np.full(len(x), "", names.dtype), 0
    for name, shape in zip(names, shapely.make_valid(shapes), strict=True):
        shapely.prepare(shape)
        inside = shapely.intersects_xy(shape, x, y)
        if is_geographic(theirs) and np.abs(shape.bounds[::2]).max() > 180:
            inside |= shapely.intersects_xy(shape, x - 360 * np.sign(x), y)
        overlaps += int((inside & (found != "") & (found != name)).sum())
        found[inside & (found == "")] = name
    if (found == "").all():
        raise InputError(f"{table.path}: no point lies in any of its polygons; check its CRS and its axes")
    if overlaps:
        table.doubt(f"its polygons overlap at {counted(overlaps, 'point')}, where the first counts")
    return found
