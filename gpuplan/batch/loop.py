"""The batch loop."""

import logging
from dataclasses import replace
from pathlib import Path

from gpuplan.backend.choice import choose_device
from gpuplan.batch.grids import coverage_grid
from gpuplan.batch.output import file_stem, write_summary
from gpuplan.batch.planning import Planning
from gpuplan.batch.progress import progress_bar
from gpuplan.batch.sources import entries_of
from gpuplan.config import Config
from gpuplan.errors import InputError, VerificationError, located
from gpuplan.formats.result_file import write_result
from gpuplan.problems import problem_named
from gpuplan.result import Summary
from gpuplan.search.tempering import advance

log = logging.getLogger(__name__)


def run_batch(config: Config, path: Path, progress: bool) -> list[Summary]:
    problem, entries = problem_named(config.problem), entries_of(config, path)
    device, rows = choose_device(config.backend, config.threads), []
    announced = False
    with progress_bar(progress) as show:
        for entry in entries:
            try:
                instance, scene = entry.load(problem, device)
                with located(entry.origin), located(entry.name):
                    planning = Planning(problem, instance, config.rules, config.search)
                if not announced:
                    announced = True
                    log.info("backend: %s", device)
                search = planning.start(device)
                while not search.done:
                    advance([search])
                    show(entry.name, search.progress, search.best_objective)
                result = planning.result(search.finish(), device.backend)
                if config.grid:
                    result = replace(
                        result,
                        grid=coverage_grid(config.grid, problem, planning.rules, result, scene, device),
                    )
                write_result(config.output / f"{file_stem(entry.name)}.h5", result)
                rows.append(Summary.of(result))
            except (InputError, VerificationError) as error:
                if isinstance(error, InputError) and not config.instances:
                    raise
                log.error("%s", error)
                rows.append(Summary(entry.name, "failed", error=str(error)))
    write_summary(config.output, rows)
    return rows
