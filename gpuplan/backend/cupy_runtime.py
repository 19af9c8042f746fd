"""Allocate, copy, compile and launch through CuPy: all that the SIMT harness stands in for."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gpuplan.backend.cuda import COMPILER_OPTIONS, Memory, Shape
from gpuplan.backend.kernel import Kernel
from gpuplan.instance import Array

_OUT_OF_MEMORY = 2  # CUDA_ERROR_OUT_OF_MEMORY


def gpu_count() -> int:
    """Without taking any memory on them; 0 where CuPy or the driver is missing."""
    try:
        import cupy

        return int(cupy.cuda.runtime.getDeviceCount())
    except Exception:  # as in choice.find_gpu
        return 0


class CupyRuntime:
    """The current GPU: the first of CUDA_VISIBLE_DEVICES. Raises whatever CuPy raises without one."""

    def __init__(self) -> None:
        import cupy

        self._cupy = cupy
        # is_available() would hide the cause.
        cupy.cuda.runtime.getDeviceCount()
        properties = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())
        self.name = f"{properties['name'].decode()}, sm_{properties['major']}{properties['minor']}"
        self.multiprocessors = int(properties["multiProcessorCount"])
        self._modules: dict[str, Any] = {}
        self._functions: dict[Kernel, Any] = {}

    def allocate(self, size: int) -> Memory:
        memory: Memory = self._cupy.cuda.alloc(size)
        return memory

    def free_bytes(self) -> int:
        pool = self._cupy.get_default_memory_pool()
        free = self._cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
        return int(min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free)

    def copy_in(self, memory: Any, values: Array) -> None:
        memory.copy_from_host(values.ctypes.data, values.nbytes)

    def copy_out(self, memory: Any, values: Array) -> None:
        memory.copy_to_host(values.ctypes.data, values.nbytes)

    def largest_block(self, kernel: Kernel) -> int:
        return int(self._function(kernel).max_threads_per_block)

    def launch(self, kernel: Kernel, shape: Shape, arguments: list[Array]) -> None:
        # CuPy passes a NumPy array of one element by value, be it a number or a struct.
        function = self._function(kernel)
        with self._memory_errors():
            function(shape.grid, (shape.block,), tuple(arguments), shared_mem=shape.shared_bytes)

    @contextmanager
    def _memory_errors(self) -> Iterator[None]:
        """Only CuPy's pool raises MemoryError; the driver also needs room, for code and for stacks."""
        try:
            yield
        except self._cupy.cuda.driver.CUDADriverError as error:
            if error.status == _OUT_OF_MEMORY:
                raise MemoryError(str(error)) from error
            raise

    def _function(self, kernel: Kernel) -> Any:
        if kernel not in self._functions:
            if kernel.file not in self._modules:
                self._modules[kernel.file] = self._cupy.RawModule(
                    code=kernel.source, options=COMPILER_OPTIONS
                )
            with self._memory_errors():
                self._functions[kernel] = self._modules[kernel.file].get_function(kernel.name)
        return self._functions[kernel]
