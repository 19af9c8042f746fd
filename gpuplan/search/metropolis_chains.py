"""Chains for the problems whose kernels take just a network, a state and a temperature."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from gpuplan.backend.device import Device, Launch, Launches, bytes_of
from gpuplan.backend.kernel import WARP, Kernel
from gpuplan.search.metropolis import Job
from gpuplan.search.space import NO_PLAN, QUENCH_SHARE, BlockChains, Chains, Round, SearchSpace

Layout: TypeAlias = dict[str, tuple[tuple[int, ...], type]]


class MetropolisSpace(SearchSpace):
    """`state` makes the named tuple that is the kernels' struct.

    The chains quench their own best plans, so `descend` only measures.
    """

    anneal: Kernel
    evaluate: Kernel
    relink: Kernel
    """For chains that trade, whose state has an `offer` in the shape of their plans."""
    state: Callable[..., Any]
    network: Any
    is_flat = False
    """Whether all replicas are equally warm: see `Ladder`."""
    descent_passes, quench_share = 2, QUENCH_SHARE

    def packing(self, device: Device) -> int:
        """The registers allow 12 blocks of one warp on a multiprocessor, against two larger ones."""
        return 6 if device.backend == "cuda" and self.anneal.block == WARP else 1

    @abstractmethod
    def layout(self) -> Layout:
        """The shape and type of each array of one replica, beside its plans and energies."""

    def chains(self, device: Device, replicas: int, seed: int) -> Chains:
        return MetropolisChains(self, device, replicas, seed)

    def chain_bytes(self, replicas: int) -> int:
        own = sum(math.prod(shape) * np.dtype(dtype).itemsize for shape, dtype in self.layout().values())
        return bytes_of(self.network) + replicas * (own + 2 * self.start.nbytes + 16)


class MetropolisChains(BlockChains):
    temperature_scale = math.log(2) / 65536

    def __init__(self, space: MetropolisSpace, device: Device, replicas: int, seed: int) -> None:
        super().__init__(device, replicas, space.is_flat)
        self._space, self.kernels = space, (space.anneal, space.evaluate)
        plans, layout = np.tile(space.start, (replicas, 1)), space.layout()
        self.state = space.state(
            plan=device.upload(plans),
            best_plan=device.upload(plans),
            energy=device.empty((replicas,), np.int64),
            best_energy=device.upload(np.full(replicas, NO_PLAN)),
            **{name: device.empty((replicas, *shape), dtype) for name, (shape, dtype) in layout.items()},
        )
        network, temperature_ratio = device.hold(space.network), self.ladder.rungs.temperature_ratio
        self._job = Job(network, self.state, temperature_ratio, 0.0, seed, replicas, 0, 0)
        self.evaluate()

    def trade(self, round: Round, turn: int) -> Launches:
        yield self.ladder.offer(self.state.plan, self._job.chains.offer, turn)
        yield Launch(self._space.relink, self._job)

    def recall(self) -> Launches:
        yield self.ladder.offer(self.state.best_plan, self.state.plan)
        yield from self.evaluation()
