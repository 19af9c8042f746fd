"""Points each site's antenna, and samples its pattern for kernels/propagation/fading.cu."""

from pathlib import Path

import numpy as np

from gpuplan.formats.antennas import Pattern, read_pattern
from gpuplan.formats.table import UserTable
from gpuplan.instance import Array, Column, Table
from gpuplan.propagation.fading import HORIZONTAL_SAMPLES, PATTERN_SAMPLES, SAMPLES_PER_DEGREE


class Antennas:
    """The patterns that a network's sites use, each read once."""

    def __init__(self) -> None:
        self._index: dict[Path, int] = {}
        self._patterns: list[Pattern] = []

    def read(self, table: UserTable, north_deg: Array | float) -> Table:
        """The columns `pattern` and `rotation` for a table's `antenna`, `azimuth_deg` and `tilt_deg`."""
        azimuth_deg, tilt_deg = (
            table.numbers(name, Column(least=-most, most=most), 0.0)
            if table.has(name)
            else np.zeros(len(table))
            for name, most in (("azimuth_deg", 360), ("tilt_deg", 90))
        )
        if not table.has("antenna"):
            return {}
        pattern = np.array([self._number(path) if path else -1 for path in table.paths("antenna")])
        bearing_deg = azimuth_deg + north_deg
        own = np.array([self._patterns[number][2:] if number >= 0 else (0, 0) for number in pattern])
        rotation = _tilted(
            _tilted(_level_axes(bearing_deg), own[:, 0], bearing_deg + own[:, 1]), tilt_deg, bearing_deg
        )
        return {"pattern": pattern, "rotation": rotation}

    def samples(self) -> Array:
        """All patterns, flat."""
        azimuth_deg = np.arange(HORIZONTAL_SAMPLES) / SAMPLES_PER_DEGREE
        elevation_deg = np.arange(PATTERN_SAMPLES - HORIZONTAL_SAMPLES) / SAMPLES_PER_DEGREE - 90
        cuts = [np.append(p.horizontal_db(azimuth_deg), p.vertical_db(elevation_deg)) for p in self._patterns]
        return np.array(cuts, np.float32).ravel()

    def _number(self, path: Path) -> int:
        if path not in self._index:
            self._patterns.append(read_pattern(path))
            self._index[path] = len(self._index)
        return self._index[path]


def _level_axes(bearing_deg: Array) -> Array:
    """[sites, 3, 3]: right, front and up, each as east, north and up."""
    sine, cosine, zero = (
        np.sin(np.radians(bearing_deg)),
        np.cos(np.radians(bearing_deg)),
        np.zeros(len(bearing_deg)),
    )
    return np.array([[cosine, -sine, zero], [sine, cosine, zero], [zero, zero, zero + 1]]).transpose(2, 0, 1)


def _tilted(axes: Array, tilt_deg: Array, towards_deg: Array) -> Array:
    from scipy.spatial.transform import Rotation

    turn = Rotation.from_rotvec(-np.radians(tilt_deg)[:, None] * _level_axes(towards_deg)[:, 0])
    return np.ascontiguousarray(axes @ turn.as_matrix().transpose(0, 2, 1))
