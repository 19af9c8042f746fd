"""The least span or highest channel by a SAT solver, which asks for ever better plans until there is none.

Each carrier has a variable for being on each channel, and one for being on it or above: an order
encoding. A distance then takes one short clause for each channel.
"""

import math
from functools import partial
from importlib.util import find_spec

import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.limits import require_memory
from gpuplan.problems.separation.anneal.space import SeparationSpace
from gpuplan.problems.separation.model import Model, Terms, build_model, parts_and_terms
from gpuplan.problems.separation.rules import MOST_CHANNELS, Rules
from gpuplan.problems.separation.score import score
from gpuplan.search.budget import Budget
from gpuplan.search.outcome import Outcome
from gpuplan.search.solvers.process import solving

_TRUE, _FALSE = 1, -1
_BYTES_PER_CLAUSE = 350  # most of it in the lists that the solver is fed from


def check_method(name: str, rules: Rules) -> None:
    if name == "exact" and rules.objective not in ("span", "highest"):
        raise InputError(f"rules.objective: exact proves span or highest, not {rules.objective}; use anneal")
    if name == "exact" and not find_spec("pysat"):
        raise InputError("--method exact needs a SAT solver; run pip install 'gpuplan[sat]'")


def _clauses(*literals: Array | int) -> Array:
    """Rows of three, from literals that broadcast against each other."""
    columns = np.broadcast_arrays(*literals, *[_FALSE] * (3 - len(literals)))
    return np.column_stack([column.ravel() for column in columns]).astype(np.int32)


class _Formula:
    """`on` and `from_` are [carriers, channels + 1]. Their last column is for no channel, and is false."""

    def __init__(self, model: Model, terms: Terms) -> None:
        self._model, self._terms = model, terms
        size, count = model.parts.size, len(model.channels)
        clauses = count * (float(size[terms.first] @ size[terms.second]) + 7 * size.sum())
        require_memory(clauses * _BYTES_PER_CLAUSE, f"the model, of {clauses:,.0f} clauses,", "use anneal")
        variables = np.arange(2 * (size.sum() + 1) * (count + 1)).reshape(2 * size.sum() + 2, -1) + 2
        variables[:, -1] = _FALSE
        self._any_from, self._all_from = variables[:2]
        self._on, self._from = np.split(variables[2:], 2)

    def rules(self) -> Array:
        model, on, from_, above = self._model, self._on[:, :-1], self._from[:, :-1], self._from[:, 1:]
        part = np.repeat(np.arange(len(model.parts.size)), model.parts.size)
        allowed = np.zeros((len(model.parts.size), len(model.channels)), bool)
        rows, values = np.nonzero(np.isfinite(model.own_cost[model.unit_of_part]))
        allowed[rows, model.choice[rows, values]] = True
        alike = np.flatnonzero(part[1:] == part[:-1])  # these come in the order of their channels
        meanings = [
            (_TRUE,) * 3,
            (from_[:, 0],),
            (-above, from_),
            (-on, from_),
            (-on, -above),
            (-from_, above, on),
        ]
        limits = [(-on[~allowed[part]],), (-from_[alike], from_[alike + 1])]
        ends = [(-from_, self._any_from[:-1]), (-self._all_from[:-1], from_)]
        distances = (self._distance(*term) for term in zip(*self._terms[:4], strict=True))
        return np.vstack([*(_clauses(*literals) for literals in meanings + limits + ends), *distances])

    def at_most(self, aim: int) -> Array:
        model, channels = self._model, self._model.channels
        if model.objective == "span" and not model.interchangeable:
            return _clauses(-self._any_from[:-1], self._all_from[channels.searchsorted(channels - aim)])
        stop = channels.searchsorted(aim + (channels[0] if model.objective == "span" else 0), "right")
        barred = [self._any_from[stop]]
        if model.interchangeable and len(self._terms.cost):  # a plan's mirror image is as good
            load = np.bincount(np.r_[self._terms[:2]], np.tile(self._terms.distance, 2))
            barred.append(self._from[model.parts.first_carrier[load.argmax()], (stop + 1) // 2])
        return _clauses(-np.array(barred))

    def channels_in(self, literals: Array) -> Array:
        return np.asarray(self._model.channels[np.isin(self._on, literals[literals > 0]).argmax(axis=1)])

    def _distance(self, first: int, second: int, distance: int, is_exact: bool) -> Array:
        parts, channels = self._model.parts, self._model.channels
        one, other = (parts.first_carrier[part] + np.arange(parts.size[part]) for part in (first, second))
        rows, columns = np.nonzero(one[:, None] < other)
        on, other = self._on[one[rows], :-1], other[columns, None]
        if is_exact:
            wanted = channels + np.array([[-distance], [distance]])
            lower, upper = np.where(np.isin(wanted, channels), channels.searchsorted(wanted), -1)
            return _clauses(-on, self._on[other, lower], self._on[other, upper])
        near = channels.searchsorted(channels - distance, "right")
        beyond = channels.searchsorted(channels + distance)
        return _clauses(-on, -self._from[other, near], self._from[other, beyond])


def solve_exactly(instance: Instance, rules: Rules, budget: Budget) -> Outcome:
    """A sweep is a conflict."""
    space = SeparationSpace(instance, rules)
    plan, bound = space.decode(space.start), max(space.bound or 0, budget.bound or 0)

    def value_of(plan: Table) -> float:
        found = score(instance, rules, plan)
        return found.objective if found.feasible else math.inf

    plan = min([plan, *([budget.start] if budget.start else [])], key=value_of)
    best, model, (parts, terms) = value_of(plan), space.model, parts_and_terms(instance, rules)
    if not (instance.points or rules.channels) and best < math.inf:  # enough for any better plan
        band = max(instance.sites["current"].max(), 0) + int(best) + 1
        model = build_model(instance, rules, parts, terms, min(band, MOST_CHANNELS))
    budget.note(best if best < math.inf else math.nan, partial(dict, plan))
    if not space.is_enough(best, budget.search.target) and best > bound:
        formula, sweeps = _Formula(model, terms), budget.search.sweeps
        clauses = np.vstack([formula.rules(), *([formula.at_most(int(best) - 1)] if best < math.inf else [])])
        with solving(
            "cadical", clauses=clauses, most_conflicts=2**62 if sweeps is None else sweeps
        ) as solver:
            while not (solver.status or budget.is_late) and (answer := solver.answer()) is not None:
                if "literals" in answer:
                    channel = formula.channels_in(answer["literals"]).astype(np.int32)
                    best = value_of(
                        plan := {"carrier": space.decode(space.start)["carrier"], "channel": channel}
                    )
                    budget.note(best, partial(dict, plan))
                    is_enough = best <= bound or space.is_enough(best, budget.search.target)
                    solver.tell(clauses=clauses[:0] if is_enough else formula.at_most(int(best) - 1))
        bound = best if solver.status == "unsatisfiable" and best < math.inf else bound
    return budget.outcome(plan, score(instance, rules, plan).objective, bound)
