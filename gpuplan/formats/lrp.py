"""SPLAT!'s `.lrp` files: the parameters of Longley-Rice, a line each, with comments after a semicolon."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from gpuplan.core.errors import InputError
from gpuplan.formats.text import read_text

_KEYS: tuple[str, ...] = ("permittivity", "conductivity", "n0", "frequency_mhz", "climate", "polarization")
_KEYS += ("situation_percent", "time_percent")
_FIGURE = re.compile(
    r"\s*([-+]?(?:\d{1,12}[.,]?\d{0,20}|\.\d{1,20})(?:e[-+]?\d\d?)?)(\s*dbm)?(?![\w.,])", re.IGNORECASE
)
_MOBILE_AT_KNOWN_SPOTS = 12


class Parameters(NamedTuple):
    keys: dict[str, Any]
    """Of `network.propagation`."""
    erp_w: float | None


def read_lrp(path: Path) -> Parameters:
    """Its last line may give the ERP in watts, or the EIRP in dBm."""
    figures: list[float] = []
    lines = [(number, line.partition(";")[0]) for number, line in enumerate(read_text(path).splitlines(), 1)]
    for number, line in [(number, line) for number, line in lines if line.strip()][: len(_KEYS) + 1]:
        if found := _FIGURE.match(line):
            value = float(found[1].replace(",", "."))
            figures.append(10 ** (min(value - 32.15, 300) / 10) if found[2] else value)
        elif len(figures) < len(_KEYS):
            raise InputError(
                f"{path}: line {number} is {line.strip()!r:.40}; give {_KEYS[len(figures)]} as a number"
            )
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
    erp_w = figures[-1] if len(figures) > len(_KEYS) and figures[-1] > 0 else None
    return Parameters(keys | {"variability_mode": _MOBILE_AT_KNOWN_SPOTS}, erp_w)
