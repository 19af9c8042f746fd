"""Reads the files of a config's `network:` into a scenario."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gpuplan.config import Network, Propagation, Sites
from gpuplan.errors import InputError
from gpuplan.formats import geography
from gpuplan.formats.table import UserTable
from gpuplan.instance import DIRECTIONS, Array, Column, Schema, Table
from gpuplan.network.antennas import Antennas
from gpuplan.network.people import read_points
from gpuplan.propagation.pairs import bounds_of
from gpuplan.propagation.scenario import Scenario

if TYPE_CHECKING:
    from gpuplan.network.terrain import Relief

log = logging.getLogger(__name__)

_LEAST_MAST_M = {"hata": 30.0, "cost231": 30.0, "p1812": 1.0}
_POWER_UNITS = {"max_dbw": 0, "max_dbm": -30, "max_w": 0, "max_kw": 30}
_BLANKS = {"limit_dbw": np.inf, "fixed": 0.0, "pinned": -1.0, "cost": 0.0, "installed": 0.0}


def read_scenario(network: Network, schema: Schema) -> Scenario:
    """The network's sites and points, with the columns that `schema` asks for."""
    propagation = network.propagation
    if propagation is None:
        raise InputError("network.propagation: missing; add it, such as {model: hata, frequency_mhz: 600}")
    if propagation.interference_time_percent and "interference_loss_db" not in schema.links:
        raise InputError(
            "network.propagation.interference_time_percent: this problem has one loss a link; remove it"
        )
    table = UserTable(network.sites.file, network.sites)
    places = geography.read_places(table, network.crs)
    crs = geography.working_crs(network.crs, places)
    reader = _SiteReader(network, propagation, schema.sites, crs)
    sites = reader.read(table)
    foreign = reader.read_foreign(network.foreign, sites) if network.foreign else None
    points = read_points(network, schema.points, sites, places, crs)
    if "noise_dbw" not in points and network.receiver.noise_dbw is not None:
        points["noise_dbw"] = np.full(len(points["x"]), network.receiver.noise_dbw)
    if "noise_dbw" not in points and "noise_dbw" in schema.points and schema.points["noise_dbw"].required:
        raise InputError("network.receiver.noise_dbw: missing; add it, or give the points a noise_dbw column")
    scenario = Scenario(sites, points, network.receiver, propagation, crs, foreign, reader.antennas.samples())
    if network.terrain and propagation.model != "p1812":
        log.warning("%s takes no account of terrain; p1812 does", propagation.model)
    if propagation.model != "p1812":
        return scenario
    relief, least_m = (
        relief_under(network, crs, places, sites, points, foreign or sites),
        _LEAST_MAST_M["p1812"],
    )
    foreign = foreign and on_ground(relief, foreign, least_m)
    return replace(scenario, sites=on_ground(relief, sites, least_m), foreign=foreign, relief=relief)


class _SiteReader:
    def __init__(
        self, network: Network, propagation: Propagation, columns: Mapping[str, Column], crs: str | None
    ) -> None:
        self._network, self._model, self._columns, self._crs = network, propagation.model, columns, crs
        self.antennas = Antennas()

    def read(self, table: UserTable) -> Table:
        others = {name: column for name, column in self._columns.items() if name != "max_dbw"}
        sites = {"max_dbw": self._power_dbw(table), **sites_of(table, self._network, others, self._crs)}
        if self._crs:
            sites["north_deg"] = geography.true_north_deg(sites["x"], sites["y"], self._crs)
        if table.has("attenuation_db"):
            if "current_dbw" in sites:
                table.refuse("current_dbw and attenuation_db both give today's diagrams; keep one")
            down = Column(least=0, most=200, width=DIRECTIONS, also=(np.inf,))
            sites["current_dbw"] = sites["max_dbw"][:, None] - table.numbers("attenuation_db", down)
        if table.has("delay_us"):
            sites["delay_us"] = table.numbers("delay_us", blank=0.0)
        sites |= self.antennas.read(table, sites.get("north_deg", 0.0))
        uses_height = self._model != "power-law" or "pattern" in sites
        if (table.has("height_m") and uses_height) or self._model in _LEAST_MAST_M:
            sites |= self._masts(table)
        table.check_all_used("height_m", "ground_m")
        return sites

    def read_foreign(self, options: Sites, own: Table) -> Table:
        table = UserTable(options.file, options)
        foreign = self.read(table)
        ours = set(zip(own["id"], own["x"], own["y"], strict=True))
        for row, site in enumerate(zip(foreign["id"], foreign["x"], foreign["y"], strict=True)):
            if site in ours and table.has("id"):
                table.refuse(f"site {site[0]} is both ours and foreign; tell them apart with where", row)
        return foreign

    def _power_dbw(self, table: UserTable) -> Array:
        column = self._columns.get("max_dbw", Column(required=False))
        given = [name for name in _POWER_UNITS if table.has(name)]
        if not given and not column.required:
            return np.zeros(len(table))
        if len(given) != 1:
            table.refuse(f"the power is given {len(given)} times; give it once, as {', '.join(_POWER_UNITS)}")
        (name,) = given
        if "db" in name:
            return table.numbers(name, column) + _POWER_UNITS[name]
        return np.asarray(
            10 * np.log10(table.numbers(name, Column(least=1e-12, most=1e12))) + _POWER_UNITS[name]
        )

    def _masts(self, table: UserTable) -> Table:
        masts, least_m = masts_of(table), _LEAST_MAST_M.get(self._model, 0)
        if low := np.count_nonzero(masts["height_m"] < least_m):
            log.warning(
                "%s: masts raised to the %g m that %s needs: %d", table.path, least_m, self._model, low
            )
        raised = {"height_m": np.maximum(masts["height_m"], least_m)}
        return masts | raised if self._model == "p1812" else raised


def sites_of(table: UserTable, network: Network, columns: Mapping[str, Column], crs: str | None) -> Table:
    """Their ids, their places in the working CRS, and a problem's own columns."""
    sites = {"id": table.ids()}
    sites["x"], sites["y"] = geography.projected(geography.read_places(table, network.crs), crs)
    for name, column in columns.items():
        if table.has(name) or column.required:
            sites[name] = table.values(name, column, _BLANKS.get(name))
    return sites


def masts_of(table: UserTable) -> Table:
    masts = {"height_m": table.numbers("height_m", Column(least=0, most=3000))}
    if table.has("ground_m"):
        masts["ground_m"] = table.numbers("ground_m", Column(least=-500, most=9000), blank=np.nan)
    return masts


def relief_under(network: Network, crs: str | None, given: geography.Places, *tables: Table) -> "Relief":
    """The terrain under all tables. The first holds the sites, which their file has as `given`."""
    from gpuplan.network.terrain import read_terrain, terrain_corners

    assert network.terrain is not None
    geography.refuse_swapped(given, terrain_corners(network.terrain, crs))
    centre = float(tables[0]["x"].mean()), float(tables[0]["y"].mean())
    return read_terrain(network.terrain, crs, bounds_of(*tables), centre)


def on_ground(relief: "Relief", sites: Table, least_mast_m: float) -> Table:
    """A site's own `ground_m` fixes its antenna above sea level; the terrain says how high that is."""
    terrain_m = relief.heights_m(sites["x"], sites["y"])
    own_m = sites.get("ground_m", terrain_m)
    antenna_m = np.where(np.isnan(own_m), terrain_m, own_m) + sites["height_m"]
    ground_m = np.minimum(terrain_m, antenna_m - least_mast_m)
    return {**sites, "ground_m": ground_m, "height_m": antenna_m - ground_m}
