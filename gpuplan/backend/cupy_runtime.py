"""Allocate, copy, compile and launch through CuPy, and say what its failures mean."""

import ctypes
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from gpuplan.backend.cuda import COMPILER_OPTIONS, Call, Memory, Shape
from gpuplan.backend.kernel import Kernel
from gpuplan.core.errors import DeviceError
from gpuplan.core.instance import Array

_OUT_OF_MEMORY, _INSUFFICIENT_DRIVER, _NO_DEVICE = 2, 35, 100  # CUDA's codes
_DRIVER, _NO_DRIVER = "libcuda.so.1", "there is no NVIDIA driver; for a GPU, install one"
_LEAST_DRIVER = {12: 525, 13: 580}
_OLDEST_UNDER_13 = 75  # sm_75


class NoGpu(DeviceError):
    """The machine or the installation is not meant for one, which is no fault."""


def gpu_count() -> int:
    """Without taking any memory on them; 0 where there is none to use."""
    try:
        return _count(_imported_cupy())
    except DeviceError:
        return 0


class CupyRuntime:
    """The GPU that is current as this is made: unless a Python caller chose, the first that is visible.

    All its work goes to that GPU's default stream, whichever thread asks and whatever is current by then.
    """

    def __init__(self) -> None:
        self._cupy = cupy = _imported_cupy()
        _count(cupy)
        self._device = cupy.cuda.Device()
        with self._at_work():
            properties = cupy.cuda.runtime.getDeviceProperties(self._device.id)
        architecture = 10 * properties["major"] + properties["minor"]
        self.name = f"{properties['name'].decode()}, sm_{architecture}"
        if architecture < _OLDEST_UNDER_13 and _cuda_release(cupy) >= 13:
            raise DeviceError(f"CUDA 13 cannot compile for the {self.name}; {_take_extra(12)}")
        self.multiprocessors = int(properties["multiProcessorCount"])
        self._modules: dict[str, Any] = {}
        self._functions: dict[Kernel, Any] = {}

    def allocate(self, size: int) -> Memory:
        with self._at_work():
            memory: Memory = self._cupy.cuda.alloc(size)
        return memory

    def free_bytes(self) -> int:
        with self._at_work():
            pool = self._cupy.get_default_memory_pool()
            free = self._cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
            return int(min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free)

    def copy_in(self, memory: Any, values: Array) -> None:
        """It waits for no launch. The driver has read memory that is not pinned by the time it returns."""
        with self._at_work():
            memory.copy_from_host_async(values.ctypes.data, values.nbytes, self._cupy.cuda.Stream.null)

    def copy_out(self, memory: Any, values: Array) -> None:
        with self._at_work():
            memory.copy_to_host(values.ctypes.data, values.nbytes)

    def largest_block(self, kernel: Kernel) -> int:
        with self._at_work():
            return int(self._function(kernel).max_threads_per_block)

    def launch(self, kernel: Kernel, shape: Shape, arguments: list[Array]) -> None:
        with self._at_work():
            self._launch(kernel, shape, arguments)

    def record(self, launches: Sequence[Call]) -> Callable[[], None] | None:
        """As a CUDA graph. The default stream cannot be captured, so another stands in for it meanwhile."""
        cuda = self._cupy.cuda
        with self._at_work():
            try:
                with cuda.Stream(non_blocking=True) as stream:
                    stream.begin_capture()
                    try:
                        for launch in launches:
                            self._launch(*launch)
                    finally:
                        graph = stream.end_capture()
            except (cuda.driver.CUDADriverError, cuda.runtime.CUDARuntimeError):
                return None  # if the GPU itself has failed, the plain launches will say so
        return partial(self._replay, graph)

    def _replay(self, graph: Any) -> None:
        with self._at_work():
            graph.launch(self._cupy.cuda.Stream.null)

    def _launch(self, kernel: Kernel, shape: Shape, arguments: list[Array]) -> None:
        # CuPy passes a NumPy array of one element by value, be it a number or a struct.
        self._function(kernel)(shape.grid, (shape.block,), tuple(arguments), shared_mem=shape.shared_bytes)

    @contextmanager
    def _at_work(self) -> Iterator[None]:
        """Only CuPy's pool raises MemoryError; the driver also needs room, for code and for stacks."""
        cuda = self._cupy.cuda
        try:
            with self._device, cuda.Stream.null:
                yield
        except (cuda.driver.CUDADriverError, cuda.runtime.CUDARuntimeError) as error:
            if error.status == _OUT_OF_MEMORY:
                raise MemoryError(str(error)) from error
            raise DeviceError(
                f"the GPU has failed ({_brief(error)}); check nvidia-smi, and run the command again"
            ) from error

    def _function(self, kernel: Kernel) -> Any:
        if kernel not in self._functions:
            if kernel.file not in self._modules:
                self._modules[kernel.file] = self._compiled(kernel)
            self._functions[kernel] = self._modules[kernel.file].get_function(kernel.name)
        return self._functions[kernel]

    def _compiled(self, kernel: Kernel) -> Any:
        cuda, module = self._cupy.cuda, self._cupy.RawModule(code=kernel.source, options=COMPILER_OPTIONS)
        try:
            try:
                module.compile()
            except OSError:  # its cache is full or read-only
                os.environ["CUPY_CACHE_IN_MEMORY"] = "1"
                module.compile()
        except (cuda.driver.CUDADriverError, cuda.runtime.CUDARuntimeError):
            raise
        except (OSError, RuntimeError, cuda.compiler.CompileException) as error:
            raise DeviceError(
                f"CuPy cannot compile {kernel.file} ({_brief(error)}); "
                f"install gpuplan's cuda{_cuda_release(self._cupy)} extra, which brings NVRTC and its headers"
            ) from error
        return module


