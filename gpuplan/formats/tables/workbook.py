"""The sheets of an Excel workbook, as rows of text."""

import io
import math
import re
import warnings
from collections.abc import Iterator
from typing import Any

from gpuplan.config import TableOptions
from gpuplan.core.errors import InputError, suggest
from gpuplan.formats import archives
from gpuplan.formats.numbers import Exact
from gpuplan.formats.tables.delimited import trimmed
from gpuplan.formats.tables.layout import rows_below_header
from gpuplan.formats.tables.rows import Rows

SUFFIXES = (".xlsx", ".xlsm")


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
