"""The arrays that the chains of `pci` work on."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from gpuplan.backend.structs import Bytes, Ints, Long, Longs, Mutable, struct
from gpuplan.core.instance import Array
from gpuplan.problems.pci.model import Model
from gpuplan.problems.pci.neighbours import both_ways
from gpuplan.problems.pci.rules import IDENTITIES, NONE
from gpuplan.search.space import INFEASIBLE

AGREEMENT, SHUFFLES, CHANGES, CONFLICTS, TOTALS = range(5)
"""AGREEMENT sums the weights of the neighbours whose remainders agree, the top ones included."""
COLLISION, SHUFFLE, CHANGE = 2**14, 2**10, 2**7
"""The energy of each. That of a collision is for the mean weight."""
_MEAN_WEIGHT, _MOST_RENAMINGS = 4096, 24
_EMPHASES = 6
"""On a narrow range, plans with the fewest collisions lie far apart. No one weight finds the best of them on
every network, so the replicas differ in it.
"""


@struct
class Packed(NamedTuple):
    first_linked: Ints  # [cells + 1]
    linked: Ints  # the cells that each must differ from
    first_near: Ints  # [cells + 1]
    near: Ints  # each one's neighbours, the top ones first
    near_weight: Longs
    tops: Ints  # [cells] how many top neighbours it has
    today: Ints  # [cells] or NONE
    is_fixed: Bytes
    next_in_group: Ints  # [cells] round the group; itself if it is alone
    leader: Ints  # [groups] one cell of each that has several
    is_allowed: Bytes  # [IDENTITIES]
    remainder_of: Ints  # [IDENTITIES]
    first_value: Ints  # [remainders + 1]
    values: Ints  # those that are allowed, by remainder
    column: Ints  # [remainders, moduli] of the chains' table
    renaming: Ints  # [renamings, remainders] those that change no collision
    shuffles: Bytes  # [cells, width]
    best_value: Ints  # [cells, remainders] that with the least shuffles and changes
    least_cost: Ints  # [cells, remainders] its energy
    top_weight: Long  # more than all others together
    per_weight: Long  # the energy for one unit of weight
    per_conflict: Long
    collision_rank: Long  # what one counts in a plan's rank, against 1 for a change
    most_shuffles: Long  # that the rank tells apart
    cells: int
    groups: int
    width: int
    remainders: int
    renamings: int
    moduli: int
    columns: int
    least_apart: int
    most_apart: int
    most_changes: int
    emphases: int  # pairs of replicas weigh shuffles and changes 1, 2, 4... times, in so many steps
    is_relaxed: int  # only remainders count, and two cells may share a value


@struct
class State(NamedTuple):
    plan: Mutable[Ints]  # [replicas, cells]
    best_plan: Mutable[Ints]
    energy: Mutable[Longs]
    best_energy: Mutable[Longs]  # the best plan's rank
    totals: Mutable[Longs]  # [replicas, TOTALS]
    table: Mutable[
        Longs
    ]  # [replicas, cells * columns] the neighbours' weight on each remainder of each modulus
    conflicts: Mutable[Ints]  # [replicas, cells] with linked cells
    offer: Mutable[Ints]  # [replicas, cells] a mate's plan
    workspace: Mutable[Ints]  # [replicas, 3, cells]


def weight_scale(model: Model) -> float:
    """Units of weight in the kernels, for one of the user's."""
    return _MEAN_WEIGHT / model.weight.mean() if model.rules.weighted and model.weight.any() else 1


def packed(model: Model) -> Packed:
    rules, cells, moduli = model.rules, model.cells, np.array(model.rules.moduli, int)
    weight = np.ceil(weight_scale(model) * model.weight - 1e-9).astype(np.int64)
    top_weight = 1 + int(weight.sum()) * len(moduli)
    near = both_ways(model.regular, cells, weight) + both_ways(model.top, cells) * top_weight
    order = np.lexsort((near.data < top_weight, np.arange(cells).repeat(np.diff(near.indptr))))
    remainder_of, shuffles = np.arange(IDENTITIES) % model.remainders, model.shuffles()
    by_remainder = [model.values[remainder_of[model.values] == one] for one in range(model.remainders)]
    best_value, least_cost = np.stack([_cheapest(model, shuffles, own) for own in by_remainder], axis=-1)
    _, leader, sizes = np.unique(model.group, return_index=True, return_counts=True)
    renaming = _renamings(model)
    most_shuffles = min(model.linked.nnz, INFEASIBLE // (top_weight * (cells + 1)) - 1)
    return Packed(
        first_linked=_whole(model.linked.indptr),
        linked=_whole(model.linked.indices),
        first_near=_whole(near.indptr),
        near=_whole(near.indices[order]),
        near_weight=near.data[order].astype(np.int64),
        tops=_whole(np.bincount(np.append(model.top.first, model.top.second), minlength=cells)),
        today=_whole(model.today),
        is_fixed=model.fixed.astype(np.uint8),
        next_in_group=_rings(model.group),
        leader=_whole(leader[sizes > 1]),
        is_allowed=rules.allowed.astype(np.uint8),
        remainder_of=_whole(remainder_of),
        first_value=_whole(np.cumsum([0, *map(len, by_remainder)])),
        values=_whole(np.concatenate(by_remainder)),
        column=_whole(np.arange(model.remainders)[:, None] % moduli + moduli.cumsum() - moduli),
        renaming=_whole(renaming),
        shuffles=shuffles.ravel(),
        best_value=_whole(best_value),
        least_cost=_whole(least_cost),
        top_weight=top_weight,
        per_weight=COLLISION // _MEAN_WEIGHT if rules.weighted else COLLISION,
        per_conflict=0,
        collision_rank=(most_shuffles + 1) * (cells + 1),
        most_shuffles=most_shuffles,
        cells=cells,
        groups=int(np.count_nonzero(sizes > 1)),
        width=shuffles.shape[1],
        remainders=model.remainders,
        renamings=len(renaming),
        moduli=len(moduli),
        columns=int(moduli.sum()),
        least_apart=rules.apart[0],
        most_apart=min(rules.apart[1], IDENTITIES),
        most_changes=cells if rules.most_changes is None else rules.most_changes,
        emphases=_EMPHASES if rules.plans_identities and not model.remainders_decide else 1,
        is_relaxed=0,
    )


def _cheapest(model: Model, shuffles: Array, values: Array) -> Array:
    """[2, cells] each cell's best among some values, and its energy."""
    if not len(values):
        return np.zeros((2, model.cells), int)
    today = model.today[:, None]
    cost = np.int32(SHUFFLE) * shuffles[:, values] + np.int32(CHANGE) * ((values != today) & (today != NONE))
    return np.array([values[cost.argmin(axis=1)], cost.min(axis=1)])


def _renamings(model: Model) -> Array:
    """All of a small modulus; else some turns of the remainders."""
    names = np.arange(model.remainders)
    if len(model.rules.moduli) == 1 and math.factorial(model.remainders) <= _MOST_RENAMINGS:
        return np.array(list(itertools.permutations(names)))
    return np.asarray((names + names[:_MOST_RENAMINGS, None]) % model.remainders)


def _rings(group: Array) -> Array:
    order, following = np.argsort(group, kind="stable"), np.empty(len(group), np.int32)
    first = np.searchsorted(group[order], group[order])
    following[order] = np.where(np.diff(group[order], append=-1) == 0, np.roll(order, -1), order[first])
    return following


def _whole(values: Array) -> Array:
    return np.ascontiguousarray(values, np.int32).ravel()
