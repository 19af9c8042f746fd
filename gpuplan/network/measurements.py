"""A drive test: what was received of which site, and where. Rows that say nothing are left out."""

import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuplan.config import TableOptions
from gpuplan.core.errors import suggest
from gpuplan.core.findings import counted
from gpuplan.core.instance import NAMES, Array, Column, Table
from gpuplan.formats.numbers import readings
from gpuplan.formats.tables.table import UserTable
from gpuplan.network import slips
from gpuplan.network.places import COORDINATES, Places, projected, read_places
from gpuplan.propagation.pairs import rows_of
from gpuplan.propagation.scenario import Scenario

FIELD, POWER, RSRP = "field_dbuv_m", "power_dbw", "rsrp_dbw"

_RECEIVED = Column(least=-230, most=0)
_LEVELS = {FIELD: Column(least=-60, most=200), POWER: _RECEIVED, RSRP: _RECEIVED}
_ANY_LEVEL = Column(also=(-np.inf, np.inf))
_NO_RECEPTION_DBW = -200  # below the thermal noise in 10 Hz
_MOST_MARKERS = 5  # any more different values out of range are levels in another unit
_MARKER_GAP_DB = 15
_LEAST_REPEATS = 3
_STRAY_KM, _STRAY_LEAP = 50, 5  # a stray lies so far from its site, and so many times as far as the others
_STOP_M, _LEAST_AT_A_STOP = 10, 5
_PER_SUBCARRIER = re.compile(r"(?i)rsrp|rs_?power")


class DriveTest(NamedTuple):
    rows: Table
    """Each one's `x`, `y`, `site`, `height_m` and `level`, its `row` in the table, and perhaps its `clutter`
    and whether it is `indoor`.
    """
    level: str
    """`FIELD`, `POWER` or `RSRP`."""


def read_measurements(
    path: Path, options: TableOptions | None, scenario: Scenario, network_crs: str | None
) -> DriveTest:
    table = open_measurements(path, options)
    level = _level_name(table)
    _leave_out(table, _lack_levels(table, level), "with no level")
    _leave_out_unplaced(table)
    _leave_out_markers(table, level)
    found = _paths(table, scenario, network_crs)
    found["level"] = table.numbers(level, _LEVELS[level])
    if level == FIELD and scenario.field_offset_db is None:
        table.refuse("a field strength needs network.propagation.frequency_mhz; add it, or give power_dbm")
    if table.has("clutter"):
        found["clutter"] = table.values("clutter", NAMES)
    table.pass_over(*_LEVELS)
    table.finish()
    return DriveTest(_each_stop_once(table, found), level)


def open_measurements(path: Path, options: TableOptions | None) -> UserTable:
    return UserTable(path, options, [COORDINATES, _LEVELS])


def read_paths(table: UserTable, scenario: Scenario, network_crs: str | None) -> Table:
    """As a drive test's rows, for all that have a place and a site, whatever their levels are."""
    _leave_out_unplaced(table)
    table.keep(_sites(table, scenario.sites["id"].tolist()) >= 0)
    return _paths(table, scenario, network_crs)


def _paths(table: UserTable, scenario: Scenario, network_crs: str | None) -> Table:
    sites, ids, receiver_m = scenario.sites, scenario.sites["id"].tolist(), scenario.receiver.height_m
    _leave_out_other_sites(table, ids)
    site_places = Places(sites["x"], sites["y"], scenario.crs, Path("the sites"))
    _leave_out_strays(table, network_crs, site_places, _sites(table, ids))
    places = read_places(table, network_crs)
    slips.refuse_misplaced(places, site_places)
    x, y = projected(places, scenario.crs)
    found = {"x": x, "y": y, "site": _sites(table, ids), "row": np.array(table.kept_rows)}
    found["height_m"] = np.full(len(x), receiver_m)
    if table.has("height_m"):
        found["height_m"] = table.numbers("height_m", Column(least=1, most=3000), receiver_m)
    if (scenario.buildings or scenario.gain_dbi != scenario.receiver.gain_dbi) and table.has("indoor"):
        found["indoor"] = table.numbers("indoor", Column(np.bool_, 0, 1), 0)
    return found


def _level_name(table: UserTable) -> str:
    """Beside another level, an RSRP counts only if `columns` names it."""
    given = table.given(_LEVELS)
    if len(given) > 1 and RSRP in given and not table.is_named(RSRP):
        given.remove(RSRP)
    if len(given) != 1:
        cause = f"the level is given {len(given)} times" if given else "there is no column for the level"
        table.refuse_missing(cause, "give it once, as field_dbuv_m, power_dbm, power_dbw or rsrp_dbm")
    if given[0] != RSRP and _PER_SUBCARRIER.search(table.heading(given[0])):
        table.doubt(
            "RSRP is the power of one subcarrier, 19 to 35 dB below the whole carrier's; name it as "
            "rsrp_dbm, or the correction takes in the difference"
        )
    return given[0]


def _leave_out_unplaced(table: UserTable) -> None:
    _leave_out(table, _lack_places(table), "with no place, as where the fix was lost")


def _leave_out(table: UserTable, is_bad: Array, why: str) -> None:
    if is_bad.all():
        table.refuse(f"there are only rows {why}; check the columns, and their units", 0)
    if is_bad.any():
        table.doubt(f"left out, here and below: {counted(is_bad.sum(), 'row')} {why}", int(is_bad.argmax()))
        table.keep(~is_bad)


def _lack_figures(table: UserTable, name: str) -> Array:
    if table.default_name(name) or not (indices := table.indices(name)):
        return np.zeros(len(table), bool)
    return np.array([not re.search(r"\d", text) for text in table.cells(indices[0])])


