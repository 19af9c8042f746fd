"""Runs kernels against their CPU twins: records real launches on the CPU, and replays them elsewhere."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from gpuplan.backend.device import CpuDevice, Device
from gpuplan.backend.kernel import Cycle, Kernel
from gpuplan.instance import Array

TOLERANCE_DB = 0.05
"""Whole numbers must be equal. The kernels' real outputs are decibels and microseconds."""


class Launch(NamedTuple):
    kernel: Kernel
    items: int | None  # None for a launch of jobs
    arguments: tuple[Any, ...]


class Recorder(CpuDevice):
    """A CPU that keeps the first launch of each kernel, with its arrays as they were before."""

    def __init__(self) -> None:
        super().__init__()
        self.launches: dict[str, Launch] = {}

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        """Zeros, since what a kernel leaves unwritten is compared too."""
        return np.zeros(shape, dtype)

    def launch(self, kernel: Kernel, items: int, *arguments: Any) -> None:
        if kernel.name not in self.launches:
            self.launches[kernel.name] = Launch(kernel, items, _mapped(arguments, np.copy))
        super().launch(kernel, items, *arguments)

    def launch_jobs(self, kernel: Kernel, jobs: Sequence[Any]) -> None:
        if kernel.name not in self.launches:
            self.launches[kernel.name] = Launch(kernel, None, _mapped(tuple(jobs), np.copy))
        super().launch_jobs(kernel, jobs)

    def launch_cycle(self, cycle: Cycle, jobs: Sequence[Any]) -> None:
        """Kernel by kernel."""
        Device.launch_cycle(self, cycle, jobs)


def replay(launch: Launch, device: Device) -> tuple[dict[str, Array], float]:
    """Repeat a launch on copies of its arrays; return them as they end, and the seconds that it took."""
    arguments = _mapped(launch.arguments, device.upload)
    marker = device.upload(np.zeros(1))
    started = time.perf_counter()
    if launch.items is None:
        device.launch_jobs(launch.kernel, arguments)
    else:
        device.launch(launch.kernel, launch.items, *arguments)
    device.read(marker)  # waits for the launch
    seconds = time.perf_counter() - started
    return {name: device.read(array) for name, array in _arrays(arguments, "argument")}, seconds


def differences(ours: dict[str, Array], theirs: dict[str, Array]) -> list[str]:
    """The names of the arrays that two replays left different."""
    return [name for name in ours if not name.endswith("workspace") and not _agree(ours[name], theirs[name])]


def _agree(ours: Array, theirs: Array) -> bool:
    if ours.dtype.kind != "f":
        return np.array_equal(ours, theirs)
    return bool(np.allclose(ours, theirs, rtol=0, atol=TOLERANCE_DB))


def _mapped(value: Any, convert: Callable[[Array], Array]) -> Any:
    if isinstance(value, tuple):
        items = [_mapped(item, convert) for item in value]
        return type(value)(*items) if hasattr(value, "_fields") else tuple(items)
    return convert(value) if isinstance(value, np.ndarray) else value


def _arrays(value: Any, name: str) -> Iterator[tuple[str, Array]]:
    if isinstance(value, tuple):
        for key, item in zip(getattr(value, "_fields", range(len(value))), value, strict=True):
            yield from _arrays(item, f"{name}.{key}")
    elif hasattr(value, "shape"):
        yield name, value
