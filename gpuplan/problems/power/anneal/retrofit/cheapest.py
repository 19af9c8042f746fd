"""`target_percent`: a bisection on the budget, in which each search starts from the cheapest plan so far."""

import copy
import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from gpuplan.backend.device import CpuDevice
from gpuplan.core.findings import doubt
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.result import Score
from gpuplan.problems.common.errors import STANDARD_ERROR, expected_percent
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.power.anneal.retrofit.space import RetrofitSpace
from gpuplan.problems.power.changes import costs_of
from gpuplan.problems.power.rules import Rules, baseline
from gpuplan.problems.power.scoring.score import score
from gpuplan.problems.power.scoring.verifiable import masts_of
from gpuplan.problems.power.scoring.windows import best_windows
from gpuplan.search.stages import StagedSpace

_OCTAVES = (4, 2, 1.2, 0.6, 0.3, 0.15, 0.07, 0.001)
"""By which each stage's budget lies below the cost of the cheapest plan that has reached the target."""
_SEED, _UNSEEN_SAMPLE = 4, 2**29  # the result's figures have other draws
_SURE_DEVIATIONS = 2
_NOTABLE_MARGIN = 2  # points of coverage


class CheapestSpace(RetrofitSpace, StagedSpace):
    """The first stage has the whole budget, and so have later ones until the target is reached."""

    stages, ranks_by_objective = 1 + len(_OCTAVES), False

    def __init__(self, instance: Instance, rules: Rules) -> None:
        super().__init__(instance, rules)
        self._least_percent, self._percents = 0.0, dict[bytes, float]()
        today = baseline(instance)
        if self._percent(today) >= self._aim_percent and score(instance, rules, today).feasible:
            self._limit_to(0.0, self._aim_percent)
        if self._margin_percent > _NOTABLE_MARGIN:
            doubt(
                f"rules.target_percent: the search aims {self._margin_percent:.1f} points higher, since its "
                "sample is small; a larger points.sample may give a cheaper plan"
            )

    def stage(self, index: int, plan: Table) -> "CheapestSpace":
        """A plan that may have reached the target sets the coverage to keep, if that is below the aim."""
        later, percent = copy.copy(self), self._percent(plan)
        if percent >= self._aim_percent - 2 * self._margin_percent:
            cost = float(costs_of(self._instance, self._rules, plan).sum())
            later._limit_to(cost / 2 ** _OCTAVES[index - 1], min(percent, self._aim_percent))
        else:
            later._least_percent = percent
            later._pose()
        # Unlike a user's start, it keeps the full heat: most of the plan may have to go.
        later.start, later.is_warm = later.encode(plan, self.score(plan)), True
        return later

    def score(self, plan: Table) -> Score:
        """A plan counts as infeasible if it is no use to this stage."""
        found = score(self._instance, self._rules, plan)
        if self._percent(plan) >= self._least_percent:
            return found
        return replace(found, violations=("target_percent: not reached",))

    def _limit_to(self, budget: float, least_percent: float) -> None:
        self._rounder, self._least_percent = self._rounder.under(budget), least_percent
        self._pose()

    @property
    def _aim_percent(self) -> float:
        return min((self._rules.target_percent or 0) + self._margin_percent, 100) * (1 - TIE)

    @cached_property
    def _places(self) -> Instance:
        """Those of the main loss model, and if they are a sample, one that no search holds."""
        instance = self.sample.draw(0, _UNSEEN_SAMPLE, CpuDevice()) if self.sample else self._instance
        weight = instance.points["weight"] * (instance.points.get("model", 0) == 0)
        return replace(instance, points=instance.points | {"weight": weight})

    @cached_property
    def _margin_percent(self) -> float:
        """By which the coverage on the result's own draws and places may differ from that here."""
        share = (self._rules.target_percent or 0) / 100
        variance = STANDARD_ERROR**2 * self.has_errors
        if self.sample:
            variance += share * (1 - share) / np.count_nonzero(self._places.points["weight"])
        return 100 * _SURE_DEVIATIONS * math.sqrt(2 * variance)

    def _percent(self, plan: Table) -> float:
        key = plan["erp_dbw"].tobytes() + plan["added_delay_us"].tobytes()
        if key not in self._percents:
            places, rules = self._places, self._rules

            def covered(instance: Instance) -> Array:
                return best_windows(instance, rules, plan)["covered"]

            self._percents[key] = (
                expected_percent(places, rules, masts_of(places), covered, _SEED)
                if self.has_errors
                else 100 * float(np.average(covered(places), weights=places.points["weight"]))
            )
        return self._percents[key]
