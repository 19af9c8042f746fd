"""A table as rows of text, and how its header is found."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from gpuplan.config import TableOptions
from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array
from gpuplan.formats import numbers

Numbered: TypeAlias = list[tuple[int, list[str]]]
"""Rows that hold anything, each with its number in the file."""

_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)
_ROWS_JUDGED = 50


class Rows(NamedTuple):
    header: list[str]
    cells: list[list[str]]  # each row as long as the header
    places: list[str]  # what a message calls each row
    delimiter: str = ","
    crs: str | None = None
    name: str = ""  # of its sheet, layer or file in an archive
    is_drawn: bool = False  # its x and y are those of shapes on a map
    has_areas: bool = False
    shapes: Array | None = None  # if it is drawn
    is_named: bool = False  # a column `name` stands in for `id`
    longest_name: int | None = None  # at which the format cuts the names of columns short
    # A file may hold several tables. These two count only for the one that is chosen.
    fault: str | None = None
    doubts: tuple[str, ...] = ()


def rows_of_records(records: Sequence[dict[str, str]], places: list[str]) -> Rows:
    header = list(dict.fromkeys(name for record in records for name in record))
    return Rows(header, [[record.get(name, "") for name in header] for record in records], places)


def joined(tables: Sequence[Rows]) -> Rows:
    """One below the other, with the columns of all."""
    if len({rows.crs for rows in tables}) > 1:
        raise InputError("these tables differ in their CRS; convert them to one")
    records = [dict(zip(rows.header, row, strict=True)) for rows in tables for row in rows.cells]
    whole = rows_of_records(records, [f"{rows.name}, {place}" for rows in tables for place in rows.places])
    drawn = [rows.shapes for rows in tables if rows.shapes is not None]
    return tables[0]._replace(
        shapes=np.concatenate(drawn) if len(drawn) == len(tables) else None,
        header=whole.header,
        cells=whole.cells,
        places=whole.places,
        name="",
        has_areas=any(rows.has_areas for rows in tables),
        fault=next((f"{rows.name}: {rows.fault}" for rows in tables if rows.fault), None),
        doubts=tuple(dict.fromkeys(text for rows in tables for text in rows.doubts)),
    )


def rows_below_header(numbered: Numbered, options: TableOptions, unit: str, cure: str) -> Rows:
    """`cure` is for a row that is longer than the header. With no header, columns are called 1, 2, 3."""
    first_rows, doubts = [cells for _, cells in numbered[:_ROWS_JUDGED]], tuple[str, ...]()
    start = _header_index(first_rows)
    if options.header is False or (options.header is None and _lacks_header(first_rows[start], options)):
        width = max(len(cells) for _, cells in numbered)
        header = [str(at + 1) for at in range(width)]
        body = numbered[next(at for at, row in enumerate(first_rows) if at == start or _has_numbers(row)) :]
        if options.header is None:
            doubts = (f"{unit} {body[0][0]} is taken for data, not a header; header: false settles it",)
    else:
        header, body = numbered[start][1], numbered[start + 1 :]
    padded = [cells + [""] * (len(header) - len(cells)) for _, cells in body]
    places = [f"{unit} {line}" for line, _ in body]
    return Rows(header, padded, places, fault=_fault(header, body, unit, cure), doubts=doubts)


def is_number(cell: str) -> bool:
    return bool(numbers.readings(cell))


def _has_numbers(row: list[str]) -> bool:
    return any(map(is_number, row))


def _fault(header: list[str], body: Numbered, unit: str, cure: str) -> str | None:
    for line, cells in body:
        if len(cells) > len(header):
            return f"{unit} {line} has {len(cells)} cells and the header {len(header)}; {cure}"
    if len(body) > 2 and _TOTAL.fullmatch(next(filter(None, body[-1][1]))):
        return f"{unit} {body[-1][0]} seems to add up the others; remove it, or move it up if it does not"
    return None


def _header_index(rows: list[list[str]]) -> int:
    """The first row with as many cells as rows usually have: titles above it have fewer.

    If that holds numbers, the header may be the row before, with some columns left unnamed.
    """
    filled = [sum(map(bool, row)) for row in rows]
    usual = max(Counter(filled).items(), key=lambda item: (item[0] > 1, item[1], item[0]))[0]
    at = next(at for at, count in enumerate(filled) if count >= usual)
    is_above = (
        at > 0
        and filled[at - 1] > max(1, usual / 2)
        and _has_numbers(rows[at])
        and (not _has_numbers(rows[at - 1]) or (not rows[at - 1][0] and len(rows[at - 1]) == len(rows[at])))
    )
    return at - is_above


def _lacks_header(row: list[str], options: TableOptions) -> bool:
    """The config counts the columns, and where it expects a figure the first row has one."""
    named = {
        theirs: ours
        for ours, given in options.columns.items()
        for theirs in ([given] if isinstance(given, str) else given)
    }
    if not named or not all(map(is_position, named)) or all(theirs in row for theirs in named):
        return False
    figures = [int(theirs) - 1 for theirs, ours in named.items() if ours in ("lat", "lon", "x", "y")]
    return any(re.search(r"\d.*\d", row[at]) or is_number(row[at]) for at in figures if at < len(row))


def is_position(name: str) -> bool:
    return bool(re.fullmatch(r"[1-9][0-9]{0,4}", name))
