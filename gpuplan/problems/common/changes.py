"""Least change: the rules that limit it, and the order in which to carry changes out."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
from pydantic import Field

from gpuplan.config import Section
from gpuplan.core.errors import InputError, suggest
from gpuplan.core.instance import Array, Table

Order: TypeAlias = Callable[[Callable[[int], float]], Iterable[int]]
"""The changed sites in turn, given what each would gain by then."""

_RIVALS, _LATE_RIVALS, _EARLY_TURNS = 12, 2, 24
_NOTHING = ("none", "nothing", "no", "-")


class ChangeRules(Section):
    most_changes: int | None = Field(default=None, ge=0, lt=2**31)
    """The plan changes at most so many sites or sectors."""
    change_cost: float = Field(default=0, ge=0, le=1e15)
    """Each changed site or sector takes so much off the objective, in the objective's own unit."""

    @property
    def counts_changes(self) -> bool:
        return self.most_changes is not None or self.change_cost > 0

    def changeable(self, sites: Table) -> int:
        """How many of the sites a plan may change."""
        free = len(sites["id"]) - int(np.count_nonzero(sites.get("fixed", False)))
        return free if self.most_changes is None else min(free, self.most_changes)

    def excess_of_changes(self, count: int) -> list[str]:
        """The violation, if there is one."""
        if self.most_changes is None or count <= self.most_changes:
            return []
        return [f"most_changes: {count} sites are changed, and {self.most_changes} may be"]


def words_of(text: str) -> list[str]:
    return re.findall(r"[^\s,;+/|]+", text.lower())


def kinds_allowed(sites: Table, kinds: Sequence[str], usual: Sequence[str], role: str) -> Array:
    """[sites, kinds], by the column `may_change`. A blank allows the `usual` ones."""
    column = sites.get("may_change", np.full(len(sites["id"]), ""))
    texts, first, number = np.unique(column, return_index=True, return_inverse=True)
    allowed = []
    for text, name in zip(texts.tolist(), sites["id"][first], strict=True):
        words = words_of(text) or usual
        for word in [word for word in words if word not in (*kinds, *_NOTHING, "all")][:1]:
            raise InputError(
                f"{role} {name}: may_change has {word!r}; {suggest(word, [*kinds, 'all', 'none'])}"
            )
        allowed.append([kind in words or "all" in words for kind in kinds])
    return np.array(allowed)[number]


def best_first(sites: Array, gain_of: Callable[[int], float]) -> Iterator[int]:
    """Each time the site that gains most, once the caller has carried out the changes before it.

    Of a long list, only those that gained most when last asked are asked again, and all of them now and then.
    """
    gains = np.zeros(len(sites))
    for turn in range(len(sites)):
        rivals = len(sites) if turn in (0, 8, 32, 128) else _RIVALS if turn < _EARLY_TURNS else _LATE_RIVALS
        rivals = min(rivals, len(sites) - turn)
        asked = np.sort(np.argpartition(-gains, rivals - 1)[:rivals])
        gains[asked] = [gain_of(site) for site in sites[asked].tolist()]
        best = asked[gains[asked].argmax()]
        gains[best] = -np.inf
        yield int(sites[best])
