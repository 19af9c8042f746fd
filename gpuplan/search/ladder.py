"""The temperatures of parallel tempering, and who stands on which. All of it stays on the device."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from gpuplan.backend.device import Device, Launch
from gpuplan.backend.kernel import Kernel
from gpuplan.backend.simd import LANES
from gpuplan.core.instance import Array, Table
from gpuplan.search import exchange
from gpuplan.search.exchange import CERTAIN, REPORT, Exchange, Offer, Restart, Rungs

_FILE = "common/exchange.cu"
EXCHANGE = Kernel(_FILE, exchange.exchange_replicas, block_per_item=True, spread=lambda job: 1)
WARM = Kernel(_FILE, exchange.warm_rungs, block_per_item=True, spread=lambda job: 1)
RANK = Kernel(_FILE, exchange.rank_replicas, block_per_item=True, spread=lambda job: 1)
COPY = Kernel(_FILE, exchange.copy_plans, block_per_item=True, spread=lambda job: job.restarts)
OFFER = Kernel(_FILE, exchange.offer_plans, block_per_item=True)

_FIRST_SPACING, _WIDEST = 0.05, math.log(3)


class Energies(Protocol):
    """Arrays on the device. Energies are int64, and lower is better."""

    @property
    def energy(self) -> Array: ...
    @property
    def best_energy(self) -> Array: ...


class Report(NamedTuple):
    best_energy: int
    exchange_rate: float  # the mean chance of a swap, NaN for no pair


class Reports:
    """Where the exchanges of some searches leave theirs, so that one read fetches all."""

    def __init__(self, device: Device, searches: int) -> None:
        self._device, self._reports = device, device.empty((searches, REPORT), np.int64)
        self.rows = [(self._reports, search) for search in range(searches)]

    def read(self) -> list[Report]:
        """It waits for all launches so far."""
        return [
            Report(best_energy, chances / (pairs * CERTAIN) if pairs else math.nan)
            for best_energy, chances, pairs in self._device.read(self._reports).tolist()
        ]


class Ladder:
    """Geometric rungs. A replica's temperature is that of the lowest rung, times its
    `rungs.temperature_ratio`.

    On a flat one all are equally warm, so that selection compares like with like: population annealing.
    """

    def __init__(self, device: Device, replicas: int, is_flat: bool = False) -> None:
        self._device = device
        self.rungs = device.upload_all(first_rungs(replicas, 0.0 if is_flat else _WIDEST))
        device.launch_jobs(WARM, [self.rungs])

    def exchange(
        self, state: Energies, lowest: float, seed: int, turn: int, report: tuple[Array, int], forgets: bool
    ) -> Launch:
        """`report` is one of `Reports.rows`."""
        energies = state.energy, state.best_energy
        best_count = state.best_energy.shape[0]
        job = Exchange(self.rungs, *energies, *report, best_count, lowest, seed, turn, int(forgets))
        return Launch(EXCHANGE, job)

    def rank(self) -> Launch:
        return Launch(RANK, self.rungs)

    def copy(self, plans: Array, count: int) -> Launch:
        """The last `count` replicas of the ranking take the plans of the first."""
        return Launch(COPY, Restart(self.rungs.ranking, plans, plans.shape[1], self.rungs.replicas, count))

    def offer(self, plans: Array, offers: Array, turn: int | None = None) -> Launch:
        """Bring each replica the plan of a mate 1, 2, 4... places on, so that news soon reaches them all.

        With no `turn`, each gets its own.
        """
        replicas = self.rungs.replicas
        stride = 0 if turn is None else 1 << turn % max(1, (replicas - 1).bit_length())
        return Launch(OFFER, Offer(plans, offers, plans.shape[1], replicas, stride))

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


def first_rungs(replicas: int, widest: float = _WIDEST) -> Rungs:
    in_order = np.arange(replicas, dtype=np.int32)
    return Rungs(
        occupant=in_order,
        spacing=np.array([min(_FIRST_SPACING, widest / replicas)]),
        temperature_ratio=np.ones(-(-replicas // LANES) * LANES, np.float32),
        recent_energy=np.zeros(replicas),
        ranking=in_order,
        place=in_order,
        widest=widest,
        replicas=replicas,
    )
