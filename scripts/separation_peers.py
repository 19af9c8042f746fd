"""`separation` for toulbar2 and for CP-SAT. Each returns every carrier's channel, or why it has none.

Both get the same reductions as gpuplan: merged constraints, and a greedy plan's band. Building a model is not
counted against their time.
"""

import itertools
import math
import time
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from gpuplan import Instance
from gpuplan.problems.separation import PROBLEM
from gpuplan.problems.separation.model import Model, Terms

_MOST_TABLE_CELLS = 100_000_000


def _model(instance: Instance) -> Model:
    return PROBLEM.searches.space(instance, PROBLEM.rules_for(instance, {})).model


def _slot_pairs(model: Model) -> Iterator[tuple[int, int, Terms]]:
    """Each pair of slots, with the terms between their units."""
    terms, grouped = model.terms.binding(), defaultdict(list)
    for index, units in enumerate(
        zip(model.unit_of_part[terms.first], model.unit_of_part[terms.second], strict=True)
    ):
        grouped[units].append(index)
    for units, indices in grouped.items():
        ours, theirs = (range(*model.first_slot[unit : unit + 2]) for unit in units)
        own = terms.where(np.array(indices))
        for pair in (
            itertools.combinations(ours, 2) if units[0] == units[1] else itertools.product(ours, theirs)
        ):
            yield *pair, own


def toulbar2(instance: Instance, seconds: float, goal: float) -> np.ndarray | str:
    """Tables of costs under its variable neighbourhood search; or ever narrower bands, one at a time."""
    import pytoulbar2

    model = _model(instance)
    pairs, width = list(_slot_pairs(model)), model.choice.shape[1]
    if len(pairs) * width**2 > _MOST_TABLE_CELLS:
        return "too large"
    if model.objective == "order":
        return "no model"
    channel, top, best = model.channels[model.choice], 10**12, None
    scale = 1 if (model.terms.cost[np.isfinite(model.terms.cost)] % 1 == 0).all() else 10**6
    highest = np.zeros_like(model.own_cost)
    np.maximum.at(highest, model.unit_of_part, channel)
    limit = math.inf
    while seconds > 0 and limit >= goal:
        problem = pytoulbar2.CFN(top, vns=-4 if model.objective == "penalty" else None, verbose=-1)
        for slot, unit in enumerate(model.unit_of_slot):
            problem.AddVariable(f"x{slot}", range(width))
            own = np.where(highest[unit] <= limit, scale * model.own_cost[unit], top)
            problem.CFN.wcsp.postUnaryConstraint(slot, np.minimum(own, top).round().tolist())
        for one, other, terms in pairs:
            apart = np.abs(channel[terms.first][:, :, None] - channel[terms.second][:, None, :]).T
            costs = np.where(terms.broken(apart), scale * terms.cost, 0).sum(axis=2).T
            problem.CFN.wcsp.postBinaryConstraint(one, other, costs.clip(0, top).round().ravel().tolist())
        started = time.perf_counter()
        found = problem.Solve(timeLimit=math.ceil(seconds))
        seconds -= time.perf_counter() - started
        if not found:
            break
        best = model.channels[model.channel_indices(np.array(found[0]))]
        limit = -1 if model.objective == "penalty" else best.max() - 1
    return "no plan" if best is None else best


def cp_sat(instance: Instance, seconds: float, goal: float) -> np.ndarray | str:
    """A channel for each carrier, and a disjunction for each constraint."""
    from ortools.sat.python import cp_model

    model, problem = _model(instance), cp_model.CpModel()
    parts, terms, costs = model.parts, model.terms.binding(), []
    carriers: list[list[cp_model.IntVar]] = [[] for _ in parts.size]
    for unit, own_cost in enumerate(model.own_cost):
        members, allowed = np.flatnonzero(model.unit_of_part == unit), np.isfinite(own_cost)
        rows = model.channels[model.choice[members][:, allowed]]
        for _ in range(parts.size[members[0]]):
            own = [
                problem.new_int_var_from_domain(cp_model.Domain.from_values(row.tolist()), "") for row in rows
            ]
            for part, variable in zip(members, own, strict=True):
                carriers[part].append(variable)
            if len(own) > 1 or own_cost[allowed].any():
                costs.append(10**6 * (cost := problem.new_int_var(0, int(own_cost[allowed].max()), "")))
                problem.add_allowed_assignments(
                    [*own, cost], np.vstack([rows, own_cost[allowed]]).T.astype(int).tolist()
                )
    for first, second, distance, exact, cost in zip(*(column.tolist() for column in terms), strict=True):
        if first == second and cost == math.inf and not exact:
            for lower, higher in itertools.pairwise(carriers[first]):
                problem.add(higher - lower >= distance)
            continue
        ours, theirs = carriers[first], carriers[second]
        for one, other in (
            itertools.combinations(ours, 2) if first == second else itertools.product(ours, theirs)
        ):
            near = (
                cp_model.Domain.from_values([-distance, distance]).complement()
                if exact
                else cp_model.Domain(1 - distance, distance - 1)
            )
            kept = problem.add_linear_expression_in_domain(one - other, near.complement())
            if cost < math.inf:
                kept.only_enforce_if(~(broken := problem.new_bool_var("")))
                costs.append(round(10**6 * cost) * broken)
                if cost < 0:
                    problem.add_linear_expression_in_domain(one - other, near).only_enforce_if(broken)
    every, scale = [variable for own in carriers for variable in own], 1
    if model.objective == "penalty":
        scale = 10**6
        problem.minimize(sum(costs))
    elif model.objective == "order":
        used = [problem.new_bool_var("") for _ in model.channels]
        for variable, (channel, flag) in itertools.product(
            every, zip(model.channels.tolist(), used, strict=True)
        ):
            problem.add(variable != channel).only_enforce_if(~flag)
        problem.minimize(sum(used))
    else:
        problem.add_max_equality(highest := problem.new_int_var(0, int(model.channels[-1]), ""), every)
        problem.minimize(highest)

    class StopAtGoal(cp_model.CpSolverSolutionCallback):
        def on_solution_callback(self) -> None:
            if self.objective_value <= goal * scale:
                self.stop_search()

    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds = seconds
    if solver.solve(problem, StopAtGoal()) not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return "no plan"
    return np.array([solver.value(variable) for variable in every])
