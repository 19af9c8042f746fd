"""How far a batch has got, by its output folder alone."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from gpuplan.batch.expand import Batch, ConfigLike, Run, expand
from gpuplan.batch.summarise import written_rows
from gpuplan.core.errors import ResultError
from gpuplan.formats.owners import time_in
from gpuplan.planning import ANNEAL
from gpuplan.store.checkpoint_file import read_progress
from gpuplan.store.locks import is_at_work
from gpuplan.store.output import Output

STATES = ("done", "failed", "running", "waiting")


@dataclass(frozen=True)
class Status:
    """`state` is `done`, `failed`, `running` or `waiting`. `note` has a cause, or a checkpoint's progress."""

    instance: str
    state: str
    note: str | None = None


def status(
    config: ConfigLike, overrides: Mapping[str, Any] | None = None, *, method: str = ANNEAL
) -> list[Status]:
    """Whether each run is done, failed, running or waiting, by the output folder alone."""
    return _statuses(expand(config, overrides, None if method == ANNEAL else method))


def _statuses(batch: Batch) -> list[Status]:
    output = replace(Output.of_config(batch.folder, batch.digest), is_of_maps=bool(batch.runs[0].coverage))
    now, rows = time_in(batch.folder), written_rows(output)
    errors = {name: row.get("error", "") for name, row in rows.items() if row.get("status") == "failed"}
    return [_status(run, output, now, errors.get(run.name)) for run in batch.runs]


def _status(run: Run, output: Output, now: float, error: str | None) -> Status:
    # In this order, since a run writes its result before it lets go of its lock.
    if is_at_work(output.result_path(run.name), now):
        return Status(run.name, "running", read_progress(output.checkpoint_path(run.name)))
    try:
        heading = output.own_result(run.name, run.settings_digest, None)
    except ResultError as fault:
        return Status(run.name, "failed", str(fault))
    if error is not None and not _has_moved_on(run, output):
        return Status(run.name, "failed", error)
    if heading and heading.finished and (heading.grid or not run.grid):
        return Status(run.name, "done", None if heading.feasible else "infeasible")
    return Status(run.name, "waiting", read_progress(output.checkpoint_path(run.name)))


def _has_moved_on(run: Run, output: Output) -> bool:
    """Whether its result is newer than the summary that calls it failed."""
    try:
        return output.result_path(run.name).stat().st_mtime > (output.folder / "summary.csv").stat().st_mtime
    except OSError:
        return False
