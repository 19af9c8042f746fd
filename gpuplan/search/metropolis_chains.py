"""Chains for the problems whose kernels take just a network, a state and a temperature."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from gpuplan.backend.device import Device, bytes_of
from gpuplan.backend.kernel import FULL_BLOCK, Kernel
from gpuplan.backend.philox import scaled_temperatures
from gpuplan.search.metropolis import Job
from gpuplan.search.space import NO_PLAN, BlockChains, Chains, Round, SearchSpace

Layout: TypeAlias = dict[str, tuple[tuple[int, ...], type]]


class MetropolisSpace(SearchSpace):
    """`state` makes the named tuple that is the kernels' struct."""

    anneal: Kernel
    evaluate: Kernel
    state: Callable[..., Any]
    network: Any
    descent_passes = 2

    def packing(self, device: Device) -> int:
        """The registers allow 12 blocks of one warp on a multiprocessor, against two full ones."""
        return min(6, FULL_BLOCK // self.anneal.block) if device.backend == "cuda" else 1

    @abstractmethod
    def layout(self) -> Layout:
        """The shape and type of each array of one replica, beside its plans and energies."""

    def chains(self, device: Device, replicas: int, seed: int) -> Chains:
        return MetropolisChains(self, device, replicas, seed)

    def device_bytes(self, replicas: int) -> int:
        own = sum(math.prod(shape) * np.dtype(dtype).itemsize for shape, dtype in self.layout().values())
        return bytes_of(self.network) + replicas * (own + 2 * self.start.nbytes + 20)


class MetropolisChains(BlockChains):
    def __init__(self, space: MetropolisSpace, device: Device, replicas: int, seed: int) -> None:
        self.device, self.kernel, self._evaluate = device, space.anneal, space.evaluate
        plans, layout = np.tile(space.start, (replicas, 1)), space.layout()
        self.state = space.state(
            plan=device.upload(plans),
            best_plan=device.upload(plans),
            energy=device.empty((replicas,), np.int64),
            best_energy=device.upload(np.full(replicas, NO_PLAN)),
            **{name: device.empty((replicas, *shape), dtype) for name, (shape, dtype) in layout.items()},
        )
        temperature = device.empty((replicas,), np.float32)
        self._job = Job(device.upload_all(space.network), self.state, temperature, seed, replicas, 0, 0, 0)
        self.evaluate()

    def job(self, round: Round) -> Any:
        self.device.write(self._job.temperature, scaled_temperatures(round.temperatures))
        return self._job._replace(first_sweep=round.first_sweep, sweeps=round.sweeps)

    def evaluate(self) -> None:
        self.device.launch_jobs(self._evaluate, [self._job])
