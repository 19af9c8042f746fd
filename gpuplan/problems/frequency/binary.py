"""Constraints between pairs of sites: the bound that they give, and the two methods that solve them."""

from collections.abc import Callable

import numpy as np

from gpuplan.backend.device import CpuDevice
from gpuplan.config import Search
from gpuplan.instance import Array, Instance, Table
from gpuplan.problems import problem_named
from gpuplan.problems.frequency.model import Model
from gpuplan.search.budget import Budget
from gpuplan.search.space import SearchSpace
from gpuplan.search.tempering import Tempering, advance

_SOLVES, _LEAST_SWEEPS = 30, 50  # how a budget is divided
# On a large network strengthening alone takes hundreds of solves. So that it ends with a plan, the SIR under
# all constraints rises over the second half of the budget.
_HURRY_FROM, _HURRY_DB = 0.5, 30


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
    return problem.search_space(instance, problem.rules_for(instance, {"objective": "span", "bound": bound}))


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
    while not (tempering.done or budget.stop.is_set()):
        advance([tempering])
    return tempering.finish().plan["channel"].clip(max=model.allowed.shape[1] - 1)


def _until_covered(
    model: Model, budget: Budget, links: Table, tighter: Callable[[Table, Array, Array], Table]
) -> tuple[Array, Table]:
    """Solve ever tighter constraints until the target is met."""
    best: tuple[tuple[float, float], Array, Table] | None = None
    while best is None or not budget.is_spent:
        channel = _solved(model, links, budget)
        load = model.loads(channel)
        rank = model.shortfall(load), float(np.ptp(channel))
        if best is None or rank < best[0]:
            best = rank, channel, links
        if not rank[0]:
            budget.note(best[0][1])
            break
        links = tighter(links, channel, load)
    return best[1:]


def raise_sir(model: Model, budget: Budget) -> tuple[Array, Table]:
    """`binary`: all constraints come from one SIR, which rises by 1 dB at a time."""
    extras_db = iter(range(_first_extra_db(model), 10**6))
    return _until_covered(
        model, budget, model.constraints(next(extras_db)), lambda *_: model.constraints(next(extras_db))
    )


def strengthen(model: Model, budget: Budget) -> tuple[Array, Table]:
    """`strengthening`: each uncovered point moves its server and chief interferer a channel further apart."""

    def tighter(links: Table, channel: Array, load: Array) -> Table:
        uncovered = np.flatnonzero(load > 1)
        uncovered = uncovered[np.argsort(-load[uncovered], kind="stable")]
        # Worst first, and no more of them than the target needs.
        uncovered = uncovered[
            : np.searchsorted(np.cumsum(model.weight[uncovered]), model.shortfall(load)) + 1
        ]
        server = model.server[uncovered]
        leak = model.leak[np.abs(channel[:, None] - channel[server])]
        chief = (model.share[:, uncovered] * leak).argmax(axis=0)
        distance = np.zeros((len(channel), len(channel)), np.int32)
        distance[links["site"], links["other"]] = links["distance"]
        distance[np.minimum(server, chief), np.maximum(server, chief)] += 1
        if budget.progress > _HURRY_FROM:
            floor = model.constraints(_first_extra_db(model) + _HURRY_DB * (budget.progress - _HURRY_FROM))
            np.maximum.at(distance, (floor["site"], floor["other"]), floor["distance"])
        site, other = np.nonzero(distance)
        return {"site": site, "other": other, "distance": distance[site, other]}

    return _until_covered(model, budget, model.constraints(_first_extra_db(model)), tighter)


def _first_extra_db(model: Model) -> int:
    return 0 if model.rules.coverage_percent == 100 else -6
