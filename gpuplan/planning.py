"""One instance from its rules to a scored result."""

import logging
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache, partial
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from gpuplan.backend.device import CpuDevice, Device
from gpuplan.config import Search, Section
from gpuplan.core.errors import VerificationError
from gpuplan.core.instance import Instance, Table
from gpuplan.core.limits import require_memory
from gpuplan.core.result import Impact, Result, Score
from gpuplan.problems.problem import Problem
from gpuplan.search.budget import Budget, Incumbent
from gpuplan.search.drivers import driver_of
from gpuplan.search.lateness import never
from gpuplan.search.outcome import Outcome
from gpuplan.search.space import SearchSpace
from gpuplan.search.tempering import Driver, least_replicas

log = logging.getLogger(__name__)

ANNEAL = "anneal"
MOST_DISAGREEMENT = 1e-4
SAMPLE_SWEEPS = 4
"""Enough for every search to come to a selection and to its rival, and so to each of its kernels."""

Value = TypeVar("Value")

_POINTS_FOR_A_THREAD = 2000
_HOST = CpuDevice()
_compiled: WeakKeyDictionary[Device, set[tuple[str, int]]] = WeakKeyDictionary()


def compile_kernels(problem: Problem, instance: Instance, rules: Section, device: Device) -> float:
    """Search a tiny instance once, so that no budget pays for compiling. Returns the seconds it took."""
    started = time.perf_counter()
    done = _compiled_on(device)
    if (key := _kind_of(problem, instance, rules)) not in done:
        driver_of(_sample_space(problem, key[1]), Search(sweeps=SAMPLE_SWEEPS, replicas=2), device).complete()
        done.add(key)
    return time.perf_counter() - started


def _compiled_on(device: Device) -> set[tuple[str, int]]:
    return _compiled.setdefault(_HOST if device.backend == "cpu" else device, set())


def _kind_of(problem: Problem, instance: Instance, rules: Section) -> tuple[str, int]:
    return problem.name, problem.searches.search_for(instance, rules)


def compile_descent(problem: Problem, search: int) -> None:
    """For a process that only finishes searches. `search` is what `search_for` gives."""
    space = _sample_space(problem, search)
    space.descend(space.start, never)


def _sample_space(problem: Problem, search: int) -> SearchSpace:
    sample = problem.checked(problem.searches.sample())
    return problem.searches.space(sample, problem.rules_for(sample, problem.searches.sample_rules[search]))


@cache
def _compile_method(problem: Problem, method: str) -> None:
    sample = problem.checked(problem.searches.sample())
    problem.method_named(method)(sample, problem.rules_for(sample, {}), Budget(Search(sweeps=1)))


