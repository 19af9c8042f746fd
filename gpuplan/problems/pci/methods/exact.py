"""The objectives in their order, each by HiGHS under what those before it have reached.

Where identities are plenty, the program has only remainders. That is a relaxation, so its bound holds, and
its plan is the best if the identities can then be chosen at the cost that it assumed.
"""

import math

import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array, Instance
from gpuplan.core.result import Score
from gpuplan.problems.pci.anneal.space import PciSpace
from gpuplan.problems.pci.model import Model, clique_around
from gpuplan.problems.pci.neighbours import Pairs, both_ways
from gpuplan.problems.pci.rules import GROUP, IDENTITIES, NONE, REGULAR, Rules
from gpuplan.problems.pci.score import score
from gpuplan.search.budget import Budget
from gpuplan.search.lateness import never
from gpuplan.search.milp import Program, require_room
from gpuplan.search.outcome import Outcome

_SLACK = 1e-6


class _Formulation:
    """`takes` has a variable for each `value`, [cells, choices]. `reached` caps the first objectives."""

    def __init__(self, model: Model, value: Array, reached: list[float]) -> None:
        self.model, self.value, self.program = model, value, Program()
        program, today, fixed = self.program, model.today[:, None], model.fixed[:, None]
        is_open = np.where(fixed, value == today, model.rules.allowed[value])
        self.takes = program.variables(0, upper=is_open)
        program.add(program.rows((model.cells, 1), 1, 1), self.takes)
        shuffles, changes = np.take_along_axis(model.shuffles(), value, 1), (value != today) & (today != NONE)
        self.objectives = [(self.takes, changes)]
        if model.rules.plans_identities:
            self.objectives[:0] = [self._collisions(), (self.takes, shuffles)]
        if not model.remainders_decide:
            self._keep_apart()
        if model.rules.has_groups:
            self._keep_groups()
        if model.rules.most_changes is not None:
            program.add(program.rows(1, most=model.rules.most_changes)[0], self.takes, changes)
        for objective, most in zip(self.objectives, reached, strict=False):
            program.add(program.rows(1, most=most * (1 + _SLACK))[0], *objective)
        self._minimise(*self.objectives[len(reached)])

    def plan_in(self, solution: Array) -> Array:
        return np.asarray(
            self.value[np.arange(self.model.cells), solution[self.takes].argmax(axis=1)], np.int32
        )

    def start(self, plan: Array) -> Array:
        start, remainders = self.program.blank(), self.model.remainders
        is_taken = self.value == plan[:, None]
        if self.model.remainders_decide:
            is_taken = self.value % remainders == plan[:, None] % remainders
        start[self.takes] = is_taken
        return start

    def _minimise(self, variables: Array, factors: Array) -> None:
        is_whole = not (np.asarray(factors, float) % 1).any()
        self.total = self.program.variables(1, upper=np.inf, whole=is_whole)
        row = self.program.rows(1, 0, 0)[0]
        self.program.add(row, variables, factors)
        self.program.add(row, self.total, -1)

    def _collisions(self) -> tuple[Array, Array]:
        model, program, agreeing = self.model, self.program, []
        for modulus in model.rules.moduli:
            has = program.variables(np.zeros((model.cells, modulus)))
            rows = program.rows(has.shape, 0, 0)
            program.add(np.take_along_axis(rows, self.value % modulus, 1), self.takes)
            program.add(rows, has, -1)
            program.at_most(1, (has[model.top.first], 1), (has[model.top.second], 1))
            agree = program.variables(np.zeros(len(model.weight)))
            program.at_most(
                1, (has[model.regular.first], 1), (has[model.regular.second], 1), (agree[:, None], -1)
            )
            self._add_clique_cuts(agree, modulus)
            agreeing.append(agree)
        return np.concatenate(agreeing), np.tile(model.weight, len(agreeing))

    def _add_clique_cuts(self, agree: Array, modulus: int) -> None:
        """Cells that are all neighbours agree least when they are spread evenly over the remainders."""
        model = self.model
        link = both_ways(model.regular, model.cells, 1 + np.arange(len(agree)))
        for clique in _cliques(model, model.pairs.where(model.pairs.level <= REGULAR)):
            each, more = divmod(len(clique), modulus)
            if least := modulus * math.comb(each, 2) + more * each:
                links = np.unique(link[clique][:, clique].data) - 1
                self.program.add(self.program.rows(1, least=least)[0], agree[links])

    def _keep_apart(self) -> None:
        """All cells have the same choices here."""
        program, takes, pairs, values = self.program, self.takes, self.model.pairs, self.value[0]
        least, most = self.model.rules.apart
        apart = values - values[:, None]
        window, member = np.nonzero((apart >= 0) & (apart < least))
        for clique in [*_cliques(self.model, pairs), *_uncovered(self.model)]:
            program.add(program.rows(len(values), most=1)[window], takes[clique][:, member])
        if most < IDENTITIES:
            value = program.variables(np.zeros(len(takes)), upper=IDENTITIES, whole=False)
            rows = program.rows(len(takes), 0, 0)
            program.add(rows[:, None], takes, values)
            program.add(rows, value, -1)
            for sign in (1, -1):
                program.at_most(most, (value[pairs.first], sign), (value[pairs.second], -sign))

    def _keep_groups(self) -> None:
        _, first, group = np.unique(self.model.group, return_index=True, return_inverse=True)
        others = np.flatnonzero(first[group] != np.arange(len(group)))
        rows = self.program.rows((len(others), IDENTITIES // GROUP), 0, 0)[:, self.value[0] // GROUP]
        self.program.add(rows, self.takes[others])
        self.program.add(rows, self.takes[first[group[others]]], -1)


def _cliques(model: Model, pairs: Pairs) -> list[Array]:
    linked, everyone = both_ways(pairs, model.cells), np.ones(model.cells, bool)
    found = {tuple(sorted(clique_around(linked, cell, everyone).tolist())) for cell in range(model.cells)}
    return [np.array(clique) for clique in sorted(found) if len(clique) > 1]


def _uncovered(model: Model) -> Array:
    """The pairs that lie in none of those cliques."""
    covered = {
        (one, other)
        for clique in _cliques(model, model.pairs)
        for one in clique.tolist()
        for other in clique.tolist()
    }
    pairs = np.column_stack([model.pairs.first, model.pairs.second])
    return np.asarray(pairs[[tuple(pair) not in covered for pair in pairs.tolist()]].reshape(-1, 2))


def exact(instance: Instance, rules: Rules, budget: Budget) -> Outcome:
    space = PciSpace(instance, rules)
    model, value = space.model, _choices(space)
    require_room(value.shape[1] * (model.linked.nnz * rules.apart[0] + 4 * model.cells))
    best = space.descend(space.start if budget.start is None else space.encode(budget.start), never)
    reached: list[float] = []
    budget.restart()
    while not budget.is_late and len(reached) < (3 if rules.plans_identities else 1):
        formulation, totals = _Formulation(model, value, reached), [math.inf]

        def found(
            solution: Array, formulation: _Formulation = formulation, totals: list[float] = totals
        ) -> None:
            nonlocal best
            totals.append(float(solution[formulation.total]))
            if space.prefers(new := space.descend(formulation.plan_in(solution), never), best):
                best = new
                budget.note(math.nan if new.violations else new.objective, lambda: model.plan_of(new.plan))

        start = None if best.violations else formulation.start(best.plan)
        bound = formulation.program.solve(budget, found, start)
        if bound == math.inf:
            raise InputError("there is no plan under these rules, as the solver has proved; loosen them")
        if bound is not None and not reached:
            budget.bound = bound if rules.weighted else math.ceil(bound - _SLACK)
        if bound is None or bound < min(totals) * (1 - _SLACK) - _SLACK:
            break
        reached.append(min(totals))
    outcome = budget.outcome(model.plan_of(best.plan), best.objective, budget.bound)
    return outcome._replace(
        figures={"objectives_proved": _proved(score(instance, rules, outcome.plan), reached)}
    )


def _proved(found: Score, least: list[float]) -> int:
    """How many of the first objectives the plan has at their least."""
    figures = [found.objective, found.figures.get("shuffles", 0), found.figures["changes"]]
    are_least = np.isclose(figures[: len(least)], least, _SLACK, _SLACK)
    return int(np.logical_and.accumulate(are_least).sum()) * found.feasible


def _choices(space: PciSpace) -> Array:
    """[cells, choices]: each remainder's best value, or else all values."""
    model = space.model
    if not model.remainders_decide:
        return np.tile(np.union1d(model.values, model.today[model.fixed]), (model.cells, 1))
    value = space.network.best_value.reshape(model.cells, -1).astype(int)
    value[model.fixed, model.today[model.fixed] % model.remainders] = model.today[model.fixed]
    return np.asarray(value)
