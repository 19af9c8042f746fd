"""A whole command: its share of the runs, done here or on a cluster, and its summary."""

import logging
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path

from gpuplan.batch.intake import Batch
from gpuplan.batch.loop import Loop
from gpuplan.batch.output import Output
from gpuplan.batch.progress import progress_bar
from gpuplan.batch.runs import Setup, shard_of
from gpuplan.batch.signals import stop_on_signals
from gpuplan.batch.summary import SummaryFile
from gpuplan.errors import GpuplanError
from gpuplan.formats.locks import Lock
from gpuplan.result import Summary

log = logging.getLogger(__name__)


def run_batch(setup: Setup, method: str, force: bool, shard: str | None, progress: bool) -> list[Summary]:
    config = setup.config
    units = shard_of(setup.units, shard) if shard else setup.units
    runs = [run for unit in units for run in unit.runs]
    output = Output(config.output, _now_in(config.output) if force else None)
    output.refuse_other_configs(runs)
    output.tidy()
    batch = Batch(config, output, method, len(runs))
    all_names = [run.name for unit in setup.units for run in unit.runs]
    summary = SummaryFile(output, all_names)
    with stop_on_signals() as stop, progress_bar(progress, len(runs)) as bar:
        if config.cluster:
            from gpuplan.batch.cluster import cluster_rows

            rows = cluster_rows(batch, units, stop)
        else:
            rows = Loop(batch, stop, bar.show).rows(units)
        try:
            with closing(rows):
                for row in rows:
                    summary.add(row)
                    bar.show_done(len(summary.rows))
        except BaseException:
            with suppress(GpuplanError):
                summary.write()
            raise
        summary.write()
        if stop.is_set():
            log.info("stopped, with the work so far saved; the same command goes on from there")
        else:
            _clear_work_folders(output, all_names)
    return [summary.rows[run.name] for run in runs if run.name in summary.rows]


def _now_in(folder: Path) -> float:
    """By the clock that dates the folder's files, which on a cluster is not this machine's."""
    with Lock.wait_for(folder / "summary.csv") as lock:
        return lock.touch()


def _clear_work_folders(output: Output, names: Sequence[str]) -> None:
    with suppress(OSError):
        output.checkpoints.rmdir()
    kept = output.instance_path("").parent
    if kept.exists() and all(output.result_path(name).exists() for name in names):
        for path in kept.glob("*.h5"):
            with Lock.wait_for(path):
                path.unlink(missing_ok=True)
        with suppress(OSError):
            kept.rmdir()
