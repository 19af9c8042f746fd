"""Gets runs ready, one ahead of the search: locks each, sees what is left to do, and loads its instance."""

import logging
import threading
import time
from collections.abc import Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

from gpuplan.backend.device import CpuDevice, Device
from gpuplan.batch.output import Output
from gpuplan.batch.planning import Planning
from gpuplan.batch.runs import Run, Unit
from gpuplan.config import Config
from gpuplan.errors import DeviceError, GpuplanError, InputError, OutputError, located
from gpuplan.formats.instance_set import read_instances, write_instances
from gpuplan.formats.locks import Lock
from gpuplan.instance import Instance, Table
from gpuplan.problems import problem_named
from gpuplan.problems.problem import Problem
from gpuplan.propagation.scene import Scene
from gpuplan.result import Summary

log = logging.getLogger(__name__)

Item = TypeVar("Item")


@dataclass(frozen=True)
class Batch:
    """What all runs of a command share. It travels to workers."""

    config: Config
    output: Output
    method: str
    run_count: int

    @property
    def problem(self) -> Problem:
        return problem_named(self.config.problem)

    @property
    def grid(self) -> dict[str, object] | None:
        """The grid's options, as a result's `config` holds them."""
        return self.config.grid.model_dump(mode="json", exclude_none=True) if self.config.grid else None

    def failed(self, name: str, error: Exception) -> Summary:
        """The row of a run that failed. An error that is not this run's alone is raised instead."""
        if isinstance(error, OutputError | DeviceError):
            raise error
        if isinstance(error, InputError) and not self.config.instances:
            raise error
        if not isinstance(error, GpuplanError) and self.run_count == 1:
            raise error
        cause = str(error) if isinstance(error, GpuplanError) else f"{name}: {type(error).__name__}: {error}"
        log.error("%s", cause)
        return Summary(name, "failed", error=cause)


@dataclass
class Task:
    """A locked run with work left. Without `planning`, its plan is finished and only its grid is missing."""

    run: Run
    lock: Lock
    input_digest: str
    scene: Scene | None
    planning: Planning | None = None
    snapshot: Table | None = None
    saved_at: float | None = None


class _Input:
    """A unit's input, read and propagated at most once, and only if a run needs it."""

    def __init__(self, batch: Batch, unit: Unit, device: Device) -> None:
        self._batch, self._unit, self._device = batch, unit, device

    @cached_property
    def source(self) -> Instance | Scene:
        return self._unit.entry.read(self._batch.problem)

    @cached_property
    def digest(self) -> str:
        return self._unit.entry.digest(self.source)

    @cached_property
    def instance(self) -> Instance:
        if not (self._unit.divided and isinstance(self.source, Scene)):
            return self._built()
        path = self._batch.output.instance_path(f"{self._batch.problem.name}-{self.digest}")
        with Lock.wait_for(path):
            if not path.exists():
                write_instances(path, [replace(self._built(), name="shared")])
            return self._batch.problem.checked(next(read_instances(path)))

    def _built(self) -> Instance:
        entry, problem = self._unit.entry, self._batch.problem
        try:
            return entry.build(problem, self.source, self._device)
        except MemoryError:
            if self._device.backend == "cpu":
                raise
        log.warning("%s: the GPU is out of memory, so its links are worked out on the CPU", entry.name)
        return entry.build(problem, self.source, CpuDevice(self._batch.config.threads))


def tasks_of(
    batch: Batch, units: Iterable[Unit], device: Device
) -> Generator[Task | Summary | Unit, None, None]:
    """For each run its task; its row if it is finished or fails; a unit to try again if another has it."""
    for unit in units:
        its_input, taken = _Input(batch, unit, device), []
        for run in unit.runs:
            if not (lock := Lock.attempt(batch.output.result_path(run.name))):
                taken.append(run)
                continue
            with ExitStack() as held:
                held.enter_context(lock)
                try:
                    item = _task(batch, unit, run, lock, its_input)
                except Exception as error:
                    item = batch.failed(run.name, error)
                if isinstance(item, Task):
                    held.pop_all()
            yield item
        if taken:
            yield replace(unit, runs=tuple(taken))


def _task(batch: Batch, unit: Unit, run: Run, lock: Lock, its_input: _Input) -> Task | Summary:
    started, output = time.perf_counter(), batch.output
    task = Task(
        run, lock, its_input.digest, its_input.source if isinstance(its_input.source, Scene) else None
    )
    heading = output.own_result(run, task.input_digest)
    if heading and heading.finished:
        output.drop_checkpoint(run.name)
        if batch.grid and not heading.grid:
            return task
        if batch.grid and heading.config.get("grid") != batch.grid:
            raise InputError(
                f"{output.result_path(run.name)}: this result has another grid; "
                "give another output folder, or --force to replace it"
            )
        return Summary.of(heading)
    task.snapshot = output.own_snapshot(run, task.input_digest)
    instance = replace(its_input.instance, name=run.name)
    with located(unit.entry.origin), located(run.name):
        task.planning = Planning(batch.problem, instance, run.rules, run.search, batch.method)
    task.planning.load_seconds = time.perf_counter() - started
    return task


def one_ahead(items: Generator[Item, None, None], stop: threading.Event) -> Generator[Item, None, None]:
    """The items, each made in another thread while the last is in use. Ends early on `stop`."""
    pool = ThreadPoolExecutor(1, "gpuplan-intake")
    coming = pool.submit(next, items, None)
    try:
        while True:
            while not stop.is_set() and not wait([coming], 0.05).done:
                pass
            if stop.is_set() or (item := coming.result()) is None:
                return
            coming = pool.submit(next, items, None)
            yield item
    finally:
        coming.add_done_callback(_release)
        pool.shutdown(wait=False)


def _release(unused: Future[Any]) -> None:
    if not unused.exception() and isinstance(item := unused.result(), Task):
        item.lock.release()
