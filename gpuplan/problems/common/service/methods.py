"""`big-m`, `discrete-big-m`, `power-indexed` and `wplan`. Only what float64 confirms is ever counted."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gpuplan.instance import Array, Instance, Table
from gpuplan.problems.common.service.covers import Covers, denying_covers, first_covers, violated_covers
from gpuplan.problems.common.service.formulation import Formulation
from gpuplan.problems.common.service.model import Posed, Verified, holds, servers, verified, worth
from gpuplan.problems.problem import Method
from gpuplan.search.budget import Budget
from gpuplan.search.milp import Verdict, require_room
from gpuplan.search.outcome import Outcome

_ROOT_SHARE, _ROOT_PASSES = 0.25, 20
_PATIENCE = 0.15  # of the time that is left, with a solution that violates a cover


class _Run:
    """The best verified plan and the best bound so far, and what the solver last claimed."""

    def __init__(self, posed: Posed, budget: Budget) -> None:
        self.posed, self.service, self.budget = posed, posed.service, budget
        service, self.levels = posed.service, np.arange(1, len(posed.service.power))
        self.best = verified(
            service, np.zeros(len(service.ceiling), np.int64), servers(service, service.point[:0])
        )
        if budget.start:
            self.keep(*posed.encode(budget.start))
        self.bounds = [float(service.weight[np.unique(service.point)].sum())]
        self.claim(self.best.level, self.best.options, service.power[self.best.level])

    def keep(self, level: Array, server: Array) -> Verified:
        found = verified(self.service, np.minimum(level, self.service.ceiling), server)
        self.best = found if found.objective > self.best.objective else self.best
        self.budget.note(self.best.objective, partial(self._plan_of, self.best))
        return found

    def claim(self, level: Array, options: Array, unit_power: Array) -> None:
        true, kept = (holds(self.service, sent)[options] for sent in (unit_power, self.service.power[level]))
        self.claimed, weight = (
            worth(self.service, level, options),
            self.service.weight[self.service.point[options]],
        )
        self.figures = {
            "claimed_points": len(options),
            "claimed_weight": float(weight.sum()),
            "coverage_errors": int((~true).sum()),
            "lost_to_rounding": int((true & ~kept).sum()),
        }

    def note_bound(self, least_cost: float | None) -> None:
        """As the solver has it, which minimises."""
        if least_cost is not None and -least_cost >= self.best.objective:
            self.budget.bound = min(-least_cost, math.inf if self.budget.bound is None else self.budget.bound)
        self.bounds += [] if least_cost is None else [-least_cost]

    def _plan_of(self, found: Verified) -> Table:
        return self.posed.decode(found.level, servers(self.service, found.options))

    def outcome(self) -> Outcome:
        """A bound that a verified plan beats was the solver's mistake."""
        objective = self.best.objective
        slack = 1e-6 * max(abs(objective), float(self.service.weight.max()))
        bound = min(bound for bound in self.bounds if bound >= objective - slack)
        plan = self._plan_of(self.best)
        outcome = self.budget.outcome(plan, objective, objective if bound < objective + slack else bound)
        return outcome._replace(claimed_objective=self.claimed, figures=self.figures)


def _big_m(run: _Run, continuous: bool) -> None:
    service = run.service
    form = Formulation(service, run.levels[:1] if continuous else run.levels)
    sent = form.add_big_m(continuous)

    def found(values: Array) -> None:
        level, options = form.level(values), form.options(values)
        unit_power, choices = service.power[level], [level]
        if continuous:  # a plan must lie on the steps: try the nearest, and those above and below
            unit_power = values[sent].clip(service.power[1], 1) * (level > 0)
            exact = np.interp(np.log(unit_power + 1e-300), np.log(service.power[1:]), run.levels).round(6)
            choices = [(level > 0) * way(exact).astype(np.int64) for way in (np.round, np.ceil, np.floor)]
        kept = max(
            (run.keep(one, servers(service, options)) for one in choices), key=lambda one: one.objective
        )
        run.claim(kept.level, options, unit_power)

    start = form.start(run.best)
    start[sent] = service.power[run.best.level]
    run.note_bound(form.program.solve(run.budget, found, start, proved=run.note_bound).bound)


