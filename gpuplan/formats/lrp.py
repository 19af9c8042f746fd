"""SPLAT!'s `.lrp` files: the parameters of Longley-Rice, a line each, with comments after a semicolon."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from gpuplan.core.errors import InputError
from gpuplan.formats.text import read_text

_KEYS: tuple[str, ...] = ("permittivity", "conductivity", "n0", "frequency_mhz", "climate", "polarization")
_KEYS += ("situation_percent", "time_percent")
_NUMBER = r"([-+]?(?:\d{1,12}[.,]?\d{0,20}|\.\d{1,20})(?:e[-+]?\d\d?)?)"
_FIGURE = re.compile(rf"\s*{_NUMBER}(?![\w.,])(?!\s+\d)", re.IGNORECASE)
_POWER = re.compile(rf"\s*(?![1-9]\d?\d?,\d\d\d(?!\d)){_NUMBER}\s*(w|watts|dbm)?\s*", re.IGNORECASE)
_MOBILE_AT_KNOWN_SPOTS = 12


class Parameters(NamedTuple):
    keys: dict[str, Any]
    """Of `network.propagation`."""
    erp_w: float | None


def read_lrp(path: Path) -> Parameters:
    """Its last line may give the ERP in watts, or the EIRP in dBm."""
    figures: list[float] = []
    lines = [(number, line.partition(";")[0]) for number, line in enumerate(read_text(path).splitlines(), 1)]
    lines = [(number, line) for number, line in lines if line.strip()]
    for key, (number, line) in zip(_KEYS, lines, strict=False):
        if not (found := _FIGURE.match(line)):
            raise InputError(f"{path}: line {number} is {line.strip()!r:.40}; give {key} as a number")
        figures.append(float(found[1].replace(",", ".")))
    if len(figures) < len(_KEYS):
        raise InputError(f"{path}: it ends before its {_KEYS[len(figures)]}; check that the file is whole")
    keys: dict[str, Any] = dict(zip(_KEYS, figures, strict=False))
    if keys["polarization"] not in (0, 1):
        raise InputError(f"{path}: its polarisation is {keys['polarization']:g}; give 0 or 1")
    keys["polarization"] = "vertical" if keys["polarization"] else "horizontal"
    for key in ("situation_percent", "time_percent"):
        if not 0 < keys[key] < 1:
            raise InputError(
                f"{path}: its fraction of {key.partition('_')[0]} is {keys[key]:g}; give one from 0 to 1"
            )
        keys[key] = round(100 * keys[key], 9)
    erp_w = _erp_w(path, *lines[len(_KEYS)]) if len(lines) > len(_KEYS) else None
    return Parameters(keys | {"variability_mode": _MOBILE_AT_KNOWN_SPOTS}, erp_w)


def _erp_w(path: Path, number: int, line: str) -> float | None:
    """None for 0, and for the words with which SPLAT!'s sample ends."""
    if not re.match(r"\s*[-+.]?\d", line):
        return None
    if not (found := _POWER.fullmatch(line)):
        raise InputError(
            f"{path}: line {number} is {line.strip()!r:.40}; give the ERP as plain watts, or the EIRP in dBm"
        )
    value = float(found[1].replace(",", "."))
    if (found[2] or "").lower() == "dbm":
        return float(10 ** (min(value - 32.15, 300) / 10))
    return value if value > 0 else None
