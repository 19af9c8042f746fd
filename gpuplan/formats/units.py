"""Units of measurement as people write them: at the end of a column's name, or of a cell."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpuplan.config import DIPOLE_GAIN_DBI
from gpuplan.core.instance import Array
from gpuplan.formats.numbers import FOOT_M


class Unit(NamedTuple):
    """A value in its kind's first unit is `scale` times its own, or times its logarithm, plus `offset`."""

    kind: str
    symbol: str
    scale: float = 1
    offset: float = 0
    is_linear_level: bool = False


def _level(kind: str, symbol: str, db_a_decade: float, offset_db: float) -> Unit:
    return Unit(kind, symbol, db_a_decade, offset_db, is_linear_level=True)


_SPELLINGS = {
    Unit("length", "m"): "meter meters metre metres mtr",
    Unit("length", "ft", FOOT_M): "feet foot",
    Unit("length", "km", 1000): "",
    Unit("length", "dm", 0.1): "",
    Unit("length", "cm", 0.01): "",
    Unit("length", "mm", 0.001): "",
    Unit("power", "dbw"): "",
    Unit("power", "dbm", offset=-30): "dbmw",
    Unit("power", "dbk", offset=30): "dbkw",
    _level("power", "w", 10, 0): "watt watts",
    _level("power", "kw", 10, 30): "kilowatt kilowatts",
    _level("power", "mw", 10, -30): "milliwatt milliwatts",
    _level("power", "megawatt", 10, 60): "megawatts",
    Unit("field", "dbuv_m"): "dbuvm dbu",
    _level("field", "uv_m", 20, 0): "",
    _level("field", "mv_m", 20, 60): "",
    Unit("gain", "dbi"): "",
    Unit("gain", "dbd", offset=DIPOLE_GAIN_DBI): "",
    Unit("ratio", "db"): "",
    Unit("angle", "deg"): "degs degree degrees degre degres gr graden grad grados gradi",
    Unit("angle", "rad", math.degrees(1)): "radians",
    Unit("time", "us"): "usec microseconds",
    Unit("time", "ms", 1000): "msec",
    Unit("time", "ns", 0.001): "",
    Unit("frequency", "mhz"): "",
    Unit("frequency", "ghz", 1000): "",
    Unit("frequency", "khz", 1e-3): "",
    Unit("frequency", "hz", 1e-6): "",
    Unit("rate", "mbps"): "mbit_s",
    Unit("rate", "kbps", 1e-3): "kbit_s",
    Unit("rate", "gbps", 1000): "gbit_s",
}
_UNITS = {word: unit for unit, others in _SPELLINGS.items() for word in (unit.symbol, *others.split())}
_FRACTION = r"(?P<tenths>0[.,]1|1_10|tenths?)|(?P<hundredths>0[.,]01|1_100|hundredths?)"
_ENDING = re.compile(
    rf"(?P<stem>.+?)(_in)?(_[x*]?({_FRACTION})(_of(_a)?)?)?"
    rf"((?(3)_?|_)(?P<unit>{'|'.join(_UNITS)})(_agl)?)?"
)
_AFTER_A_NUMBER = re.compile(r"(.{0,40}\d)[.,]?\s*([^\d\s][^\d]{0,19})")
_CAMEL_UNIT = re.compile(r"(?<=[a-z]{3})(K[wW]|W|Db[mwid]?|dB[mWid]?|Ft|M|Deg|Mhz|MHz)$")
_TIMES_TEN = re.compile(r"(?<![\d ])(?: ?[*\xd7/]|[ _]x|(?<=[(\[])x) ?(100?)(?=\W*$)")
_INNER_BRACKET = re.compile(r"[(\[][^()\[\]]*[)\]](?=.*\w)")
_LONGEST_NAME = 200


class Named(NamedTuple):
    """What a column's name says, as in "Tilt (0.1 degree)"."""

    stem: str
    unit: Unit | None = None
    fraction: float = 1


def key_of(name: str) -> str:
    """A name without its case and its brackets."""
    return re.sub(r"[\s_()\[\]°-]+", "_", unicodedata.normalize("NFC", name).casefold()).strip("_")


@lru_cache(4096)
def named(name: str) -> Named:
    name = _CAMEL_UNIT.sub(r" \g<0>", name[:_LONGEST_NAME])
    if scaled := _TIMES_TEN.search(name):
        return named(name.replace(scaled[0], "", 1))._replace(fraction=1 / int(scaled[1]))
    if name.endswith((" MW", "_MW")):  # in capitals, milliwatts look the same
        return Named(_unit_key(name[:-3]))
    found, bracket = _ending(name), _INNER_BRACKET.search(name)
    if (
        bracket
        and not found.unit
        and (moved := _ending(f"{name.replace(bracket[0], ' ')} {bracket[0]}")).unit
    ):
        return moved
    return found


def _ending(name: str) -> Named:
    found = _ENDING.fullmatch(key := _unit_key(re.sub(r"(?<=[(\[])MW", "megawatt", name)))
    if not found:
        return Named(key)
    fraction = 0.1 if found["tenths"] else 0.01 if found["hundredths"] else 1
    return Named(found["stem"], _UNITS.get(found["unit"]), fraction)


def unit_called(text: str) -> Unit | None:
    return _UNITS.get("megawatt" if text == "MW" else _unit_key(text).rstrip("."))


def parted(cell: str) -> tuple[str, Unit | None]:
    """The number and the unit of a cell such as "32.5 m". Any other stays whole."""
    found = _AFTER_A_NUMBER.fullmatch(cell)
    unit = found and unit_called(found[2])
    return (found[1], unit) if found and unit else (cell, None)


def siblings(unit: Unit) -> list[Unit]:
    return [other for other in _SPELLINGS if other.kind == unit.kind]


def converted(values: Array, given: Unit, wanted: Unit) -> Array:
    """A negative power in watts is NaN."""
    if given == wanted:
        return values
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        plain = given.scale * (np.log10(values) if given.is_linear_level else values) + given.offset
        own = (plain - wanted.offset) / wanted.scale
        return np.asarray(10**own if wanted.is_linear_level else own)


def _unit_key(text: str) -> str:
    text = re.sub("[°º˚]", " deg", text.replace("/", "_"))
    plain = unicodedata.normalize("NFKD", text).replace("\u03bc", "u")
    return key_of("".join(letter for letter in plain if not unicodedata.combining(letter)))