class _BranchAndCut:
    """The power-indexed program over some levels. `learnt` holds the covers that any round has separated."""

    def __init__(self, run: _Run, levels: Array, first: list[Covers], learnt: list[Covers]) -> None:
        self.run, self.service, self.learnt = run, run.service, learnt
        self.form, self.is_full = Formulation(run.service, levels), len(levels) == len(run.levels)
        for covers in first + learnt:
            self.form.add_covers(covers)
        self._is_violated = False

    def tighten_root(self, until: float) -> None:
        solutions: list[Array] = []
        last = -math.inf
        for _ in range(_ROOT_PASSES):
            verdict = self.form.program.solve(self.run.budget, solutions.append, until=until, relaxed=True)
            if not verdict.is_optimal or verdict.bound is None:
                return
            self._note(verdict)
            values = solutions.pop()
            server = servers(self.service, self.form.options(values))
            for share in (0.1, 0.3, 0.5, 0.7):
                self.run.keep(self.form.level(values, share), server)
            covers = violated_covers(self.service, values[self.form.taken], self.form.at_least(values), until)
            self._learn(covers)
            if not len(covers.option) or verdict.bound - last < 1e-4 * abs(verdict.bound):
                return
            last = verdict.bound

    def branch(self, until: float) -> None:
        """Solve again and again, until no cover is violated."""
        run, usable, self._is_violated = self.run, np.append(0, self.form.levels), True
        while self._is_violated:
            self._is_violated, now = False, time.perf_counter()
            start = self.form.start(run.best) if np.isin(run.best.level, usable).all() else None
            give_up = partial(self._is_hopeless, now + _PATIENCE * (until - now))
            self._note(self.form.program.solve(run.budget, self._check, start, until=until, give_up=give_up))

    def _is_hopeless(self, patience_ends: float) -> bool:
        return self._is_violated and time.perf_counter() > patience_ends

    def _check(self, values: Array) -> None:
        level, options = self.form.level(values), self.form.options(values)
        denied = options[~holds(self.service, self.service.power[level])[options]]
        self.run.keep(level, servers(self.service, options))
        self._is_violated = bool(len(denied))
        self._learn(denying_covers(self.service, denied, level))

    def _learn(self, covers: Covers) -> None:
        self.learnt.append(covers)
        self.form.add_covers(covers)

    def _note(self, verdict: Verdict) -> None:
        if self.is_full:
            self.run.note_bound(verdict.bound)


def _power_indexed(run: _Run, sizes: tuple[int, ...]) -> None:
    """First over `sizes` levels each, beside off, and then over all. A round passes on its spare time."""
    budget, top = run.budget, len(run.levels)
    of_all = first_covers(run.service, run.levels, budget.deadline)
    require_room(sum(len(covers.option) + len(covers.term) for covers in of_all) + 2 * len(run.service.point))
    rounds = [np.unique(np.linspace(top, 1, size).round().astype(np.int64)) for size in sizes if size < top]
    learnt: list[Covers] = []
    for done, levels in enumerate([*rounds, run.levels]):
        now = time.perf_counter()
        seconds = (budget.deadline - now) / (len(rounds) + 1 - done)
        if seconds > 0 and not budget.stop.is_set():
            first = of_all if len(levels) == top else first_covers(run.service, levels, now + seconds)
            search = _BranchAndCut(run, levels, first, learnt)
            search.tighten_root(now + _ROOT_SHARE * seconds)
            search.branch(now + seconds)
    run.claim(run.best.level, run.best.options, run.service.power[run.best.level])


def exact_methods(pose: Callable[[Instance, Any], Posed]) -> dict[str, Method]:
    def method(steps: Callable[[_Run], None]) -> Method:
        def solve(instance: Instance, rules: Any, budget: Budget) -> Outcome:
            run = _Run(pose(instance, rules), budget)
            if len(run.service.point) and len(run.service.ceiling):
                steps(run)
            return run.outcome()

        return solve

    return {
        "big-m": method(partial(_big_m, continuous=True)),
        "discrete-big-m": method(partial(_big_m, continuous=False)),
        "power-indexed": method(partial(_power_indexed, sizes=())),
        "wplan": method(partial(_power_indexed, sizes=(1, 3, 5))),
    }
