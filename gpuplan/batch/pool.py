"""The searches that share a device's launches: as many as fit its width and its memory."""

import logging
from collections.abc import Iterator

from gpuplan.backend.choice import Choice, Hardware
from gpuplan.backend.device import CpuDevice, Device
from gpuplan.batch.load import Task
from gpuplan.core.result import Summary
from gpuplan.search.tempering import Driver, advance, least_replicas

log = logging.getLogger(__name__)

MOST_SHARING = 32
"""Bounds the host's memory, which holds each instance under way."""
LEAST_WIDTH = 16
"""What a search gets of a device's width at least, where it shares that and the user has not said."""
_USABLE_SHARE = 0.8  # of the free memory; the rest is for loading the next instance


class Pool:
    """Tasks go from `waiting` to `running`. One that fails on the way is dropped, and its row is yielded."""

    def __init__(self, hardware: Hardware, run_count: int) -> None:
        self.running: dict[Driver, Task] = {}
        self.waiting: list[Task] = []
        self._hardware, self._run_count, self._most = hardware, max(1, run_count), MOST_SHARING

    @property
    def has_room(self) -> bool:
        is_full = any(self._spare_width(search.device) <= 0 for search in self.running)
        return not (self.waiting or is_full) and len(self.running) < self._most

    def choice_for(self, task: Task) -> Choice:
        """As if the other runs were of its size."""
        planning, sharing = task.planning, min(self._run_count, MOST_SHARING)
        assert planning
        return self._hardware.choose(lambda device: sharing * planning.width(device))

    def start_waiting(self) -> Iterator[Summary]:
        """As many as need not wait for others to end."""
        while self.waiting and (not self.running or self._fits(self.waiting[0])):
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
            is_on_a_gpu = searches[0].device.backend != "cpu"
            if isinstance(error, MemoryError) and is_on_a_gpu:
                self.waiting[:0] = [self.running.pop(search) for search in searches]
                self.waiting[0].is_too_large = len(searches) == 1
                if len(searches) > 1:
                    self._shrink(len(searches) // 2)
            elif len(self.running) > 1 or is_on_a_gpu:
                raise  # there is no telling whose fault it is, and a GPU stays unusable after one
            else:
                _, task = self.running.popitem()
                task.lock.release()
                yield task.run.failed(error)

    def _start(self, task: Task) -> None:
        assert task.planning
        if not task.is_too_large:
            device = self.choice_for(task).device
            try:
                self.running[task.planning.start(device, self._room(device), task.snapshot)] = task
                return
            except MemoryError:
                if self.running:
                    self._shrink(len(self.running))
                    return self.waiting.insert(0, task)
                if device.backend == "cpu":
                    raise
        log.warning("%s: the GPU is out of memory, so this instance runs on the CPU", task.run.name)
        task.is_too_large = True
        self.running[task.planning.start(CpuDevice(self._hardware.threads), None, task.snapshot)] = task

    def _fits(self, task: Task) -> bool:
        """Beside those that run. Blocks beyond a GPU's width would wait their turn, and double a round."""
        assert task.planning
        space, device = task.planning.space, self.choice_for(task).device
        if task.is_too_large or any(search.device.backend != device.backend for search in self.running):
            return False
        replicas = least_replicas(space, task.run.search, device, self._room(device))
        replicas = len(task.snapshot["occupant"]) if task.snapshot else replicas
        return (
            len(self.running) < self._most
            and replicas / space.packing(device) <= self._spare_width(device) + 1e-9
            and space.device_bytes(replicas) <= _USABLE_SHARE * device.free_bytes()
        )

    def _room(self, device: Device) -> int:
        """An equal share for each of as many runs as can be under way."""
        return device.width // max(1, min(self._run_count, MOST_SHARING, device.width // LEAST_WIDTH))

    def _spare_width(self, device: Device) -> float:
        coolings = (search.tempering for search in self.running)
        return device.width - sum(one.replicas / one.space.packing(device) for one in coolings)

    def _shrink(self, most: int) -> None:
        self._most = most
        log.warning("the GPU is out of memory, so at most %d instances share it from now on", most)
