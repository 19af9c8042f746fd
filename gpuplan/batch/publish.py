"""Writes a run's plan, and only then its verification and its grid, which may fail or take long."""

import threading
from dataclasses import replace
from functools import partial
from pathlib import Path

from gpuplan.backend.choice import Hardware
from gpuplan.backend.device import Device
from gpuplan.batch.load import Task
from gpuplan.config import parse
from gpuplan.core.errors import Interrupted
from gpuplan.core.result import Result, Summary
from gpuplan.coverage import coverage_grid
from gpuplan.propagation.scenario import Scenario
from gpuplan.store.output import Output
from gpuplan.store.result_file import write_result


def _is_of(task: Task, result: Result) -> bool:
    return (result.settings_digest, result.input_digest) == (task.run.settings_digest, task.input_digest)


def publish(task: Task, result: Result, output: Output, hardware: Hardware, stop: threading.Event) -> Summary:
    run, path = task.run, output.result_path(task.run.name)
    if (
        not result.finished
        and (theirs := output.heading(run.name))
        and theirs.finished
        and _is_of(task, theirs)
    ):
        output.drop_checkpoint(run.name)  # a node that our lock does not reach has got to the end
        return Summary.of(theirs)
    if task.planning:
        result = replace(result, settings_digest=run.settings_digest, input_digest=task.input_digest)
        if isinstance(task.source, Scenario):
            receiver = task.source.receiver.model_dump(exclude_none=True)
            propagation = task.source.propagation.model_dump(mode="json", exclude_defaults=True)
            result = replace(
                result, config={**result.config, "receiver": receiver, "propagation": propagation}
            )
        if run.problem.verifiable:
            result = replace(result, config={**result.config, "verify": False})  # not yet, if at all
        if relief := run.problem.relief_of(task.source):
            result = replace(result, terrain=relief.sketch())
        write_result(path, result)
    if not result.finished:
        return Summary.of(result)
    output.drop_checkpoint(run.name)
    if task.is_too_large:
        hardware = hardware._replace(backend="cpu")
    try:
        if verify := task.verify:
            result = hardware.run(
                lambda device: verify(result, device, stop), run.name, "its verification is"
            )
            write_result(path, result)
        if task.needs_grid:
            hardware.run(partial(_add_grid, task, result, path, stop), run.name, "the grid is")
    except Interrupted:
        return replace(Summary.of(result), status="interrupted")
    return Summary.of(result)


def _add_grid(task: Task, result: Result, path: Path, stop: threading.Event, device: Device) -> None:
    run = task.run
    assert run.grid
    rules = parse(run.problem.rules, result.config["rules"])
    grid = coverage_grid(run.grid, run.problem, rules, result, task.source, device, stop)
    write_result(path, replace(result, grid=grid, config={**result.config, "grid": run.grid_keys}))
