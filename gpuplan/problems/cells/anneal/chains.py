"""`cells` for the tempering driver."""

import numpy as np

from gpuplan.backend.kernel import Kernel
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.result import Score
from gpuplan.problems.cells.anneal import sweep
from gpuplan.problems.cells.anneal.layout import TOTALS, State, packed
from gpuplan.problems.cells.model import Model
from gpuplan.problems.cells.rules import Rules
from gpuplan.search.lateness import IsLate
from gpuplan.search.metropolis_chains import Layout, MetropolisSpace
from gpuplan.search.space import Found
from gpuplan.search.whole_numbers import decimal_scale


class CellsSpace(MetropolisSpace):
    anneal = Kernel("cells/sweep.cu", sweep.anneal_cells, block_per_item=True)
    evaluate = Kernel("cells/sweep.cu", sweep.evaluate_cells, block_per_item=True)
    state = State
    sweeps_to_cool = 1000

    def __init__(self, instance: Instance, rules: Rules) -> None:
        self.model = model = Model(instance, rules)
        scale = decimal_scale(float(model.weight.sum() + model.cost.sum()))
        self.network = network = packed(model, scale)
        self.energy_unit, self.bound = -1 / scale, model.bound()
        self.lowest_energy = -int(network.weight[model.reachable].sum())
        point = max(1.0, -self.lowest_energy / max(1, model.reachable.sum()))
        cell = max(point, -self.lowest_energy / network.sites)
        self.temperatures = (0.4 * float(np.sqrt(point * cell)), (0.05 if model.is_limited else 0.1) * point)
        self.sweep_work = 10 * (len(model.site) + network.points + network.sites)
        self.start = np.r_[np.zeros(2 * network.sites), np.full(network.points, -1)].astype(np.int32)

    def layout(self) -> Layout:
        network = self.network
        return {
            "totals": ((TOTALS,), np.int64),
            "heard": ((network.points * network.channels,), np.int64),
            "strongest": ((network.points * network.channels,), np.float32),
            "profile": ((network.points,), np.int32),
            "load": ((network.sites,), np.int64),
            "journal": ((2 * network.points + 2, 3), np.int32),
            "workspace": ((2 * network.points + 1,), np.int32),
        }

    def descend(self, plan: Array, is_late: IsLate) -> Found:
        level, _, server = self._parts(plan)
        return Found(plan, self.model.objective(level, server))

    def encode(self, plan: Table, score: Score) -> Array | None:
        network, server = self.network, score.points["server"]
        level = self.model.rules.level_of(np.ravel(plan["erp_dbw"]), self.model.instance.sites["max_dbw"])
        channel = (
            np.unique(np.ravel(plan.get("channel", 0 * level)), return_inverse=True)[1] % network.channels
        )
        point = np.arange(network.points).repeat(np.diff(network.first_choice))
        taken = np.flatnonzero(network.choice_site == server[point])
        choice = np.full(network.points, -1)
        choice[point[taken]] = taken
        return np.concatenate([level, channel, choice]).astype(np.int32)

    def decode(self, plan: Array) -> Table:
        return self.model.decoded(*self._parts(plan))

    def _parts(self, plan: Array) -> tuple[Array, Array, Array]:
        """A site that serves nobody is switched off."""
        level, channel, choice = np.split(plan, [self.network.sites, 2 * self.network.sites])
        server = self.model.settled(level, channel, np.append(self.network.choice_site, -1)[choice])
        return level * np.isin(np.arange(len(level)), server), channel, server
