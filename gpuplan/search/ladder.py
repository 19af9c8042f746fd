"""The temperatures of parallel tempering, and who stands on which. All of it stays on the device."""

import math
from typing import NamedTuple

import numpy as np

from gpuplan.backend.device import Device, Launch
from gpuplan.backend.kernel import Kernel
from gpuplan.backend.simd import LANES
from gpuplan.instance import Array, Table
from gpuplan.search import exchange
from gpuplan.search.exchange import CERTAIN, REPORT, WIDEST, Exchange, Restart, Rungs

_FILE = "common/exchange.cu"
EXCHANGE = Kernel(_FILE, exchange.exchange_replicas, block_per_item=True, spread=lambda job: 1)
WARM = Kernel(_FILE, exchange.warm_rungs, block_per_item=True, spread=lambda job: 1)
RANK = Kernel(_FILE, exchange.rank_replicas, block_per_item=True, spread=lambda job: 1)
COPY = Kernel(_FILE, exchange.copy_plans, block_per_item=True, spread=lambda job: job.restarts)

_FIRST_SPACING = 0.05


class Report(NamedTuple):
    best_energy: int
    exchange_rate: float  # the mean chance of a swap, NaN for no pair


class Ladder:
    """Geometric rungs. A replica's temperature is that of the lowest rung, times its `rungs.warmth`."""

    def __init__(self, device: Device, replicas: int) -> None:
        self._device = device
        self.rungs = device.upload_all(first_rungs(replicas))
        device.launch_jobs(WARM, [self.rungs])

    def exchange(
        self, energy: Array, best_energy: Array, lowest: float, seed: int, turn: int, forgets: bool = False
    ) -> Launch:
        job = Exchange(
            self.rungs, energy, best_energy, best_energy.shape[0], lowest, seed, turn, int(forgets)
        )
        return Launch(EXCHANGE, job)

    def report(self) -> Report:
        """Of the last exchange. It waits for all launches so far."""
        best_energy, chances, pairs = self._device.read(self.rungs.report).tolist()
        return Report(best_energy, chances / (pairs * CERTAIN) if pairs else math.nan)

    def rank(self) -> Launch:
        return Launch(RANK, self.rungs)

    def copy(self, plans: Array, count: int) -> Launch:
        """The last `count` replicas of the ranking take the plans of the first."""
        return Launch(COPY, Restart(self.rungs.ranking, plans, plans.shape[1], self.rungs.replicas, count))

    def snapshot(self) -> Table:
        rungs, read = self.rungs, self._device.read
        return {
            "occupant": read(rungs.occupant),
            "spacing": read(rungs.spacing).reshape(()),
            "recent_energy": read(rungs.recent_energy),
        }

    def restore(self, snapshot: Table) -> None:
        for name in ("occupant", "spacing", "recent_energy"):
            array = getattr(self.rungs, name)
            self._device.write(array, np.asarray(snapshot[name], array.dtype))
        self._device.launch_jobs(WARM, [self.rungs])


def first_rungs(replicas: int) -> Rungs:
    in_order = np.arange(replicas, dtype=np.int32)
    return Rungs(
        occupant=in_order,
        spacing=np.array([min(_FIRST_SPACING, WIDEST / replicas)]),
        warmth=np.ones(-(-replicas // LANES) * LANES, np.float32),
        recent_energy=np.zeros(replicas),
        ranking=in_order,
        place=in_order,
        report=np.zeros(REPORT, np.int64),
        replicas=replicas,
    )
