"""The searches that share a device's launches: as many as keep it busy and fit its memory."""

import logging

from gpuplan.backend.device import CpuDevice, Device
from gpuplan.batch.intake import Task
from gpuplan.search.tempering import REPLICAS_UNDER_SWEEPS, Tempering, advance

log = logging.getLogger(__name__)

MOST_SHARING = 32
"""Bounds the host's memory, which holds each instance under way."""
LEAST_WIDTH = 16
"""The chains that a search gets at least, where it shares a device and the user has not said."""
_USABLE_SHARE = 0.8  # of the free memory; the rest is for loading the next instance


class Launches:
    """Takes tasks with `offer`, and runs them with `step`."""

    def __init__(self, device: Device, threads: int | None, run_count: int) -> None:
        self.running: dict[Tempering, Task] = {}
        self.waiting: list[Task] = []
        self._device, self._threads, self._most = device, threads, MOST_SHARING
        self._width = min(device.width, max(LEAST_WIDTH, device.width // max(1, run_count)))
        self._too_large: Task | None = None

    @property
    def has_room(self) -> bool:
        return not self.waiting and self._may_start()

    def start_next(self) -> None:
        """Start the first waiting task, unless it must wait for others to end. If it fails, it is dropped."""
        task = self.waiting[0]
        assert task.planning
        search, landscape = task.run.search, task.planning.landscape
        width = int(self._width * landscape.packing(self._device))
        replicas = (
            search.replicas
            or landscape.usual_replicas
            or (width if search.seconds else REPLICAS_UNDER_SWEEPS)
        )
        fits = landscape.device_bytes(replicas) <= _USABLE_SHARE * self._device.free_bytes()
        if self.running and not (fits and self._may_start()):
            return
        self.waiting.pop(0)
        try:
            if task is not self._too_large:
                self.running[task.planning.start(self._device, self._width, task.snapshot)] = task
                return
        except MemoryError:
            if self.running:
                self._shrink(len(self.running))
                self.waiting.insert(0, task)
                return
            if self._device.backend == "cpu":
                raise
        log.warning("%s: the GPU is out of memory, so this instance runs on the CPU", task.run.name)
        self.running[task.planning.start(CpuDevice(self._threads), None, task.snapshot)] = task
        self._too_large = None

    def step(self) -> None:
        """One round of all that are not done. Out of GPU memory, they go back to their last snapshots."""
        searches = [search for search in self.running if not search.done]
        try:
            if searches:
                advance(searches)
        except MemoryError:
            if searches[0].device.backend == "cpu":
                raise
            self.waiting[:0] = [self.running.pop(search) for search in searches]
            if len(searches) == 1:
                self._too_large = self.waiting[0]
            else:
                self._shrink(len(searches) // 2)

    def _may_start(self) -> bool:
        return (
            len(self.running) < self._most
            and sum(one.replicas / one.landscape.packing(one.device) for one in self.running)
            < self._device.width
            and all(search.device is self._device for search in self.running)
        )

    def _shrink(self, most: int) -> None:
        self._most = most
        log.warning("the GPU is out of memory, so at most %d instances share it from now on", most)
