"""Gets runs ready, ahead of the search: locks each, sees what is left to do, and loads its instance."""

import logging
import threading
import time
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from gpuplan.backend.choice import Hardware
from gpuplan.batch.expand import Run
from gpuplan.batch.group import by_instance
from gpuplan.batch.inputs import NetworkInput
from gpuplan.batch.work import Reading, Work
from gpuplan.core import findings
from gpuplan.core.digest import digest
from gpuplan.core.errors import InputError, ResultError
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.result import Result, Summary
from gpuplan.formats.drafts import make_work_folder
from gpuplan.store.instance_set import read_instances, write_instances
from gpuplan.store.locks import Lock
from gpuplan.store.output import Output
from gpuplan.store.result_file import read_result, write_result

log = logging.getLogger(__name__)

Item = TypeVar("Item")

_PATIENCE_SECONDS = 1800  # with another process that works out the same links


@dataclass(kw_only=True)
class Task(Work):
    """A locked run with work left."""

    lock: Lock
    input_digest: str
    snapshot: Table | None = None
    saved_at: float | None = None
    is_too_large: bool = False  # for the GPU


class _SharedReading(Reading):
    """One of a batch, whose output folder may hold its instance, and earlier work on it."""

    def __init__(self, run: Run, output: Output, hardware: Hardware) -> None:
        super().__init__(run, hardware)
        self._output = output

    @cached_property
    def digest(self) -> str:
        return self._run.input.digest(self.source)

    def behind(self, stored_digest: str | None) -> tuple[Reading, str]:
        """Itself, or the reading under which older work was stored; and its digest."""
        if stored_digest in (None, self.digest) or not isinstance(self._run.input, NetworkInput):
            return self, self.digest
        with findings.collected():  # all has been said
            if self.source.has_digest(stored_digest):
                return self, stored_digest
            if self._uncorrected.source.has_digest(stored_digest):
                return self._uncorrected, stored_digest
        return self, self.digest

    @cached_property
    def _uncorrected(self) -> Reading:
        given = self._run.input
        assert isinstance(given, NetworkInput)
        run = replace(self._run, input=replace(given, network=given.network.uncorrected()))
        return _SharedReading(run, self._output, self._hardware)

    def _built(self) -> Instance:
        if not (self._run.is_divided and self.source.modelled):
            return super()._built()
        path = self._output.instance_path(f"{self._run.problem_name}-{self.digest}")
        make_work_folder(path.parent)
        with Lock.wait_for(path, _PATIENCE_SECONDS):
            with suppress(InputError):  # it is not there yet, or not any more
                return self._run.problem.checked(next(read_instances(path)))
            instance = super()._built()
            write_instances(path, [replace(instance, name="shared")])
        return instance


def tasks_of(
    runs: Iterable[Run], output: Output, hardware: Hardware
) -> Generator[Task | Summary | Run, None, None]:
    """For each run its task; its row if it is finished or fails; or itself if another process has it."""
    for siblings in by_instance(runs):
        reading, taken = _SharedReading(siblings[0], output, hardware), []
        for run in siblings:
            if not (lock := Lock.attempt(output.result_path(run.name))):
                taken.append(run)
                continue
            with ExitStack() as held:
                held.enter_context(lock)
                try:
                    item = _task(run, lock, reading, output)
                except Exception as error:
                    item = run.failed(error)
                if isinstance(item, Task):
                    held.pop_all()
            yield item
        yield from taken


def _task(run: Run, lock: Lock, shared: _SharedReading, output: Output) -> Task | Summary:
    started = time.perf_counter()
    reading, input_digest = shared.behind(None if run.coverage else output.stored_input_digest(run.name))
    if run.coverage:
        input_digest = digest(input_digest, run.coverage.digest())
    if reading is not shared:
        log.warning(
            "%s: it was begun under the uncorrected losses that the changelog lists, and keeps them; "
            "--force plans it afresh",
            run.name,
        )
    task = Task(run, reading.source, reading.opened, lock=lock, input_digest=input_digest)
    heading = output.own_result(run.name, run.settings_digest, task.input_digest)
    finished = heading if heading and heading.finished else None
    if _lacks_verification(run, reading, finished):
        task.verify = reading.verify()
    task.needs_grid = bool(run.grid) and not (finished and finished.grid)
    if finished:
        output.drop_checkpoint(run.name)
        _rename_sites(output.result_path(run.name), reading.source.site_names)
        if run.grid and finished.grid and finished.config.get("grid") != run.grid_keys:
            raise ResultError(
                f"{output.result_path(run.name)}: this result has another grid; "
                "give another output folder, or --force to replace it"
            )
        for warning in () if task.verify else finished.warnings:
            log.warning("%s: %s", run.name, warning)
        return task if task.verify or task.needs_grid else Summary.of(finished)
    if run.coverage:
        return replace(task, predicts=True)
    task.snapshot = output.own_snapshot(run.name, run.settings_digest, task.input_digest)
    task.planning = reading.planning(run)
    task.planning.load_seconds = time.perf_counter() - started
    return task


def _rename_sites(path: Path, names: Array | None) -> None:
    """A name has no bearing on a plan, so a stored result takes the new one."""
    if names is None:
        return
    result = read_result(path)
    if "name" in result.sites and not np.array_equal(result.sites["name"], names):
        log.info("%s: its sites get their new names", path)
        write_result(path, replace(result, sites=result.sites | {"name": names}))


def _lacks_verification(run: Run, reading: Reading, finished: Result | None) -> bool:
    """A result from before there was a `verify` stays as it is, unless that is asked for."""
    if not (run.verify and finished):
        return run.verify is not None
    if "verify" not in finished.config and not run.verify_is_asked:
        log.warning("%s: this stored result is not verified; verify: true adds that to it", run.name)
        return False
    verifier = reading.verifier
    return verifier is not None and finished.config.get("verify") != verifier.settings(finished)


class Ahead(Generic[Item]):
    """Makes items in another thread, while earlier ones are in use. They end early on `stop`."""

    def __init__(self, items: Iterator[Item], stop: threading.Event) -> None:
        self._items, self._stop, self._pool = items, stop, ThreadPoolExecutor(1, "gpuplan-load")
        self._coming: deque[Future[Item | None]] = deque()
        self.keep(1)

    def keep(self, count: int) -> None:
        """Have so many ready, or on their way."""
        while len(self._coming) < count:
            self._coming.append(self._pool.submit(next, self._items, None))

    def take(self, patiently: bool) -> Item | None:
        """None if there are no more, or unless `patiently` if the next is not ready."""
        while patiently and not self._stop.is_set() and not wait([self._coming[0]], 0.05).done:
            pass
        if self._stop.is_set() or not self._coming[0].done() or self._coming[0].result() is None:
            return None
        item = self._coming.popleft().result()
        self.keep(1)
        return item

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
        for unused in self._coming:
            unused.add_done_callback(_release)


def _release(unused: Future[Any]) -> None:
    if not (unused.cancelled() or unused.exception()) and isinstance(item := unused.result(), Task):
        item.lock.release()
