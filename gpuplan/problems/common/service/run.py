"""What an exact method has to show: its best verified plan, its bound, and what the solver claims."""

import math
from functools import cached_property, partial

import numpy as np
from pydantic import Field

from gpuplan.config import Section
from gpuplan.core.instance import Array, Table
from gpuplan.problems.common.service.model import Posed, Verified, holds, servers, verified, worth
from gpuplan.problems.common.service.repair import Repair
from gpuplan.search.budget import Budget
from gpuplan.search.outcome import Outcome

_GREEDY_SHARE = 0.2  # of the time, at most


class _Parameters(Section):
    model_config = Section.model_config | {"extra": "ignore"}

    repair: bool = Field(default=True)


class Run:
    """Only what float64 confirms is ever counted."""

    def __init__(self, posed: Posed, budget: Budget) -> None:
        self.posed, self.service, self.budget = posed, posed.service, budget
        service, self.levels = posed.service, np.arange(1, len(posed.service.power))
        self.random, self.repairs = np.random.default_rng(budget.seed), budget.parameters(_Parameters).repair
        self.rejected, self._nobody = 0, np.full(len(service.weight), -1)
        self.best = verified(service, np.zeros(len(service.ceiling), np.int64), self._nobody)
        self._bounds = [float(service.weight[np.unique(service.point)].sum())]
        self._claimed = -math.inf
        self.claim(self.best.level, self.best.options, service.power[self.best.level])
        if budget.start:
            self.keep(*posed.encode(budget.start))
        elif budget.search.start != "nothing" and len(service.point) and len(service.ceiling):
            self._start_greedily()

    @cached_property
    def repair(self) -> Repair:
        return Repair(self.service)

    def keep(self, level: Array, server: Array) -> Verified:
        found = verified(self.service, np.minimum(level, self.service.ceiling), server)
        self.best = found if found.objective > self.best.objective else self.best
        self.budget.note(self.best.objective, partial(self._plan_of, self.best))
        return found

    def claim(self, level: Array, options: Array, unit_power: Array) -> None:
        """The solver's word, unless it has claimed more before."""
        if (claimed := worth(self.service, level, options)) < self._claimed:
            return
        true, kept = (holds(self.service, sent)[options] for sent in (unit_power, self.service.power[level]))
        self._claimed = claimed
        self._figures = {
            "claimed_points": len(options),
            "claimed_weight": float(self.service.weight[self.service.point[options]].sum()),
            "coverage_errors": int((~true).sum()),
            "lost_to_rounding": int((true & ~kept).sum()),
        }

    def note_bound(self, least_cost: float | None, levels: Array | None = None) -> None:
        """As the solver has it, which minimises. A model that lacks some levels proves nothing."""
        if least_cost is not None and (levels is None or len(levels) == len(self.levels)):
            if -least_cost < self._bounds[-1]:
                self._bounds.append(-least_cost)
            self.budget.bound = self._bound()

    def outcome(self) -> Outcome:
        outcome = self.budget.outcome(self._plan_of(self.best), self.best.objective, self._bound())
        figures = {**self._figures, "rejected_solutions": self.rejected}
        return outcome._replace(claimed_objective=self._claimed, figures=figures)

    def _bound(self) -> float:
        """One that a verified plan beats was the solver's mistake."""
        objective = self.best.objective
        slack = 1e-6 * max(abs(objective), float(self.service.weight.max()))
        bound = min(bound for bound in self._bounds if bound >= objective - slack)
        return objective if bound < objective + slack else bound

    def _plan_of(self, found: Verified) -> Table:
        return self.posed.decode(found.level, servers(self.service, found.options))

    def _start_greedily(self) -> None:
        """From today's plan or else from full power, and from no site at all."""
        service, budget = self.service, self.budget
        if self.posed.today:
            loud = self.keep(*self.posed.encode(self.posed.today)).level.copy()
        else:  # the sites take turns among their units
            site = service.unit_site
            place = np.arange(len(site)) - np.searchsorted(site, site)
            loud = service.ceiling * (place == site % np.bincount(site)[site])
        for level in (loud, 0 * loud):
            for _ in self.repair.steps(level, self.levels, self.random):
                if budget.is_late or (budget.search.seconds and budget.progress > _GREEDY_SHARE):
                    break
            self.keep(level, self._nobody)
