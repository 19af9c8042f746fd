"""Which cells constrain each other: neighbours, their neighbours, and the cells of a mast."""

from typing import Any, NamedTuple

import numpy as np

from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.limits import require_memory
from gpuplan.problems.pci.rules import REGULAR, SECOND, Rules

_BYTES_A_PAIR = 100


class Pairs(NamedTuple):
    """Each pair once, with the lower cell first, in order."""

    first: Array
    second: Array
    level: Array
    weight: Array

    def where(self, is_kept: Array) -> "Pairs":
        return Pairs(*(column[is_kept] for column in self))


def pairs_of(instance: Instance, rules: Rules) -> Pairs:
    """Those that must differ. Identities also bind two cells of one carrier that share a neighbour."""
    links, count = instance.links, instance.site_count
    pairs = merged(links["site"], links["other"], links["level"], links["weight"])
    near = pairs.where(pairs.level <= REGULAR)
    if rules.plans_identities:
        from scipy.sparse import triu

        matrix = both_ways(near, count)
        require_memory(
            _BYTES_A_PAIR * _most_pairs(matrix), "the neighbours' neighbours", "list fewer neighbours"
        )
        first, second = triu(matrix @ matrix, 1).nonzero()
        shared = first, second, np.full(len(first), SECOND, np.uint8), np.zeros(len(first))
        near = merged(*map(np.concatenate, zip(pairs, shared, strict=True)))
    carrier = carriers_of(instance.sites)
    return near.where(carrier[near.first] == carrier[near.second])


def merged(one: Array, other: Array, level: Array, weight: Array) -> Pairs:
    """A pair that comes several times has its lowest level, and the sum of its weights."""
    key = np.minimum(one, other).astype(np.int64) << 32 | np.maximum(one, other)
    order = np.argsort(key, kind="stable")
    first = np.flatnonzero(np.diff(key[order], prepend=-1))
    ends = (part.astype(np.int32) for part in np.divmod(key[order[first]], 2**32))
    return Pairs._make(
        [*ends, np.minimum.reduceat(level[order], first), np.add.reduceat(weight[order], first)]
    )


def both_ways(pairs: Pairs, count: int, values: Array | None = None) -> Any:
    """A symmetric sparse matrix of the values, or of True."""
    from scipy.sparse import csr_array

    values = np.ones(len(pairs.first), bool) if values is None else values
    rows, columns = np.append(pairs.first, pairs.second), np.append(pairs.second, pairs.first)
    return csr_array((np.tile(values, 2), (rows, columns)), (count, count))


def carriers_of(sites: Table) -> Array:
    return np.asarray(np.unique(sites.get("carrier", np.zeros(len(sites["id"]))), return_inverse=True)[1])


def masts_of(sites: Table) -> Array:
    """One number for the cells of a mast and a carrier: by their column, else by their place."""
    count = len(sites["id"])
    marks = [sites["x"].round(), sites["y"].round()] if "x" in sites else [np.arange(count)]
    if "mast" in sites:
        is_blank = sites["mast"] == ""
        marks = [np.unique(sites["mast"], return_inverse=True)[1], *(one * is_blank for one in marks)]
    keys = np.column_stack([*marks, carriers_of(sites)])
    return np.asarray(np.unique(keys, axis=0, return_inverse=True)[1].ravel())


def _most_pairs(matrix: Any) -> float:
    """Paths of two steps lead to the same cell several times over."""
    paths = np.square(np.diff(matrix.indptr), dtype=float).sum() / 2
    return float(min(paths / 4, matrix.shape[0] ** 2 / 2))
