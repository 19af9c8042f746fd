"""What each problem adds to the report: its report.py, with report.html beside it."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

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


class Views(Protocol):
    __file__: str

    def poster(self, result: Result) -> bytes:
        """The PNG of `gpuplan export`."""

    def figures(self, result: Result) -> list[Figure]: ...

    def context(self, result: Result, sweep: Sequence[Result]) -> dict[str, Any]:
        """What the problem's template shows."""
