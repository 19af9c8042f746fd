"""What other people call our columns. All readers of tables go by this one list.

A name that ends in a unit stands for the same in every unit of that kind: `max_dbw` is also `max_kw`.
"""

import re
from typing import NamedTuple

from gpuplan.formats.units import named, siblings


class Quantity(NamedTuple):
    """Its patterns are for a column's name in lower case, without its unit, and with `_` for any gap."""

    synonyms: tuple[str, ...] = ()
    """These are read without a word."""
    plain: str | None = None
    """A name that is all this is read with a doubt, if it is the only one and its unit is known."""
    hint: str | None = None
    """A name with this in it may mean the same. It is only asked about."""


def _in_degrees(*stems: str) -> tuple[str, ...]:
    return tuple(f"{stem}_{unit}" for stem in stems for unit in ("deg", "degrees"))


_OF_ANTENNA = r"(ant(enna)?_?)?"
_TILT = r"_?(down_?)?tilt"
_MAX = r"((max|maximum|peak|licensed|total)_?)?"
_NO_LIMIT = r"^(?!m(in|ax)).*"
_ADDED = r"(add(ed|itional|l)?|extra)_?"
_ELECTRICAL = r"e(l|lec|lectric|lectrical)?"
_QUANTITIES = {
    "lat": Quantity(("latitude", *_in_degrees("lat", "latitude"))),
    "lon": Quantity(("longitude", "long", "lng", *_in_degrees("lon", "long", "longitude"))),
    "x": Quantity(("easting", "eastings")),
    "y": Quantity(("northing", "northings")),
    "weight": Quantity(("population", "people")),
    "height": Quantity(
        plain=rf"({_OF_ANTENNA}|(rx|receiver)_?)(height|hgt|hoogte|hohe|hoehe|hauteur|altura)(_agl)?",
        hint=r"^(ant(enna)?|rx|receiver|aerial)_?(height|hgt)",
    ),
    "max": Quantity(plain=rf"{_MAX}(erp|e\.r\.p\.?)(_max)?", hint=r"(^|_)erp($|_)"),
    "eirp": Quantity(plain=rf"{_MAX}(eirp|e\.i\.r\.p\.?|pire)(_max)?", hint=r"(^|_)eirp($|_)"),
    "tx": Quantity(plain=rf"{_MAX}(tx|transmit(ter)?|output|pa)_?(power|pwr)"),
    "gain": Quantity(plain=rf"{_OF_ANTENNA}gain", hint=r"gain|gewinn|ganancia"),
    "feeder": Quantity(
        plain=r"(feeder|cable|line|transmission|tx)_?loss(es)?",
        hint=r"(feeder|cable|combiner|jumper|connector|duplexer|filter|misc|other).*loss|^loss(es)?$",
    ),
    "current": Quantity(
        plain=r"(current|today|present|actual)(_?erp)?",
        hint=r"^(current|today|present|actual)_?(p[ow]|ei?rp)",
    ),
    "delay": Quantity(plain=r"(static|sfn|tx)_?delay", hint=r"delay"),
    "azimuth": Quantity(
        plain=rf"{_OF_ANTENNA}(azimuth?|azi?m?|bearing)",
        hint=r"az[iy]?m|acimut|bearing|heading|orient|^dir(ection)?$|straalrichting",
    ),
    "tilt": Quantity(plain=rf"{_OF_ANTENNA}(total)?{_TILT}", hint=rf"{_NO_LIMIT}(tilt|neigung|inclin)"),
    "mechanical_tilt": Quantity(plain=rf"{_OF_ANTENNA}(m|mech|mechanical){_TILT}|tilt_m(ech|echanical)"),
    "electrical_tilt": Quantity(
        plain=rf"{_OF_ANTENNA}{_ELECTRICAL}{_TILT}|tilt_{_ELECTRICAL}",
        hint=rf"{_NO_LIMIT}((^|_){_ELECTRICAL}{_TILT}|tilt_{_ELECTRICAL}(_|$))|^ret$",
    ),
    "added_tilt": Quantity(plain=rf"{_ADDED}{_ELECTRICAL}{_TILT}"),
    "tilt_limit": Quantity(hint=r"^m(in|ax).*tilt|tilt_m(in|ax)"),
    "beamwidth": Quantity(
        plain=r"((h|hor|horiz|horizontal|az|azimuth)_?)?(beam_?width|hpbw)(_h(or|orizontal)?)?|h_?bw",
        hint=r"^(?!v|el).*(beam_?width|hpbw|halbwert|ouverture)(?!_v)",
    ),
    "vertical_beamwidth": Quantity(
        plain=r"(v|ver|vert|vertical|el|elevation)_?(beam_?width|hpbw|bw)|beam_?width_v(ert|ertical)?",
        hint=r"^(v|el).*(beam_?width|hpbw)",
    ),
    "channel": Quantity(
        plain=r"(dl_?)?(e|u|nr_?|ssb_?)?arfcn(_?dl)?|(channel|carrier)_?(no|number)|carrier", hint=r"arfcn"
    ),
    "frequency": Quantity(
        plain=r"((dl|tx|carrier|cent(re|er))_?)?(freq|frequency|frequentie|frequenz|frequence|frecuencia)",
        hint=r"^(freq(uency)?_?)?band$",
    ),
    "active": Quantity(plain=r"(is_?)?(active|enabled)|on_?air|in_?service|status|state"),
    "antenna": Quantity(hint=r"^(ant(enna)?_?(model|file|pattern|type|name)|pattern(_file)?)$"),
    "pci": Quantity(plain=r"phys?(ical)?_?cell_?id(entity)?|n?r_?pci"),
    "rsi": Quantity(plain=r"(prach_?)?root_?seq(uence)?(_?index)?|rach_?root_?sequence"),
    "source": Quantity(plain=r"(source|src|serving|from)(_?cell)?(_?(id|name))?"),
    "target": Quantity(plain=r"(target|tgt|neighbou?r|to)(_?cell)?(_?(id|name))?"),
    "count": Quantity(plain=r"(ho|handovers?)(_?(count|att(empts)?))?|attempts"),
    "power": Quantity(plain=r"rssi|rx_?(power|level)|signal(_strength|_level)?"),
    "field": Quantity(plain=r"field_?strength"),
}
_NEED_NO_UNIT = ("angle", "ratio")


