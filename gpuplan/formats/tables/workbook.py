"""The sheets of an Excel workbook: read as rows of text, and written from tables."""

import io
import math
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from gpuplan.config import TableOptions
from gpuplan.core.errors import InputError, suggest
from gpuplan.core.instance import Table
from gpuplan.formats import archives
from gpuplan.formats.drafts import replacing
from gpuplan.formats.numbers import Exact
from gpuplan.formats.tables.delimited import trimmed
from gpuplan.formats.tables.layout import rows_below_header
from gpuplan.formats.tables.rows import Rows

SUFFIXES = (".xlsx", ".xlsm")

_MOST_ROWS, _ROWS_MEASURED, _WIDEST = 2**20, 200, 40
_ESCAPED = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
"""What XML cannot hold, and what would be taken for Excel's escape of that."""


def read_sheets(data: bytes, options: TableOptions) -> Iterator[Rows]:
    """The sheet that the options name, else each visible one that holds anything."""
    sheets, name = _sheets(data, values=True), options.sheet
    if name is not None and name not in sheets:
        raise InputError(f"there is no sheet {name!r}; {suggest(name, sheets)}")
    visible = (title for title, sheet in sheets.items() if sheet.sheet_state == "visible")
    for title in visible if name is None else [name]:
        numbered = list(enumerate(_cells(sheets[title]), 1))
        if texts := [(line, cells) for line, row in numbered if (cells := trimmed(list(map(_text, row))))]:
            rows = rows_below_header(texts, options, "row", "give that column a name")
            is_chosen = name is None and len(sheets) > 1
            yield rows._replace(
                name=title,
                fault=_unworked_formula(data, title, numbered) or rows.fault,
                doubts=(f"reading the sheet {title!r}; name another under sheet",) * is_chosen + rows.doubts,
            )


def _sheets(data: bytes, values: bool) -> dict[str, Any]:
    import openpyxl

    try:
        if archives.is_zip(data):
            archives.require_small_archive(data)
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(
                io.BytesIO(data), read_only=True, data_only=values, keep_links=False
            )
        return {sheet.title: sheet for sheet in book.worksheets}
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(
            f"this is not an Excel workbook ({error}); save it again, or change its suffix"
        ) from None


def _cells(sheet: Any) -> list[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs declare too few
    try:
        with warnings.catch_warnings(action="ignore"):
            return list(sheet.iter_rows())
    except Exception as error:
        raise InputError(f"the sheet {sheet.title!r} is damaged ({error}); save it again") from None


def _text(cell: Any) -> str:
    value = cell.value
    if value is None or isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value)
    if not math.isfinite(value) or value != int(value):
        return Exact(value)
    # An id that shows as 007 is stored as 7.
    padded = re.fullmatch("0+", cell.number_format or "")
    return Exact(str(int(value)).zfill(len(padded[0]) if padded else 0))


def _unworked_formula(data: bytes, title: str, numbered: list[tuple[int, tuple[Any, ...]]]) -> str | None:
    """It would pass for a blank cell. Only a program that calculates stores its value."""
    blanks = [
        (line, at)
        for line, row in numbered
        for at, cell in enumerate(row)
        if cell.value is None and cell.data_type == "n" and hasattr(cell, "row")
    ]
    written = _cells(_sheets(data, values=False)[title]) if blanks else []
    for line, at in blanks:
        if written[line - 1][at].data_type == "f":
            return f"row {line}: a formula has no value yet; open the workbook in a spreadsheet, and save it"
    return None


def write_sheets(path: Path, tables: Mapping[str, Table]) -> None:
    """A sheet a table. Text stays text, whatever it looks like, and a number that is not finite is blank."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def cell_of(value: object, is_heading: bool = False) -> Any:
        if not isinstance(value, str):
            return None if isinstance(value, float) and not math.isfinite(value) else value
        cell = WriteOnlyCell(sheet, _ESCAPED.sub(lambda found: f"_x{ord(found[0]):04X}_", value))
        cell.data_type, cell.number_format = "s", "@"
        if is_heading:
            cell.font = Font(bold=True)
        return cell

    book = openpyxl.Workbook(write_only=True)
    for title, table in tables.items():
        if (rows := len(next(iter(table.values())))) >= _MOST_ROWS:
            raise InputError(f"{path}: {title} has {rows:,} rows, more than a sheet holds; write it as .csv")
    for title, table in tables.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for number, (name, values) in enumerate(table.items(), 1):
            longest = max(map(len, map(str, [name, *values[:_ROWS_MEASURED].tolist()])))
            sheet.column_dimensions[get_column_letter(number)].width = min(longest + 2, _WIDEST)
        sheet.append([cell_of(name, is_heading=True) for name in table])
        for row in zip(*(values.tolist() for values in table.values()), strict=True):
            sheet.append(list(map(cell_of, row)))
    with replacing(path) as draft:
        book.save(draft)
