"""The functions of the public API. docs/python.md shows them at work."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from gpuplan.backend.choice import choose_device
from gpuplan.batch.loop import run_batch
from gpuplan.batch.planning import Planning
from gpuplan.batch.sources import ConfigLike, entries_of, load_config
from gpuplan.config import Search, parse
from gpuplan.errors import InputError, located
from gpuplan.formats.result_file import read_result
from gpuplan.instance import Instance, Table
from gpuplan.problems import problem_named
from gpuplan.problems.problem import Problem
from gpuplan.report.export import export_result
from gpuplan.result import Result, Score, Summary
from gpuplan.search.tempering import advance

log = logging.getLogger(__name__)


def run(
    config: ConfigLike, overrides: Mapping[str, Any] | None = None, *, progress: bool = False
) -> list[Summary]:
    """What `gpuplan anneal` does: plan every instance of a config, and write the results and summary.

    `config` is a YAML file or a mapping of the same keys. `overrides` maps dotted keys to values.
    """
    return run_batch(*load_config(config, overrides), progress)


def build(config: ConfigLike, overrides: Mapping[str, Any] | None = None) -> Iterator[Instance]:
    """The instances of a config, made one at a time. The config's rules become their own."""
    checked, path = load_config(config, overrides)
    problem, entries = problem_named(checked.problem), entries_of(checked, path)
    device = choose_device(checked.backend, checked.threads)
    rules = parse(problem.rules, checked.rules, "rules").model_dump(mode="json", exclude_unset=True)
    instances = (entry.load(problem, device).instance for entry in entries)
    return (replace(instance, rules={**instance.rules, **rules}) for instance in instances)


def anneal(
    instance: Instance,
    *,
    rules: Mapping[str, Any] | None = None,
    search: Mapping[str, Any] | None = None,
    backend: str = "auto",
    threads: int | None = None,
) -> Result:
    """Plan one instance by parallel tempering. `rules` and `search` take the keys of a config."""
    problem, device = problem_named(instance.problem), choose_device(backend, threads)
    with located(instance.name):
        planning = Planning(
            problem, problem.checked(instance), rules or {}, parse(Search, search or {}, "search")
        )
    log.info("backend: %s", device)
    tempering = planning.start(device)
    while not tempering.done:
        advance([tempering])
    return planning.result(tempering.finish(), device.backend)


def evaluate(
    instance: Instance,
    plan: Result | Mapping[str, Any] | str | PathLike[str] | None = None,
    *,
    rules: Mapping[str, Any] | None = None,
) -> Score:
    """Score a plan, given as arrays, a result or a file; without one, today's network."""
    problem = problem_named(instance.problem)
    with located(instance.name):
        instance = problem.checked(instance)
        in_force = problem.rules_for(instance, rules or {})
    arrays = _plan_arrays(problem, instance, plan)
    with located(instance.name):
        return problem.score(instance, in_force, arrays)


def export(result: Result | str | PathLike[str], path: str | PathLike[str]) -> None:
    """Write a result, or a result file, in the form that the suffix of `path` names.

    `.h5` and `.tif` give the grid, `.csv` and `.geojson` the plan, `.png` a map and `.html` a report.
    """
    export_result(result if isinstance(result, Result) else read_result(result), Path(path))


def evaluate_config(config: Path, overrides: Mapping[str, Any], plan: Path | None) -> list[dict[str, Any]]:
    """What `gpuplan evaluate` does. A result is scored on its own instance alone, if that is there."""
    checked, path = load_config(config, overrides)
    problem, entries = problem_named(checked.problem), entries_of(checked, path)
    result = read_result(plan) if plan and _is_result_file(plan) else None
    if result:
        entries = [entry for entry in entries if entry.name == result.instance.partition("@")[0]] or entries
    device = choose_device(checked.backend, checked.threads)
    rows = []
    for entry in entries:
        row: dict[str, Any] = {"instance": entry.name, "status": "failed", "objective": None}
        row.update(coverage_percent=None, feasible=False, violations=(), error=None)
        try:
            instance = entry.load(problem, device).instance
            with located(entry.origin):
                score = evaluate(instance, result or plan, rules=checked.rules)
            row.update({key: getattr(score, key) for key in row if hasattr(score, key)})
            row["status"] = "ok" if score.feasible else "infeasible"
        except InputError as error:
            if len(entries) == 1:
                raise
            log.error("%s", error)
            row["error"] = str(error)
        rows.append(row)
    return rows


def _is_result_file(path: Path) -> bool:
    return path.suffix.lower() in (".h5", ".hdf5")


def _plan_arrays(
    problem: Problem, instance: Instance, plan: Result | Mapping[str, Any] | str | PathLike[str] | None
) -> Table:
    if isinstance(plan, str | PathLike):
        plan = read_result(plan) if _is_result_file(Path(plan)) else problem.read_plan(Path(plan), instance)
    if isinstance(plan, Result):
        if plan.problem != problem.name or not np.array_equal(plan.sites["id"], instance.sites["id"]):
            raise InputError(
                f"the plan of {plan.instance} is for other sites than {instance.name}; give its own"
            )
        return plan.plan
    plan = problem.baseline(instance) if plan is None else plan
    if plan is None:
        raise InputError(f"{instance.name} has no plan of today; give one to score")
    return {name: np.asarray(values) for name, values in plan.items()}
