"""Advances the chains that keep a table of costs, on either back end."""

import math

import numpy as np

from gpuplan.backend.cuda import MAX_SHARED_BYTES
from gpuplan.backend.device import Device, Launch, Launches
from gpuplan.backend.kernel import Kernel
from gpuplan.core.instance import Array
from gpuplan.problems.separation.anneal import relinking, sweep
from gpuplan.problems.separation.anneal.bands import PENALTY, Bands, Narrowing, narrow_bands, open_tail
from gpuplan.problems.separation.anneal.layout import (
    MOST_IN_CELL_MOVE,
    Constraints,
    Job,
    State,
    Trade,
    table_length,
)
from gpuplan.search.space import NO_PLAN, BlockChains, Round

ANNEAL = Kernel("separation/sweep.cu", sweep.anneal_separation, block_per_item=True, dynamic_shared=True)
EVALUATE = Kernel("separation/sweep.cu", sweep.evaluate_separation, block_per_item=True)
RELINK = Kernel("separation/relinking.cu", relinking.relink_separation, block_per_item=True)
NARROW = Kernel("separation/bands.cu", narrow_bands, block_per_item=True, block=128)

SWEEPS_TO_WEIGH = 1000  # until then, the weights say little of the penalties
_SWEEPS_TO_FORGET = 10 * SWEEPS_TO_WEIGH  # in a shorter search, they could not recover between selections


class SeparationChains(BlockChains):
    kernels, temperature_scale = (ANNEAL, EVALUATE), 256 * math.log(2)

    def __init__(
        self,
        network: Constraints,
        bands: Bands,
        start: Array,
        trade_weight: Array | None,
        device: Device,
        replicas: int,
        seed: int,
    ) -> None:
        super().__init__(device, replicas, is_flat=bool(network.restless))
        plans = np.tile(np.r_[start, network.floor, open_tail(bands)], (replicas, 1))
        self.state = state = State(
            plan=device.empty(plans.shape, np.int32),
            best_plan=device.upload(plans[:, : network.slots]),
            energy=device.empty((replicas,), np.int64),
            best_energy=device.upload(np.full(replicas, NO_PLAN)),
            table=device.empty((replicas, table_length(network)), np.int32),
        )
        self._job = Job(
            network=device.upload_all(network),
            chains=state,
            temperature_ratio=self.ladder.rungs.temperature_ratio,
            temperature=0.0,
            workspace=device.empty((replicas * (MOST_IN_CELL_MOVE + 1) * network.width,), np.int64),
            plan_length=plans.shape[1],
            seed=seed,
            replicas=replicas,
            first_sweep=0,
            sweeps=0,
            forgets=0,
            only_narrowed=0,
            shared_bytes=min(4 * (table_length(network) + plans.shape[1]), MAX_SHARED_BYTES),
        )
        self._is_long = True
        self._trade: Trade | None = None
        if trade_weight is not None:
            offer, child, workspace = (device.empty((replicas, network.slots), np.int32) for _ in range(3))
            weight = device.upload(trade_weight)
            self._trade = Trade(self._job, weight, offer, child, workspace, replicas, 0)
        self._narrowing: Narrowing | None = None
        if bands.objective != PENALTY:
            use = device.empty((replicas, network.channels), np.int32)
            self._narrowing = Narrowing(self._job, device.hold(bands), use, replicas)
        self.set_plans(plans)

    @property
    def stay_apart(self) -> bool:
        """Where weights lead to a least penalty, no chain copies another: it would have nothing to trade."""
        return bool(self._trade and not self._job.network.thermal)

    def restart(self, count: int) -> Launches:
        if not self.stay_apart:
            yield from super().restart(count)
        elif self._is_long:  # weights that have reached their caps would hold a chain where it is
            yield Launch(EVALUATE, self._job._replace(forgets=1))

    def trade(self, round: Round, turn: int) -> Launches:
        assert self._trade
        yield self.ladder.offer(self.state.best_plan, self._trade.offer, turn)
        yield Launch(RELINK, self._trade._replace(job=self.job(round), moves=round.sweeps))
        yield from self.evaluation()

    def prepare(self, round: Round) -> Launches:
        self._is_long = round.first_sweep >= _SWEEPS_TO_FORGET * round.progress
        if round.sweeps and self._narrowing:
            job = self.job(round)
            yield Launch(NARROW, self._narrowing._replace(job=job))
            yield Launch(EVALUATE, job._replace(only_narrowed=1))
