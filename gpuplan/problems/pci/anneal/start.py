"""The plan that the chains start from."""

import numpy as np

from gpuplan.core.instance import Array
from gpuplan.problems.pci.model import Model
from gpuplan.problems.pci.rules import GROUP, NONE


def first_plan(model: Model, wanted: Array | None = None) -> Array:
    """The wanted values, by default today's, wherever a cell may have them. It may have conflicts."""
    wanted = model.today if wanted is None else np.where(model.fixed, model.today, wanted)
    may_stay = model.fixed | ((wanted != NONE) & model.rules.allowed[wanted])
    spread = model.values[np.random.default_rng(0).integers(len(model.values), size=model.cells)]
    plan = np.where(may_stay, wanted, spread).astype(np.int32)
    if model.rules.has_groups:
        _join_groups(model, plan, may_stay)
    return plan


def _join_groups(model: Model, plan: Array, may_stay: Array) -> None:
    """Each mast takes the group of its fixed cells, or else that which most of its cells have."""
    order = np.argsort(model.group, kind="stable")
    is_allowed = model.rules.allowed.reshape(-1, GROUP)
    for cells in np.split(order, np.flatnonzero(np.diff(model.group[order])) + 1):
        votes = np.bincount(
            plan[cells] // GROUP, may_stay[cells] + GROUP * model.fixed[cells], len(is_allowed)
        )
        has_room = is_allowed.sum(axis=1) >= np.count_nonzero(~model.fixed[cells])
        votes[plan[cells[0]] // GROUP] += 0.5
        group = np.where(has_room, votes, -1).argmax()
        free = [value for value in range(GROUP * group, GROUP * (group + 1)) if model.rules.allowed[value]]
        for cell in sorted(cells, key=lambda one: (not model.fixed[one], plan[one] not in free)):
            if not model.fixed[cell] and plan[cell] not in free and free:
                plan[cell] = free[0]
            free = [value for value in free if value != plan[cell]]
