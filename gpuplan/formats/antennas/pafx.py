"""Planet's .pafx archives: an index of one model's patterns, and a file of XML for each."""

from collections.abc import Mapping
from xml.etree import ElementTree

import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array
from gpuplan.formats.antennas.pattern import FLAT, Entry, band_of, from_gains, is_number
from gpuplan.formats.antennas.planet import pattern_of_cuts
from gpuplan.formats.text import decoded

INDEX = "antenna.paf"


def read_pafx(members: Mapping[str, bytes]) -> list[Entry]:
    index, entries = _parsed(members, INDEX), []
    for listed in index.iterfind(".//{*}Pattern"):
        cuts = _parsed(members, listed.findtext("{*}AntennaPatternsEntryName", ""))
        horizontal, vertical = (cuts.find(f".//{{*}}{plane}Pattern") for plane in ("Horizontal", "Vertical"))
        if horizontal is None:
            raise InputError("a pattern of this Planet archive has no horizontal cut; export it as MSI")
        entries.append(
            Entry(
                pattern_of_cuts(_cut(horizontal), FLAT if vertical is None else _cut(vertical)),
                name=listed.findtext("{*}Name", ""),
                band_mhz=band_of(listed.findtext("{*}MeasurementFrequencyMHz", "")),
                model=index.findtext("{*}Name") or INDEX,
                kind="Planet",
                faces_front=True,
            )
        )
    return entries


def _parsed(members: Mapping[str, bytes], name: str) -> ElementTree.Element:
    if name not in members:
        raise InputError(f"this Planet archive lacks {name!r:.80}; copy it again")
    text = decoded(members[name]).text
    if "<!DOCTYPE" in text:  # its entities could grow without bound
        raise InputError(f"{name} has a DOCTYPE, which Planet does not write; export it as MSI")
    try:
        return ElementTree.fromstring(text)
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{name} of this Planet archive is damaged ({error}); copy it again") from None


def _cut(element: ElementTree.Element) -> Array:
    start, end, step = (
        element.findtext(f"{{*}}{tag}", "").strip() for tag in ("StartAngle", "EndAngle", "Step")
    )
    words = [start, end, step, *element.findtext("{*}Gains", "").replace(";", " ").split()]
    if len(words) < 4 or not all(map(is_number, words)):
        raise InputError("a cut of this Planet archive is not all numbers; export it as MSI")
    start_deg, end_deg, step_deg, *gains_db = (float(word.replace(",", ".")) for word in words)
    angles_deg = start_deg + step_deg * np.arange(len(gains_db))
    if abs(angles_deg[-1] - end_deg) > abs(step_deg):
        raise InputError("a cut of this Planet archive does not reach its EndAngle; copy it again")
    return from_gains(np.column_stack([angles_deg, np.subtract(gains_db, max(gains_db))]))
