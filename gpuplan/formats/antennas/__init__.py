"""Antenna patterns, in formats that are told apart by their content."""

from pathlib import Path

from gpuplan.core.errors import InputError, located
from gpuplan.core.findings import note
from gpuplan.formats.antennas import edx, nsma, planet, radio_mobile, splat
from gpuplan.formats.antennas.pattern import Pattern, checked, lines_of
from gpuplan.formats.text import read_text


def read_pattern(path: Path, frequency_mhz: float | None = None) -> Pattern:
    """Of a file with patterns for several frequencies, the nearest."""
    text = read_text(path)
    with located(path):
        lines = lines_of(text)
        if planet.is_msi(lines):
            kind, pattern = "MSI", planet.read_msi(lines)
        elif nsma.is_nsma(text):
            kind, pattern = "NSMA", nsma.read_nsma(text, frequency_mhz)
        elif planet.is_atoll(text):
            kind, pattern = "Atoll", planet.read_atoll(text)
        elif edx.is_edx(text):
            kind, pattern = "EDX", edx.read_edx(text)
        elif radio_mobile.is_radio_mobile(lines):
            kind, pattern = "Radio Mobile", radio_mobile.read_radio_mobile(lines)
        elif splat.is_splat(path, lines):
            kind, pattern = "SPLAT!", splat.read_splat(path)
        else:
            raise InputError(
                "there is no line `HORIZONTAL 360`, nor the mark of another format; "
                "give an MSI/Planet, NSMA, EDX, Atoll, Radio Mobile or SPLAT! file"
            )
        note(f"{path}: an antenna pattern in the format of {kind}")
        return checked(pattern, path, kind in ("MSI", "NSMA", "Atoll") and planet.FROM_NORTH not in text)
