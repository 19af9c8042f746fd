"""An instance as the searches see it, and the proofs that some have no plan at all."""

import math
from typing import Any, NoReturn

import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.problems.pci.neighbours import both_ways, masts_of, pairs_of
from gpuplan.problems.pci.rules import GROUP, IDENTITIES, NONE, REGULAR, TOP, Rules
from gpuplan.problems.pci.score import agree, conflicts

_CLIQUES_TRIED, _MOST_NAMED = 60, 40
_MOST_SHUFFLES = 255
_ROOM_TO_SPARE = 2


class Model:
    """A remainder is an identity modulo the least common multiple of all moduli."""

    def __init__(self, instance: Instance, rules: Rules) -> None:
        self.sites, self.rules, self.cells = instance.sites, rules, instance.site_count
        self.today, self.fixed = instance.sites[rules.assign], instance.sites["fixed"]
        self.pairs = pairs = pairs_of(instance, rules)
        self.regular, self.top = (pairs.where(pairs.level == level) for level in (REGULAR, TOP))
        self.weight = self.regular.weight if rules.weighted else np.ones(len(self.regular.weight))
        self.linked = both_ways(pairs, self.cells)
        self.values, self.remainders = np.flatnonzero(rules.allowed), math.lcm(*rules.moduli)
        self.group = masts_of(instance.sites) if rules.has_groups else np.arange(self.cells)
        self.clique = largest_clique(self.linked, ~self.fixed)
        self._refuse_too_few_values()
        self._refuse_impossible_groups()
        self._refuse_fixed_conflicts()
        self._refuse_too_few_changes()

    @property
    def remainders_decide(self) -> bool:
        """Whether each remainder has so many identities that they can be chosen afterwards."""
        rules, each = self.rules, np.bincount(self.values % self.remainders, minlength=self.remainders)
        is_free = rules.plans_identities and not rules.has_groups and rules.most_changes is None
        return bool(is_free and each.min() * self.remainders >= _ROOM_TO_SPARE * len(self.clique))

    def shuffles(self) -> Array:
        """[cells, highest value + 1] how many of the cells that are linked to one have each value today."""
        width = 1 + max(self.values.max(), self.today.max())
        found = np.zeros((self.cells, width), np.uint8)
        if self.rules.plans_identities:
            cell, other = self.linked.nonzero()
            keys, counts = np.unique(
                (cell * width + self.today[other])[self.today[other] != NONE], return_counts=True
            )
            found.ravel()[keys] = np.minimum(counts, _MOST_SHUFFLES)
        return found

    def collisions(self, value: Array) -> float:
        return float(sum(self.weight @ agree(self.regular, value, one) for one in self.rules.moduli))

    def changes(self, value: Array) -> int:
        return int(np.count_nonzero((value != self.today) & (self.today != NONE)))

    def objective(self, value: Array) -> float:
        return self.collisions(value) if self.rules.plans_identities else self.changes(value)

    def plan_of(self, value: Array) -> Table:
        return {self.rules.assign: value.astype(np.int32)}

    def _refuse_too_few_values(self) -> None:
        least, most = self.rules.apart
        if most < IDENTITIES and (len(self.clique) - 1) * least > most:
            self._refuse(self.clique, "are all neighbours, and do not fit within max_distance; raise that")
        if len(self.clique) > (fitting := _most_that_fit(self.values, least)):
            cure = "widen the range, or list fewer neighbours"
            self._refuse(self.clique, f"must all differ, and the range has room for {fitting}; {cure}")
        clique = largest_clique(both_ways(self.top, self.cells), ~self.fixed)
        for modulus in self.rules.moduli:
            if len(clique) > (count := len(np.unique(self.values % modulus))):
                self._refuse(
                    clique, f"are all top neighbours, and there are {count} remainders modulo {modulus}"
                )

    def _refuse_impossible_groups(self) -> None:
        if (sizes := np.bincount(self.group)).max() > GROUP:
            cause = f"share a mast and a carrier, and a group has {GROUP} identities; remove rules.one_group"
            self._refuse(np.flatnonzero(self.group == sizes.argmax()), cause)

        room = self.rules.allowed.reshape(-1, GROUP)
        if sizes.max() > room.sum(axis=1).max() and not self.fixed.any():
            self._refuse(np.flatnonzero(self.group == sizes.argmax()), "share a mast, and no group has room")
        for mast in np.unique(self.group[self.fixed & (sizes[self.group] > 1)]):
            cells = np.flatnonzero(self.group == mast)
            groups, offsets = np.divmod(self.today[cells[self.fixed[cells]]], GROUP)
            if np.ptp(groups) or np.delete(room[groups[0]], offsets).sum() < len(cells) - len(groups):
                self._refuse(
                    cells, "share a mast, and no one group has its fixed cells and room for the rest"
                )

    def _refuse_fixed_conflicts(self) -> None:
        broken = conflicts(self.pairs, self.rules, np.where(self.fixed, self.today, NONE))
        for first, second, kind in zip(*broken.values(), strict=True):
            self._refuse(np.array([first, second]), f"are fixed, and in conflict ({kind}); free one")

    def _refuse_too_few_changes(self) -> None:
        """Those out of range must change, and so must one cell of each of some pairs that share none."""
        if self.rules.most_changes is None:
            return
        must_change = (self.today != NONE) & ~self.rules.allowed[self.today] & ~self.fixed
        least, broken = int(must_change.sum()), conflicts(self.pairs, self.rules, self.today)
        for pair in np.column_stack([broken["first"], broken["second"]]):
            if not must_change[pair].any():
                must_change[pair], least = True, least + 1
        if least > self.rules.most_changes:
            raise InputError(
                f"rules.most_changes: today's conflicts and the range need {least:,} or more; raise it"
            )

    def _refuse(self, cells: Array, cause: str) -> NoReturn:
        named = ", ".join(self.sites["id"][np.sort(cells)[:_MOST_NAMED]].tolist())
        more = f" and {len(cells) - _MOST_NAMED} more" * (len(cells) > _MOST_NAMED)
        raise InputError(f"there is no plan: the {len(cells)} cells {named}{more} {cause}")


def largest_clique(linked: Any, may_join: Array) -> Array:
    """The largest that is found from some of the cells with most links."""
    degrees = np.diff(linked.indptr) * may_join
    starts = [cell for cell in np.argsort(-degrees, kind="stable")[:_CLIQUES_TRIED] if may_join[cell]]
    return max((clique_around(linked, cell, may_join) for cell in starts), key=len, default=np.zeros(0, int))


def clique_around(linked: Any, cell: int, may_join: Array) -> Array:
    """Of the cells that are linked to one, that with the fewest links to the rest goes, in turn."""
    around = linked.indices[linked.indptr[cell] : linked.indptr[cell + 1]]
    around = around[may_join[around]]
    among, is_in = linked[around][:, around].toarray(), np.ones(len(around), bool)
    degrees = among.sum(axis=1)
    for left in range(len(around), 0, -1):
        worst = np.where(is_in, degrees, len(around)).argmin()
        if degrees[worst] == left - 1:
            break
        is_in[worst] = False
        degrees -= among[worst]
    return np.append(cell, around[is_in])


def _most_that_fit(values: Array, least: int) -> int:
    count, free_from = 0, 0
    for value in values.tolist():
        if value >= free_from:
            count, free_from = count + 1, value + least
    return count
