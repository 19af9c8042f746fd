"""What the readers of channel constraints share: numbered lines, and the tables of docs/separation.md."""

import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np

from gpuplan.errors import InputError
from gpuplan.formats.files import read_text
from gpuplan.instance import Table

ALL, CONTROL, TRAFFIC = range(3)
"""Which of a site's carriers a constraint binds: all, the first, or all but the first."""
MOST_CHANNEL = 1_000_000

_WHOLE = re.compile(r"\+?[0-9]{1,12}(\.0*)?")
_REAL = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?")


def public_name(path: Path) -> str:
    """An instance is called after its folder, or after its file less the suffixes of format and packing."""
    return path.name if path.is_dir() else Path(re.sub(r"(?i)\.gz$", "", path.name)).stem


class Line(NamedTuple):
    number: int
    words: list[str]

    def refuse(self, reason: str) -> NoReturn:
        raise InputError(f"line {self.number}: {reason}")

    def require(self, least: int, most: int, form: str) -> "Line":
        if not least <= len(self.words) <= most:
            self.refuse(f"{' '.join(self.words)!r:.60} will not do; give {form}")
        return self

    def whole(self, at: int, least: int = 0, most: int = MOST_CHANNEL) -> int:
        word = self.words[at]
        if not (_WHOLE.fullmatch(word) and least <= float(word) <= most):
            self.refuse(f"{word!r:.30} will not do; give a whole number from {least} to {most}")
        return int(float(word))

    def wholes(self, first: int) -> list[int]:
        return [self.whole(at) for at in range(first, len(self.words))]

    def real(self, at: int, least: float = 0) -> float:
        word = self.words[at]
        if not (_REAL.fullmatch(word) and least <= float(word) <= 1e15):
            self.refuse(f"{word!r:.30} will not do; give a number from {least:g} to 1e15")
        return float(word)


def lines_of(path: Path) -> list[Line]:
    """Those that are not blank."""
    numbered = enumerate(read_text(path).split("\n"), 1)
    return [Line(number, words) for number, text in numbered if (words := text.split())]


class Constraints:
    """Collects the rows of `links`."""

    _NAMES = ("site", "other", "distance", "exact", "penalty", "site_role", "other_role", "co", "adjacent")

    def __init__(self) -> None:
        self._rows: list[tuple[float, ...]] = []

    def add(
        self,
        site: int,
        other: int,
        distance: int,
        *,
        exact: bool = False,
        penalty: float = math.inf,
        roles: tuple[int, int] = (ALL, ALL),
        interference: tuple[float, float] = (0, 0),
    ) -> None:
        if distance or exact or any(interference):
            self._rows.append((site, other, distance, exact, penalty, *roles, *interference))

    def table(self) -> Table:
        columns = np.array(self._rows, np.float64).reshape(-1, len(self._NAMES)).T
        return dict(zip(self._NAMES, columns, strict=True))


class Domains:
    """Collects the rows of `points`: each distinct set of channels once."""

    def __init__(self) -> None:
        self._index: dict[frozenset[int], int] = {}

    def index_of(self, channels: Iterable[int]) -> int:
        return self._index.setdefault(frozenset(channels), len(self._index))

    def table(self) -> Table:
        rows = [(index, channel) for channels, index in self._index.items() for channel in sorted(channels)]
        domain, channel = np.array(rows, np.int64).reshape(-1, 2).T
        return {"domain": domain, "channel": channel}
