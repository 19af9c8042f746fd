"""The batch loop of one process: search round by round, keep checkpoints, and publish what is done."""

import logging
import math
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import replace
from functools import partial

from gpuplan.backend.choice import Choice, Hardware
from gpuplan.backend.device import CpuDevice, Device
from gpuplan.batch.expand import Run
from gpuplan.batch.helpers import Helpers
from gpuplan.batch.load import Ahead, Task, tasks_of
from gpuplan.batch.pool import MOST_SHARING, Pool
from gpuplan.batch.publish import Destination, complete, finished_elsewhere
from gpuplan.batch.solving import solve
from gpuplan.console import Show
from gpuplan.core.errors import Interrupted, OutputError
from gpuplan.core.instance import Table
from gpuplan.core.result import Result, Summary
from gpuplan.formats.drafts import make_work_folder
from gpuplan.planning import ANNEAL, Planning, compile_descent
from gpuplan.search.lateness import at_once
from gpuplan.search.tempering import Driver
from gpuplan.store.checkpoint_file import Checkpoint, write_checkpoint
from gpuplan.store.output import Output
from gpuplan.store.result_file import read_result

log = logging.getLogger(__name__)

RUNS_FOR_HELPERS = 16
"""With fewer, other processes would cost more to start than they save."""
_SECONDS_WORTH_SAVING = 1.0  # of search, against a signal during its descent
_POLL_SECONDS = 0.25


def optimise(
    runs: Sequence[Run], output: Output, hardware: Hardware, stop: threading.Event, show: Show
) -> Generator[Summary, None, None]:
    """Do the runs, and yield each one's row as it ends. Those that another process has come last."""
    loop = _Loop(output, hardware, stop, show)
    yield from loop.rows(runs)
    if loop.taken and not stop.is_set():
        log.info("waiting for %s, which another process is planning", loop.taken[0].name)
    while loop.taken and not stop.wait(_POLL_SECONDS):
        yield from loop.rows(loop.taken)


