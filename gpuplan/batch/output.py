"""The output folder: what its files are called, and the summary."""

import hashlib
import re
from collections.abc import Iterable
from dataclasses import astuple, fields
from pathlib import Path

from gpuplan.formats.rows import write_rows
from gpuplan.result import Summary

_UNSAFE = re.compile(r'[\x00-\x1f\x7f%/\\:*?"<>|]|^\.')
_LONGEST_BYTES = 180


def file_stem(name: str) -> str:
    """An instance's name as a file's: no two alike, and none that leaves its folder."""
    stem = _UNSAFE.sub(lambda match: f"%{ord(match[0]):02X}", name)
    if len(stem.encode()) <= _LONGEST_BYTES:
        return stem
    return f"{stem.encode()[:150].decode(errors='ignore')}%%{hashlib.sha256(name.encode()).hexdigest()[:16]}"


def write_summary(folder: Path, rows: Iterable[Summary]) -> None:
    write_rows(folder / "summary.csv", [field.name for field in fields(Summary)], map(astuple, rows))
