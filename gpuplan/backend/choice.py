"""Choosing a device. A GPU counts as working once a kernel has compiled, run and answered rightly."""

import logging
from collections.abc import Callable
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np

from gpuplan.backend.cuda import CudaDevice
from gpuplan.backend.cupy_runtime import CupyRuntime
from gpuplan.backend.device import CpuDevice, Device
from gpuplan.backend.philox import random_words
from gpuplan.backend.probe import PROBE
from gpuplan.errors import DeviceError, InputError, suggest

log = logging.getLogger(__name__)

Outcome = TypeVar("Outcome")

BACKENDS = ("auto", "cuda", "cpu")


class Hardware(NamedTuple):
    """What the user asks to run on. It travels to workers, and each finds its own device."""

    backend: str
    threads: int | None

    def device(self) -> Device:
        return choose_device(self.backend, self.threads)

    def run(self, work: Callable[[Device], Outcome], name: str, what: str) -> Outcome:
        """On the device, or on the CPU if the GPU's memory runs out."""
        device = self.device()
        try:
            return work(device)
        except MemoryError:
            if device.backend == "cpu":
                raise
        log.warning("%s: the GPU is out of memory, so %s worked out on the CPU", name, what)
        return work(CpuDevice(self.threads))


def choose_device(backend: str = "auto", threads: int | None = None) -> Device:
    """The device for `backend`. As text, it says which it is and why."""
    if backend not in BACKENDS:
        raise InputError(f"backend: there is no {backend!r}; {suggest(backend, BACKENDS)}")
    cpu = CpuDevice(threads)
    if backend == "cpu":
        return cpu
    gpu = find_gpu()
    if isinstance(gpu, Device):
        return gpu
    if backend == "cuda":
        raise DeviceError(f"backend: cuda needs a working GPU, but {gpu}, or set backend to auto or cpu")
    cpu.reason = f"because {gpu}"
    return cpu


@cache
def find_gpu() -> CudaDevice | str:
    """A working GPU, or why there is none."""
    try:
        gpu = CudaDevice(CupyRuntime())
        words = gpu.empty((8,), np.int64)
        gpu.launch(PROBE, 2, 2, words)
        if not np.array_equal(gpu.read(words), random_words(8, 0, 0, 0, 0)):
            return f"{gpu.description} gave a wrong answer to a test launch; check its driver"
    except Exception as error:  # CuPy fails with many types, some of which need it imported to be named.
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            return "CuPy is not installed; for a GPU, install gpuplan's cuda12 or cuda13 extra"
        cause = " ".join(str(error).split())[:200]
        return f"CuPy cannot use a GPU ({type(error).__name__}: {cause}); check nvidia-smi and the driver"
    return gpu
