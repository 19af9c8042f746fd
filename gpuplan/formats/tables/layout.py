"""Where a sheet's table lies: below any titles and its header, and above any footer."""

import itertools
import re
from collections import Counter
from typing import TypeAlias

from gpuplan.config import TableOptions
from gpuplan.core.errors import InputError
from gpuplan.formats import units
from gpuplan.formats.tables import quantities
from gpuplan.formats.tables.rows import Rows, is_number, is_position

Numbered: TypeAlias = list[tuple[int, list[str]]]
"""Rows that hold anything, each with its number in the file."""

_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)
_PHRASE = re.compile(r"^#|[^\W\d]{2}.*[\s:]\S|\d\s+[^\W\d]{3}")
_ROWS_JUDGED = 50
_MOST_FOOTER_ROWS = 10
_COORDINATES = {one for name in ("lat", "lon", "x", "y") for one in (name, *quantities.synonyms(name))}


def rows_below_header(numbered: Numbered, options: TableOptions, unit: str, cure: str) -> Rows:
    """`cure` is for a row that is longer than the header. With no header, columns are called 1, 2, 3."""
    doubts: list[str] = []
    header, body = _split_at_header(numbered, options, unit, doubts)
    if options.footer is not None:
        body = body[: max(0, len(body) - options.footer)]
    elif count := _footer_rows(header, body):
        line, cells = body[-count]
        doubts.append(
            f"from {unit} {line} on, {' '.join(cells)!r:.60} is taken for a footer; footer settles it"
        )
        body = body[:-count]
    padded = [cells + [""] * (len(header) - len(cells)) for _, cells in body]
    places = [f"{unit} {line}" for line, _ in body]
    fault = _fault(header, body, unit, cure, may_add_up=options.footer is None)
    return Rows(header, padded, places, fault=fault, doubts=tuple(doubts))


def _split_at_header(
    numbered: Numbered, options: TableOptions, unit: str, doubts: list[str]
) -> tuple[list[str], Numbered]:
    first_rows = [cells for _, cells in numbered[:_ROWS_JUDGED]]
    start = _header_index(first_rows)
    if options.header is False or (options.header is None and _lacks_header(first_rows[start], options)):
        width = max(len(cells) for _, cells in numbered)
        body = numbered[next(at for at, row in enumerate(first_rows) if at == start or _has_numbers(row)) :]
        if options.header is None:
            doubts.append(f"{unit} {body[0][0]} is taken for data, not a header; header: false settles it")
        return [str(at + 1) for at in range(width)], body
    if options.header_row:
        lines = [line for line, _ in numbered]
        if options.header_row not in lines:
            raise InputError(f"header_row is {options.header_row}, and that {unit} is empty; change it")
        start = lines.index(options.header_row)
    header, body = numbered[start][1], numbered[start + 1 :]
    if len(body) < 2:
        return header, body
    (line, second), (_, third) = body[:2]
    if _is_of_units(second):
        pairs = zip(header, second + [""] * len(header), strict=False)
        return list(itertools.starmap(_with_unit, pairs)), body[1:]
    if not _is_of_names(second, third):
        return header, body
    if options.header_row or _known_names(second, options) <= _known_names(header, options):
        doubts.append(f"{unit} {line} is taken for a second header, and passed over; header_row picks one")
        return header, body[1:]
    doubts.append(f"of two headers, that in {unit} {line} is read; header_row settles it")
    return _under_groups(header, second), body[1:]


def _with_unit(name: str, word: str) -> str:
    stem, own, _ = units.named(name)
    if not _is_unit(word) or (own and units.named(f"name ({word})")[1:] == (own, 1)):
        return name
    return f"{stem if own else name} ({word.strip('()[]')})"


def _is_unit(cell: str) -> bool:
    return units.named(f"name ({cell})").stem == "name" and bool(units.key_of(cell) or "°" in cell)


def _is_of_units(row: list[str]) -> bool:
    others = [cell for cell in row if cell.strip("-") and not _is_unit(cell)]
    return sum(map(_is_unit, row)) > len(others) + 1 and not _has_numbers(others)


def _is_of_names(row: list[str], below: list[str]) -> bool:
    """It has a word above each figure of the next row, and no mere marks such as n/a."""
    above = [cell for cell, lower in zip(row, below, strict=False) if is_number(lower)]
    are_words = all(re.match(r"[^\W\d]\D|[^\W\d]$", cell) for cell in above)
    return are_words and len(set(above)) >= max(2, len(above) / 2) and not _has_numbers(row)


def _known_names(row: list[str], options: TableOptions) -> int:
    return len({units.key_of(name) for name in row} & {*_COORDINATES, *map(units.key_of, options.words)})


def _under_groups(upper: list[str], lower: list[str]) -> list[str]:
    """A name that is missing or repeated takes that of its group, whose cells may have been merged."""
    names, group, counts = [], "", Counter(lower)
    for at in range(max(len(upper), len(lower))):
        group = "".join(upper[at : at + 1]) or group
        name = "".join(lower[at : at + 1])
        names.append(name if name and counts[name] == 1 else f"{group} {name}".strip())
    return names


def _footer_rows(header: list[str], body: Numbered) -> int:
    """The last rows that hold a phrase and next to nothing else, such as a count or a source."""

    def is_remark(cells: list[str]) -> bool:
        filled = list(filter(None, cells))
        is_sparse = len(filled) == 1 < len(header) - 1 or len(filled) == 2 < len(header) / 2
        return is_sparse and bool(_PHRASE.search(filled[0][:200]))

    count = 0
    while count < min(len(body) - 1, _MOST_FOOTER_ROWS) and is_remark(body[-1 - count][1]):
        count += 1
    return 0 if count and is_remark(body[-1 - count][1]) else count


def _has_numbers(row: list[str]) -> bool:
    return any(map(is_number, row))


def _fault(header: list[str], body: Numbered, unit: str, cure: str, may_add_up: bool) -> str | None:
    for line, cells in body:
        if len(cells) > len(header):
            return f"{unit} {line} has {len(cells)} cells and the header {len(header)}; {cure}"
    if may_add_up and len(body) > 2 and _TOTAL.fullmatch(next(filter(None, body[-1][1]))):
        return f"{unit} {body[-1][0]} seems to add up the others; set footer to 1, or to 0 if it does not"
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
