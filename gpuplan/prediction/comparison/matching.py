"""Finds what two results say of the same sites, the same points and the same cells."""

from dataclasses import replace
from typing import NamedTuple, NoReturn

import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.core.grid import Grid, NearestPoint
from gpuplan.core.instance import Array, Table
from gpuplan.core.result import Result
from gpuplan.formats.projection import WGS84, transformed
from gpuplan.propagation.pairs import bounds_of, rows_of

_COLUMNS = ("covered", "server", "sinr_db", "probability", "field_dbuv_m", "signal_dbm", "rsrp_dbm")
_SAME_PLACE_M = 1
_MOST_CELLS = 2400  # to a side


class Matched(NamedTuple):
    """Those of A's points that B has figures for, with A's figures and B's."""

    places: Table
    before: Table
    after: Table
    doubt: str | None = None


def joined_sites(a: Result, b: Result) -> tuple[Table, tuple[Array, Array]]:
    """The sites of either, with `in_a` and `in_b`, and where each result's own stand among them.

    A site that has moved counts as two.
    """
    names = [name for name in ("id", "x", "y", "azimuth_deg") if name in a.sites and name in b.sites]
    ours, theirs = (
        {name: one.sites[name] for name in names} | {"name": one.sites.get("name", one.sites["id"])}
        for one in (a, b)
    )
    index = {site: at for at, site in enumerate(ours["id"].tolist())}
    number = np.array([index.get(site, -1) for site in theirs["id"].tolist()])
    is_new = number < 0
    if "x" in names:
        theirs["x"], theirs["y"] = _in_crs(theirs["x"], theirs["y"], b.crs, a.crs)
        has_moved = np.hypot(*(theirs[axis] - ours[axis][number] for axis in "xy")) > _SAME_PLACE_M
        theirs["id"] = np.where(has_moved & ~is_new, np.strings.add(theirs["id"], " in B"), theirs["id"])
        is_new |= has_moved
    count = len(ours["id"])
    number[is_new] = count + np.arange(is_new.sum())
    sites = {name: np.concatenate([ours[name], theirs[name][is_new]]) for name in ours}
    every = np.arange(len(sites["id"]))
    return sites | {"in_a": every < count, "in_b": np.isin(every, number)}, (every[:count], number)


def matched_points(a: Result, b: Result) -> Matched:
    """B's figures come from its own points if they are the same, else from its grid or its nearest points."""
    points = {"weight": np.ones(len(a.points["id"])), **a.points}
    places: Table = {name: points[name] for name in ("id", "x", "y", "weight", "area") if name in points}
    before, after = _judged(a.points), _judged(b.points)
    if "x" not in a.points or "x" not in b.points:
        if not np.array_equal(a.points["id"], b.points["id"]):
            raise InputError(
                f"{a.instance} and {b.instance} have other points, and no x and y to match them by"
            )
        return Matched(places, before, after)
    x, y = _in_crs(places["x"], places["y"], a.crs, b.crs)
    if len(x) == len(b.points["x"]) and np.hypot(x - b.points["x"], y - b.points["y"]).max() <= _SAME_PLACE_M:
        return Matched(places, before, after)
    is_found, after = _from_grid(b.grid, x, y) if b.grid else _from_nearest(b.points, x, y)
    if a.grid and b.grid:  # or else the difference between a point and its cell would pass for a change
        is_inside, before = _from_grid(a.grid, places["x"], places["y"])
        is_found &= is_inside
        doubt = "their points differ, so each of A's is judged by its cell in both grids"
    else:
        nearest = "the cells" if b.grid else "its points"
        doubt = (
            f"their points differ, so B is judged at {nearest} nearest to A's, "
            "which alone makes for some gains and losses; map both with coverage"
        )
    if not places["weight"][is_found].any():
        _refuse_apart(a, b)
    return Matched(rows_of(places, is_found), rows_of(before, is_found), rows_of(after, is_found), doubt)