class Planning:
    """A checked instance under its rules. For `anneal` it is packed at once; other methods do their own.

    `anneal` may be given a `searched` instance, with the same sites and other points.
    """

    def __init__(
        self,
        problem: Problem,
        instance: Instance,
        rules: Mapping[str, Any],
        search: Search,
        method: str = ANNEAL,
        start: Table | None = None,
        searched: Instance | None = None,
    ) -> None:
        started = time.perf_counter()
        self.problem, self.instance, self.search, self.method = problem, instance, search, method
        own_rules = {**problem.searches.method_rules.get(method, {}), **instance.rules}
        self.rules = problem.rules_for(replace(instance, rules=own_rules), rules)
        self._searched = searched or instance
        if method == ANNEAL:
            self.space = problem.searches.space(self._searched, self.rules)
        else:
            problem.searches.check_method(method, self.rules)
        self._start = start
        if start and method == ANNEAL:
            self._warm_start(start)
        self.load_seconds = time.perf_counter() - started
        self.compile_seconds = 0.0

    def _as_searched(self, plan: Table) -> Score:
        scoring = self.problem.scoring
        return (scoring.quick_score or scoring.score)(self._searched, self.rules, plan)

    def _warm_start(self, plan: Table) -> None:
        score = self._as_searched(plan)
        if score.feasible or self.space.repairs_plans:
            self.space.start_from(plan, score)
        else:
            log.warning(
                "%s: the start is passed over, since it breaks a rule: %s",
                self.instance.name,
                score.violations[0],
            )

    def width(self, device: Device, room: int | None = None) -> float:
        """How much of a device's `width` its search takes, given so much room."""
        return least_replicas(self.space, self.search, device, room) / self.space.packing(device)

    def require_room(self, cpu: Device) -> None:
        replicas = least_replicas(self.space, self.search, cpu)
        more_bytes = self.space.device_bytes(replicas) - self.space.device_bytes(1)
        require_memory(more_bytes, f"{self.instance.name}: {replicas:,} replicas", "lower search.replicas")

    def is_compiled(self, device: Device) -> bool:
        return _kind_of(self.problem, self._searched, self.rules) in _compiled_on(device)

    def compile(self, device: Device) -> None:
        self.compile_seconds += compile_kernels(self.problem, self._searched, self.rules, device)

    def start(self, device: Device, width: int | None = None, snapshot: Table | None = None) -> Driver:
        self.compile(device)
        if device.backend == "cpu":
            self.require_room(device)
        return driver_of(self.space, self.search, device, width, snapshot)

    def anneal(self, device: Device) -> Result:
        """From start to finish, with the device to itself."""
        return self.result(self.start(device).complete(), device.backend)

    def budget(
        self,
        stop: threading.Event | None = None,
        earlier: Incumbent | None = None,
    ) -> Budget:
        """For `solve`. Its clock starts once all is compiled."""
        started = time.perf_counter()
        _compile_method(self.problem, self.method)
        if self.search.start == ANNEAL:
            compile_kernels(self.problem, self.instance, self.rules, _HOST)
        self.compile_seconds += time.perf_counter() - started
        return Budget(self.search, stop, self._start, earlier)

    def solve(self, budget: Budget) -> Result:
        """Run a method other than `anneal`, to its end or until it is told to stop."""
        if self.search.start == ANNEAL and budget.start is None:
            budget.start = self._annealed(budget)
        outcome = self.problem.method_named(self.method)(self.instance, self.rules, budget)
        if budget.start:
            outcome = self._no_worse(outcome, budget.start, budget.earlier.bound if budget.earlier else None)
        return replace(self.result(outcome, "cpu"), finished=not budget.stop.is_set())

    def _no_worse(self, outcome: Outcome, start: Table, bound: float | None) -> Outcome:
        """Than the plan and the bound that the method was given."""
        sign = 1 if self.problem.scoring.maximises(self.rules) else -1
        new, old = self._as_searched(outcome.plan), self._as_searched(start)
        if old.feasible and (not new.feasible or sign * old.objective > sign * new.objective):
            outcome = outcome._replace(plan=start, objective=old.objective)
        bounds = [one for one in (outcome.bound, bound) if one is not None]
        return outcome._replace(bound=min(bounds, key=lambda one: sign * one, default=None))

    def _annealed(self, budget: Budget) -> Table:
        """A plan to start from, for a tenth of the seconds or for as many sweeps."""
        search = self.search.model_copy(update={"seconds": self.search.seconds and self.search.seconds / 10})
        space = self.problem.searches.space(self.instance, self.rules)
        return driver_of(space, search, _HOST).complete(budget.stop.is_set).plan

    def result(self, outcome: Outcome, backend: str) -> Result:
        """Have the scorer judge the search's plan. Every figure in the result is the scorer's."""
        if (
            self._start
            and self.method == ANNEAL
            and self.space.ranks_by_objective
            and not self.space.is_stochastic
        ):
            outcome = self._no_worse(outcome, self._start, None)
        instance, today = self.instance, self.problem.scoring.baseline(self.instance)
        scored = partial(self.problem.scoring.score, instance, self.rules)
        score, before = self._both(partial(scored, outcome.plan), partial(scored, today) if today else None)
        found = (score if self._searched is instance else self._as_searched(outcome.plan)).objective
        if not abs(found - outcome.objective) <= MOST_DISAGREEMENT * abs(found) + 1e-9:
            raise VerificationError(
                f"{instance.name}: the search claims {outcome.objective:.10g} and the scorer finds "
                f"{found:.10g}; run `gpuplan doctor`, and report this with the instance"
            )
        if self._searched is not instance:
            outcome = outcome._replace(bound=None)
        for doubt in score.doubts:
            log.warning("%s: %s", instance.name, doubt)
        for doubt in before.doubts if before else ():
            log.warning("%s, before planning: %s", instance.name, doubt)
        figures, sites, tables = Impact({}, {}, {})
        if before and self.problem.scoring.impact:
            figures, sites, tables = self.problem.scoring.impact(
                instance, self.rules, outcome.plan, score, before
            )
        return Result(
            problem=self.problem.name,
            instance=instance.name,
            method=self.method,
            backend=backend,
            seed=self.search.seed,
            seconds=outcome.seconds,
            objective=score.objective,
            feasible=score.feasible,
            violations=score.violations,
            coverage_percent=score.coverage_percent,
            baseline_objective=before.objective if before else None,
            baseline_percent=before.coverage_percent if before else None,
            bound=outcome.bound,
            gap_percent=_gap_percent(score, outcome.bound),
            claimed_objective=outcome.claimed_objective,
            figures={**score.figures, **_baseline_figures(before), **figures, **(outcome.figures or {})},
            load_seconds=self.load_seconds,
            compile_seconds=self.compile_seconds,
            crs=instance.crs,
            config={
                "problem": self.problem.name,
                "rules": self.rules.model_dump(mode="json"),
                "search": {**self.search.model_dump(mode="json", exclude_none=True), **outcome.settings},
            },
            plan=outcome.plan,
            sites={**instance.sites, **score.sites, **sites},
            points={**instance.points, **score.points},
            baseline=_baseline_table(today, before),
            constraints=outcome.constraints or {},
            history=outcome.history,
            tables=tables,
            signals=self._signals(outcome.plan, score, today, before),
        )

    def _signals(self, plan: Table, score: Score, today: Table | None, before: Score | None) -> Table:
        """They are for a map, so points without places get none."""
        if not (self.problem.scoring.signals and "x" in self.instance.points):
            return {}
        chiefs = partial(self.problem.scoring.signals, self.instance, self.rules)
        of_today = partial(chiefs, today, before) if today and before else None
        planned, earlier = self._both(partial(chiefs, plan, score), of_today)
        return planned | {f"baseline_{name}": values for name, values in (earlier or {}).items()}

    def _both(
        self, planned: Callable[[], Value], today: Callable[[], Value] | None
    ) -> tuple[Value, Value | None]:
        """Side by side, where that pays for a thread."""
        if not today or self.instance.point_count < _POINTS_FOR_A_THREAD:
            return planned(), today() if today else None
        with ThreadPoolExecutor(1, "gpuplan-score") as beside:
            of_today = beside.submit(today)
            return planned(), of_today.result()


def _gap_percent(score: Score, bound: float | None) -> float | None:
    if bound is None or not score.feasible or (bound and not score.objective):
        return None
    return round(100 * abs(bound - score.objective) / abs(score.objective or 1), 6)


def _baseline_figures(score: Score | None) -> dict[str, float]:
    return {f"baseline_{name}": value for name, value in score.figures.items()} if score else {}


def _baseline_table(plan: Table | None, score: Score | None) -> Table:
    return {**plan, **score.points} if plan and score else {}
