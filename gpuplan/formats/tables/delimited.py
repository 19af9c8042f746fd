"""Delimited text as rows, and back."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from gpuplan.config import TableOptions
from gpuplan.core.errors import InputError
from gpuplan.formats.drafts import replacing
from gpuplan.formats.files import read_bytes
from gpuplan.formats.numbers import Exact
from gpuplan.formats.tables.layout import rows_below_header
from gpuplan.formats.tables.rows import Rows

_DELIMITERS = ",;\t|"
_FORMULA = re.compile(r"'*(\s*[-=+@]|[\t\r\n])")


def split_rows(text: str, options: TableOptions) -> Rows:
    """Skips title rows, empty rows and trailing separators."""
    declared = re.match(r'"?sep=([^"\n])"?\n', text)
    if declared:
        text = text[declared.end() - 1 :]
    delimiter = declared[1] if declared else _delimiter("\n".join(text.split("\n", 200)[:200]))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        numbered = [(reader.line_num, cells) for row in reader if (cells := trimmed(row))]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}; check the quotes there") from None
    if not numbered:
        raise InputError("the file is empty; give a header and a row for each item")
    rows = rows_below_header(numbered, options, "line", f"put quotes around cells that hold {delimiter!r}")
    if delimiter == " " and any("" in row for row in rows.cells):
        return rows._replace(fault="spaces part its columns, and a row lacks a cell; save it as CSV")
    return rows._replace(delimiter=delimiter)


def trimmed(row: list[str]) -> list[str]:
    cells = [cell if isinstance(cell, Exact) else cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return list(map(_unguarded, cells))


def _delimiter(sample: str) -> str:
    """Spaces count only where nothing else parts anything, and they part every line alike."""
    best = max(_DELIMITERS, key=lambda mark: _regularity(sample, mark))
    widths = {len(line.split()) for line in sample.split("\n")} - {0}
    return " " if not any(mark in sample for mark in _DELIMITERS) and min(widths, default=0) > 1 else best


def _regularity(sample: str, delimiter: str) -> tuple[int, int]:
    """How many lines the delimiter splits alike, and into how many cells."""
    try:
        widths = Counter(
            len(row) for row in csv.reader(io.StringIO(sample), delimiter=delimiter) if len(row) > 1
        )
    except csv.Error:
        return 0, 0
    return max(((count, width) for width, count in widths.items()), default=(0, 0))


def write_rows(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write CSV. Text that a spreadsheet would run gets an apostrophe, which `split_rows` drops."""
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        for row in rows:
            writer.writerow(
                f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell for cell in row
            )


def read_written_rows(path: Path) -> list[dict[str, str]]:
    """Just what `write_rows` wrote, with nothing trimmed or guessed."""
    reader = csv.DictReader(io.StringIO(read_bytes(path).decode(errors="replace"), newline=""), restval="")
    try:
        return [{name: _unguarded(cell) for name, cell in row.items() if name} for row in reader]
    except csv.Error as error:
        raise InputError(f"{path}: line {reader.line_num}: {error}") from None


def _unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
