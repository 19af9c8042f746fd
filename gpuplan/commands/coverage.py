"""`gpuplan coverage`: today's network, or a given plan, as a result with its grid."""

import math
import threading
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from gpuplan.batch.command import run_batch
from gpuplan.batch.expand import ConfigLike, expand, only_run
from gpuplan.batch.work import Reading, Work
from gpuplan.console import progress_bar
from gpuplan.core.errors import InputError
from gpuplan.core.result import COVERAGE, Result, Summary
from gpuplan.formats.inputs import refuse_if_spared, sparing
from gpuplan.plans import PlanLike, is_result_file
from gpuplan.prediction.points import Asked
from gpuplan.store import result_file
from gpuplan.store.hdf5 import format_of
from gpuplan.store.output import Output


def coverage(
    config: ConfigLike,
    overrides: Mapping[str, Any] | None = None,
    *,
    plan: PlanLike | None = None,
    out: str | PathLike[str] | None = None,
    outages: bool = False,
    progress: bool = False,
) -> Result:
    """Map the network of a config of one run: as it is today, or under `plan`. Nothing is searched.

    With `out`, the result is written to that file, and its grid is never held whole. With `outages`, it
    also has a table of who loses service when each site fails alone.
    """
    file = Path(plan).expanduser() if isinstance(plan, str | PathLike) else None
    batch = expand(config, overrides, COVERAGE, Asked(file, outages))
    run, hardware = only_run(batch, "narrow it to one with --set, or map them all without --out")
    path, stop = None if out is None else Path(out).expanduser(), threading.Event()
    with sparing(batch.inputs()), progress_bar(progress, 1) as bar:
        if path:
            _refuse_to_replace(path)
        hardware.device()  # fails before any work
        reading = Reading(run, hardware)
        work = Work(run, reading.source, reading.opened, needs_grid=bool(run.grid))
        bar.show(f"{run.name}: judging its points", math.nan, math.nan)
        result = work.description().added_to(work.predicted(hardware, stop, plan))

        def keep(whole: Result) -> Result:
            if not path:
                return replace(whole, grid=whole.grid and whole.grid.in_memory())
            result_file.write_result(path, whole)
            return result_file.read_result(path)

        bar.show(f"{run.name}: working out its grid", math.nan, math.nan)
        return next(work.complete(result, keep, hardware, stop), None) or keep(result)


def _refuse_to_replace(path: Path) -> None:
    if not is_result_file(path):
        raise InputError(f"{path}: a result is HDF5; end its name in .h5")
    refuse_if_spared(path)
    is_result = format_of(path) == result_file.FORMAT
    if path.exists() and not (is_result and result_file.read_heading(path).method == COVERAGE):
        raise InputError(f"{path}: this is no result of coverage, and would be lost; write to another name")


def map_config(
    config: Path, overrides: Mapping[str, Any], asked: Asked, out: Path | None, force: bool, shard: str | None
) -> list[dict[str, Any]]:
    """What the command does. Returns a row for each run."""
    if out:
        if shard:
            raise InputError("--out is for one run, and --shard for many; keep one")
        result = coverage(config, overrides, plan=asked.plan, out=out, outages=asked.outages, progress=True)
        return [_row(Summary.of(result), out)]
    batch = expand(config, overrides, COVERAGE, asked)
    rows = run_batch(batch, force, shard, progress=True)
    return [_row(row, Output(batch.folder).result_path(row.instance)) for row in rows]


def _row(row: Summary, path: Path) -> dict[str, Any]:
    found = {"instance": row.instance, "status": row.status, "coverage_percent": row.coverage_percent}
    if row.status != "ok":
        return found | {"error": row.error}
    return found | result_file.read_heading(path).figures | {"file": str(path)}