def _imported_cupy() -> Any:
    """The import takes a while, so only where it may be of use."""
    if not find_spec("cupy"):
        raise NoGpu("CuPy is not installed; for a GPU, install gpuplan's cuda12 or cuda13 extra")
    try:
        ctypes.CDLL(_DRIVER)
    except OSError:
        raise NoGpu(_NO_DRIVER) from None
    _spare_cupy_its_cache()
    try:
        import cupy
    except Exception as error:  # it loads libraries, and fails in many ways
        raise DeviceError(
            f"CuPy cannot be imported ({_brief(error)}); install just one of the extras cuda12 and cuda13"
        ) from error
    return cupy


def _count(cupy: Any) -> int:
    """CuPy's is_available() would hide the cause."""
    runtime = cupy.cuda.runtime
    try:
        return int(runtime.getDeviceCount())
    except runtime.CUDARuntimeError as error:
        if error.status == _NO_DEVICE:
            visible = os.environ.get("CUDA_VISIBLE_DEVICES")
            cure = "ask for one in the job" if visible is None else f"CUDA_VISIBLE_DEVICES is {visible!r}"
            raise NoGpu(f"the driver shows no GPU (cudaErrorNoDevice); {cure}") from None
        if error.status != _INSUFFICIENT_DRIVER:
            raise DeviceError(f"the driver has failed ({_brief(error)}); check nvidia-smi") from error
    if not (supported := runtime.driverGetVersion() // 1000):
        raise NoGpu(_NO_DRIVER)
    needed = _cuda_release(cupy)
    raise DeviceError(
        f"the driver runs CUDA {supported}, and this CuPy is for CUDA {needed}; "
        + (f"{_take_extra(supported)}, or " if supported in _LEAST_DRIVER else "")
        + f"install driver {_LEAST_DRIVER.get(needed, 'of that CUDA')} or later"
    )


def _cuda_release(cupy: Any) -> int:
    return int(cupy.cuda.driver.get_build_version() // 1000)


def _take_extra(release: int) -> str:
    return f"uninstall CuPy and install gpuplan's cuda{release} extra"


def _spare_cupy_its_cache() -> None:
    """CuPy fails at its import if it cannot make its cache's folder."""
    try:
        Path(os.environ.get("CUPY_CACHE_DIR", "~/.cupy/kernel_cache")).expanduser().mkdir(
            parents=True, exist_ok=True
        )
    except (OSError, RuntimeError):
        os.environ.update(CUPY_CACHE_DIR=tempfile.gettempdir(), CUPY_CACHE_IN_MEMORY="1")


def _brief(error: Exception) -> str:
    return " ".join(str(error).split())[:200]