def _lack_levels(table: UserTable, name: str) -> Array:
    """Or have such as "<-120" or "#DIV/0!" for one."""
    texts = table.cells(next(iter(table.indices(name)), None))
    return np.asarray(_lack_figures(table, name) | [text.startswith(("<", ">", "#")) for text in texts])


def _lack_places(table: UserTable) -> Array:
    """In every pair of coordinates that the table has: one is blank, or both are the same marker."""
    pairs = [pair for pair in (("lat", "lon"), ("x", "y")) if all(map(table.indices, pair))]
    lacks = np.full(len(table), bool(pairs))
    for pair in [pair for pair in pairs if table.is_named(pair[0])] or pairs:
        own = _lack_figures(table, pair[0]) | _lack_figures(table, pair[1])
        if pair[0] == "lat" and not table.options.angles:
            lat, lon = (_first_figures(table, axis) for axis in pair)
            is_marker = (np.abs(lat) == np.abs(lon)) & ((lat == 0) | (np.abs(lat) > 90))
            is_beyond = (np.abs(lat) > 90) | (np.abs(lon) > 360)
            own |= is_marker | (is_beyond & (is_beyond.mean() < 0.5))
        lacks &= own
    return lacks


def _first_figures(table: UserTable, name: str) -> Array:
    """NaN for a cell that is no plain number."""
    texts = table.cells(table.indices(name)[0])
    known = {
        text: min(readings(text.strip("NSEW° ")).values(), key=abs, default=np.nan) for text in set(texts)
    }
    return np.array([known[text] for text in texts])


def _leave_out_markers(table: UserTable, name: str) -> None:
    """Tools write such as -200, 0 or 2147483647 where they have no level."""
    levels = table.numbers(name, _ANY_LEVEL)
    is_marker = ~_LEVELS[name].admits(levels)
    if len(np.unique(levels[is_marker])) > _MOST_MARKERS or is_marker.all():
        table.numbers(name, _LEVELS[name])  # refuses them
    is_marker |= (levels <= _NO_RECEPTION_DBW) & (name != FIELD)
    is_zero = _first_figures(table, name) == 0
    for sign in (1, -1):
        is_marker[~is_marker] = _stand_apart(sign * levels[~is_marker], is_zero[~is_marker])
    if is_marker.any():
        markers = sorted(set(np.array(table.cells(table.required(name)[0]))[is_marker].tolist()))
        _leave_out(table, is_marker, f"with the marker {' or '.join(markers[:3])} for a level")


def _stand_apart(levels: Array, is_zero: Array) -> Array:
    """The few lowest values, if a gap parts them from more others, and each is repeated or written as 0."""
    values, first, counts = np.unique(levels, return_index=True, return_counts=True)
    may_be = np.logical_and.accumulate((counts >= _LEAST_REPEATS) | is_zero[first])
    most = min(_MOST_MARKERS, len(values) // 3)
    last = np.flatnonzero(may_be[:most] & (np.diff(values)[:most] >= _MARKER_GAP_DB))
    return np.asarray(levels <= values[last].max(initial=-np.inf))


def _leave_out_other_sites(table: UserTable, ids: list[str]) -> None:
    """A phone also hears cells that the network's table does not list."""
    is_unknown = _sites(table, ids) < 0
    if is_unknown.any():
        names = table.texts("site", "")
        row = max(np.flatnonzero(is_unknown).tolist(), key=lambda row: bool(names[row]))
        cure = suggest(names[row], ids[:1000])
        if (is_unknown & (np.array(names) != "")).mean() >= 0.5:
            table.refuse(f"the network has no site {names[row]!r}; {cure}", row)
        _leave_out(table, is_unknown, f"of sites that the network lacks, such as {names[row]!r}")


def _sites(table: UserTable, ids: list[str]) -> Array:
    """-1 for an unknown one. A network of one site needs no column for it."""
    if len(ids) == 1 and not table.has("site"):
        return np.zeros(len(table), int)
    number = {unicodedata.normalize("NFC", name): at for at, name in enumerate(ids)}
    return np.array([number.get(unicodedata.normalize("NFC", name), -1) for name in table.texts("site", "")])


def _leave_out_strays(table: UserTable, network_crs: str | None, sites: Places, site: Array) -> None:
    with table.peeking():
        places = read_places(table, network_crs)
    if bool(places.crs) != bool(sites.crs):
        return
    distance_km = np.linalg.norm(slips.in_space_km(places) - slips.in_space_km(sites)[site], axis=1)
    distance_km = np.nan_to_num(distance_km, nan=np.inf)
    far_half = np.sort(distance_km)[len(distance_km) // 2 :]
    leaps = far_half[1:][far_half[1:] > np.maximum(_STRAY_KM, _STRAY_LEAP * far_half[:-1])]
    if len(leaps):
        _leave_out(
            table, distance_km >= leaps[0], f"with stray places, {leaps[0]:,.0f} km from their sites or more"
        )


def _each_stop_once(table: UserTable, found: Table) -> Table:
    """Many rows of one site at one place, as from a parked car, count as one with their median level."""
    from scipy.ndimage import median

    cell = [np.round(found["x"] / _STOP_M), np.round(found["y"] / _STOP_M), found["site"], found["height_m"]]
    _, first, stop, counts = np.unique(np.column_stack(cell), True, True, True, axis=0)
    is_repeated = counts[stop] >= _LEAST_AT_A_STOP
    if not is_repeated.any():
        return found
    stops = np.unique(stop[is_repeated])
    table.doubt(
        f"{counted(is_repeated.sum(), 'row')} repeat {counted(len(stops), 'place')}, as from a parked car; "
        "each such place counts once, with its median level"
    )
    found["level"][first[stops]] = median(found["level"], stop, stops)
    return rows_of(found, ~is_repeated | (first[stop] == np.arange(len(stop))))
