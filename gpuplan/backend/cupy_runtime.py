"""Allocate, copy, compile and launch through CuPy: all that the SIMT harness stands in for."""

from typing import Any

from gpuplan.backend.cuda import COMPILER_OPTIONS, Memory, Shape
from gpuplan.backend.kernel import Kernel
from gpuplan.instance import Array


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

    def copy_in(self, memory: Any, values: Array) -> None:
        memory.copy_from_host(values.ctypes.data, values.nbytes)

    def copy_out(self, memory: Any, values: Array) -> None:
        memory.copy_to_host(values.ctypes.data, values.nbytes)

    def largest_block(self, kernel: Kernel) -> int:
        return int(self._function(kernel).max_threads_per_block)

    def launch(self, kernel: Kernel, shape: Shape, arguments: list[Array]) -> None:
        # CuPy passes a NumPy array of one element by value, be it a number or a struct.
        self._function(kernel)(shape.grid, (shape.block,), tuple(arguments), shared_mem=shape.shared_bytes)

    def _function(self, kernel: Kernel) -> Any:
        if kernel not in self._functions:
            if kernel.file not in self._modules:
                self._modules[kernel.file] = self._cupy.RawModule(
                    code=kernel.source, options=COMPILER_OPTIONS
                )
            self._functions[kernel] = self._modules[kernel.file].get_function(kernel.name)
        return self._functions[kernel]
