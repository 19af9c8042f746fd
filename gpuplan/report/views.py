"""What each problem adds to the report: the module of its name in this folder."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any, NamedTuple, Protocol, cast

from gpuplan.problems import problem_named
from gpuplan.result import Result


class Figure(NamedTuple):
    """A headline number."""

    label: str
    value: str
    note: str = ""


class Views(Protocol):
    def poster(self, result: Result) -> bytes:
        """The PNG of `gpuplan export`."""

    def figures(self, result: Result) -> list[Figure]: ...

    def context(self, result: Result, sweep: Sequence[Result]) -> dict[str, Any]:
        """What the problem's template, `<problem>.html`, shows."""


def views_of(result: Result) -> Views:
    return cast(Views, import_module(f"gpuplan.report.{problem_named(result.problem).name}"))
