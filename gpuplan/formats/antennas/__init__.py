"""Antenna patterns."""

from pathlib import Path

from gpuplan.formats.antennas.catalogue import Catalogue
from gpuplan.formats.antennas.pattern import Pattern


def read_pattern(path: Path, frequency_mhz: float | None = None) -> Pattern:
    """Of a file with patterns for several frequencies, the nearest."""
    return Catalogue([Path()], [], frequency_mhz).find(str(path)).pattern
