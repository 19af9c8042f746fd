"""The paper's five models: three with a big M, `power-indexed`, and `wplan`."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from gpuplan.core.instance import Array, Instance
from gpuplan.problems.common.service.covers import Covers, first_covers
from gpuplan.problems.common.service.formulation import Formulation
from gpuplan.problems.common.service.model import Posed, servers
from gpuplan.problems.common.service.power_indexed import solve_power_indexed
from gpuplan.problems.common.service.run import Run
from gpuplan.problems.problem import Method
from gpuplan.search.budget import Budget
from gpuplan.search.milp import require_room
from gpuplan.search.outcome import Outcome

_GROWING = (1, 3, 5)  # levels beside off, in the rounds before that of all


def _rounds(run: Run, sizes: tuple[int, ...]) -> Iterator[tuple[Array, float]]:
    """The levels of each, and its deadline. A round passes on its spare time."""
    budget, top = run.budget, len(run.levels)
    rounds = [np.unique(np.linspace(top, 1, size).round().astype(np.int64)) for size in sizes if size < top]
    for done, levels in enumerate([*rounds, run.levels]):
        now = time.perf_counter()
        if not budget.is_late:
            yield levels, now + (budget.deadline - now) / (len(rounds) + 1 - done)


def _continuous_big_m(run: Run) -> None:
    service, form = run.service, Formulation(run.service, run.levels[:1])
    sent = form.add_big_m(continuous=True)

    def found(values: Array) -> None:
        """A plan must lie on the steps: try the nearest, and those above and below."""
        is_on, options = form.level(values) > 0, form.options(values)
        unit_power = values[sent].clip(service.power[1], 1) * is_on
        exact = np.interp(np.log(unit_power + 1e-300), np.log(service.power[1:]), run.levels).round(6)
        choices = [is_on * way(exact).astype(np.int64) for way in (np.round, np.ceil, np.floor)]
        kept = max(
            (run.keep(one, servers(service, options)) for one in choices), key=lambda one: one.objective
        )
        run.claim(kept.level, options, unit_power)

    start = form.start(run.best)
    start[sent] = service.power[run.best.level]
    run.note_bound(form.program.solve(run.budget, found, start, proved=run.note_bound))


def _discrete_big_m(run: Run, with_covers: bool) -> None:
    """In rounds of ever more levels, as the paper ran it."""
    service = run.service

    def found(form: Formulation, values: Array) -> None:
        level, options = form.level(values), form.options(values)
        run.claim(run.keep(level, servers(service, options)).level, options, service.power[level])

    for levels, until in _rounds(run, _GROWING):
        form, start = Formulation(service, levels), None
        sent = form.add_big_m(continuous=False)
        if with_covers:
            covers = first_covers(service, levels, until)
            require_room(sum(len(some.option) + len(some.term) for some in covers))
            form.add_covers(covers)
        if np.isin(run.best.level, [0, *levels]).all():
            start = form.start(run.best)
            start[sent] = service.power[run.best.level]
        proved = partial(run.note_bound, levels=levels)
        proved(form.program.solve(run.budget, partial(found, form), start, until=until, proved=proved))


def _power_indexed(run: Run, sizes: tuple[int, ...]) -> None:
    learnt: list[Covers] = []
    for levels, until in _rounds(run, sizes):
        solve_power_indexed(run, levels, until, learnt)


def exact_methods(pose: Callable[[Instance, Any], Posed]) -> dict[str, Method]:
    def method(steps: Callable[[Run], None]) -> Method:
        def solve(instance: Instance, rules: Any, budget: Budget) -> Outcome:
            run = Run(pose(instance, rules), budget)
            if len(run.service.point) and len(run.service.ceiling):
                steps(run)
            return run.outcome()

        return solve

    return {
        "big-m": method(_continuous_big_m),
        "discrete-big-m": method(partial(_discrete_big_m, with_covers=False)),
        "discrete-big-m-covers": method(partial(_discrete_big_m, with_covers=True)),
        "power-indexed": method(partial(_power_indexed, sizes=())),
        "wplan": method(partial(_power_indexed, sizes=_GROWING)),
    }
