"""Objectives in order of priority. Each later one is planned under rules that hold the earlier ones."""

from typing import Any

from gpuplan.core.instance import Instance, Table
from gpuplan.problems.problem import Method
from gpuplan.problems.siting.rules import Rules
from gpuplan.problems.siting.score import score
from gpuplan.search.budget import Budget
from gpuplan.search.outcome import Outcome
from gpuplan.search.stages import followed_by, share_of


class _KeepingCoverage(Rules):
    """Even `cost` must keep the coverage."""

    @property
    def counts_every_user(self) -> bool:
        return False

    @property
    def required_percent(self) -> float:
        return self.coverage_percent


def rules_of_stage(instance: Instance, rules: Rules, stage: int, plan: Table) -> Rules:
    """`plan` is that of the stage before."""
    objectives, reached = [rules.objective, *rules.then], score(instance, rules, plan)
    held: dict[str, dict[str, Any]] = {
        "connected": {"coverage_percent": max(1e-12, reached.coverage_percent or 0)},
        "stations": {"stations": int(reached.figures["stations"])},
        "balance": {"min_load": reached.figures["least_load"]},
    }
    values: dict[str, Any] = {**dict(rules), "objective": objectives[stage], "then": []}
    for earlier in objectives[:stage]:
        values |= held[earlier]
    kind = Rules if objectives[stage] == "connected" else _KeepingCoverage
    return kind.model_construct(**values | {"unserved_cost": None})


def in_order(method: Method) -> Method:
    def solve(instance: Instance, rules: Rules, budget: Budget) -> Outcome:
        if not rules.then:
            return method(instance, rules, budget)
        stages, left = 1 + len(rules.then), budget.search
        if left.seconds:
            left = left.model_copy(update={"seconds": max(1e-3, left.seconds - budget.elapsed)})
        spent = budget.elapsed
        outcome = method(instance, rules, Budget(share_of(left, 0, stages), budget.stop, budget.start))
        for stage in range(1, stages if score(instance, rules, outcome.plan).feasible else 0):
            budget.note(outcome.objective, outcome.plan.copy)
            aim = rules_of_stage(instance, rules, stage, outcome.plan)
            later = method(instance, aim, Budget(share_of(left, stage, stages), budget.stop, outcome.plan))
            old, new = (score(instance, aim, one.plan) for one in (outcome, later))
            if not new.feasible or (new.objective - old.objective) * (1 if aim.maximises else -1) < 0:
                later = later._replace(plan=outcome.plan)
            outcome = followed_by(outcome, later, score(instance, rules, later.plan).objective)
        return outcome._replace(seconds=spent + outcome.seconds)

    return solve
