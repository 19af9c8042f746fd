"""A table of sites: their places, powers, masts and antennas, and whether those can be right."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpuplan.config import Sites
from gpuplan.core.findings import counted, doubt
from gpuplan.core.instance import DIRECTIONS, NAMES, Array, Column, Table
from gpuplan.formats.numbers import FOOT_M
from gpuplan.formats.tables.table import UserTable
from gpuplan.network.places import COORDINATES, Places, projected, read_places
from gpuplan.network.slips import doubt_strays, refuse_outside_crs

if TYPE_CHECKING:
    from gpuplan.propagation.relief import Relief

MAST_COLUMNS = ("height_m", "height_ft", "ground_m", "ground_ft")

_POWER_UNITS = {"max_dbw": 0, "max_dbm": -30, "max_w": 0, "max_kw": 30}
_NAME_KEYS = ("name", "site_name", "sitename", "station_name", "site", "station")
_BLANKS = {
    "carriers": 1.0,
    "current": -1.0,
    "move_cost": np.inf,
    "limit_dbw": np.inf,
    "fixed": 0.0,
    "pinned": -1.0,
    "cost": 0.0,
    "installed": 0.0,
}
_STRONGEST_DBW = 67  # 5 MW
_LONE_PEAK_DB = 25
_TALLEST_M = 650
_BURIED_M, _FLOATING_M = 30, 300  # what a coarse terrain may be out by, in a valley and on a peak


class SiteTable(NamedTuple):
    table: UserTable
    places: Places
    ids: Array

    @classmethod
    def open(cls, options: Sites, columns: Mapping[str, Column], network_crs: str | None) -> "SiteTable":
        needs = [_POWER_UNITS if name == "max_dbw" else [name] for name in columns if columns[name].required]
        table = UserTable(options.file, options, [COORDINATES, *needs], wants_points=True)
        places = read_places(table, network_crs)
        refuse_outside_crs(places, network_crs)
        doubt_strays(places, ids := table.ids(), "site")
        return cls(table, places, ids)

    def read(self, columns: Mapping[str, Column], crs: str | None) -> Table:
        """Their ids, their places in the working CRS, and a problem's own columns."""
        sites = {"id": self.ids, **self._names()}
        sites["x"], sites["y"] = projected(self.places, crs)
        for name, column in columns.items():
            if self.table.has(name) or column.required:
                sites[name] = self.table.values(name, column, _BLANKS.get(name))
        return sites

    def _names(self) -> Table:
        """Only reports and exports show them, so the likeliest column will do."""
        table, keys = self.table, self.table.header.keys
        if "name" in table.options.columns:
            return {"name": table.values("name", NAMES)}
        for index in [keys.index(key) for key in _NAME_KEYS if key in keys][:1]:
            table.use("name", [index])
            return {"name": np.array(table.cells(index))}
        return {}


def power_dbw(table: UserTable, column: Column) -> Array:
    given = table.given(_POWER_UNITS)
    if not given and not column.required:
        return np.zeros(len(table))
    if len(given) != 1:
        cause = f"the power is given {len(given)} times" if given else "there is no column for the power"
        table.refuse_missing(cause, f"give it once, as {', '.join(_POWER_UNITS)}")
    (name,) = given
    if "db" in name:
        erp_dbw = table.numbers(name, column) + _POWER_UNITS[name]
    else:
        erp_dbw = 10 * np.log10(table.numbers(name, Column(least=1e-12, most=1e12))) + _POWER_UNITS[name]
    strongest, ordered = int(erp_dbw.argmax()), np.sort(erp_dbw)
    stated = f"{name} gives {erp_dbw[strongest]:.1f} dBW"
    if erp_dbw[strongest] > _STRONGEST_DBW:
        table.doubt(f"{stated}, a power beyond any real transmitter's; check its unit", strongest)
    elif len(ordered) > 2 and ordered[-1] - ordered[-2] > _LONE_PEAK_DB:
        times = 10 ** ((ordered[-1] - ordered[-2]) / 10)
        table.doubt(f"{stated}, {times:,.0f} times the power of any other site; check its unit", strongest)
    return erp_dbw


def diagrams_dbw(table: UserTable, sites: Table) -> Table:
    """Today's, if the table gives them below the highest power."""
    if "attenuation_db" not in (given := table.given(("current_dbw", "attenuation_db"))):
        return {}
    if "current_dbw" in given and "current_dbw" in sites:
        table.refuse("current_dbw and attenuation_db both give today's diagrams; keep one")
    down = Column(least=0, most=200, width=DIRECTIONS, also=(np.inf,))
    return {"current_dbw": sites["max_dbw"][:, None] - table.numbers("attenuation_db", down)}


def has_masts(table: UserTable) -> bool:
    return bool(table.given(("height_m", "height_ft")))


def masts_of(table: UserTable) -> Table:
    masts = {"height_m": _metres(table, "height", 0, 3000)}
    if table.given(("ground_m", "ground_ft")):
        masts["ground_m"] = _metres(table, "ground", -500, 9000, np.nan)
    is_over_sea_level = masts.get("ground_m", np.nan) == 0
    if len(tall := np.flatnonzero((masts["height_m"] > _TALLEST_M) & ~np.asarray(is_over_sea_level))):
        table.doubt(
            f"height_m is {masts['height_m'][tall[0]]:g}, taller than any mast, at "
            f"{counted(len(tall), 'site')}; check its unit, and give ground_m as 0 if it counts from "
            "sea level",
            tall[0],
        )
    return masts


def _metres(table: UserTable, stem: str, least: float, most: float, blank: float | None = None) -> Array:
    metres, feet = f"{stem}_m", f"{stem}_ft"
    if table.given((metres, feet)) == [feet]:
        return FOOT_M * table.numbers(feet, Column(least=least / FOOT_M, most=most / FOOT_M), blank)
    return table.numbers(metres, Column(least=least, most=most), blank)


def on_ground(relief: "Relief", sites: Table, least_mast_m: float) -> Table:
    """A site's own `ground_m` fixes its antenna above sea level; the terrain says how high that is."""
    terrain_m = relief.heights_m(sites["x"], sites["y"])
    own_m = sites.get("ground_m", terrain_m)
    antenna_m = np.where(np.isnan(own_m), terrain_m, own_m) + sites["height_m"]
    for off_m, most_m, what in (
        (terrain_m - antenna_m, _BURIED_M, "the antenna lies {:,.0f} m below the terrain"),
        (own_m - terrain_m, _FLOATING_M, "the mast stands {:,.0f} m above the terrain"),
    ):
        if len(off := np.flatnonzero(off_m > most_m)):
            worst = off[off_m[off].argmax()]
            doubt(
                f"site {sites['id'][worst]}: by its ground_m, {what.format(off_m[worst])}, the worst of "
                f"{counted(len(off), 'site')}; check that, its coordinates and the terrain's unit"
            )
    ground_m = np.minimum(terrain_m, antenna_m - least_mast_m)
    return {**sites, "ground_m": ground_m, "height_m": antenna_m - ground_m}
