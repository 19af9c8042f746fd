"""Greedy picking: each turn adds the site whose change gains most, and no pick is ever taken back.

A turn is a short gradient search for one more change, which also plans the earlier picks anew.
"""

import math

import numpy as np

from gpuplan.backend.device import CpuDevice
from gpuplan.config import Search
from gpuplan.core.instance import Array, Instance
from gpuplan.problems.power.anneal.gradient.layout import DELAY
from gpuplan.problems.power.anneal.gradient.space import DiagramSpace
from gpuplan.problems.power.rules import Rules
from gpuplan.search.budget import Budget
from gpuplan.search.gradient.least_change import SWEEPS_A_GENERATION
from gpuplan.search.gradient.population import SETTLED, UNCHANGED
from gpuplan.search.lateness import at_once
from gpuplan.search.outcome import Outcome
from gpuplan.search.tempering import Tempering, advance

_LEAST_SWEEPS = 1 + 2 * SWEEPS_A_GENERATION


class _Turn(DiagramSpace):
    is_warm = True

    def add_to(self, plan: Array, picks: int) -> None:
        """Start from this plan, keep its changes, and allow so many more."""
        is_picked = plan[:, DELAY] < UNCHANGED
        least_value = np.where(is_picked, SETTLED, self.terms.least_value)
        self.terms = self.terms._replace(most_changes=int(is_picked.sum()) + picks, least_value=least_value)
        self.start = plan


def greedy(instance: Instance, rules: Rules, budget: Budget) -> Outcome:
    """Short of time, a turn picks several sites at once."""
    most = min(instance.site_count, instance.site_count if rules.most_changes is None else rules.most_changes)
    space = _Turn(instance, rules.model_copy(update={"most_changes": most}))
    budget.restart()
    found = space.descend(space.start, at_once)
    while (left := most - np.count_nonzero(found.plan[:, DELAY] < UNCHANGED)) > 0 and not budget.is_spent:
        share = _sweeps_a_pick(budget, int(left))
        if not (sweeps := budget.take(max(_LEAST_SWEEPS, int(share)))):
            break
        space.add_to(found.plan, min(int(left), math.ceil(_LEAST_SWEEPS / max(share, 1 / left))))
        turn = Tempering(
            space, Search(sweeps=sweeps, seed=(budget.seed + budget.sweeps) % 2**63), CpuDevice()
        )
        while not (turn.done or budget.is_late):
            advance([turn])
        trial = space.descend(turn.chains.best_plan(), lambda: budget.is_late)
        found = trial if space.prefers(trial, found) else found
        budget.note(found.objective)
    return budget.outcome(space.decode(found.plan), found.objective)


def _sweeps_a_pick(budget: Budget, picks: int) -> float:
    """At the pace so far. The first turn of a search against the clock is a short one."""
    if not budget.sweeps and budget.search.seconds:
        return _LEAST_SWEEPS
    return ((budget.search.sweeps or budget.sweeps / budget.progress) - budget.sweeps) / picks
