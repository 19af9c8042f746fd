"""Runs kernels against their CPU twins: records real launches on the CPU, and replays them elsewhere."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from gpuplan.backend.device import CpuDevice, Device
from gpuplan.backend.kernel import Cycle, Kernel
from gpuplan.core.instance import Array

_SCRATCH = ("workspace", "journal")  # each back end uses these in its own way


class Sample(NamedTuple):
    """A launch, with its arrays as they were before."""

    kernel: Kernel
    items: int | None  # None for a launch of jobs, which are then the first argument
    arguments: tuple[Any, ...]


class Recorder(CpuDevice):
    """A CPU that keeps, of each kernel, the first launch that changes an array: no other would test it."""

    def __init__(self) -> None:
        super().__init__()
        self.samples: dict[str, Sample] = {}

    def launch(self, kernel: Kernel, items: int, *arguments: Any) -> None:
        with self._recording(Sample(kernel, items, arguments)):
            super().launch(kernel, items, *arguments)

    def launch_jobs(self, kernel: Kernel, jobs: Sequence[Any], *arguments: Any) -> None:
        with self._recording(Sample(kernel, None, (tuple(jobs), *arguments))):
            super().launch_jobs(kernel, jobs, *arguments)

    def launch_cycle(self, cycle: Cycle, jobs: Sequence[Any]) -> None:
        """Kernel by kernel until each is kept, and then as any CPU does, which compiles that too."""
        is_kept = all(kernel.name in self.samples for kernel in cycle.kernels)
        (CpuDevice if is_kept else Device).launch_cycle(self, cycle, jobs)

    @contextmanager
    def _recording(self, sample: Sample) -> Iterator[None]:
        if sample.kernel.name in self.samples:
            yield
            return
        before = _mapped(sample.arguments, np.copy)
        yield
        if differences(
            sample.kernel, arrays_of(sample.kernel, before), arrays_of(sample.kernel, sample.arguments)
        ):
            self.samples[sample.kernel.name] = sample._replace(arguments=before)


def replay(sample: Sample, device: Device) -> tuple[dict[str, Array], float]:
    """Repeat a launch on copies of its arrays; return them as they end, and the seconds that it took."""
    arguments = _mapped(sample.arguments, device.upload)
    marker = device.upload(np.zeros(1))
    started = time.perf_counter()
    if sample.items is None:
        device.launch_jobs(sample.kernel, *arguments)
    else:
        device.launch(sample.kernel, sample.items, *arguments)
    device.read(marker)  # waits for the launch
    seconds = time.perf_counter() - started
    return {name: device.read(array) for name, array in arrays_of(sample.kernel, arguments).items()}, seconds


def arrays_of(kernel: Kernel, arguments: tuple[Any, ...]) -> dict[str, Array]:
    """By their names in the kernel."""
    named = zip(kernel.parameters, arguments, strict=True)
    return {name: array for parameter, value in named for name, array in _arrays(value, parameter.name)}


def differences(kernel: Kernel, ours: dict[str, Array], theirs: dict[str, Array]) -> list[str]:
    """The names of the arrays that two replays left different."""

    def agrees(name: str) -> bool:
        if tolerance := kernel.tolerances.get(name.rpartition(".")[2]):
            return bool(np.allclose(ours[name], theirs[name], rtol=0, atol=tolerance))
        return np.array_equal(ours[name], theirs[name])

    return [name for name in ours if not (name.endswith(_SCRATCH) or agrees(name))]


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