def identity(name: str) -> tuple[str, str | None]:
    """The same for one of our names in all its units."""
    stem, unit, _ = named(name)
    return (stem, unit.kind) if unit else (name, None)


def spellings(name: str) -> list[str]:
    """One of our names, and then the same in the other units of its kind."""
    stem, unit, _ = named(name)
    others = [f"{stem}_{other.symbol}" for other in siblings(unit)] if unit else []
    return list(dict.fromkeys([name, *others]))


def synonyms(name: str) -> tuple[str, ...]:
    return _QUANTITIES.get(name, Quantity()).synonyms


def needs_unit(name: str) -> bool:
    """Whether a bare figure could be meant in several."""
    return identity(name)[1] not in (None, *_NEED_NO_UNIT)


def means(theirs: str, ours: str) -> bool:
    """Whether a column's name can hardly mean anything else."""
    (stem, kind), (their_stem, their_unit, _) = identity(ours), named(theirs)
    if their_unit and their_unit.kind != kind:
        return False
    plain = _quantity(stem, kind).plain
    return their_stem == stem or bool(plain and re.fullmatch(plain, their_stem))


def hints_at(theirs: str, ours: str) -> bool:
    stem, kind = identity(ours)
    hint = _quantity(stem, kind).hint
    return means(theirs, ours) or bool(hint and re.search(hint, named(theirs).stem))


def _quantity(stem: str, kind: str | None) -> Quantity:
    """`current` with no unit is a channel, and not today's power."""
    return Quantity() if (stem, kind) == ("current", None) else _QUANTITIES.get(stem, Quantity())
