"""What each problem adds to the report: its report.py, with report.html beside it."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from gpuplan.core.instance import Array, Table
from gpuplan.core.result import Result
from gpuplan.report.map_layers import MapLayers

_MOST_ROWS = 1000


class Figure(NamedTuple):
    """A headline number."""

    label: str
    value: str
    note: str = ""


class Listing(NamedTuple):
    """A table for templates/listing.html. `more` counts the rows that are left out.

    The cells of `site_columns` hold ids, which the page shows as names that lead to the map.
    """

    header: list[str]
    rows: list[list[str]]
    more: int
    site_columns: Sequence[int] = ()


def listing(columns: Table, rows: Array) -> Listing:
    cells = zip(*(values[rows[:_MOST_ROWS]].tolist() for values in columns.values()), strict=True)
    texts = [[cell if isinstance(cell, str) else f"{cell:,.10g}" for cell in row] for row in cells]
    return Listing(list(columns), texts, len(rows) - len(texts), _site_columns(columns))


def titled_listing(table: Table, headings: Mapping[str, str]) -> Listing:
    """Of one of a result's tables, rounded."""
    count = len(next(iter(table.values())))
    cells = zip(*(_texts(values[:_MOST_ROWS]) for values in table.values()), strict=True)
    return Listing(
        [headings.get(name, name) for name in table],
        list(map(list, cells)),
        max(0, count - _MOST_ROWS),
        _site_columns(table),
    )


def _site_columns(table: Table) -> list[int]:
    return [at for at, name in enumerate(table) if re.fullmatch(r"site(_\d)?", name)]


def _texts(values: Array) -> list[str]:
    if values.dtype.kind != "f":
        return list(map(str, values.tolist()))
    finite = values[np.isfinite(values)]
    largest = np.abs(finite).max(initial=0)
    decimals = 0 if largest >= 1000 or not (finite % 1).any() else 2 if largest > 2 else 3
    return [f"{value:z,.{decimals}f}" for value in values.tolist()]


class Views(Protocol):
    """It may also have `SWEPT_FIGURES`, for the curves of index.py."""

    __file__: str

    def poster(self, result: Result) -> bytes:
        """The PNG of `gpuplan export`."""

    def map_layers(self, result: Result) -> MapLayers: ...

    def figures(self, result: Result) -> list[Figure]: ...

    def context(self, result: Result, sweep: Sequence[Result]) -> dict[str, Any]:
        """What the problem's template shows."""
