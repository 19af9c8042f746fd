"""The searches that share a device's launches: as many as keep it busy and fit its memory."""

import logging
from collections.abc import Iterator

from gpuplan.backend.device import CpuDevice, Device
from gpuplan.batch.load import Task
from gpuplan.result import Summary
from gpuplan.search.tempering import REPLICAS_UNDER_SWEEPS, Tempering, advance

log = logging.getLogger(__name__)

MOST_SHARING = 32
"""Bounds the host's memory, which holds each instance under way."""
LEAST_WIDTH = 16
"""The chains that a search gets at least, where it shares a device and the user has not said."""
_USABLE_SHARE = 0.8  # of the free memory; the rest is for loading the next instance


class Pool:
    """Tasks go from `waiting` to `running`. One that fails on the way is dropped, and its row is yielded."""

    def __init__(self, device: Device, threads: int | None, run_count: int) -> None:
        self.running: dict[Tempering, Task] = {}
        self.waiting: list[Task] = []
        self._device, self._threads, self._most = device, threads, MOST_SHARING
        self._width = min(device.width, max(LEAST_WIDTH, device.width // max(1, run_count)))

    @property
    def has_room(self) -> bool:
        return not self.waiting and self._may_start()

    def start_waiting(self) -> Iterator[Summary]:
        """As many as need not wait for others to end."""
        while self.waiting and (not self.running or (self._may_start() and self._fits(self.waiting[0]))):
            task = self.waiting.pop(0)
            try:
                self._start(task)
            except Exception as error:
                task.lock.release()
                yield task.run.failed(error)

    def step(self) -> Iterator[Summary]:
        """One round of all that are not done. Out of GPU memory, they go back to their last snapshots."""
        searches = [search for search in self.running if not search.done]
        try:
            advance(searches)
        except Exception as error:
            if isinstance(error, MemoryError) and searches[0].device.backend != "cpu":
                self.waiting[:0] = [self.running.pop(search) for search in searches]
                self.waiting[0].is_too_large = len(searches) == 1
                if len(searches) > 1:
                    self._shrink(len(searches) // 2)
            elif len(self.running) > 1 or self._device.backend != "cpu":
                raise  # there is no telling whose fault it is, and a GPU stays unusable after one
            else:
                _, task = self.running.popitem()
                task.lock.release()
                yield task.run.failed(error)

    def _start(self, task: Task) -> None:
        assert task.planning
        if not task.is_too_large:
            try:
                self.running[task.planning.start(self._device, self._width, task.snapshot)] = task
                return
            except MemoryError:
                if self.running:
                    self._shrink(len(self.running))
                    return self.waiting.insert(0, task)
                if self._device.backend == "cpu":
                    raise
        log.warning("%s: the GPU is out of memory, so this instance runs on the CPU", task.run.name)
        task.is_too_large = True
        self.running[task.planning.start(CpuDevice(self._threads), None, task.snapshot)] = task

    def _fits(self, task: Task) -> bool:
        assert task.planning
        search, space = task.run.search, task.planning.space
        width = int(self._width * space.packing(self._device))
        replicas = (
            search.replicas or space.usual_replicas or (width if search.seconds else REPLICAS_UNDER_SWEEPS)
        )
        return space.device_bytes(replicas) <= _USABLE_SHARE * self._device.free_bytes()

    def _may_start(self) -> bool:
        return (
            len(self.running) < self._most
            and sum(one.replicas / one.space.packing(one.device) for one in self.running) < self._device.width
            and all(search.device is self._device for search in self.running)
        )

    def _shrink(self, most: int) -> None:
        self._most = most
        log.warning("the GPU is out of memory, so at most %d instances share it from now on", most)
