"""The batch loop of one process: search, checkpoint, verify, write."""

import logging
import threading
import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace

from gpuplan.backend.choice import choose_device
from gpuplan.backend.device import CpuDevice, Device
from gpuplan.batch.grids import coverage_grid
from gpuplan.batch.intake import Batch, Task, one_ahead, tasks_of
from gpuplan.batch.launches import Launches
from gpuplan.batch.planning import ANNEAL
from gpuplan.batch.progress import Show
from gpuplan.batch.runs import Unit
from gpuplan.config import parse
from gpuplan.errors import Interrupted, OutputError, located
from gpuplan.formats.checkpoint_file import Checkpoint, write_checkpoint
from gpuplan.formats.result_file import read_result, write_result
from gpuplan.result import Result, Summary
from gpuplan.search.tempering import Tempering

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.25


class Loop:
    def __init__(self, batch: Batch, stop: threading.Event, show: Show) -> None:
        self._batch, self._stop, self._show = batch, stop, show
        self._device = choose_device(batch.config.backend, batch.config.threads)
        self._announced = False

    def rows(self, units: Sequence[Unit]) -> Generator[Summary, None, None]:
        """Do the runs, and yield each one's row as it ends. Those that another process has come last."""
        taken: list[Unit] = []
        yield from self._pass(units, taken)
        if taken and not self._stop.is_set():
            log.info("waiting for %s, which another process is planning", taken[0].runs[0].name)
        while taken and not self._stop.wait(_POLL_SECONDS):
            units, taken = taken, []
            yield from self._pass(units, taken)

    def _pass(self, units: Sequence[Unit], taken: list[Unit]) -> Iterator[Summary]:
        launches = Launches(self._device, self._batch.config.threads, sum(len(unit.runs) for unit in units))
        try:
            with closing(one_ahead(tasks_of(self._batch, units, self._device), self._stop)) as items:
                while not self._stop.is_set():
                    yield from self._fill(launches, items, taken)
                    if not (launches.running or launches.waiting):
                        break
                    yield from self._step(launches)
                    yield from self._tend(launches)
            for search, task in launches.running.items():
                self._checkpoint(search, task)
            for search, task in launches.running.items():
                yield self._conclude(task, search, finished=False)
        finally:
            for task in (*launches.running.values(), *launches.waiting):
                task.lock.release()

    def _fill(
        self, launches: Launches, items: Iterator[Task | Summary | Unit], taken: list[Unit]
    ) -> Iterator[Summary]:
        """Start searches until the device is busy or full, or there are no more."""
        while True:
            while launches.waiting:
                task = launches.waiting[0]
                try:
                    launches.start_next()
                except Exception as error:
                    task.lock.release()
                    yield self._batch.failed(task.run.name, error)
                if launches.waiting and launches.waiting[0] is task:
                    return
            if not launches.has_room or (item := next(items, None)) is None:
                return
            if isinstance(item, Unit):
                taken.append(item)
            elif isinstance(item, Summary):
                yield item
            elif item.planning is None or self._batch.method != ANNEAL:
                yield self._conclude(item, None)
            else:
                self._announce(item)
                launches.waiting.append(item)

    def _step(self, launches: Launches) -> Iterator[Summary]:
        try:
            launches.step()
        except Exception as error:
            if len(launches.running) > 1 or self._device.backend != "cpu":
                raise  # there is no telling whose fault it is, and a GPU stays unusable after one
            _, task = launches.running.popitem()
            task.lock.release()
            yield self._batch.failed(task.run.name, error)

    def _tend(self, launches: Launches) -> Iterator[Summary]:
        """Conclude the searches that are done, and checkpoint those that are due."""
        for index, (search, task) in enumerate(list(launches.running.items())):
            if index == 0:
                self._show(task.run.name, search.progress, search.best_objective)
            task.saved_at = task.saved_at or time.monotonic()
            if search.done:
                del launches.running[search]
                yield self._conclude(task, search)
            elif time.monotonic() - task.saved_at >= self._batch.config.checkpoint_seconds:
                self._checkpoint(search, task)
                task.saved_at = time.monotonic()

    def _announce(self, task: Task) -> None:
        if not self._announced:
            self._announced = True
            log.info("backend: %s", self._device)
        if task.snapshot:
            log.info("%s: resuming from its checkpoint", task.run.name)

    def _checkpoint(self, search: Tempering, task: Task) -> None:
        task.snapshot = search.snapshot()
        path = self._batch.output.checkpoint_path(task.run.name)
        try:
            write_checkpoint(path, Checkpoint(task.run.settings, task.input_digest, task.snapshot))
        except OutputError as error:
            log.warning("%s", error)  # there may be room again by the time the result is due

    def _conclude(self, task: Task, search: Tempering | None, finished: bool = True) -> Summary:
        """Write the verified plan, and only then its grid, which may fail or take long."""
        name, output, planning = task.run.name, self._batch.output, task.planning
        with task.lock:
            try:
                if planning is None:
                    result = read_result(output.result_path(name))
                else:
                    if search:
                        outcome = search.finish(descend=finished)
                        result = replace(planning.result(outcome, search.device.backend), finished=finished)
                    else:
                        with located(name):
                            result = planning.solve(self._stop)
                    result = replace(
                        result, settings_digest=task.run.settings, input_digest=task.input_digest
                    )
                    if task.scene:
                        receiver = task.scene.receiver.model_dump(exclude_none=True)
                        result = replace(result, config={**result.config, "receiver": receiver})
                    write_result(output.result_path(name), result)
                if result.finished:
                    output.drop_checkpoint(name)
                    self._add_grid(task, result, search.device if search else self._device)
                return Summary.of(result)
            except Interrupted:
                return replace(Summary.of(result), status="interrupted")
            except Exception as error:
                return self._batch.failed(name, error)

    def _add_grid(self, task: Task, result: Result, device: Device) -> None:
        config, problem = self._batch.config, self._batch.problem
        if not config.grid:
            return
        rules = parse(problem.rules, result.config["rules"])
        try:
            grid = coverage_grid(config.grid, problem, rules, result, task.scene, device, self._stop)
            result = replace(result, grid=grid, config={**result.config, "grid": self._batch.grid})
            return write_result(self._batch.output.result_path(task.run.name), result)
        except MemoryError:
            if device.backend == "cpu":
                raise
        log.warning("%s: the GPU is out of memory, so the grid is worked out on the CPU", task.run.name)
        self._add_grid(task, result, CpuDevice(config.threads))