class _Loop:
    def __init__(self, output: Output, hardware: Hardware, stop: threading.Event, show: Show) -> None:
        self.taken: list[Run] = []
        self._output, self._hardware, self._stop, self._show = output, hardware, stop, show
        self._announced: set[str] = set()
        self._concluding: set[Future[Summary]] = set()
        hardware.device()  # fails before any work

    def rows(self, runs: Sequence[Run]) -> Iterator[Summary]:
        pool, self.taken = Pool(self._hardware, len(runs)), []
        host = ThreadPoolExecutor(CpuDevice(self._hardware.threads).width, "gpuplan-conclude")
        helpers = Helpers(self._stop) if len(runs) >= RUNS_FOR_HELPERS else None
        try:
            with closing(Ahead(tasks_of(runs, self._output, self._hardware), self._stop)) as items:
                while not self._stop.is_set():
                    yield from self._fill(pool, items)
                    if not (pool.running or pool.waiting):
                        break
                    yield from pool.step()
                    yield from self._tend(pool, host, helpers)
                    yield from self._concluded(MOST_SHARING)
            for search, task in pool.running.items():
                self._save(task, search.snapshot(), _progress_of(search))
                task.snapshot = None
            for search, task in pool.running.items():
                yield self._conclude(task, partial(self._finished, search))
            yield from self._concluded(0)
        finally:
            host.shutdown()
            if helpers:
                helpers.close()
            for task in (*pool.running.values(), *pool.waiting):
                task.lock.release()

    def _fill(self, pool: Pool, items: Ahead[Task | Summary | Run]) -> Iterator[Summary]:
        """Start searches until the device is full or there are no more. Only an idle one waits for any."""
        is_idle = not pool.running
        yield from pool.start_waiting()
        while pool.has_room and (item := items.take(patiently=is_idle)) is not None:
            if isinstance(item, Run):
                self.taken.append(item)
            elif isinstance(item, Summary):
                yield item
            else:
                yield from self._begin(item, pool)
        items.keep(len(pool.running))

    def _begin(self, task: Task, pool: Pool) -> Iterator[Summary]:
        task.lock.show_at_work()
        if task.snapshot:
            log.info("%s: resuming from its checkpoint", task.run.name)
        if task.planning is None or task.run.method != ANNEAL:
            yield self._conclude(task, self._without_search)
        else:
            self._announce(choice := pool.choice_for(task))
            if not self._compiled(task, choice.device):
                task.lock.release()
                return
            pool.waiting.append(task)
            yield from pool.start_waiting()

    def _compiled(self, task: Task, device: Device) -> bool:
        """False if a signal comes first: the first time on a machine, this takes a minute."""
        assert task.planning
        if task.planning.is_compiled(device):
            return True
        self._show_stage(task, "compiling")
        compiler = ThreadPoolExecutor(1, "gpuplan-compile")
        compiling = compiler.submit(task.planning.compile, device)  # `start` will meet any error again
        compiler.shutdown(wait=False)
        while not (self._stop.is_set() or wait([compiling], _POLL_SECONDS).done):
            pass
        return not self._stop.is_set()

    def _show_stage(self, task: Task, stage: str) -> None:
        self._show(f"{task.run.name}: {stage}", math.nan, math.nan)

    def _tend(self, pool: Pool, host: ThreadPoolExecutor, helpers: Helpers | None) -> Iterator[Summary]:
        """Conclude the searches that are done, and checkpoint those that are due."""
        for index, (search, task) in enumerate(list(pool.running.items())):
            if index == 0:
                self._show(task.run.name, search.progress, search.best_objective)
            task.saved_at = task.saved_at or time.monotonic()
            unsaved_seconds = time.monotonic() - task.saved_at
            if search.done:
                if unsaved_seconds >= min(_SECONDS_WORTH_SAVING, task.run.checkpoint_seconds):
                    task.snapshot = search.snapshot()
                yield from self._hand_over(search, pool.running.pop(search), host, helpers)
            elif unsaved_seconds >= task.run.checkpoint_seconds:
                task.snapshot = search.snapshot()
                self._save(task, task.snapshot, _progress_of(search))
                task.saved_at = time.monotonic()

    def _hand_over(
        self, search: Driver, task: Task, host: ThreadPoolExecutor, helpers: Helpers | None
    ) -> Iterator[Summary]:
        """A GPU goes on with others meanwhile. On the CPU, that would take the cores from their budgets."""
        work = partial(self._finished, search)
        if search.device.backend == "cpu":
            yield self._conclude(task, work)
            return
        search.tempering.stop()
        if helpers and not task.run.input.mean_over:  # such a search holds all its terrain
            work = partial(self._finished_by_a_helper, helpers, search)
        self._concluding.add(host.submit(self._conclude, task, work))

    def _concluded(self, most_left: int) -> Iterator[Summary]:
        """The rows that are ready, and more until only so many are left."""
        while self._concluding:
            timeout = None if len(self._concluding) > most_left else 0
            ready, self._concluding = wait(self._concluding, timeout, FIRST_COMPLETED)
            if not ready:
                return
            yield from (future.result() for future in ready)

    def _announce(self, choice: Choice) -> None:
        if choice.device.backend not in self._announced:
            self._announced.add(choice.device.backend)
            log.info("backend: %s", choice)

    def _save(self, task: Task, snapshot: Table, progress: str) -> None:
        path = self._output.checkpoint_path(task.run.name)
        try:
            make_work_folder(path.parent)
            write_checkpoint(
                path, Checkpoint(task.run.settings_digest, task.input_digest, snapshot), progress
            )
        except OutputError as error:
            log.warning("%s", error)  # there may be room again by the time the result is due

    def _conclude(self, task: Task, work: Callable[[Task], Result]) -> Summary:
        """`work` gives the stored result."""
        with task.lock:
            try:
                return complete(
                    task,
                    work(task),
                    self._output,
                    self._hardware,
                    self._stop,
                    partial(self._show_stage, task),
                )
            except Interrupted:
                return Summary(task.run.name, "interrupted")
            except Exception as error:
                return task.run.failed(error)

    def _without_search(self, task: Task) -> Result:
        if task.predicts:
            self._show_stage(task, "judging its points")
            return self._stored(task, task.predicted(self._hardware, self._stop))
        if task.planning is None:
            return read_result(self._output.result_path(task.run.name))
        self._show_stage(task, task.run.method)
        return self._stored(task, solve(task, self._stop, partial(self._save, task)))

    def _finished(self, search: Driver, task: Task) -> Result:
        """A descent that a signal cuts short is done again from its start, when the run is resumed."""
        assert task.planning
        self._show_stage(task, "polishing")
        outcome = search.finish(at_once if self._stop.is_set() else self._stop.is_set)
        is_finished = not self._stop.is_set()
        if task.snapshot and not is_finished:
            self._save(task, task.snapshot, _progress_of(search))
        self._show_stage(task, "scoring")
        result = task.planning.result(outcome, search.device.backend)
        return self._stored(task, replace(result, finished=is_finished))

    def _finished_by_a_helper(self, helpers: Helpers, search: Driver, task: Task) -> Result:
        planning, destination = task.planning, Destination.of(task, self._output)
        assert planning
        kind = planning.problem.searches.search_for(planning.instance, planning.rules)
        work = partial(_finish_and_store, planning, search, search.device.backend, destination)
        warm_up = partial(compile_descent, planning.problem, kind)
        return helpers.attempt(work, warm_up) or self._finished(search, task)

    def _stored(self, task: Task, result: Result) -> Result:
        theirs = None if result.finished else finished_elsewhere(task, self._output)
        return theirs or Destination.of(task, self._output).store(result)


def _finish_and_store(planning: Planning, search: Driver, backend: str, destination: Destination) -> Result:
    return destination.store(planning.result(search.finish(), backend))


def _progress_of(search: Driver) -> str:
    return f"{100 * search.progress:.6g} % of its budget"
