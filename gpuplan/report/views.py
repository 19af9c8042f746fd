"""What each problem adds to the report: its report.py, with report.html beside it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from gpuplan.instance import Array, Table
from gpuplan.result import Result

_MOST_ROWS = 200


class Figure(NamedTuple):
    """A headline number."""

    label: str
    value: str
    note: str = ""


class Listing(NamedTuple):
    """A table for templates/listing.html. `more` counts the rows that are left out."""

    header: list[str]
    rows: list[list[str]]
    more: int


def listing(columns: Table, rows: Array) -> Listing:
    cells = zip(*(values[rows[:_MOST_ROWS]].tolist() for values in columns.values()), strict=True)
    texts = [[cell if isinstance(cell, str) else f"{cell:,.10g}" for cell in row] for row in cells]
    return Listing(list(columns), texts, len(rows) - len(texts))


def titled_listing(table: Table, headings: Mapping[str, str]) -> Listing:
    """Of one of a result's tables, to two decimals."""
    count = len(next(iter(table.values())))
    cells = zip(*(_texts(values[:_MOST_ROWS]) for values in table.values()), strict=True)
    return Listing(
        [headings.get(name, name) for name in table], list(map(list, cells)), max(0, count - _MOST_ROWS)
    )


def _texts(values: Array) -> list[str]:
    if values.dtype.kind != "f":
        return list(map(str, values.tolist()))
    finite = values[np.isfinite(values)]
    decimals = 0 if np.abs(finite).max(initial=0) >= 1000 or not (finite % 1).any() else 2
    return [f"{value:z,.{decimals}f}" for value in values.tolist()]


class Views(Protocol):
    __file__: str

    def poster(self, result: Result) -> bytes:
        """The PNG of `gpuplan export`."""

    def figures(self, result: Result) -> list[Figure]: ...

    def context(self, result: Result, sweep: Sequence[Result]) -> dict[str, Any]:
        """What the problem's template shows."""
