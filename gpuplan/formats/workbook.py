"""A sheet of an Excel workbook, as rows of text."""

import io
import logging
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from gpuplan.errors import InputError, suggest
from gpuplan.formats.files import MOST_UNPACKED_BYTES, read_bytes
from gpuplan.formats.numbers import Exact
from gpuplan.formats.rows import Rows, rows_below_header, trimmed
from gpuplan.limits import require_at_most

log = logging.getLogger(__name__)

SUFFIXES = (".xlsx", ".xlsm")


def read_sheet(path: Path, name: str | None) -> Rows:
    """The sheet of that name, else the first visible one that holds anything."""
    sheets = _sheets(path, values=True)
    if name is not None and name not in sheets:
        raise InputError(f"there is no sheet {name!r}; {suggest(name, sheets)}")
    visible = (title for title, sheet in sheets.items() if sheet.sheet_state == "visible")
    for title in visible if name is None else [name]:
        numbered = list(enumerate(_cells(sheets[title]), 1))
        if rows := [(line, cells) for line, row in numbered if (cells := trimmed(list(map(_text, row))))]:
            _refuse_unworked_formulas(path, title, numbered)
            if name is None and len(sheets) > 1:
                log.warning("%s: reading the sheet %r; name another under sheet", path, title)
            return rows_below_header(rows, "row", "give that column a name")
    raise InputError("the sheet is empty; give a header and a row for each item")


def _sheets(path: Path, values: bool) -> dict[str, Any]:
    import openpyxl

    data = io.BytesIO(read_bytes(path))
    try:
        size = sum(part.file_size for part in zipfile.ZipFile(data).infolist())
        require_at_most(size, MOST_UNPACKED_BYTES, "unpacked bytes", "save the sheet as CSV")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(data, read_only=True, data_only=values, keep_links=False)
        return {sheet.title: sheet for sheet in book.worksheets}
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(
            f"this is not an Excel workbook ({error}); save it again, or mend its suffix"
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
    if value != int(value):
        return Exact(value)
    # An id that shows as 007 is stored as 7.
    padded = re.fullmatch("0+", cell.number_format or "")
    return Exact(str(int(value)).zfill(len(padded[0]) if padded else 0))


def _refuse_unworked_formulas(path: Path, title: str, numbered: list[tuple[int, tuple[Any, ...]]]) -> None:
    """They would pass for blank cells. Only a program that calculates stores their values."""
    blanks = [
        (line, at)
        for line, row in numbered
        for at, cell in enumerate(row)
        if cell.value is None and cell.data_type == "n" and hasattr(cell, "row")
    ]
    written = _cells(_sheets(path, values=False)[title]) if blanks else []
    for line, at in blanks:
        if written[line - 1][at].data_type == "f":
            raise InputError(
                f"row {line}: a formula has no value yet; open the workbook in a spreadsheet, and save it"
            )
