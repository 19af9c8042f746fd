"""A whole command: its share of the runs, done here or on a cluster, and its summary."""

import logging
from contextlib import closing
from dataclasses import replace

from gpuplan.batch.expand import Batch, Run
from gpuplan.batch.group import shard_of
from gpuplan.batch.inputs import StoredInput
from gpuplan.batch.optimise import optimise
from gpuplan.batch.summarise import SummaryFile
from gpuplan.console import progress_bar
from gpuplan.core.digest import digest
from gpuplan.core.result import Summary
from gpuplan.core.signals import stop_on_signals
from gpuplan.formats.inputs import refuse_if_spared, sparing
from gpuplan.store.output import Output

log = logging.getLogger(__name__)


def run_batch(batch: Batch, force: bool, shard: str | None, progress: bool) -> list[Summary]:
    runs = shard_of(batch.runs, shard) if shard else batch.runs
    config_digest, share = batch.digest, digest([run.name for run in runs])
    output = Output.of_config(batch.folder, config_digest)
    _refuse_writing_over_inputs(batch, runs, output)
    if output.replaces_before is not None:
        log.info("going on with the --force that was left unfinished")
    output = output.forced(config_digest, share) if force else output
    output = replace(output, is_of_maps=bool(batch.runs[0].coverage))
    output.refuse_other_configs({run.name: run.settings_digest for run in runs})
    output.tidy()
    all_names = [run.name for run in batch.runs]
    with stop_on_signals() as stop, progress_bar(progress, len(runs)) as bar:
        if batch.cluster:
            from gpuplan.batch.cluster.dispatch import dispatch

            rows = dispatch(runs, output, batch.hardware, batch.cluster, stop)
        else:
            rows = optimise(runs, output, batch.hardware, stop, bar.show)
        with SummaryFile(output, all_names) as summary, closing(rows):
            for row in rows:
                summary.add(row)
                bar.show_done(len(summary.rows))
        if stop.is_set():
            log.info("stopped, with the work so far saved; the same command goes on from there")
        else:
            output.end_force(config_digest, share if len(runs) < len(batch.runs) else "*")
            output.clear_work_folders(all_names)
    return [summary.rows[run.name] for run in runs if run.name in summary.rows]


def _refuse_writing_over_inputs(batch: Batch, runs: list[Run], output: Output) -> None:
    """A run whose result would replace its own instance set fails by itself, and the others go on."""
    results = [output.result_path(run.name) for run in runs if not isinstance(run.input, StoredInput)]
    with sparing(batch.inputs()):
        for path in (batch.folder / "summary.csv", *results):
            refuse_if_spared(path)
