"""A GPU as a device: turns named tuples into structs, and items into grids."""

import math
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple, Protocol, cast

import numpy as np
from numpy.typing import DTypeLike

from gpuplan.backend.arguments import ON_A_GPU, check_arguments, packed_structs
from gpuplan.backend.device import Device
from gpuplan.backend.kernel import WARP, Cycle, Kernel
from gpuplan.core.instance import Array

COMPILER_OPTIONS = ("--std=c++17", "--fmad=false")
"""Fused multiply-adds round differently from the twins, and one changed bit forks a chain."""

MAX_SHARED_BYTES = 44 * 1024
"""The dynamic shared memory that every GPU grants unasked, less room for a kernel's static variables."""

_STEPS_A_GRAPH = 64
_MOST_GRAPHS = 256
_SWITCH_SECONDS = 5e-5


class Shape(NamedTuple):
    grid: tuple[int, int]
    block: int
    shared_bytes: int


class Call(NamedTuple):
    kernel: Kernel
    shape: Shape
    arguments: list[Array]


class Memory(Protocol):
    """Device memory, which is freed with this object."""

    @property
    def ptr(self) -> int: ...


class Runtime(Protocol):
    """The thin layer over CuPy. The tests put a SIMT harness in its place.

    It raises MemoryError when the device is full, and DeviceError when it has failed.
    """

    name: str
    multiprocessors: int

    def allocate(self, size: int) -> Memory: ...
    def free_bytes(self) -> int: ...
    def copy_in(self, memory: Any, values: Array) -> None: ...
    def copy_out(self, memory: Any, values: Array) -> None: ...
    def largest_block(self, kernel: Kernel) -> int: ...
    def launch(self, kernel: Kernel, shape: Shape, arguments: list[Array]) -> None: ...
    def record(self, launches: Sequence[Call]) -> Callable[[], None] | None:
        """A function that makes all these launches at the cost of one; None if it cannot make any."""


@dataclass(frozen=True)
class DeviceArray:
    memory: Memory
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    address: int


class _Steps:
    """A run of a cycle's steps. Once it has come twice, it is recorded as a graph and replayed."""

    def __init__(
        self, runtime: Runtime, shapes: tuple[tuple[Kernel, Shape], ...], table: int, steps: range
    ) -> None:
        self._runtime, self._uses = runtime, 0
        self._replay: Callable[[], None] | None = None
        jobs = np.array([table], np.uint64)
        self._calls = [
            Call(*shaped, [jobs, np.array([step], np.int32)]) for step in steps for shaped in shapes
        ]

    def launch(self) -> None:
        self._uses += 1
        if self._uses == 2:
            self._replay = self._runtime.record(self._calls)
        if self._replay:
            self._replay()
            return
        for call in self._calls:
            self._runtime.launch(*call)


