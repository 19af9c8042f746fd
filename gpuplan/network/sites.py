"""A table of sites: their places, powers, masts and antennas, and whether those can be right."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpuplan.config import Candidates, Sites
from gpuplan.core.findings import counted, doubt
from gpuplan.core.instance import NAMES, Array, Column, Table
from gpuplan.formats.tables import quantities
from gpuplan.formats.tables.table import UserTable
from gpuplan.network.places import COORDINATES, Places, projected, read_places
from gpuplan.network.power import WAYS
from gpuplan.network.slips import refuse_outside_crs

if TYPE_CHECKING:
    from gpuplan.propagation.relief import Relief

MAST_COLUMNS = ("height_m", "ground_m")

_OFF = ("false", "no", "n", "0", "off", "inactive", "disabled", "planned", "decommissioned", "off air")
_NAME_KEYS = ("name", "site_name", "sitename", "station_name", "site", "station")
BLANKS = {
    "carriers": 1.0,
    "current": -1.0,
    "move_cost": np.inf,
    "limit_dbw": np.inf,
    "fixed": 0.0,
    "pinned": -1.0,
    "cost": 0.0,
    "installed": 0.0,
    **dict.fromkeys(("delay_cost", "power_cost", "diagram_cost", "build_cost"), -np.inf),
}
_TALLEST_M = 650
_BURIED_M, _FLOATING_M = 30, 300  # what a coarse terrain may be out by, in a valley and on a peak


class SiteTable(NamedTuple):
    table: UserTable
    places: Places
    ids: Array

    @classmethod
    def open(
        cls, options: Sites | Candidates, columns: Mapping[str, Column], network_crs: str | None
    ) -> "SiteTable":
        needs = [WAYS if name == "max_dbw" else [name] for name in columns if columns[name].required]
        table = UserTable(options.file, options, [COORDINATES, *needs], wants_points=True)
        places = read_places(table, network_crs)
        refuse_outside_crs(places, network_crs)
        _doubt_inactive(table)
        return cls(table, places, table.ids())

    def read(self, columns: Mapping[str, Column], crs: str | None) -> Table:
        """Their ids, their places in the working CRS, and a problem's own columns."""
        sites = {"id": self.ids, **self._names()}
        sites["x"], sites["y"] = projected(self.places, crs)
        for name, column in columns.items():
            if self.table.has(name) or column.required:
                sites[name] = self.table.values(name, column, BLANKS.get(name))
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


def masts_of(table: UserTable) -> Table:
    masts = {"height_m": table.numbers("height_m", Column(least=0, most=3000))}
    if table.has("ground_m") and not table.is_guessed("ground_m"):
        masts["ground_m"] = table.numbers("ground_m", Column(least=-500, most=9000), np.nan)
    is_over_sea_level = masts.get("ground_m", np.nan) == 0
    if len(tall := np.flatnonzero((masts["height_m"] > _TALLEST_M) & ~np.asarray(is_over_sea_level))):
        table.doubt(
            f"height_m is {masts['height_m'][tall[0]]:g}, taller than any mast, at "
            f"{counted(len(tall), 'site')}; check its unit, and give ground_m as 0 if it counts from "
            "sea level",
            tall[0],
        )
    return masts


def _doubt_inactive(table: UserTable) -> None:
    """A sheet often lists sites that are only planned, or switched off."""
    for index in table.unused():
        name = table.header.names[index]
        cells = table.cells(index) if quantities.means(name, "active") else []
        if marks := [text for text in cells if text.casefold() in _OFF]:
            table.doubt(
                f"{counted(len(marks), 'site')} with {name} = {marks[0]} would send all the same; "
                f'where_not: {{{name}: "{marks[0]}"}} leaves them out, and ignore settles it'
            )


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
