"""Reads the files of a config's `network:` into a scene."""

import logging
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from gpuplan.config import Network, Points, Propagation, Sites
from gpuplan.errors import InputError
from gpuplan.formats import geography
from gpuplan.formats.geography import Places
from gpuplan.formats.table import UserTable
from gpuplan.instance import DIRECTIONS, Array, Column, Schema, Table
from gpuplan.propagation.scene import Scene

log = logging.getLogger(__name__)

_LEAST_MAST_M = {"hata": 30.0, "cost231": 30.0}
_POWER_UNITS = {"max_dbw": 0, "max_dbm": -30, "max_w": 0, "max_kw": 30}
_HEIGHT = Column(least=0, most=3000)
_GROUND = Column(least=-500, most=9000)


def read_scene(network: Network, schema: Schema) -> Scene:
    """The network's sites and points, with the columns that `schema` asks for."""
    propagation = network.propagation
    if propagation is None:
        raise InputError("network.propagation: missing; add it, such as {model: hata, frequency_mhz: 600}")
    sites, site_places = _read_sites(network.sites, network.crs, propagation, schema.sites)
    crs = geography.working_crs(network.crs, site_places)
    points, point_places = _read_points(network, schema.points)
    if point_places:
        geography.refuse_swapped(site_places, point_places)
        geography.refuse_swapped(point_places, site_places)
    _place_sites(sites, site_places, crs)
    if point_places:
        points["x"], points["y"] = geography.projected(point_places, crs)
    else:
        points = _grid_points(network.points, sites)
    if "noise_dbw" not in points and network.receiver.noise_dbw is not None:
        points["noise_dbw"] = np.full(len(points["x"]), network.receiver.noise_dbw)
    if "noise_dbw" not in points and "noise_dbw" in schema.points and schema.points["noise_dbw"].required:
        raise InputError("network.receiver.noise_dbw: missing; add it, or give the points a noise_dbw column")
    return Scene(sites, points, network.receiver, propagation, crs)


def _read_sites(
    options: Sites, crs: str | None, propagation: Propagation, columns: Mapping[str, Column]
) -> tuple[Table, Places]:
    table = UserTable(options.file, options)
    places = geography.read_places(table, crs)
    sites = {"id": table.ids(), "max_dbw": _power_dbw(table, columns["max_dbw"])}
    # A blank means no cap, and not fixed.
    blanks = {"limit_dbw": np.inf, "fixed": 0.0}
    for name, column in columns.items():
        if name not in sites and (table.has(name) or column.required):
            sites[name] = table.numbers(name, column, blanks.get(name))
    if table.has("attenuation_db"):
        if "current_dbw" in sites:
            table.refuse("current_dbw and attenuation_db both give today's diagrams; keep one")
        down_db = table.numbers("attenuation_db", Column(least=0, most=200, width=DIRECTIONS, also=(np.inf,)))
        sites["current_dbw"] = sites["max_dbw"][:, None] - down_db
    if table.has("delay_us"):
        sites["delay_us"] = table.numbers("delay_us", blank=0.0)
    has_height = table.has("height_m")
    if propagation.model in _LEAST_MAST_M or (has_height and propagation.model != "power-law"):
        sites["height_m"] = _raised(table.numbers("height_m", _HEIGHT), propagation.model, table.path)
    if table.has("ground_m"):
        table.numbers("ground_m", _GROUND, blank=np.nan)
    table.check_all_used()
    return sites, places


def _place_sites(sites: Table, places: Places, crs: str | None) -> None:
    sites["x"], sites["y"] = geography.projected(places, crs)
    if crs:
        sites["north_deg"] = geography.true_north_deg(sites["x"], sites["y"], crs)


def _power_dbw(table: UserTable, column: Column) -> Array:
    given = [name for name in _POWER_UNITS if table.has(name)]
    if not given and not column.required:
        return np.zeros(len(table))
    if len(given) != 1:
        table.refuse(f"the power is given {len(given)} times; give it once, as {', '.join(_POWER_UNITS)}")
    name = given[0]
    if "db" in name:
        return table.numbers(name, column) + _POWER_UNITS[name]
    return np.asarray(10 * np.log10(table.numbers(name, Column(least=1e-12, most=1e12))) + _POWER_UNITS[name])


def _raised(height_m: Array, model: str, path: Path) -> Array:
    least_m = _LEAST_MAST_M.get(model, 0.0)
    if low := np.count_nonzero(height_m < least_m):
        log.warning(
            "%s: %d masts are below the %g m that %s needs, and are raised to it", path, low, least_m, model
        )
    return np.maximum(height_m, least_m)


def _read_points(network: Network, columns: Mapping[str, Column]) -> tuple[Table, Places | None]:
    if network.points.file is None:
        return {}, None
    table = UserTable(network.points.file, network.points)
    places = geography.read_places(table, network.crs)
    points = {"id": table.ids()}
    for name, column in columns.items():
        if table.has(name) or (column.required and name != "noise_dbw"):
            points[name] = table.numbers(
                name, column, network.receiver.noise_dbw if name == "noise_dbw" else None
            )
    table.check_all_used()
    return points, places


def _grid_points(options: Points, sites: Table) -> Table:
    """The centres of a grid's cells, row by row from the north, each of weight 1."""
    assert options.grid is not None
    columns, rows = options.grid
    x0, y0, x1, y1 = options.bounds or (
        sites["x"].min(),
        sites["y"].min(),
        sites["x"].max(),
        sites["y"].max(),
    )
    if x0 == x1 or y0 == y1:
        raise InputError("network.points.bounds: missing, and the sites span no area; add [x0, y0, x1, y1]")
    x, y = np.meshgrid(
        x0 + (np.arange(columns) + 0.5) * (x1 - x0) / columns, y1 - (np.arange(rows) + 0.5) * (y1 - y0) / rows
    )
    return {"x": x.ravel(), "y": y.ravel(), "weight": np.ones(x.size)}
