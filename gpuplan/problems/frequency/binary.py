"""Constraints between pairs of sites: the bound that they give, and the method `binary`."""

import itertools
import math

import numpy as np

from gpuplan.backend.device import CpuDevice
from gpuplan.config import Search
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.problems import problem_named
from gpuplan.problems.frequency.model import Model
from gpuplan.search.budget import Budget
from gpuplan.search.space import SearchSpace
from gpuplan.search.tempering import Tempering

_SOLVES, _LEAST_SWEEPS = 30, 50  # how a budget is divided


def _separation(model: Model, links: Table, bound: bool) -> SearchSpace:
    problem, sites, points = problem_named("separation"), {"id": model.instance.sites["id"]}, {}
    if not (bound or model.is_free):
        degree = 2 * model.degrees(links)
        marked = np.flatnonzero((model.allowed != model.allowed[:, -1:]).any(axis=0))
        sites["domain"] = np.arange(len(model.share))
        points["domain"], points["channel"] = np.nonzero(
            model.allowed[:, : int(marked[-1] + np.max(degree)) + 2]
        )
    instance = problem.checked(Instance("constraints", problem.name, sites, points, links))
    return problem.searches.space(
        instance, problem.rules_for(instance, {"objective": "span", "bound": bound})
    )


def span_bound(model: Model) -> float | None:
    """Only where every point must be covered does each of them bind."""
    if model.rules.channels or model.rules.coverage_percent < 100 or model.spare_weight < 0:
        return None
    return _separation(model, model.constraints(), bound=True).bound


def _solved(model: Model, links: Table, budget: Budget) -> Array:
    if budget.search.seconds:
        left = budget.search.seconds - budget.elapsed
        search = Search(
            seconds=max(1e-3, min(budget.search.seconds / _SOLVES, left)), replicas=2, seed=budget.seed
        )
    else:
        sweeps = budget.take(max(_LEAST_SWEEPS, (budget.search.sweeps or 0) // _SOLVES))
        search = Search(sweeps=sweeps, replicas=2, seed=budget.seed)
    tempering = Tempering(_separation(model, links, bound=False), search, CpuDevice(2))
    return tempering.complete(budget.stop.is_set).plan["channel"].clip(max=model.allowed.shape[1] - 1)


def raise_sir(model: Model, budget: Budget) -> tuple[Array, Table]:
    """`binary`: all constraints come from one SIR, which rises by 1 dB at a time until the target is met."""
    best: tuple[tuple[float, float], Array, Table] | None = None
    for extra_db in itertools.count(first_extra_db(model)):
        channel = _solved(model, links := model.constraints(extra_db), budget)
        rank = model.shortfall(model.loads(channel)), float(np.ptp(channel))
        if best is None or rank < best[0]:
            best = rank, channel, links
        if not rank[0] or budget.is_spent:
            break
    assert best
    budget.note(math.nan if best[0][0] else best[0][1])
    return best[1:]


def first_extra_db(model: Model) -> int:
    return 0 if model.rules.coverage_percent == 100 else -6
