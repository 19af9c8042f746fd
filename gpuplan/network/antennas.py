"""Points each site's antenna, and samples its pattern for kernels/propagation/fading.cu."""

import re
from pathlib import Path

import numpy as np

from gpuplan.core.instance import Array, Column, Table
from gpuplan.formats.antennas import read_pattern
from gpuplan.formats.antennas.pattern import Pattern
from gpuplan.formats.tables.rows import is_number
from gpuplan.formats.tables.table import UserTable
from gpuplan.propagation.fading import HORIZONTAL_SAMPLES, SAMPLES_PER_DEGREE, VERTICAL_SAMPLES

# For each angle: its limit, the names that can only mean it, and the words that hint at it.
_ANGLES = {
    "azimuth_deg": (
        360,
        r"(antenna_|ant_)?(azimuth?|azi?m?|bearing)",
        r"az[iy]?m|acimut|bearing|heading|orient|^dir(ection)?$",
    ),
    "tilt_deg": (90, r"(antenna_|ant_)?(m_?|mech_|mechanical_)?(down_?)?tilt", r"tilt|neigung|inclin"),
}
_ELEVATIONS_DEG = np.arange(VERTICAL_SAMPLES) / SAMPLES_PER_DEGREE - 90
_IN_DEGREES = r"(_(deg|degs|degrees))?"
_ELECTRICAL = re.compile(r"(^|_)e(l|lec|lectric|lectrical)?_?(down_?)?tilt|tilt_e(l|lec|lectrical)?(_|$)")


class Antennas:
    """The patterns that a network's sites use, each read once."""

    def __init__(self, frequency_mhz: float | None) -> None:
        self._frequency_mhz = frequency_mhz
        self._index: dict[Path, int] = {}
        self._patterns: list[Pattern] = []

    def read(self, table: UserTable, north_deg: Array | float) -> Table:
        """The columns `pattern` and `rotation` for a table's `antenna`, `azimuth_deg` and `tilt_deg`."""
        paths = table.paths("antenna") if table.has("antenna") else []
        azimuth_deg, tilt_deg = (angle_deg_of(table, name, any(paths)) for name in _ANGLES)
        if not paths:
            for name in filter(table.has, _ANGLES):
                table.doubt(f"{name} has no effect without a pattern; name the column of files as antenna")
            return {}
        pattern = np.array([self._number(path) if path else -1 for path in paths])
        bearing_deg = azimuth_deg + north_deg
        own = np.array([self._patterns[number][2:4] if number >= 0 else (0, 0) for number in pattern])
        rotation = _tilted(
            _tilted(_level_axes(bearing_deg), own[:, 0], bearing_deg + own[:, 1]), tilt_deg, bearing_deg
        )
        return {"pattern": pattern, "rotation": rotation}

    def samples(self) -> Array:
        """All patterns, flat."""
        azimuth_deg = np.arange(HORIZONTAL_SAMPLES) / SAMPLES_PER_DEGREE
        cuts = [
            np.append(p.horizontal_db(azimuth_deg), p.vertical_db(_ELEVATIONS_DEG)) for p in self._patterns
        ]
        return np.array(cuts, np.float32).ravel()

    def caps(self) -> Array | None:
        """The caps of all patterns, flat, if there are any."""
        caps_db = [pattern.cap_db(_ELEVATIONS_DEG) for pattern in self._patterns]
        return np.array(caps_db, np.float32).ravel() if caps_db else None

    def _number(self, path: Path) -> int:
        if path not in self._index:
            self._patterns.append(read_pattern(path, self._frequency_mhz))
            self._index[path] = len(self._index)
        return self._index[path]


def angle_deg_of(table: UserTable, name: str, matters: bool) -> Array:
    """A column that plainly holds the angle is used or asked about, whatever it is called."""
    (most, plain, hint), keys, names = _ANGLES[name], table.header.keys, table.header.names
    column = Column(least=-most, most=most)
    angle_deg = table.numbers(name, column, 0.0) if table.has(name) else np.zeros(len(table))
    if not matters or table.indices(name):
        return angle_deg
    hinted = [
        at
        for at in table.unused()
        if (re.search(hint, keys[at]) or re.fullmatch(plain + _IN_DEGREES, keys[at]))
        and any(is_number(text.rstrip("° ")) and text.strip("0.,° ") for text in table.cells(at))
    ]
    for at in [at for at in hinted if table.has(name) or _ELECTRICAL.search(keys[at])]:
        table.doubt(
            f"the column {names[at]!r} is ignored; if the patterns lack it, name it as {name} under columns"
        )
        hinted.remove(at)
    if not hinted:
        return angle_deg
    settle = f"set columns.{name} to it, or defaults.{name} to 0"
    if len(hinted) > 1 or not re.fullmatch(plain + _IN_DEGREES, keys[hinted[0]]):
        table.refuse(
            f"{' or '.join(repr(names[at]) for at in hinted[:3])} may hold the antennas' {name}; {settle}"
        )
    angle_deg = table.numbers_of(name, [text.rstrip("° ") for text in table.cells(hinted[0])], column, 0.0)
    if name == "tilt_deg" and angle_deg.max() <= 0:
        table.refuse(
            f"{names[hinted[0]]!r} is never positive, and tilt_deg counts downwards; "
            f"change its sign, or {settle}"
        )
    table.use(name, hinted)
    table.doubt(f"the column {names[hinted[0]]!r} is read as {name}; columns.{name} settles it")
    return angle_deg


def _level_axes(bearing_deg: Array) -> Array:
    """[sites, 3, 3]: right, front and up, each as east, north and up."""
    sine = np.sin(np.radians(bearing_deg))
    cosine = np.cos(np.radians(bearing_deg))
    zero = np.zeros(len(bearing_deg))
    return np.array([[cosine, -sine, zero], [sine, cosine, zero], [zero, zero, zero + 1]]).transpose(2, 0, 1)


def _tilted(axes: Array, tilt_deg: Array, towards_deg: Array) -> Array:
    from scipy.spatial.transform import Rotation

    turn = Rotation.from_rotvec(-np.radians(tilt_deg)[:, None] * _level_axes(towards_deg)[:, 0])
    return np.ascontiguousarray(axes @ turn.as_matrix().transpose(0, 2, 1))
