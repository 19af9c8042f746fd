"""Takes the chains of `pci` through the parts of a search, on either back end.

They first cool on the collisions: on the remainders alone, if identities are plenty. Each then goes back to
its best plan, and cools again where only shuffles and changes are at stake. Chains of remainders at last
merge their plans, and choose the identities.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gpuplan.backend.device import Device, Launch, Launches
from gpuplan.core.instance import Array
from gpuplan.problems.pci.anneal.layout import CHANGE, COLLISION
from gpuplan.search.metropolis_chains import MetropolisChains, MetropolisSpace
from gpuplan.search.space import NO_PLAN, Round

SECOND_COOLING, _LAST_PART = 0.16, 0.06
"""Shares of the budget, from its end."""
_SECOND_TEMPERATURES = (0.05, 0.001)
_STIFFENING = 16
"""In the second cooling, collisions weigh so many times more, and conflicts so many times more again."""


class Schedule(NamedTuple):
    """Each pair holds at the start and at the end of the first cooling, in multiples of `unit`."""

    unit: int
    temperatures: tuple[float, float]
    conflict_costs: tuple[float, float]
    sweeps_to_cool: int


OF_REMAINDERS = Schedule(COLLISION, (0.8, 0.14), (1, 8), 5000)
OF_IDENTITIES = Schedule(COLLISION, (0.9, 0.09), (1.5, 16), 1500)
OF_ROOTS = Schedule(CHANGE, (0.7, 0.1), (1.5, 6), 5000)


class PciChains(MetropolisChains):
    temperature_scale = 256 * math.log(2)

    def __init__(
        self, space: MetropolisSpace, schedule: Schedule, device: Device, replicas: int, seed: int
    ) -> None:
        super().__init__(space, device, replicas, seed)
        self._schedule = schedule

    @property
    def best_rank(self) -> int:
        return int(self.device.read(self.state.best_energy).min())

    def forget(self) -> None:
        self.device.write(self.state.best_energy, np.full(self._job.replicas, NO_PLAN))

    def prepare(self, round: Round) -> Launches:
        cooled, was_relaxed = round.progress / (1 - SECOND_COOLING), self._job.network.is_relaxed
        is_relaxed = int(self._space.is_relaxed and round.progress < 1 - _LAST_PART)
        if was_relaxed and not is_relaxed:
            yield from self._merging()
        stiffness = _STIFFENING if cooled > 1 else 1
        network = self._job.network._replace(
            is_relaxed=is_relaxed,
            per_weight=stiffness * self._space.network.per_weight,
            per_conflict=int(stiffness**2 * self._between(self._schedule.conflict_costs, cooled)),
        )
        self._job = self._job._replace(network=network)
        if is_relaxed != was_relaxed:
            yield from self.evaluation()

    def job(self, round: Round) -> Any:
        if round.temperature and round.progress > 1 - SECOND_COOLING:
            cooled = (round.progress - 1 + SECOND_COOLING) / (SECOND_COOLING - _LAST_PART)
            round = round._replace(temperature=self._between(_SECOND_TEMPERATURES, cooled))
        return super().job(round)

    def best_plan(self) -> Array:
        if self._job.network.is_relaxed:  # the search was too short, or was stopped
            self.device.run(self._merging())
        return super().best_plan()

    def _merging(self) -> Launches:
        """Each best plan takes the better regions of its own renamings, and of all other plans."""
        ladder, plans = self.ladder, self.state.plan
        yield ladder.offer(self.state.best_plan, plans)
        for turn in (None, *range((self._job.replicas - 1).bit_length()), None):
            yield ladder.offer(plans, self._job.chains.offer, turn)
            yield Launch(self._space.relink, self._job)
        self.forget()

    def _between(self, ends: tuple[float, float], share: float) -> float:
        first, last = ends
        return self._schedule.unit * first * math.pow(last / first, min(share, 1))
