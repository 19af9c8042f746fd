"""The functions of the public API. docs/how-to/notebook.md shows them at work."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from gpuplan.backend.choice import Hardware
from gpuplan.backend.device import CpuDevice
from gpuplan.batch.command import run_batch
from gpuplan.batch.expand import ConfigLike, Run, expand
from gpuplan.batch.group import by_instance
from gpuplan.batch.status import Status, statuses
from gpuplan.calibration import Calibration, calibrated
from gpuplan.config import Search, Verify, parse
from gpuplan.errors import InputError, located
from gpuplan.exports import export_layer, export_result, export_table
from gpuplan.inspection import Inspection, inspect
from gpuplan.instance import Instance, Table
from gpuplan.planning import ANNEAL, Planning
from gpuplan.problems import problem_named
from gpuplan.problems.problem import Problem
from gpuplan.regression import Regression, regress
from gpuplan.result import Result, Score, Summary
from gpuplan.store.output import swept_with
from gpuplan.store.result_file import read_result
from gpuplan.verification.verifier import Verifier

log = logging.getLogger(__name__)

PlanLike: TypeAlias = Result | Mapping[str, Any] | str | PathLike[str]


def run(
    config: ConfigLike,
    overrides: Mapping[str, Any] | None = None,
    *,
    method: str = ANNEAL,
    force: bool = False,
    shard: str | None = None,
    progress: bool = False,
) -> list[Summary]:
    """What `gpuplan anneal` and `solve` do: plan every instance of a config, and write the results.

    `config` is a YAML file or a mapping of the same keys. `overrides` maps dotted keys to values. Finished
    results are kept unless `force` is set. `shard`, as in "2/8", takes only that share of the work.
    """
    return run_batch(expand(config, overrides, method), force, shard, progress)


def status(
    config: ConfigLike, overrides: Mapping[str, Any] | None = None, *, method: str = ANNEAL
) -> list[Status]:
    """Whether each run is done, failed, running or waiting, by the output folder alone."""
    return statuses(expand(config, overrides, method))


def build(config: ConfigLike, overrides: Mapping[str, Any] | None = None) -> Iterator[Instance]:
    """The instances of a config, made one at a time. The rules that it does not sweep become their own."""
    batch = expand(config, overrides)
    device = batch.hardware.device()

    def built(run: Run) -> Instance:
        instance = run.input.load(run.problem, device)
        rules = {key: rule for key, rule in run.rules.items() if f"rules.{key}" not in run.swept}
        return replace(instance, name=run.instance_name, rules={**instance.rules, **rules})

    return (built(siblings[0]) for siblings in by_instance(batch.runs))


def check(
    config: ConfigLike, overrides: Mapping[str, Any] | None = None, *, map: str | PathLike[str] | None = None
) -> list[Inspection]:
    """Read all input of a config, plan nothing, and say for each instance what was understood.

    Bad input of one instance is its `error`. `map` names a PNG file for a picture of the first.
    """
    return list(inspect(expand(config, overrides), Path(map) if map else None))


def calibrate(
    config: ConfigLike,
    measurements: str | PathLike[str],
    overrides: Mapping[str, Any] | None = None,
    *,
    plot: str | PathLike[str] | None = None,
    correction: str | PathLike[str] | None = None,
) -> Calibration:
    """Hold the loss model of a config's network against a table of measurements, and fit a correction.

    `plot` names a PNG file to write, and `correction` a file for `network.propagation.correction`.
    """
    files = (Path(path) if path else None for path in (plot, correction))
    return calibrated(expand(config, overrides), Path(measurements), *files)


def anneal(
    instance: Instance,
    *,
    rules: Mapping[str, Any] | None = None,
    search: Mapping[str, Any] | None = None,
    backend: str = "auto",
    threads: int | None = None,
    verify: Mapping[str, Any] | bool = False,
) -> Result:
    """Plan one instance by parallel tempering. `rules`, `search` and `verify` take the keys of a config."""
    problem, hardware = problem_named(instance.problem), Hardware(backend, threads)
    hardware.device()  # fails before any work
    with located(instance.name):
        instance = problem.checked(instance)
        verifier = _verifier(problem, instance, verify)
        planning = Planning(problem, instance, rules or {}, parse(Search, search or {}, "search"))
    choice = hardware.choose(planning.width)
    log.info("backend: %s", choice)
    result = planning.anneal(choice.device)
    return verifier.verified(instance, result, choice.device) if verifier else result


def solve(
    instance: Instance,
    method: str,
    *,
    rules: Mapping[str, Any] | None = None,
    search: Mapping[str, Any] | None = None,
    start: PlanLike | None = None,
    verify: Mapping[str, Any] | bool = False,
) -> Result:
    """Plan one instance by a published or an exact method of its problem, on the CPU.

    An exact method improves on the plan `start`, and none returns a worse one, if that is feasible.
    """
    if method == ANNEAL:
        return anneal(instance, rules=rules, search=search, verify=verify)
    problem = problem_named(instance.problem)
    with located(instance.name):
        instance = problem.checked(instance)
        verifier = _verifier(problem, instance, verify)
        planning = Planning(problem, instance, rules or {}, parse(Search, search or {}, "search"), method)
        result = planning.solve(
            planning.budget(start=None if start is None else _plan_arrays(problem, instance, start))
        )
    return verifier.verified(instance, result, CpuDevice()) if verifier else result


def evaluate(
    instance: Instance,
    plan: PlanLike | None = None,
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
        score = problem.score(instance, in_force, arrays)
    for doubt in score.doubts:
        log.warning("%s: %s", instance.name, doubt)
    return score


def export(
    result: Result | str | PathLike[str],
    path: str | PathLike[str],
    *,
    table: str | None = None,
    layer: str | None = None,
    reports: int = 100,
) -> None:
    """Write a result, or a result file, in the form that the suffix of `path` names.

    `.html` gives a report and `.png` a map, `.h5` and `.tif` the grid, `.csv` and `.geojson` the plan,
    `.kmz` and `.gpkg` both, and `.msi` the diagrams. With `table`, one of the result's `tables` is written as
    `.csv`. With `layer`, one layer of the report's map is written as a `.tif` with a colour table.

    An output folder gives an index page as `.html`, and the first `reports` of its results get reports.
    """
    if table is not None and layer is not None:
        raise InputError("--table and --layer are both given; keep one")
    if table is not None:
        return export_table(result if isinstance(result, Result) else read_result(result), table, Path(path))
    if layer is not None:
        return export_layer(result if isinstance(result, Result) else read_result(result), layer, Path(path))
    if not isinstance(result, Result) and Path(result).is_dir():
        from gpuplan.exports.folder import export_folder

        return export_folder(Path(result), Path(path), reports)
    if not isinstance(result, Result):
        file, result = Path(result), read_result(result)
        if Path(path).suffix.lower() == ".html":
            return export_result(result, Path(path), swept_with(file, result))
    return export_result(result, Path(path))


def predict(
    config: ConfigLike, overrides: Mapping[str, Any] | None = None, *, method: str = ANNEAL
) -> Regression:
    """Fit the objective of a finished sweep as a linear function of the swept keys."""
    return regress(expand(config, overrides, method))


def evaluate_config(config: Path, overrides: Mapping[str, Any], plan: Path | None) -> list[dict[str, Any]]:
    """What `gpuplan evaluate` does. A result is scored on its own run or instance alone, if that is there."""
    batch = expand(config, overrides)
    runs, device = batch.runs, batch.hardware.device()
    result = read_result(plan) if plan and _is_result_file(plan) else None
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
                row["status"] = "ok" if score.feasible else "infeasible"
            except InputError as error:
                if len(groups) == 1:
                    raise
                log.error("%s", error)
                row["error"] = str(error)
            rows.append(row)
    return rows


def _verifier(problem: Problem, instance: Instance, verify: Mapping[str, Any] | bool) -> Verifier | None:
    if verify is False:
        return None
    return Verifier(problem, parse(Verify, {} if verify is True else verify, "verify"), instance)


def _is_result_file(path: Path) -> bool:
    return path.suffix.lower() in (".h5", ".hdf5")


def _plan_arrays(problem: Problem, instance: Instance, plan: PlanLike | None) -> Table:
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
    given: Mapping[str, Any] = plan
    arrays: dict[str, Any] = {}
    for name, values in given.items():
        nested = isinstance(values, Mapping)
        arrays |= {f"{name}/{key}": column for key, column in values.items()} if nested else {name: values}
    return {name: np.asarray(values) for name, values in arrays.items()}
