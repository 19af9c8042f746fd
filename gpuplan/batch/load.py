"""Gets runs ready, ahead of the search: locks each, sees what is left to do, and loads its instance."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Generic, TypeVar

from gpuplan.backend.choice import Hardware
from gpuplan.backend.device import Device
from gpuplan.batch.expand import Run
from gpuplan.batch.group import by_instance
from gpuplan.batch.inputs import NetworkInput
from gpuplan.core import findings
from gpuplan.core.errors import InputError, ResultError, located
from gpuplan.core.instance import Instance, Table
from gpuplan.core.result import Result, Summary
from gpuplan.formats.drafts import make_work_folder
from gpuplan.planning import Planning
from gpuplan.propagation.scenario import Scenario
from gpuplan.store.instance_set import read_instances, write_instances
from gpuplan.store.locks import Lock
from gpuplan.store.output import Output
from gpuplan.verification.verifier import Verifier

log = logging.getLogger(__name__)

Item = TypeVar("Item")

_PATIENCE_SECONDS = 1800  # with another process that works out the same links


@dataclass
class Task:
    """A locked run with work left. Without `planning`, it lacks only its verification or its grid."""

    run: Run
    lock: Lock
    input_digest: str
    source: Instance | Scenario
    planning: Planning | None = None
    snapshot: Table | None = None
    saved_at: float | None = None
    is_too_large: bool = False  # for the GPU
    verify: Callable[[Result, Device, threading.Event], Result] | None = None
    needs_grid: bool = False


class _Reading:
    """The input of a run and its siblings, read and propagated at most once, and only if one needs it."""

    def __init__(self, run: Run, output: Output, hardware: Hardware) -> None:
        self._run, self._output, self._hardware = run, output, hardware
        self._uncorrected: _Reading | None = None

    @cached_property
    def source(self) -> Instance | Scenario:
        return self._run.input.read(self._run.problem)

    @cached_property
    def digest(self) -> str:
        return self._run.input.digest(self.source)

    @cached_property
    def verifier(self) -> Verifier | None:
        return self._run.verifier(self.source)

    @cached_property
    def instance(self) -> Instance:
        if not (self._run.is_divided and isinstance(self.source, Scenario)):
            return self._built()
        path = self._output.instance_path(f"{self._run.problem_name}-{self.digest}")
        make_work_folder(path.parent)
        with Lock.wait_for(path, _PATIENCE_SECONDS):
            with suppress(InputError):  # it is not there yet, or not any more
                return self._run.problem.checked(next(read_instances(path)))
            write_instances(path, [replace(instance := self._built(), name="shared")])
        return instance

    def behind(self, stored_digest: str | None) -> "_Reading":
        """Itself; or, for work that was stored before a correction of the model, the reading of that time."""
        given = self._run.input
        if stored_digest in (None, self.digest) or not isinstance(given, NetworkInput):
            return self
        if self._uncorrected is None:
            run = replace(self._run, input=replace(given, network=given.network.uncorrected()))
            self._uncorrected = _Reading(run, self._output, self._hardware)
        with findings.collected():  # all has been said
            return self._uncorrected if self._uncorrected.digest == stored_digest else self

    def _built(self) -> Instance:
        build = partial(self._run.input.build, self._run.problem, self.source)
        return self._hardware.run(build, self._run.input.name, "its links are")


def tasks_of(
    runs: Iterable[Run], output: Output, hardware: Hardware
) -> Generator[Task | Summary | Run, None, None]:
    """For each run its task; its row if it is finished or fails; or itself if another process has it."""
    for siblings in by_instance(runs):
        reading, taken = _Reading(siblings[0], output, hardware), []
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


def _task(run: Run, lock: Lock, reading: _Reading, output: Output) -> Task | Summary:
    started = time.perf_counter()
    if (earlier := reading.behind(output.stored_input_digest(run.name))) is not reading:
        log.warning(
            "%s: it was begun under the uncorrected losses that the changelog lists, and keeps them; "
            "--force plans it afresh",
            run.name,
        )
        reading = earlier
    task = Task(run, lock, reading.digest, reading.source)
    heading = output.own_result(run.name, run.settings_digest, task.input_digest)
    finished = heading if heading and heading.finished else None
    if _lacks_verification(run, reading, finished) and (verifier := reading.verifier):
        task.verify = partial(verifier.verified, reading.instance)
    task.needs_grid = bool(run.grid) and not (finished and finished.grid)
    if finished:
        output.drop_checkpoint(run.name)
        if run.grid and finished.grid and finished.config.get("grid") != run.grid_keys:
            raise ResultError(
                f"{output.result_path(run.name)}: this result has another grid; "
                "give another output folder, or --force to replace it"
            )
        for warning in () if task.verify else finished.warnings:
            log.warning("%s: %s", run.name, warning)
        return task if task.verify or task.needs_grid else Summary.of(finished)
    task.snapshot = output.own_snapshot(run.name, run.settings_digest, task.input_digest)
    instance = replace(reading.instance, name=run.name)
    with located(run.input.origin), located(run.name):
        task.planning = Planning(run.problem, instance, run.rules, run.search, run.method)
    task.planning.load_seconds = time.perf_counter() - started
    return task


def _lacks_verification(run: Run, reading: _Reading, finished: Result | None) -> bool:
    """A result from before there was a `verify` stays as it is, unless that is asked for."""
    if not (run.verify and finished):
        return run.verify is not None
    if "verify" not in finished.config and not run.verify_is_asked:
        log.warning("%s: this stored result is not verified; verify: true adds that to it", run.name)
        return False
    return reading.verifier is not None and finished.config.get("verify") != reading.verifier.settings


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
