"""A pattern, what its readers share, and whether it makes sense."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuplan.errors import InputError
from gpuplan.findings import doubt
from gpuplan.formats.lines import Line
from gpuplan.instance import Array

DEEPEST_NULL_DB = 80.0
FLAT = np.zeros((1, 2))

_NUMBER = re.compile(r"[-+]?(\d{1,9}([.,]\d{0,30})?|\.\d{1,30})([eE][-+]?\d\d?)?")
_NEAR_HORIZON_DEG, _NEAR_POLE_DEG = 30, 80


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


def lines_of(text: str, separator: str = ";") -> list[Line]:
    numbered = enumerate(text.replace("\u2212", "-").split("\n"), 1)
    return [
        Line(number, words) for number, line in numbered if (words := line.replace(separator, " ").split())
    ]


def is_number(word: str) -> bool:
    return bool(_NUMBER.fullmatch(word))


def numbers_in(lines: list[Line], width: int) -> Array:
    for line in lines:
        if len(line.words) != width or not all(map(is_number, line.words)):
            wanted = ("one number", "two numbers")[width - 1]
            raise InputError(f"line {line.number} is {' '.join(line.words)!r:.60}; give {wanted}")
    if not lines:
        raise InputError("a cut has no rows; check that the file is whole")
    return np.array([[float(word.replace(",", ".")) for word in line.words] for line in lines])


def from_gains(cut: Array) -> Array:
    return cut * (1, -1)


def from_fields(cut: Array) -> Array:
    if cut[:, 1].min() < 0 or cut[:, 1].max() == 0:
        raise InputError("the values are not relative fields; give each from 0 to 1")
    return np.column_stack([cut[:, 0], -20 * np.log10(np.maximum(cut[:, 1], 1e-30))])


def checked(pattern: Pattern, path: Path, faces_front: bool) -> Pattern:
    """With each cut counted from its peak. In some formats the main lobe is at 0 degrees by rule."""
    horizontal, vertical = pattern.horizontal, pattern.vertical[np.abs(pattern.vertical[:, 0]) <= 90]
    if not len(vertical):
        raise InputError("the vertical cut has no angle within 90 degrees of the front; add some")
    if np.abs(horizontal[:, 0]).max() > 720:
        raise InputError("the horizontal cut has angles beyond a full turn; give degrees")
    if all(cut[:, 1].min() >= 0 and cut[:, 1].max() == 1 for cut in (horizontal, vertical)):
        raise InputError("its values run from 0 to 1, like relative fields; give them in dB")
    if _is_inside_out(vertical):
        doubt(f"{path}: it would send most straight up and down, so the sign of its values is changed")
        vertical = from_gains(vertical)
        horizontal = from_gains(horizontal) if _back_over_front_db(pattern) > 0 else horizontal
    pattern = pattern._replace(horizontal=_from_peak(horizontal), vertical=_from_peak(vertical))
    if faces_front and _back_over_front_db(pattern) > 10:
        doubt(f"{path}: it sends more backwards than forwards; check its angles and the sign of its values")
    if pattern.vertical_db(np.arange(-_NEAR_HORIZON_DEG, _NEAR_HORIZON_DEG, 0.5)).min() > 6:
        doubt(f"{path}: its vertical beam is far from the horizon; check where its angles start")
    angles = np.unique(horizontal[:, 0] % 360)
    if len(angles) > 8 and (gap_deg := np.diff(angles, append=angles[0] + 360).max()) > 120:
        doubt(f"{path}: {gap_deg:g} degrees of its horizontal cut are missing, and are interpolated")
    return pattern


def _from_peak(cut: Array) -> Array:
    return np.column_stack([cut[:, 0], np.minimum(cut[:, 1] - cut[:, 1].min(), DEEPEST_NULL_DB)])


def _back_over_front_db(pattern: Pattern) -> float:
    return float(np.subtract(*pattern.horizontal_db(np.array([0, 180]))))


def _is_inside_out(vertical: Array) -> bool:
    """Its deepest null is at the horizon, and both zenith and nadir are far stronger than that, and as
    strong as nearly anything.
    """
    elevation_deg, down_db = vertical.T
    poles = [down_db[sign * elevation_deg >= _NEAR_POLE_DEG] for sign in (1, -1)]
    if not all(map(len, poles)) or abs(elevation_deg[down_db.argmax()]) > _NEAR_HORIZON_DEG / 2:
        return False
    poles_db = max(pole.mean() for pole in poles)
    return bool(down_db.max() - poles_db > 6 and poles_db <= np.median(down_db) + 1 and _is_lobe(vertical))


def _is_lobe(vertical: Array) -> bool:
    """Its highest value tops a round lobe, where the deepest null of a true pattern is a sharp notch."""
    cut = vertical[np.argsort(vertical[:, 0])]
    top_deg, top_db = cut[cut[:, 1].argmax()]
    return bool((top_db - np.interp([top_deg - 1, top_deg + 1], cut[:, 0], cut[:, 1])).max() < 3)
