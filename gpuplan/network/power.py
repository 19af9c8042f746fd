"""A site's ERP, from its power in any of the ways that sheets give it."""

import re
from contextlib import suppress

import numpy as np

from gpuplan.config import DIPOLE_GAIN_DBI
from gpuplan.core.errors import InputError
from gpuplan.core.instance import DIRECTIONS, Array, Column, Table
from gpuplan.formats.tables import quantities
from gpuplan.formats.tables.table import UserTable
from gpuplan.network.carriers import BANDWIDTH, SPACING, USUAL_SPACING_KHZ, subcarriers_in

WAYS = ("max_dbw", "eirp_dbw", "tx_dbw", "rs_power_dbw")

_AT_THE_FEEDER = WAYS[2:]
_POWER = Column(least=-300, most=300)
_GAIN, _FEEDER = Column(least=-30, most=70), Column(least=0, most=60)
_STRONGEST_DBW = 67  # 5 MW
_LONE_PEAK_DB = 25
_ROUNDING_DB, _ROWS_JUDGED = 1, 1000
_NEEDS_A_GAIN = (
    "a transmitter's power needs its antenna's gain; give gain_dbi or gain_dbd, or a default. "
    "If it is the ERP, name it as max_dbm or max_w"
)


def power_dbw(table: UserTable, is_required: bool) -> Array:
    """Where a table has several ways, a row takes the first that it fills in."""
    ways = _ways(table)
    if not ways and not is_required:
        return np.zeros(len(table))
    if not ways:
        _refuse_missing(table)
    erp_dbw = np.full(len(table), np.nan)
    for way in ways:
        if (is_blank := np.isnan(erp_dbw)).any():
            erp_dbw[is_blank] = _erp_dbw(table, way, is_blank)[is_blank]
        elif way == "eirp_dbw" and table.indices(way):
            _compare_with_eirp(table, erp_dbw)
    for row in np.flatnonzero(np.isnan(erp_dbw))[:1].tolist():
        table.refuse_blank(table.sources(ways[0])[0].name, row)
    _doubt_size(table, table.sources(ways[0])[0].name if table.indices(ways[0]) else ways[0], erp_dbw)
    _doubt_other_readings(table, ways)
    _pass_over_other_ways(table, ways)
    return erp_dbw


def diagrams_dbw(table: UserTable, sites: Table) -> Table:
    """Today's, if the table gives them below the highest power."""
    if "attenuation_db" not in (given := table.given(("current_dbw", "attenuation_db"))):
        return {}
    if "current_dbw" in given and "current_dbw" in sites:
        table.refuse("current_dbw and attenuation_db both give today's diagrams; keep one")
    down = Column(least=0, most=200, width=DIRECTIONS, also=(np.inf,))
    return {"current_dbw": sites["max_dbw"][:, None] - table.numbers("attenuation_db", down)}


def _ways(table: UserTable) -> list[str]:
    """A column goes before a default, and a transmitter's power counts unasked only beside a gain."""
    has_gain, _ = table.has("gain_dbi"), table.has("feeder_db")
    ways = [
        way
        for way in WAYS
        if table.has(way) and (way not in _AT_THE_FEEDER or has_gain or table.is_named(way))
    ]
    named = list(filter(table.is_named, ways))
    unnamed = [way for way in ways if not (named and table.indices(way))]
    return sorted(
        dict.fromkeys(named + unnamed), key=lambda way: (not table.indices(way), table.is_guessed(way))
    )


def _erp_dbw(table: UserTable, way: str, is_needed: Array) -> Array:
    """NaN where this way is blank."""
    own_dbw, heading = table.numbers(way, _POWER, np.nan), table.heading(way)
    if way == "max_dbw" and quantities.hints_at(heading, "eirp_dbw"):
        table.doubt(
            f"{heading!r} is an EIRP, which is {DIPOLE_GAIN_DBI} dB above the ERP, and is read so; "
            f"columns.{table.sources(way)[0].name.replace('max', 'eirp')} settles it"
        )
        way = "eirp_dbw"
    if way == "rs_power_dbw":
        own_dbw += 10 * np.log10(_subcarriers(table))
    elif way != "tx_dbw":
        return own_dbw - (DIPOLE_GAIN_DBI if way == "eirp_dbw" else 0)
    if not table.has("gain_dbi"):
        table.refuse(_NEEDS_A_GAIN)
    gain_dbi = table.numbers("gain_dbi", _GAIN, np.nan)
    for row in np.flatnonzero(is_needed & np.isnan(gain_dbi) & ~np.isnan(own_dbw))[:1].tolist():
        table.refuse_blank("gain_dbi", row)
    feeder_db = table.numbers("feeder_db", _FEEDER, 0.0) if table.has("feeder_db") else 0
    return own_dbw - feeder_db + gain_dbi - DIPOLE_GAIN_DBI


