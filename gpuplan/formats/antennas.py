"""Antenna patterns from MSI/Planet, SPLAT! and Radio Mobile files."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuplan.errors import InputError, located
from gpuplan.formats.files import read_text, require_file
from gpuplan.instance import Array

DEEPEST_NULL_DB = 80.0
_FLAT = np.zeros((1, 2))


class Pattern(NamedTuple):
    """Two cuts as rows of an angle in degrees and the dB below that cut's peak."""

    horizontal: Array  # clockwise from the front
    vertical: Array  # above the front horizon, -90 to 90
    tilt_deg: float = 0.0  # mechanical, downwards ...
    tilt_bearing_deg: float = 0.0  # ... towards this angle from the front

    def horizontal_db(self, azimuth_deg: Array) -> Array:
        return np.asarray(np.interp(azimuth_deg, self.horizontal[:, 0], self.horizontal[:, 1], period=360))

    def vertical_db(self, elevation_deg: Array) -> Array:
        cut = self.vertical[np.argsort(self.vertical[:, 0])]
        return np.asarray(np.interp(elevation_deg, cut[:, 0], cut[:, 1]))


def read_pattern(path: Path) -> Pattern:
    """`.az` or `.el` (with its sibling, if there is one) is SPLAT!; `.ant` is Radio Mobile; all else MSI."""
    require_file(path)
    suffix = path.suffix.lower()
    pattern = (
        _splat(path) if suffix in (".az", ".el") else _radio_mobile(path) if suffix == ".ant" else _msi(path)
    )
    front = pattern.vertical[np.abs(pattern.vertical[:, 0]) <= 90]
    if not len(front):
        raise InputError(f"{path}: the vertical cut has no angle within 90 degrees of the front; add some")
    return pattern._replace(horizontal=_from_peak(pattern.horizontal), vertical=_from_peak(front))


def _from_peak(cut: Array) -> Array:
    return np.column_stack([cut[:, 0], np.minimum(cut[:, 1] - cut[:, 1].min(), DEEPEST_NULL_DB)])


def _lines(path: Path) -> list[tuple[int, list[str]]]:
    numbered = enumerate(read_text(path).splitlines(), 1)
    return [(number, words) for number, line in numbered if (words := line.replace(";", " ").split())]


def _numbers(lines: list[tuple[int, list[str]]], width: int) -> Array:
    rows = []
    for number, words in lines:
        if len(words) != width or not all(
            re.fullmatch(r"[-+]?(\d+[.,]?\d*|\.\d+)([eE][-+]?\d\d?)?", w) for w in words
        ):
            raise InputError(
                f"line {number} is {' '.join(words)!r:.60}; give {('one number', 'two numbers')[width - 1]}"
            )
        rows.append([float(word.replace(",", ".")) for word in words])
    if not rows:
        raise InputError("a cut has no rows; check that the file is whole")
    return np.array(rows)


def _msi(path: Path) -> Pattern:
    with located(path):
        lines = _lines(path)
        horizontal, vertical = (_msi_cut(lines, keyword) for keyword in ("HORIZONTAL", "VERTICAL"))
    # Vertical angles grow downwards from the front horizon.
    return Pattern(horizontal, np.column_stack([(180 - vertical[:, 0]) % 360 - 180, vertical[:, 1]]))


def _msi_cut(lines: list[tuple[int, list[str]]], keyword: str) -> Array:
    for at, (number, words) in enumerate(lines):
        if words[0].upper() == keyword and len(words) == 2 and words[1].isdecimal():
            cut = _numbers(lines[at + 1 : at + 1 + int(words[1])], 2)
            if len(cut) != int(words[1]):
                raise InputError(
                    f"line {number} promises {words[1]} rows and {len(cut)} follow; copy it again"
                )
            # Some makers write gains below 0 in place of losses above.
            return cut * (1, -1) if cut[:, 1].max() <= 0 else cut
    raise InputError(f"there is no line `{keyword} 360`; give an MSI/Planet, .az, .el or .ant file")


def _radio_mobile(path: Path) -> Pattern:
    with located(path):
        down_db = -_numbers(_lines(path), 1)[:, 0]
        if len(down_db) not in (360, 720):
            raise InputError(f"it has {len(down_db)} values; give 360 horizontal ones and then 360 vertical")
    degrees = np.arange(360.0)
    # The vertical cut starts at the zenith.
    vertical = np.column_stack([90 - degrees, down_db[360:]]) if len(down_db) == 720 else _FLAT
    return Pattern(np.column_stack([degrees, down_db[:360]]), vertical)


def _splat(path: Path) -> Pattern:
    azimuth_file, elevation_file = (
        path.with_suffix(s.upper() if path.suffix.isupper() else s) for s in (".az", ".el")
    )
    pattern = Pattern(_FLAT, _FLAT)
    if azimuth_file.exists():
        (rotation_deg,), cut = _splat_cut(azimuth_file, 1)
        pattern = pattern._replace(horizontal=cut + np.array([rotation_deg, 0]))
    if elevation_file.exists():
        (tilt_deg, bearing_deg), cut = _splat_cut(elevation_file, 2)
        pattern = Pattern(pattern.horizontal, cut * (-1, 1), tilt_deg, bearing_deg)
    return pattern


def _splat_cut(path: Path, heading_width: int) -> tuple[list[float], Array]:
    with located(path):
        lines = _lines(path)
        heading, cut = _numbers(lines[:1], heading_width)[0], _numbers(lines[1:], 2)
        if cut[:, 1].min() < 0 or cut[:, 1].max() == 0:
            raise InputError("the values are not relative fields; give each from 0 to 1")
    return heading.tolist(), np.column_stack([cut[:, 0], -20 * np.log10(np.maximum(cut[:, 1], 1e-30))])
