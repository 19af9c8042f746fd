"""`gpuplan evaluate`: the scorer's verdict on a plan, or on today's network."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gpuplan.batch.expand import expand
from gpuplan.batch.group import by_instance
from gpuplan.core.errors import InputError, located, require_kind
from gpuplan.core.instance import Instance
from gpuplan.core.result import Score
from gpuplan.plans import PlanLike, is_result_file, plan_arrays
from gpuplan.problems import problem_named
from gpuplan.store.result_file import read_result

log = logging.getLogger(__name__)


def evaluate(
    instance: Instance,
    plan: PlanLike | None = None,
    *,
    rules: Mapping[str, Any] | None = None,
) -> Score:
    """Score a plan, given as arrays, a data frame, a result or a file; without one, today's network."""
    require_kind("instance", instance, Instance, "an Instance, as from gpuplan.build or read_instances")
    require_kind("rules", rules, Mapping | None, "a mapping of rules")
    problem = problem_named(instance.problem)
    with located(instance.name):
        instance = problem.checked(instance)
        in_force = problem.rules_for(instance, rules or {})
    arrays = plan_arrays(problem, instance, plan)
    with located(instance.name):
        score = problem.scoring.score(instance, in_force, arrays)
    for doubt in score.doubts:
        log.warning("%s: %s", instance.name, doubt)
    return score


def evaluate_config(config: Path, overrides: Mapping[str, Any], plan: Path | None) -> list[dict[str, Any]]:
    """What `gpuplan evaluate` does. A result is scored on its own run or instance alone, if that is there."""
    batch = expand(config, overrides)
    runs, device = batch.runs, batch.hardware.device()
    result = read_result(plan) if plan and is_result_file(plan) else None
    if result:
        own = [run for run in runs if run.name == result.instance]
        runs = own or [run for run in runs if run.input.name == result.instance.rpartition("@")[0]] or runs
    rows, groups = [], by_instance(runs)
    for siblings in groups:
        instance = None
        for run in siblings:
            row: dict[str, Any] = {"instance": run.name, "status": "failed", "objective": None}
            row.update(coverage_percent=None, feasible=False, violations=(), error=None)
            try:
                instance = instance or run.input.load(run.problem, device)
                with located(run.input.origin):
                    score = evaluate(instance, result or plan, rules=run.rules)
                row.update({key: getattr(score, key) for key in row if hasattr(score, key)})
                row |= {
                    key: score.figures[key] for key in ("expected_percent", "cost") if key in score.figures
                }
                row["status"] = "ok" if score.feasible else "infeasible"
            except InputError as error:
                if len(groups) == 1:
                    raise
                log.error("%s", error)
                row["error"] = str(error)
            rows.append(row)
    return rows
