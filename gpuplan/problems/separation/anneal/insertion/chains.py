"""The insertion regime for the tempering driver. It has no use for a temperature."""

import numpy as np

from gpuplan.backend.device import Device, Launch, Launches, bytes_of
from gpuplan.backend.kernel import Kernel
from gpuplan.core.instance import Array, Table
from gpuplan.core.result import Score
from gpuplan.problems.separation.anneal.energy import LEVEL
from gpuplan.problems.separation.anneal.insertion import steps
from gpuplan.problems.separation.anneal.insertion.layout import AIM, HEAD, NEWEST, OUT, Job, State, packed
from gpuplan.problems.separation.model import Model
from gpuplan.search.lateness import IsLate
from gpuplan.search.space import NO_PLAN, Found, PlanChains, Round, SearchSpace

INSERT = Kernel(
    "separation/insertion/steps.cu", steps.insert_carriers, block_per_item=True, dynamic_shared=True
)


class InsertionSpace(SearchSpace):
    """`table` is the first regime, whose coding of plans it shares."""

    sweeps_to_cool = 2**40
    rounds = 1000

    def __init__(self, table: SearchSpace, model: Model) -> None:
        self._table, self.network = table, packed(model)
        self.start, self.bound, self.temperatures = table.start, table.bound, table.temperatures
        self.energy_unit, self.lowest_energy = 1 / LEVEL, int((self.bound or 0) * LEVEL)
        self.sweep_work = 1 + steps.STEPS_A_SWEEP * (len(self.network.distance) // 8 + self.network.slots)

    def chains(self, device: Device, replicas: int, seed: int) -> "InsertionChains":
        return InsertionChains(self, device, replicas, seed)

    def chain_bytes(self, replicas: int) -> int:
        return bytes_of(self.network) + replicas * (4 * (HEAD + 3 * self.network.slots) + 16)

    def selections_due(self, progress: float, sweeps: int) -> int:
        """No chain can tell how near it is to a plan."""
        return 0

    def descend(self, plan: Array, is_late: IsLate) -> Found:
        return self._table.descend(plan, is_late)

    def encode(self, plan: Table, score: Score) -> Array | None:
        return self._table.encode(plan, score)

    def decode(self, plan: Array) -> Table:
        return self._table.decode(plan)


class InsertionChains(PlanChains):
    state: State

    def __init__(self, space: InsertionSpace, device: Device, replicas: int, seed: int) -> None:
        super().__init__(device, replicas)
        network = space.network
        head = np.zeros(HEAD)
        head[AIM], head[NEWEST:] = network.values - 1, OUT
        plan = np.r_[head, 2 * space.start[network.carrier], np.ones(network.slots)].astype(np.int32)
        self.state = State(
            plan=device.upload(np.tile(plan, (replicas, 1))),
            best_plan=device.upload(np.tile(space.start, (replicas, 1))),
            energy=device.upload(np.zeros(replicas, np.int64)),
            best_energy=device.upload(np.full(replicas, NO_PLAN)),
        )
        shared_bytes = 4 * (3 * network.slots + network.values)
        self._job = Job(
            device.hold(network), self.state, seed, replicas, 0, 0, network.values - 1, shared_bytes
        )

    def sweep(self, round: Round) -> Launches:
        yield Launch(INSERT, self._job._replace(first_sweep=round.first_sweep, sweeps=round.sweeps))

    def evaluation(self) -> Launches:
        """Each step works out all that follows from the plan."""
        yield from ()

    def settle(self, round: Round, best_energy: int) -> int:
        self._aim_below(best_energy)
        return best_energy

    def restore(self, snapshot: Table, last_round: Round | None) -> None:
        super().restore(snapshot, last_round)
        self._aim_below(int(snapshot["best_energy"].min()))

    def _aim_below(self, best_energy: int) -> None:
        span = (best_energy - self._job.network.least_energy) // LEVEL
        self._job = self._job._replace(most_aim=min(self._job.most_aim, span - 1))
