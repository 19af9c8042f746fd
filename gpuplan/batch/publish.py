"""Writes a run's plan, and only then its verification and its grid, which may fail or take long."""

import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Self

from gpuplan.backend.choice import Hardware
from gpuplan.batch.load import Task
from gpuplan.batch.work import Description
from gpuplan.core.errors import Interrupted
from gpuplan.core.result import Result, Summary
from gpuplan.store.output import Output
from gpuplan.store.result_file import read_result, write_result


class Destination(NamedTuple):
    """All that it takes to store a task's fresh result, in any process."""

    path: Path
    settings_digest: str
    input_digest: str
    description: Description

    @classmethod
    def of(cls, task: Task, output: Output) -> Self:
        path = output.result_path(task.run.name)
        return cls(path, task.run.settings_digest, task.input_digest, task.description())

    def store(self, result: Result) -> Result:
        result = replace(result, settings_digest=self.settings_digest, input_digest=self.input_digest)
        result = self.description.added_to(result)
        write_result(self.path, result)
        return result


def finished_elsewhere(task: Task, output: Output) -> Result | None:
    """By a node that our lock does not reach."""
    theirs, digests = output.heading(task.run.name), (task.run.settings_digest, task.input_digest)
    is_ours = theirs and theirs.finished and (theirs.settings_digest, theirs.input_digest) == digests
    return read_result(output.result_path(task.run.name)) if is_ours else None


def complete(
    task: Task,
    result: Result,
    output: Output,
    hardware: Hardware,
    stop: threading.Event,
    show_stage: Callable[[str], None],
) -> Summary:
    """`result` is stored already."""
    if not result.finished:
        return Summary.of(result)
    path = output.result_path(task.run.name)
    output.drop_checkpoint(task.run.name)
    if task.is_too_large:
        hardware = hardware._replace(backend="cpu")

    def keep(fuller: Result) -> Result:
        write_result(path, fuller)
        return fuller

    row = Summary.of(result)
    show_stage("verifying" if task.verify else "working out its grid" if task.needs_grid else "done")
    try:
        for fuller in task.complete(result, keep, hardware, stop):
            row = Summary.of(fuller)
            show_stage("working out its grid" if task.needs_grid and not fuller.grid else "done")
    except Interrupted:
        return replace(row, status="interrupted")
    return row
