"""A GPU as a device: turns named tuples into structs, and items into grids."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, cast

import numpy as np
from numpy.typing import DTypeLike

from gpuplan.backend.device import Device
from gpuplan.backend.kernel import WARP, Cycle, Kernel, Parameter, checked_arguments
from gpuplan.core.instance import Array

COMPILER_OPTIONS = ("--std=c++17", "--fmad=false")
"""Fused multiply-adds round differently from the twins, and one changed bit forks a chain."""

MAX_SHARED_BYTES = 44 * 1024
"""The dynamic shared memory that every GPU grants unasked, less room for a kernel's static variables."""


class Shape(NamedTuple):
    grid: tuple[int, int]
    block: int
    shared_bytes: int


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


@dataclass(frozen=True)
class DeviceArray:
    memory: Memory
    shape: tuple[int, ...]
    dtype: np.dtype[Any]


class CudaDevice(Device):
    backend = "cuda"
    reason = "which passed a test launch"

    def __init__(self, runtime: Runtime) -> None:
        self.runtime = runtime
        self.description = runtime.name
        self.width = 2 * runtime.multiprocessors

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        memory = self.runtime.allocate(math.prod(shape) * np.dtype(dtype).itemsize)
        return cast(Array, DeviceArray(memory, shape, np.dtype(dtype)))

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
        packed = _packed(kernel.parameters, checked_arguments(kernel, arguments, _device_address))
        if items:
            self.runtime.launch(kernel, self._shape(kernel, items), packed)

    def launch_jobs(self, kernel: Kernel, jobs: Sequence[Any], *arguments: Any) -> None:
        if jobs:
            table = self._table(kernel, jobs, *arguments)
            packed = [_pointer(table), *_packed(kernel.parameters[1:], arguments)]
            self.runtime.launch(kernel, self._shape_of_jobs(kernel, jobs), packed)

    def launch_cycle(self, cycle: Cycle, jobs: Sequence[Any]) -> None:
        """The jobs are checked and sent once. Those with fewer steps come last, and drop off the grid."""
        jobs = sorted(jobs, key=lambda job: -job.steps)
        table, done = self._table(cycle.kernels[0], jobs, 0), 0
        for count in range(len(jobs), 0, -1):
            shapes = [(kernel, self._shape_of_jobs(kernel, jobs[:count])) for kernel in cycle.kernels]
            for step in range(done, jobs[count - 1].steps):
                packed = [_pointer(table), np.array([step], np.int32)]
                for kernel, shape in shapes:
                    self.runtime.launch(kernel, shape, packed)
            done = jobs[count - 1].steps

    def _table(self, kernel: Kernel, jobs: Sequence[Any], *arguments: Any) -> Array:
        """It may be freed at once: the pool hands it out again only for work on the same stream."""
        structs = [checked_arguments(kernel, (job, *arguments), _device_address)[0] for job in jobs]
        return self.upload(np.array(structs, kernel.parameters[0].dtype))

    def _shape(self, kernel: Kernel, items: int, jobs: int = 1, shared_bytes: int = 0) -> Shape:
        block = min(kernel.block, self.runtime.largest_block(kernel) // WARP * WARP)
        return Shape((items if kernel.block_per_item else -(-items // block), jobs), block, shared_bytes)

    def _shape_of_jobs(self, kernel: Kernel, jobs: Sequence[Any]) -> Shape:
        items = max(kernel.spread(job) if kernel.spread else job.replicas for job in jobs)
        shared_bytes = max(job.shared_bytes for job in jobs) if kernel.dynamic_shared else 0
        return self._shape(kernel, max(1, items), len(jobs), shared_bytes)


def _packed(parameters: Sequence[Parameter], values: Sequence[Any]) -> list[Array]:
    return [
        np.array([value], np.uint64 if parameter.is_pointer else parameter.dtype)
        for parameter, value in zip(parameters, values, strict=True)
    ]


def _pointer(array: Array) -> Array:
    return np.array([_device_address(array)], np.uint64)


def _device_address(array: Any) -> int:
    if not isinstance(array, DeviceArray):
        raise TypeError("takes an array on the GPU")
    return array.memory.ptr