def _subcarriers(table: UserTable) -> Array:
    if not table.has("bandwidth_mhz"):
        table.refuse("rs_power_dbm is the power of one subcarrier, and needs bandwidth_mhz; add that column")
    spacing_khz = (
        table.numbers("subcarrier_khz", SPACING, USUAL_SPACING_KHZ)
        if table.has("subcarrier_khz")
        else USUAL_SPACING_KHZ
    )
    return subcarriers_in(table.numbers("bandwidth_mhz", BANDWIDTH), spacing_khz)


def _compare_with_eirp(table: UserTable, erp_dbw: Array) -> None:
    other_dbw = erp_dbw
    with suppress(InputError), table.peeking():
        other_dbw = table.numbers("eirp_dbw", _POWER, np.nan) - DIPOLE_GAIN_DBI
    for row in np.flatnonzero(np.abs(other_dbw - erp_dbw) > _ROUNDING_DB)[:1].tolist():
        table.doubt(
            f"{table.heading('eirp_dbw')!r} contradicts the ERP, which counts; columns settles it",
            row,
        )


def _doubt_other_readings(table: UserTable, ways: list[str]) -> None:
    today = table.heading("current_dbw")
    may_differ = ways[0] != "max_dbw" or quantities.hints_at(today, "eirp_dbw")
    if today and may_differ and not quantities.hints_at(today, "max_dbw"):
        table.doubt(f"{today!r} is read as an ERP; for any other power, give attenuation_db in its place")
    if ways[0] in _AT_THE_FEEDER:
        table.doubt_ignored(table.hinted("feeder_db"), "add it to the one column of feeder_db")
    kinds = [
        at for at in table.unused() if "EIRP" in {text.upper() for text in table.cells(at)[:_ROWS_JUDGED]}
    ]
    if ways[0] == "max_dbw":
        table.doubt_ignored(kinds, "all powers are read as ERP; give an EIRP in a column eirp_dbm")


def _refuse_missing(table: UserTable) -> None:
    if any(map(table.has, _AT_THE_FEEDER)):
        table.refuse(_NEEDS_A_GAIN)
    cure = (
        "give the ERP as max_dbw, max_dbm, max_w or max_kw; or an EIRP as eirp_dbm and its like; "
        "or a transmitter's power as tx_dbm, with gain_dbi and any feeder_db"
    )
    hinted = [table.header.names[at] for way in WAYS for at in table.hinted(way)]
    table.refuse_missing(
        "there is no column for the power" + "".join(f", unless it is {one!r}" for one in hinted[:1]), cure
    )


def _doubt_size(table: UserTable, name: str, erp_dbw: Array) -> None:
    strongest, ordered = int(erp_dbw.argmax()), np.sort(erp_dbw)
    stated = f"{name} gives {erp_dbw[strongest]:.1f} dBW"
    if erp_dbw[strongest] > _STRONGEST_DBW:
        table.doubt(f"{stated}, a power beyond any real transmitter's; check its unit", strongest)
    elif len(ordered) > 2 and ordered[-1] - ordered[-2] > _LONE_PEAK_DB:
        times = 10 ** ((ordered[-1] - ordered[-2]) / 10)
        table.doubt(f"{stated}, {times:,.0f} times the power of any other site; check its unit", strongest)


def _pass_over_other_ways(table: UserTable, ways: list[str]) -> None:
    """They need no word beside a column that is plainly an ERP or an EIRP."""
    heading, parts = table.heading(ways[0]), [*table.hinted("gain_dbi"), *table.hinted("feeder_db")]
    if ways[0] in _AT_THE_FEEDER:
        table.pass_over(*WAYS)
        return
    if heading and not re.search(r"(?i)e\.?i?\.?r\.?p|radiated", heading):
        reason = (
            f"{heading!r} is read as the ERP; if it is the transmitter's power, name it as tx_dbm or tx_w"
        )
        table.doubt_ignored(parts, reason)
        if not parts and quantities.means(heading, "tx_dbw") and ways[0] == "max_dbw":
            table.doubt(f"{reason}, with a gain_dbi")
    table.pass_over(*(WAYS if heading else ()), "gain_dbi", "feeder_db")
