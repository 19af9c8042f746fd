"""A table file as a header and rows of text, and back."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from gpuplan.errors import InputError
from gpuplan.formats.files import read_bytes, read_text, replacing
from gpuplan.formats.numbers import Exact

_DELIMITERS = ",;\t|"
_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)
_FORMULA = re.compile(r"'*(\s*[-=+@]|[\t\r\n])")


class Rows(NamedTuple):
    header: list[str]
    cells: list[list[str]]  # each row as long as the header
    places: list[str]  # what a message calls each row
    delimiter: str = ","
    crs: str | None = None


def read_rows(path: Path) -> Rows:
    """Read delimited text, skipping title rows, empty rows and trailing separators."""
    text = read_text(path, warns=True)
    declared = re.match(r'"?sep=(.)"?\n', text)
    if declared:
        text = text[declared.end() - 1 :]
    sample = "\n".join(text.split("\n", 200)[:200])
    delimiter = declared[1] if declared else max(_DELIMITERS, key=lambda mark: _regularity(sample, mark))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        numbered = [(reader.line_num, cells) for row in reader if (cells := trimmed(row))]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}; check the quotes there") from None
    if not numbered:
        raise InputError("the file is empty; give a header and a row for each item")
    rows = rows_below_header(numbered, "line", f"put quotes around cells that hold {delimiter!r}")
    return rows._replace(delimiter=delimiter)


def rows_below_header(numbered: list[tuple[int, list[str]]], unit: str, cure: str) -> Rows:
    """`cure` is for a row that is longer than the header."""
    start = _header_index([cells for _, cells in numbered[:50]])
    header, body = numbered[start][1], numbered[start + 1 :]
    for line, cells in body:
        if len(cells) > len(header):
            raise InputError(f"{unit} {line} has {len(cells)} cells and the header {len(header)}; {cure}")
    if len(body) > 2 and _TOTAL.fullmatch(body[-1][1][0]):
        raise InputError(
            f"{unit} {body[-1][0]} seems to add up the others; remove it, or move it up if it does not"
        )
    padded = [cells + [""] * (len(header) - len(cells)) for _, cells in body]
    return Rows(header, padded, [f"{unit} {line}" for line, _ in body])


def trimmed(row: list[str]) -> list[str]:
    cells = [cell if isinstance(cell, Exact) else cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return list(map(_unguarded, cells))


def _regularity(sample: str, delimiter: str) -> tuple[int, int]:
    """How many lines the delimiter splits alike, and into how many cells."""
    try:
        widths = Counter(
            len(row) for row in csv.reader(io.StringIO(sample), delimiter=delimiter) if len(row) > 1
        )
    except csv.Error:
        return 0, 0
    return max(((count, width) for width, count in widths.items()), default=(0, 0))


def _header_index(rows: list[list[str]]) -> int:
    """The first row with as many cells as rows usually have: titles above it have fewer."""
    filled = [sum(map(bool, row)) for row in rows]
    usual = max(Counter(filled).items(), key=lambda item: (item[0] > 1, item[1], item[0]))[0]
    return next(at for at, count in enumerate(filled) if count >= usual)


def write_rows(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write CSV. Text that a spreadsheet would run gets an apostrophe, which `read_rows` drops."""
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
