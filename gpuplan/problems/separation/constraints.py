"""Collects the tables of docs/separation.md, for the readers and the generator."""

import math
from collections.abc import Iterable

import numpy as np

from gpuplan.core.instance import Table

ALL, CONTROL, TRAFFIC = range(3)
"""Which of a site's carriers a constraint binds: all, the first, or all but the first."""
MOST_CHANNEL = 1_000_000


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
