"""A pattern, what its readers share, and whether it makes sense."""

import re
from typing import NamedTuple

import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.core.findings import doubt
from gpuplan.core.instance import Array
from gpuplan.formats.lines import Line

DEEPEST_NULL_DB = 80.0
FLAT = np.zeros((1, 2))

_NUMBER = re.compile(r"[-+]?(\d{1,9}([.,]\d{0,30})?|\.\d{1,30})([eE][-+]?\d\d?)?")
_NEAR_HORIZON_DEG, _NEAR_POLE_DEG = 30, 80
_MOST_REAR_MISMATCH_DB = 6  # between the two cuts, where they meet behind the antenna
_NULLS_FADE_DEG = 10


class Pattern(NamedTuple):
    """Two cuts as rows of an angle in degrees and the dB below that cut's peak."""

    horizontal: Array  # clockwise from the front
    vertical: Array  # above the front horizon, -90 to 90
    tilt_deg: float = 0.0  # mechanical, downwards ...
    tilt_bearing_deg: float = 0.0  # ... towards this angle from the front
    rear: Array | None = None  # as `vertical`, above the rear horizon

    @property
    def beam_tilt_deg(self) -> float:
        """How far below the horizon the vertical cut peaks: the antenna's electrical tilt."""
        elevation_deg, down_db = self.vertical[np.abs(self.vertical[:, 0]) <= 90].T
        return -float(np.median(elevation_deg[down_db == down_db.min()])) if len(down_db) else 0.0

    def tilted(self, added_deg: float) -> "Pattern":
        """Electrically, which lowers the beam all round."""
        shift = np.array([added_deg, 0])
        return self._replace(
            vertical=self.vertical - shift, rear=None if self.rear is None else self.rear - shift
        )

    def horizontal_db(self, azimuth_deg: Array) -> Array:
        return np.asarray(np.interp(azimuth_deg, self.horizontal[:, 0], self.horizontal[:, 1], period=360))

    def vertical_db(self, elevation_deg: Array) -> Array:
        return _at_elevations(self.vertical, elevation_deg)

    def cap_db(self, elevation_deg: Array) -> Array:
        """The most that the two cuts together take off, at any azimuth.

        Their sum is far too deep behind and below the antenna, where the rear half of the vertical cut shows
        the truth. Some files only mirror or pad that half: their cap is their deepest value.
        """
        deepest_db, back_db = self.horizontal[:, 1].max(), float(self.horizontal_db(np.array(180)))
        if self.rear is not None and back_db >= deepest_db / 2:
            horizon_db = float(_at_elevations(self.rear, np.array(0)))
            if abs(horizon_db - back_db) <= min(_MOST_REAR_MISMATCH_DB, back_db / 2):
                cap_db = np.maximum(self.vertical_db(elevation_deg), _at_elevations(self.rear, elevation_deg))
                # The horizontal cut may have deeper nulls beside the back. They hold near the horizon.
                nearness = np.maximum(1 - np.abs(elevation_deg) / _NULLS_FADE_DEG, 0)
                return np.asarray(cap_db + nearness * max(deepest_db - horizon_db, 0))
        return np.full(np.shape(elevation_deg), max(deepest_db, self.vertical[:, 1].max()))


class Entry(NamedTuple):
    """A pattern as a file has it, unchecked, with what the file says of it."""

    pattern: Pattern
    name: str = ""
    band_mhz: tuple[float, float] | None = None
    model: str = ""  # of which it is one of several patterns, if the file says so
    kind: str = ""  # the format
    member: str = ""  # of an archive
    faces_front: bool = False  # whether its main lobe is at 0 degrees by rule


def band_of(text: str) -> tuple[float, float] | None:
    """Of a frequency such as "1800", "1710-2170 MHz" or "3.5 GHz". No antenna file is for under 10 MHz."""
    figures = [float(word.replace(",", ".")) for word in re.findall(r"\d{1,12}(?:[.,]\d{1,9})?", text[:200])]
    if not figures or not min(figures):
        return None
    is_in_ghz = "ghz" in text.lower() or (max(figures) < 10 and "mhz" not in text.lower())
    scale = 1000 if is_in_ghz else 1e-6 if min(figures) > 1e6 else 1
    return scale * min(figures), scale * max(figures)


def _at_elevations(cut: Array, elevation_deg: Array) -> Array:
    cut = cut[np.argsort(cut[:, 0])]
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


def checked(pattern: Pattern, path: str, faces_front: bool) -> Pattern:
    """With each cut counted from its peak."""
    horizontal, vertical = pattern.horizontal, pattern.vertical[np.abs(pattern.vertical[:, 0]) <= 90]
    if not len(vertical):
        raise InputError("the vertical cut has no angle within 90 degrees of the front; add some")
    if np.abs(horizontal[:, 0]).max() > 720:
        raise InputError("the horizontal cut has angles beyond a full turn; give degrees")
    if all(cut[:, 1].min() >= 0 and cut[:, 1].max() == 1 for cut in (horizontal, vertical)):
        raise InputError("its values run from 0 to 1, like relative fields; give them in dB")
    rear = _rear_half(pattern.vertical)
    if _is_inside_out(vertical):
        doubt(f"{path}: it would send most straight up and down, so the sign of its values is changed")
        vertical, rear = from_gains(vertical), from_gains(rear)
        horizontal = from_gains(horizontal) if _back_over_front_db(pattern) > 0 else horizontal
    if len(rear):
        rear_db = np.clip(rear[:, 1] - vertical[:, 1].min(), 0, DEEPEST_NULL_DB)
        pattern = pattern._replace(rear=np.column_stack([rear[:, 0], rear_db]))
    pattern = pattern._replace(horizontal=_from_peak(horizontal), vertical=_from_peak(vertical))
    if faces_front and _back_over_front_db(pattern) > 10:
        doubt(f"{path}: it sends more backwards than forwards; check its angles and the sign of its values")
    if pattern.vertical_db(np.arange(-_NEAR_HORIZON_DEG, _NEAR_HORIZON_DEG, 0.5)).min() > 6:
        doubt(f"{path}: its vertical beam is far from the horizon; check where its angles start")
    angles = np.unique(horizontal[:, 0] % 360)
    if len(angles) > 8 and (gap_deg := np.diff(angles, append=angles[0] + 360).max()) > 120:
        doubt(f"{path}: {gap_deg:g} degrees of its horizontal cut are missing, and are interpolated")
    return pattern


def _rear_half(vertical: Array) -> Array:
    """Of a whole turn that starts at the front horizon and goes up."""
    elevation_deg = 180 - vertical[:, 0] % 360
    is_behind = np.abs(elevation_deg) < 90
    return np.column_stack([elevation_deg[is_behind], vertical[is_behind, 1]])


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
