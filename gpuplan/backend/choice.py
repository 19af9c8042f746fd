"""Choosing a device. A GPU counts as working once a kernel has compiled, run and answered rightly."""

import logging
from collections.abc import Callable
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np

from gpuplan.backend.cuda import CudaDevice
from gpuplan.backend.cupy_runtime import CupyRuntime, NoGpu
from gpuplan.backend.device import CpuDevice, Device
from gpuplan.backend.philox import random_words
from gpuplan.backend.probe import PROBE
from gpuplan.core.errors import DeviceError, InputError, suggest

log = logging.getLogger(__name__)

Outcome = TypeVar("Outcome")

BACKENDS = ("auto", "cuda", "cpu")
BLOCKS_A_CORE = 5
"""So many busy blocks of a GPU are taken to do the work of one core. On an H200, it took from 2 to 8."""


class Fault(str):
    """Why a GPU that is there cannot be used."""


class Choice(NamedTuple):
    device: Device
    reason: str

    def __str__(self) -> str:
        return self.device.chosen(self.reason)


class Hardware(NamedTuple):
    """What the user asks to run on. It travels to workers, and each finds its own device."""

    backend: str
    threads: int | None

    def device(self) -> Device:
        return choose_device(self.backend, self.threads)

    def choose(self, width_of: Callable[[Device], float]) -> Choice:
        """For work that would fill so much of a device's `width`. `auto` spares a GPU that would idle."""
        device, cpu = self.device(), CpuDevice(self.threads)
        if self.backend != "auto" or device.backend == "cpu":
            return Choice(device, device.reason)
        blocks, cores = (min(width_of(one), one.width) for one in (device, cpu))
        filled = f"{100 * blocks / device.width:.0f} %"
        if blocks >= min(BLOCKS_A_CORE * cores, device.width):
            return Choice(device, f"{device.reason}, and which this work fills to {filled}")
        return Choice(cpu, f"because this work would fill only {filled} of the GPU")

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
    if isinstance(gpu, Fault):
        _warn_once(gpu)
    cpu.reason = f"because {gpu}"
    return cpu


@cache
def _warn_once(fault: str) -> None:
    log.warning("the GPU is left unused, because %s", fault)


@cache
def find_gpu() -> CudaDevice | str:
    """A working GPU, or why there is none."""
    try:
        gpu = CudaDevice(CupyRuntime())
        words = gpu.empty((8,), np.int64)
        gpu.launch(PROBE, 2, 2, words)
        if np.array_equal(gpu.read(words), random_words(8, 0, 0, 0, 0)):
            return gpu
        fault = f"{gpu.description} gave a wrong answer to a test launch; check its driver"
    except NoGpu as error:
        return str(error)
    except DeviceError as error:
        fault = str(error)
    except MemoryError:
        fault = "the GPU's memory is full; end what uses it, or choose another with CUDA_VISIBLE_DEVICES"
    return Fault(fault)