class CudaDevice(Device):
    backend = "cuda"
    reason = "which passed a test launch"

    def __init__(self, runtime: Runtime) -> None:
        self.runtime = runtime
        self.description = runtime.name
        self.width = 2 * runtime.multiprocessors
        self._steps = lru_cache(_MOST_GRAPHS)(partial(_Steps, runtime))
        self._blocks: dict[Kernel, int] = {}
        self._cycle_table: DeviceArray | None = None
        self._in_a_cycle = threading.Lock()

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        memory = self.runtime.allocate(math.prod(shape) * np.dtype(dtype).itemsize)
        return cast(Array, DeviceArray(memory, shape, np.dtype(dtype), memory.ptr))

    @contextmanager
    def launching(self) -> Iterator[None]:
        """Each call of the driver gives up the interpreter lock, and a busy thread would keep it for 5 ms."""
        before = sys.getswitchinterval()
        sys.setswitchinterval(min(before, _SWITCH_SECONDS))
        try:
            yield
        finally:
            if before > _SWITCH_SECONDS:
                sys.setswitchinterval(before)

    def free_bytes(self) -> float:
        return self.runtime.free_bytes()

    def write(self, array: Array, values: Array) -> None:
        if values.dtype != array.dtype or values.size != math.prod(array.shape):
            raise TypeError(f"cannot write {values.dtype}{values.shape} into {array.dtype}{array.shape}")
        if values.size:
            self.runtime.copy_in(cast(DeviceArray, array).memory, np.ascontiguousarray(values))

    def read(self, array: Array) -> Array:
        values = np.empty(array.shape, array.dtype)
        if values.size:
            self.runtime.copy_out(cast(DeviceArray, array).memory, values)
        return values

    def launch(self, kernel: Kernel, items: int, *arguments: Any) -> None:
        check_arguments(kernel, arguments, ON_A_GPU)
        if items:
            self.runtime.launch(kernel, self._shape(kernel, items), _packed(kernel, arguments))

    def launch_jobs(self, kernel: Kernel, jobs: Sequence[Any], *arguments: Any) -> None:
        if jobs:
            # It may be freed at once: the pool hands it out again only for work on the same stream.
            table = cast(DeviceArray, self.upload(_table(kernel, jobs, *arguments)))
            packed = [np.array([table.address], np.uint64), *_packed(kernel, arguments, first=1)]
            self.runtime.launch(kernel, self._shape_of_jobs(kernel, jobs), packed)

    def launch_cycle(self, cycle: Cycle, jobs: Sequence[Any]) -> None:
        """The jobs are checked and sent once. Those with fewer steps come last, and drop off the grid."""
        jobs = sorted(jobs, key=lambda job: -job.steps)
        with self._in_a_cycle:
            table, done = self._hold_for_graphs(_table(cycle.kernels[0], jobs, 0)), 0
            for count in range(len(jobs), 0, -1):
                if (stop := jobs[count - 1].steps) == done:
                    continue
                shapes = tuple(
                    (kernel, self._shape_of_jobs(kernel, jobs[:count])) for kernel in cycle.kernels
                )
                for first in range(done, stop, _STEPS_A_GRAPH):
                    self._steps(shapes, table, range(first, min(first + _STEPS_A_GRAPH, stop))).launch()
                done = stop

    def _hold_for_graphs(self, table: Array) -> int:
        """A graph has its table's address built in, so all cycles send theirs to one place."""
        if not self._cycle_table or self._cycle_table.shape[0] < table.nbytes:
            self._cycle_table = cast(DeviceArray, self.empty((table.nbytes,), np.uint8))
        self.runtime.copy_in(self._cycle_table.memory, table)
        return self._cycle_table.address

    def _shape(self, kernel: Kernel, items: int, jobs: int = 1, shared_bytes: int = 0) -> Shape:
        if kernel not in self._blocks:
            self._blocks[kernel] = min(kernel.block, self.runtime.largest_block(kernel) // WARP * WARP)
        block = self._blocks[kernel]
        return Shape((items if kernel.block_per_item else -(-items // block), jobs), block, shared_bytes)

    def _shape_of_jobs(self, kernel: Kernel, jobs: Sequence[Any]) -> Shape:
        items = max(kernel.spread(job) if kernel.spread else job.replicas for job in jobs)
        shared_bytes = max(job.shared_bytes for job in jobs) if kernel.dynamic_shared else 0
        return self._shape(kernel, max(1, items), len(jobs), shared_bytes)


def _table(kernel: Kernel, jobs: Sequence[Any], *arguments: Any) -> Array:
    check_arguments(kernel, (jobs[0], *arguments), ON_A_GPU)
    return packed_structs(kernel, 0, jobs)


def _packed(kernel: Kernel, arguments: Sequence[Any], first: int = 0) -> list[Array]:
    """For the parameters from `first` on."""
    packed = []
    for position, value in enumerate(arguments, first):
        parameter = kernel.parameters[position]
        if parameter.members:
            packed.append(packed_structs(kernel, position, [value]))
        elif parameter.is_pointer:
            packed.append(np.array([value.address], np.uint64))
        else:
            packed.append(np.array([value], parameter.dtype))
    return packed
