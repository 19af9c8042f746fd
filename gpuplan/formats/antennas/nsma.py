"""NSMA WG16.99.050 and TIA/EIA-804 files. Their values are gains, and vertical angles grow upwards."""

import re
from typing import NamedTuple

import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.formats.antennas.pattern import (
    FLAT,
    Entry,
    Pattern,
    band_of,
    from_fields,
    from_gains,
    is_number,
    lines_of,
    numbers_in,
)
from gpuplan.formats.lines import Line

_PLANES = {"H": "H", "AZ": "H", "V": "V", "EL": "V"}
_KEYS = {"GUNITS", "PATFRE", "PATCUT", "POLARI", "NUPOIN", "MODNUM", "LOWFRQ", "HGHFRQ"}


class _Cut(NamedTuple):
    keys: dict[str, str]  # as they stand at its first row
    lines: list[Line]

    @property
    def frequency_mhz(self) -> float:
        text = self.keys.get("PATFRE", "")
        return float(text) if is_number(text) else 0

    @property
    def is_copolar(self) -> bool:
        return len(set(self.keys.get("POLARI", "").split("/"))) == 1


def is_nsma(text: str) -> bool:
    return bool(re.search(r"(?im)^[ \t]*PATCUT:", text))


def read_nsma(text: str, frequency_mhz: float | None) -> Entry:
    """Of several frequencies, the nearest."""
    cuts = [cut for cut in _cuts(text) if cut.is_copolar]
    cuts.sort(key=lambda cut: abs(cut.frequency_mhz - frequency_mhz) if frequency_mhz else 0)
    planes = {}
    for cut in reversed(cuts):
        rows, promised = numbers_in(cut.lines, 2), cut.keys.get("NUPOIN", "")
        if is_number(promised) and len(rows) < float(promised):
            cut.lines[0].refuse(f"this cut promises {promised} rows and {len(rows)} follow; copy it again")
        in_db = from_fields if cut.keys.get("GUNITS", "").endswith("LIN") else from_gains
        planes[_PLANES.get(cut.keys.get("PATCUT", ""))] = in_db(rows)
    if "H" not in planes:
        raise InputError("this NSMA file has no co-polar cut H or AZ; check that it is whole")
    vertical = planes.get("V", FLAT)
    pattern = Pattern(planes["H"], np.column_stack([(vertical[:, 0] + 180) % 360 - 180, vertical[:, 1]]))
    keys = cuts[0].keys
    band = " ".join(keys.get(key, "") for key in ("LOWFRQ", "PATFRE", "HGHFRQ"))
    return Entry(pattern, keys.get("MODNUM", ""), band_of(band))


def _cuts(text: str) -> list[_Cut]:
    keys, cuts, is_new = dict[str, str](), list[_Cut](), False
    for line in lines_of(re.sub("!.*", "", text).upper().replace(":", ": "), ","):
        if line.words[0].endswith(":"):
            keys[line.words[0][:-1]] = "".join(line.words[1:2])
            is_new |= line.words[0] in ("PATCUT:", "POLARI:")
        elif "PATCUT" in keys and "ENDFIL" not in keys:
            if is_new:
                cuts.append(_Cut({key: keys[key] for key in keys.keys() & _KEYS}, []))
            cuts[-1].lines.append(line._replace(words=line.words[:2]))  # a phase may follow
            is_new = False
    return cuts
