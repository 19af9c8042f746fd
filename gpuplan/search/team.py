"""What the problems share whose kernels take just a network, a state and a heat: see kernels/team.cuh."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from gpuplan.backend.device import Device, bytes_of
from gpuplan.backend.kernel import FULL_BLOCK, Kernel
from gpuplan.backend.philox import heat_of
from gpuplan.search.landscape import NO_PLAN, BlockChains, Chains, Landscape, Round
from gpuplan.search.team_twin import TeamJob

Layout: TypeAlias = dict[str, tuple[tuple[int, ...], type]]


class TeamLandscape(Landscape):
    """`state` makes the named tuple that mirrors the kernels' struct."""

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
        return TeamChains(self, device, replicas, seed)

    def device_bytes(self, replicas: int) -> int:
        own = sum(math.prod(shape) * np.dtype(dtype).itemsize for shape, dtype in self.layout().values())
        return bytes_of(self.network) + replicas * (own + 2 * self.start.nbytes + 20)


class TeamChains(BlockChains):
    def __init__(self, landscape: TeamLandscape, device: Device, replicas: int, seed: int) -> None:
        self.device, self.kernel, self._evaluate = device, landscape.anneal, landscape.evaluate
        plans, layout = np.tile(landscape.start, (replicas, 1)), landscape.layout()
        self.state = landscape.state(
            plan=device.upload(plans),
            best_plan=device.upload(plans),
            energy=device.empty((replicas,), np.int64),
            best_energy=device.upload(np.full(replicas, NO_PLAN)),
            **{name: device.empty((replicas, *shape), dtype) for name, (shape, dtype) in layout.items()},
        )
        heat = device.empty((replicas,), np.float32)
        self._job = TeamJob(device.upload_all(landscape.network), self.state, heat, seed, replicas, 0, 0, 0)
        self.evaluate()

    def job(self, round: Round) -> Any:
        self.device.write(self._job.heat, heat_of(round.temperatures))
        return self._job._replace(first_sweep=round.first_sweep, sweeps=round.sweeps)

    def evaluate(self) -> None:
        self.device.launch_jobs(self._evaluate, [self._job])
