"""`siting` as a mixed-integer program, for the rules that are linear."""

import math
from functools import partial

import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array, Instance
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.siting.methods.greedy import greedy
from gpuplan.problems.siting.model import Model
from gpuplan.problems.siting.rules import Rules, weights
from gpuplan.problems.siting.score import score
from gpuplan.search.budget import Budget
from gpuplan.search.milp import Program, require_room
from gpuplan.search.outcome import Outcome


class _Formulation:
    """The objective is `sign` times the program's, plus `offset`."""

    def __init__(self, model: Model, rules: Rules) -> None:
        instance, links, program = model.instance, model.links, Program()
        site, user, weight = links["site"], links["point"], weights(instance, rules)
        capacity, demand = instance.sites["capacity"], instance.points["demand"][user]
        site_cost = np.full(len(capacity), float(rules.objective == "stations"))
        link_cost = np.zeros(len(site))
        self.program, self.sign, self.offset = program, math.copysign(1, model.unit), 0.0
        if model.rules.counts_every_user:
            weight = np.ones(len(weight))
        if rules.objective == "connected":
            self.sign, link_cost = -1, -weight[user]
        elif rules.objective == "cost":
            site_cost = instance.sites["cost"] + rules.idle_cost * capacity
            link_cost = links["cost"] - rules.idle_cost * demand - (rules.unserved_cost or 0)
            self.offset = (rules.unserved_cost or 0) * len(weight)
        self.open, self.link = program.variables(site_cost, model.network.kept), program.variables(link_cost)

        must = (rules.required_percent == 100) & (weight > 0) & model.analysis.reachable
        program.add(program.rows(len(weight), must, 1)[user], self.link)
        program.at_most(0, (self.link, 1), (self.open[site], -1))
        most = np.minimum(capacity, np.bincount(site, demand, len(capacity)))
        program.add(program.at_most(0, (self.open, -most))[site], self.link, demand)
        program.add(program.rows(1, most=model.network.most_open), self.open)
        if 0 < rules.required_percent < 100:
            needed = min(weight.sum() * rules.required_percent / 100, weight[model.analysis.reachable].sum())
            program.add(program.rows(1, needed * (1 - TIE / 2)), self.link, weight[user])
        if rules.min_load:
            program.add(program.at_most(0, (self.open, rules.min_load))[site], self.link, -demand)
        if rules.objective == "balance":
            least = np.broadcast_to(program.variables(-1, 0, most.max(), whole=False), self.open.shape)
            program.add(
                program.at_most(most.max(), (least, 1), (self.open, most.max()))[site], self.link, -demand
            )


def solve_exactly(instance: Instance, rules: Rules, budget: Budget) -> Outcome:
    for rule in ("overlap", "taper", "min_ci_db"):
        if getattr(rules, rule) is not None:
            raise InputError(f"rules.{rule}: exact cannot model this rule, which is not linear; use anneal")
    model = Model(instance, rules)
    require_room(8 * len(model.links["site"]))
    plans = [(model.network.kept > 0, np.full(instance.point_count, -1))]

    def rank(plan: tuple[Array, Array]) -> tuple[float, float]:
        objective, violations = model.measure(*plan)
        return violations, objective / model.unit

    def found(form: _Formulation, values: Array) -> None:
        keep(values[form.open] > 0.5, model.link_of_each_user(values[form.link] > 0.5))

    def keep(is_open: Array, link: Array) -> None:
        plans[0] = min(plans[0], (is_open, link), key=rank)
        objective, violations = model.measure(*plans[0])
        budget.note(math.nan if violations else objective, partial(model.decoded, *plans[0]))

    def solved(aim: Rules) -> float | None:
        form, start = _Formulation(model, aim), None
        if not rank(plans[0])[0]:
            start = form.program.blank()
            start[form.open], start[form.link] = plans[0][0], np.isin(np.arange(len(form.link)), plans[0][1])

        def prove(bound: float) -> None:
            budget.bound = form.sign * bound + form.offset if aim is rules else budget.bound

        bound = form.program.solve(budget, partial(found, form), start, proved=prove)
        return None if bound is None else form.sign * bound + form.offset

    if budget.start and score(instance, rules, budget.start).feasible:
        keep(*model.encoded(budget.start))
    elif budget.search.start != "nothing":
        keep(*greedy(model))
    bound = solved(rules)
    if bound is not None and math.isinf(bound):  # so the best partial plan is the one that connects most
        counts = ["count"] if rules.objective == "cost" else rules.weight_by
        solved(rules.model_copy(update={"objective": "connected", "weight_by": counts}))
    bounds = [one for one in (bound, model.bound()) if one is not None and math.isfinite(one)]
    tightest = max(bounds, key=lambda one: one / model.unit) if bounds and not model.is_hopeless else None
    return budget.outcome(model.decoded(*plans[0]), model.measure(*plans[0])[0], tightest)
