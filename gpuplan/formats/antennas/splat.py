"""SPLAT!'s pair of files: .az with a rotation and .el with a tilt, each followed by relative fields."""

from pathlib import Path

import numpy as np

from gpuplan.core.errors import located
from gpuplan.core.instance import Array
from gpuplan.formats.antennas.pattern import FLAT, Pattern, from_fields, is_number, lines_of, numbers_in
from gpuplan.formats.lines import Line
from gpuplan.formats.text import read_text


def is_splat(path: Path, lines: list[Line]) -> bool:
    starts_as_az = [len(line.words) for line in lines[:2]] == [1, 2] and is_number(lines[0].words[0])
    return starts_as_az or path.suffix.lower() in (".az", ".el")


def read_splat(path: Path) -> Pattern:
    """With its sibling, if there is one."""
    azimuth_file, elevation_file = (
        path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix) for suffix in (".az", ".el")
    )
    azimuth_file = azimuth_file if path == elevation_file else path
    pattern = Pattern(FLAT, FLAT)
    if azimuth_file.exists():
        (rotation_deg,), cut = _cut(azimuth_file, 1)
        pattern = pattern._replace(horizontal=cut + np.array([rotation_deg, 0]))
    if elevation_file.exists():
        (tilt_deg, bearing_deg), cut = _cut(elevation_file, 2)
        pattern = Pattern(pattern.horizontal, cut * (-1, 1), tilt_deg, bearing_deg)
    return pattern


def _cut(path: Path, heading_width: int) -> tuple[list[float], Array]:
    lines = lines_of(read_text(path))
    with located(path):
        return numbers_in(lines[:1], heading_width)[0].tolist(), from_fields(numbers_in(lines[1:], 2))
