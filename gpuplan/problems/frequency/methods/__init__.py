"""The four methods of the report, each for the least span."""

import math
from collections.abc import Callable

import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.problems.frequency import binary
from gpuplan.problems.frequency.greedy import by_degree, first_fit
from gpuplan.problems.frequency.methods.annealing import anneal_span
from gpuplan.problems.frequency.methods.strengthening import strengthen
from gpuplan.problems.frequency.model import Model, build_model
from gpuplan.problems.frequency.rules import Rules
from gpuplan.problems.problem import Method
from gpuplan.search.budget import Budget
from gpuplan.search.outcome import Outcome

_REORDERED_SHARE = 0.05


def _sequential(model: Model, budget: Budget) -> tuple[Array, Table]:
    """A sweep is one greedy plan, after which the sites on the highest channels go to the front."""
    order, best, best_rank = by_degree(model), np.zeros(0), (math.inf, math.inf)
    pinned = model.allowed.sum(axis=1) == 1
    while not (len(best) and budget.is_spent):
        budget.take(1)
        channel = first_fit(model, order)
        if best_rank[0] or np.ptp(channel) < best_rank[1]:
            rank = model.shortfall(model.loads(channel)), float(np.ptp(channel))
            if rank < best_rank:
                best, best_rank = channel, rank
                budget.note(math.nan if rank[0] else rank[1])
        hardest = np.argsort(-channel[order], kind="stable")[: math.ceil(_REORDERED_SHARE * len(order))]
        order = np.r_[order[hardest], np.delete(order, hardest)]
        order = order[np.argsort(~pinned[order], kind="stable")]
    return best, model.constraints()


def _method(search: Callable[[Model, Budget], tuple[Array, Table]]) -> Method:
    def method(instance: Instance, rules: Rules, budget: Budget) -> Outcome:
        if rules.channels:
            key = "blocks" if rules.blocks else "channels"
            raise InputError(f"rules.{key}: this method only minimises the span; remove it, or use anneal")
        model = build_model(instance, rules)
        bound = binary.span_bound(model)
        budget.restart()
        channel, constraints = search(model, budget)
        return budget.outcome(model.decoded(channel), float(np.ptp(channel)), bound)._replace(
            constraints=constraints
        )

    return method


METHODS = {
    "annealing": _method(anneal_span),
    "sequential": _method(_sequential),
    "binary": _method(binary.raise_sir),
    "strengthening": _method(strengthen),
}
