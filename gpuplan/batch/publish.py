"""Writes a run's plan, and only then its verification and its grid, which may fail or take long."""

import threading
from dataclasses import replace

from gpuplan.backend.choice import Hardware
from gpuplan.batch.load import Task
from gpuplan.core.errors import Interrupted
from gpuplan.core.result import Result, Summary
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
        result = task.described(result)
        write_result(path, result)
    if not result.finished:
        return Summary.of(result)
    output.drop_checkpoint(run.name)
    if task.is_too_large:
        hardware = hardware._replace(backend="cpu")

    def keep(fuller: Result) -> Result:
        write_result(path, fuller)
        return fuller

    row = Summary.of(result)
    try:
        for fuller in task.complete(result, keep, hardware, stop):
            row = Summary.of(fuller)
    except Interrupted:
        return replace(row, status="interrupted")
    return row
