"""A drive test: what was received of which site, and where."""

import unicodedata
from pathlib import Path

import numpy as np

from gpuplan.config import TableOptions
from gpuplan.core.errors import suggest
from gpuplan.core.instance import NAMES, Array, Column, Table
from gpuplan.formats.tables.table import UserTable
from gpuplan.network import slips
from gpuplan.network.places import COORDINATES, Places, projected, read_places
from gpuplan.propagation.scenario import Scenario

_LEVELS = {
    "field_dbuv_m": Column(least=-60, most=200),
    "power_dbm": Column(least=-200, most=30),
    "power_dbw": Column(least=-230, most=0),
}


def read_measurements(
    path: Path, options: TableOptions | None, scenario: Scenario, network_crs: str | None
) -> Table:
    """Each one's `x`, `y`, `site`, `height_m` and received `power_dbw`, and perhaps its `clutter`."""
    table, sites = UserTable(path, options, [COORDINATES, _LEVELS]), scenario.sites
    places = read_places(table, network_crs)
    slips.refuse_misplaced(places, Places(sites["x"], sites["y"], scenario.crs, Path("the sites")))
    x, y = projected(places, scenario.crs)
    found = {
        "x": x,
        "y": y,
        "site": _sites(table, sites["id"].tolist()),
        "power_dbw": _power_dbw(table, scenario),
    }
    found["height_m"] = np.full(len(x), scenario.receiver.height_m)
    if table.has("height_m"):
        found["height_m"] = table.numbers("height_m", Column(least=1, most=3000), scenario.receiver.height_m)
    if table.has("clutter"):
        found["clutter"] = table.values("clutter", NAMES)
    table.finish()
    return found


def _sites(table: UserTable, ids: list[str]) -> Array:
    """A network of one site needs no column for it."""
    if len(ids) == 1 and not table.has("site"):
        return np.zeros(len(table), int)
    number = {unicodedata.normalize("NFC", name): at for at, name in enumerate(ids)}
    names = [unicodedata.normalize("NFC", name) for name in table.texts("site")]
    for row in [row for row, name in enumerate(names) if name not in number][:1]:
        table.refuse(f"the network has no site {names[row]!r}; {suggest(names[row], ids[:1000])}", row)
    return np.array([number[name] for name in names])


def _power_dbw(table: UserTable, scenario: Scenario) -> Array:
    if len(given := table.given(_LEVELS)) != 1:
        cause = f"the level is given {len(given)} times" if given else "there is no column for the level"
        table.refuse_missing(cause, f"give it once, as {', '.join(_LEVELS)}")
    (name,) = given
    offset_db = {"field_dbuv_m": scenario.field_offset_db, "power_dbm": 30, "power_dbw": 0}[name]
    if offset_db is None:
        table.refuse("a field strength needs network.propagation.frequency_mhz; add it, or give power_dbm")
    return table.numbers(name, _LEVELS[name]) - offset_db
