"""The batch loop of one process: search round by round, keep checkpoints, and publish what is done."""

import logging
import threading
import time
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import replace
from functools import partial

from gpuplan.backend.choice import Choice, Hardware
from gpuplan.backend.device import CpuDevice
from gpuplan.batch.expand import Run
from gpuplan.batch.load import Ahead, Task, tasks_of
from gpuplan.batch.pool import MOST_SHARING, Pool
from gpuplan.batch.publish import publish
from gpuplan.batch.solving import solve
from gpuplan.console import Show
from gpuplan.core.errors import OutputError
from gpuplan.core.instance import Table
from gpuplan.core.result import Result, Summary
from gpuplan.formats.drafts import make_work_folder
from gpuplan.planning import ANNEAL
from gpuplan.search.tempering import Driver
from gpuplan.store.checkpoint_file import Checkpoint, write_checkpoint
from gpuplan.store.output import Output
from gpuplan.store.result_file import read_result

log = logging.getLogger(__name__)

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
        try:
            with closing(Ahead(tasks_of(runs, self._output, self._hardware), self._stop)) as items:
                while not self._stop.is_set():
                    yield from self._fill(pool, items)
                    if not (pool.running or pool.waiting):
                        break
                    yield from pool.step()
                    yield from self._tend(pool, host)
                    yield from self._concluded(MOST_SHARING)
            for search, task in pool.running.items():
                self._checkpoint(search, task)
            for search, task in pool.running.items():
                yield self._conclude(task, search, finished=False)
            yield from self._concluded(0)
        finally:
            host.shutdown()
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
            yield self._conclude(task, None)
        else:
            self._announce(pool.choice_for(task))
            pool.waiting.append(task)
            yield from pool.start_waiting()

    def _tend(self, pool: Pool, host: ThreadPoolExecutor) -> Iterator[Summary]:
        """Conclude the searches that are done, and checkpoint those that are due.

        A GPU goes on with others meanwhile. On the CPU, that would take the cores from their budgets.
        """
        for index, (search, task) in enumerate(list(pool.running.items())):
            if index == 0:
                self._show(task.run.name, search.progress, search.best_objective)
            task.saved_at = task.saved_at or time.monotonic()
            if search.done and search.device.backend == "cpu":
                yield self._conclude(pool.running.pop(search), search)
            elif search.done:
                search.tempering.stop()
                self._concluding.add(host.submit(self._conclude, pool.running.pop(search), search))
            elif time.monotonic() - task.saved_at >= task.run.checkpoint_seconds:
                self._checkpoint(search, task)
                task.saved_at = time.monotonic()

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

    def _checkpoint(self, search: Driver, task: Task) -> None:
        task.snapshot = search.snapshot()
        self._save(task, task.snapshot, f"{100 * search.progress:.6g} % of its budget")

    def _save(self, task: Task, snapshot: Table, progress: str) -> None:
        path = self._output.checkpoint_path(task.run.name)
        try:
            make_work_folder(path.parent)
            write_checkpoint(
                path, Checkpoint(task.run.settings_digest, task.input_digest, snapshot), progress
            )
        except OutputError as error:
            log.warning("%s", error)  # there may be room again by the time the result is due

    def _conclude(self, task: Task, search: Driver | None, finished: bool = True) -> Summary:
        with task.lock:
            try:
                result = self._result(task, search, finished)
                return publish(task, result, self._output, self._hardware, self._stop)
            except Exception as error:
                return task.run.failed(error)

    def _result(self, task: Task, search: Driver | None, finished: bool) -> Result:
        if task.planning is None:
            return read_result(self._output.result_path(task.run.name))
        if search is None:
            return solve(task, self._stop, partial(self._save, task))
        return replace(
            task.planning.result(search.finish(finished), search.device.backend), finished=finished
        )
