"""What code above this folder knows of a device, and the CPU as one."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, nullcontext
from functools import cache, partial
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numba
import numpy as np
from numpy.typing import DTypeLike

from gpuplan.backend.arguments import ON_THE_HOST, check_arguments
from gpuplan.backend.jit import bound
from gpuplan.backend.kernel import Cycle, Kernel
from gpuplan.backend.relay import new_relay
from gpuplan.core.instance import Array

Bundle = TypeVar("Bundle", bound=tuple[Any, ...])

_CACHE_LINE = 64
_entries: dict[Kernel | Cycle, Callable[..., None]] = {}


class Launch(NamedTuple):
    kernel: Kernel | Cycle
    job: Any


Launches: TypeAlias = Iterator[Launch]
"""A program: what one search wants launched, in order. See `Device.run`."""


class Device(ABC):
    """Holds arrays and runs kernels.

    Its arrays are typed as NumPy's, so that one named tuple serves a twin and a CUDA kernel. Outside
    kernels, use only their `shape` and `dtype`.
    """

    backend: str
    description: str
    reason = "as asked"
    width: int
    """How many threads of a CPU, or full blocks of a GPU, keep it busy."""

    def __str__(self) -> str:
        return self.chosen(self.reason)

    def chosen(self, reason: str) -> str:
        return f"{self.backend} ({self.description}), {reason}"

    @abstractmethod
    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array: ...

    @abstractmethod
    def write(self, array: Array, values: Array) -> None: ...

    @abstractmethod
    def read(self, array: Array) -> Array:
        """A copy on the host, once all launches so far have finished."""

    @abstractmethod
    def launch(self, kernel: Kernel, items: int, *arguments: Any) -> None: ...

    @abstractmethod
    def launch_jobs(self, kernel: Kernel, jobs: Sequence[Any], *arguments: Any) -> None:
        """Run a kernel over several instances at once. Its first parameter points to the jobs."""

    def launch_cycle(self, cycle: Cycle, jobs: Sequence[Any]) -> None:
        for step in range(max(job.steps for job in jobs)):
            for kernel in cycle.kernels:
                self.launch_jobs(kernel, [job for job in jobs if job.steps > step], step)

    def run(self, *programs: Launches) -> None:
        """Run programs side by side. Those that come to the same kernel at the same time share its launch."""
        waiting = {program: launch for program in programs if (launch := next(program, None))}
        while waiting:
            kernel = next(iter(waiting.values())).kernel
            sharing = [program for program, launch in waiting.items() if launch.kernel is kernel]
            jobs = [waiting.pop(program).job for program in sharing]
            if isinstance(kernel, Cycle):
                self.launch_cycle(kernel, jobs)
            else:
                self.launch_jobs(kernel, jobs)
            waiting |= {program: launch for program in sharing if (launch := next(program, None))}

    def launching(self) -> AbstractContextManager[None]:
        """For the time in which one thread feeds it while others work in Python."""
        return nullcontext()

    def free_bytes(self) -> float:
        """How much more it can hold."""
        return math.inf

    def upload(self, values: Array) -> Array:
        array = self.empty(values.shape, values.dtype)
        self.write(array, values)
        return array

    def upload_all(self, bundle: Bundle) -> Bundle:
        """A named tuple with each of its arrays on the device."""
        return type(bundle)(*(self.upload(v) if isinstance(v, np.ndarray) else v for v in bundle))

    def hold(self, bundle: Bundle) -> Bundle:
        """As `upload_all`, for arrays that nothing will change. A CPU needs no copy of those."""
        return self.upload_all(bundle)


class CpuDevice(Device):
    """Runs the twins on a pool of threads, NUMBA_NUM_THREADS of them unless told otherwise.

    The twins release the interpreter lock. Unlike numba's threading layers, a plain pool may be entered
    from two threads at once, as when the next instance is built while this one anneals.
    """

    backend = "cpu"

    def __init__(self, threads: int | None = None) -> None:
        self.width = threads or numba.config.NUMBA_NUM_THREADS
        self.description = f"{self.width} thread{'s' * (self.width > 1)}"

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        return aligned_zeros(shape, dtype)

    def hold(self, bundle: Bundle) -> Bundle:
        return bundle

    def write(self, array: Array, values: Array) -> None:
        np.copyto(array, values.reshape(array.shape), casting="no")

    def read(self, array: Array) -> Array:
        return array.copy()

    def launch(self, kernel: Kernel, items: int, *arguments: Any) -> None:
        check_arguments(kernel, arguments, ON_THE_HOST)
        # More parts than threads, since items differ in cost.
        self._run(
            _parts(kernel.twin, kernel.grain, items, 1 if self.width == 1 else 8 * self.width, arguments)
        )

    def launch_jobs(self, kernel: Kernel, jobs: Sequence[Any], *arguments: Any) -> None:
        parts = []
        for job in jobs:
            check_arguments(kernel, (job, *arguments), ON_THE_HOST)
            items = getattr(job, "parts", 1) if kernel.spread else job.replicas
            parts += _parts(_entry(kernel, 0, 0, job, *arguments), 1, items, self.width, (job, *arguments))
        self._run(parts)

    def launch_cycle(self, cycle: Cycle, jobs: Sequence[Any]) -> None:
        for job in jobs:
            check_arguments(cycle.kernels[0], (job, 0), ON_THE_HOST)
        twin = _entry(cycle, jobs[0], new_relay())
        self._run([runner for job in jobs for runner in [partial(twin, job, new_relay())] * job.parts])

    def _run(self, parts: list[Callable[[], None]]) -> None:
        remaining = iter(parts)

        def work() -> None:
            for part in remaining:
                part()

        helpers = [_pool(self.width).submit(work) for _ in range(min(self.width, len(parts)) - 1)]
        try:
            work()
        finally:
            wait([helper for helper in helpers if not helper.cancel()])
        for helper in helpers:
            if not helper.cancelled():
                helper.result()


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """On the host, starting at a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def bytes_of(bundle: tuple[Any, ...]) -> int:
    """What `upload_all` takes of a device's memory."""
    return sum(value.nbytes for value in bundle if isinstance(value, np.ndarray))


def _entry(launched: Kernel | Cycle, *example: Any) -> Callable[..., None]:
    """Working out the type of a job takes numba longer than a short round, and they all have the same."""
    if launched not in _entries:
        _entries[launched] = bound(launched.twin, *example)
    return _entries[launched]


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, "gpuplan-twin")


def _parts(
    twin: Callable[..., None], grain: int, items: int, count: int, arguments: tuple[Any, ...]
) -> list[Callable[[], None]]:
    cuts = sorted({items, *(items * part // count // grain * grain for part in range(count))})
    return [partial(twin, start, stop, *arguments) for start, stop in itertools.pairwise(cuts)]
