"""All the patterns of one file or archive, in formats that are told apart by their content."""

from contextlib import suppress
from pathlib import Path

from gpuplan.core.errors import InputError, located
from gpuplan.formats import archives
from gpuplan.formats.antennas import edx, nsma, pafx, planet, radio_mobile, splat
from gpuplan.formats.antennas.pattern import Entry, lines_of
from gpuplan.formats.files import read_bytes
from gpuplan.formats.text import decoded

_NO_PATTERNS = (".pdf", ".png", ".jpg", ".jpeg", ".doc", ".docx", ".xls", ".xlsx")
_FORMATS = "an MSI/Planet, NSMA, EDX, Atoll, Radio Mobile or SPLAT! file"


def entries_of(path: Path, frequency_mhz: float | None) -> list[Entry]:
    """At least one."""
    data = read_bytes(path)
    with located(path):
        if not archives.is_zip(data):
            return _in_text(decoded(data).text, frequency_mhz, path)
        if not (entries := _in_archive(data, frequency_mhz)):
            raise InputError(
                f"this archive holds no pattern that can be read; unpack it, and name {_FORMATS}"
            )
        return entries


def _in_archive(data: bytes, frequency_mhz: float | None) -> list[Entry]:
    members = archives.members(data, lambda name: archives.suffix_of(name) not in _NO_PATTERNS)
    if pafx.INDEX in members:
        return pafx.read_pafx(members)
    entries = []
    for name, content in members.items():
        with suppress(InputError):  # such as a note beside the patterns
            entries += [one._replace(member=name) for one in _in_text(decoded(content).text, frequency_mhz)]
    return entries


def _in_text(text: str, frequency_mhz: float | None, path: Path | None = None) -> list[Entry]:
    lines = lines_of(text)
    if planet.is_msi(lines):
        kind, entries = "MSI", planet.read_msi(lines)
    elif nsma.is_nsma(text):
        kind, entries = "NSMA", [nsma.read_nsma(text, frequency_mhz)]
    elif planet.is_atoll(text):
        kind, entries = "Atoll", planet.read_atoll(text)
    elif edx.is_edx(text):
        kind, entries = "EDX", [Entry(edx.read_edx(text))]
    elif radio_mobile.is_radio_mobile(lines):
        kind, entries = "Radio Mobile", [Entry(radio_mobile.read_radio_mobile(lines))]
    elif path and splat.is_splat(path, lines):
        kind, entries = "SPLAT!", [Entry(splat.read_splat(path))]
    else:
        raise InputError(
            f"there is no line `HORIZONTAL 360`, nor the mark of another format; give {_FORMATS}"
        )
    faces_front = kind in ("MSI", "NSMA", "Atoll") and planet.FROM_NORTH not in text
    return [entry._replace(kind=kind, faces_front=faces_front) for entry in entries]