def matched_cells(a: Result, b: Result) -> tuple[Grid, Array, Table, Table] | None:
    """A's cells where both have a grid, those of them that are blank in either, and the layers of each."""
    if not (a.grid and b.grid):
        return None
    corners = np.meshgrid(*np.linspace(b.grid.bounds[:2], b.grid.bounds[2:], 21).T)
    x, y = _in_crs(corners[0].ravel(), corners[1].ravel(), b.crs, a.crs)
    columns = np.flatnonzero((a.grid.x > x.min()) & (a.grid.x < x.max()))
    rows = np.flatnonzero((a.grid.y > y.min()) & (a.grid.y < y.max()))
    if not (len(columns) and len(rows)):
        return None
    every = (max(len(columns), len(rows)) - 1) // _MOST_CELLS + 1
    grid = replace(
        a.grid, x=a.grid.x[columns[::every]], y=a.grid.y[rows[::every]], cell_m=every * a.grid.cell_m
    )
    x, y = (axis.ravel() for axis in np.meshgrid(grid.x, grid.y))
    (in_a, before), (in_b, after) = _from_grid(a.grid, x, y), _from_grid(b.grid, *_in_crs(x, y, a.crs, b.crs))
    shape = len(grid.y), len(grid.x)
    before, after = ({name: layer.reshape(shape) for name, layer in side.items()} for side in (before, after))
    return grid, ~(in_a & in_b).reshape(shape), before, after


def share_cells(a: Grid, b: Grid) -> bool:
    """As far as they overlap."""
    apart = np.array([a.x[0] - b.x[0], a.y[0] - b.y[0]]) / a.cell_m
    return (a.crs, a.cell_m) == (b.crs, b.cell_m) and bool(np.abs(apart - apart.round()).max() < 0.01)


def _judged(table: Table) -> Table:
    levels = {"signal_dbm": table["signal_dbw"] + 30} if "signal_dbw" in table else {}
    return levels | {name: table[name] for name in _COLUMNS if name in table}


def _in_crs(x: Array, y: Array, source: str | None, target: str | None) -> tuple[Array, Array]:
    return transformed(x, y, source, target) if source and target and source != target else (x, y)


def _from_grid(grid: Grid, x: Array, y: Array) -> tuple[Array, Table]:
    """Whether each place has a cell with figures, and those. The grid is read a band at a time."""
    west, _, _, north = grid.bounds
    row, column = (np.nan_to_num(m / grid.cell_m).clip(-1, 2**30) // 1 for m in (north - y, x - west))
    is_inside = (row >= 0) & (row < len(grid.y)) & (column >= 0) & (column < len(grid.x))
    order = np.flatnonzero(is_inside)[np.argsort(row[is_inside], kind="stable")]
    row, column = row[order].astype(np.int32), column[order].astype(np.int32)
    found: Table = {}
    first = 0
    for band in grid.bands():
        here = slice(*np.searchsorted(row, [first, first + len(band["server"])]))
        for name, layer in _judged(band).items():
            if name not in found:
                found[name] = np.zeros(len(x), layer.dtype)
            found[name][order[here]] = layer[row[here] - first, column[here]]
        first += len(band["server"])
    return is_inside & ~np.isnan(found.get("sinr_db", 0.0)), found


def _from_nearest(points: Table, x: Array, y: Array) -> tuple[Array, Table]:
    point = NearestPoint(points).of(np.nan_to_num(np.column_stack([x, y]), posinf=1e12, neginf=-1e12))
    return point >= 0, rows_of(_judged(points), point)


def _refuse_apart(a: Result, b: Result) -> NoReturn:
    def around(result: Result) -> str:
        west, south, east, north = bounds_of(result.points)
        x, y = np.array([west + east]) / 2, np.array([south + north]) / 2
        if not result.crs:
            return f"x {x[0]:.0f}, y {y[0]:.0f}"
        lon, lat = transformed(x, y, result.crs, WGS84)
        return f"{lat[0]:.2f}, {lon[0]:.2f}"

    raise InputError(
        f"the results do not overlap: {a.instance} lies around {around(a)}, and {b.instance} around "
        f"{around(b)}; map both over the same points or the same grid.bounds"
    )
