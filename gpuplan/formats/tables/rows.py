"""A table as rows of text, whatever file it came from."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array
from gpuplan.formats import numbers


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
    row_faults: Mapping[int, str] = {}  # each counts only if its row is kept


def rows_of_records(records: Sequence[dict[str, str]], places: list[str]) -> Rows:
    header = list(dict.fromkeys(name for record in records for name in record))
    return Rows(header, [[record.get(name, "") for name in header] for record in records], places)


def stacked(tables: Sequence[Rows]) -> Rows:
    """One below the other, with the columns of all."""
    if faulty := next((rows for rows in tables if rows.fault), None):
        return Rows([], [], [], fault=f"{faulty.name}: {faulty.fault}")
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
        doubts=tuple(dict.fromkeys(text for rows in tables for text in rows.doubts)),
    )


def is_number(cell: str) -> bool:
    return bool(numbers.readings(cell))


def is_position(name: str) -> bool:
    return bool(re.fullmatch(r"[1-9][0-9]{0,4}", name))
