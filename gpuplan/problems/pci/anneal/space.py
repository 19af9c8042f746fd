"""Packs a `pci` instance for the tempering driver."""

import math

import numpy as np

from gpuplan.backend.device import CpuDevice, Device
from gpuplan.backend.kernel import WARP, Kernel
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.result import Score
from gpuplan.problems.pci.anneal import relinking, sweep
from gpuplan.problems.pci.anneal.chains import (
    OF_IDENTITIES,
    OF_REMAINDERS,
    OF_ROOTS,
    SECOND_COOLING,
    PciChains,
)
from gpuplan.problems.pci.anneal.layout import TOTALS, State, packed, weight_scale
from gpuplan.problems.pci.anneal.start import first_plan
from gpuplan.problems.pci.model import Model
from gpuplan.problems.pci.rules import Rules
from gpuplan.search.lateness import IsLate
from gpuplan.search.metropolis_chains import Layout, MetropolisSpace
from gpuplan.search.space import INFEASIBLE, Found, Round

_REPAIR = Round(first_sweep=0, sweeps=sweep.PERIOD, temperature=0.0, progress=1.0)


class PciSpace(MetropolisSpace):
    anneal = Kernel("pci/sweep.cu", sweep.anneal_pci, block_per_item=True, block=WARP)
    evaluate = Kernel("pci/sweep.cu", sweep.evaluate_pci, block_per_item=True)
    relink = Kernel("pci/relinking.cu", relinking.relink_pci, block_per_item=True)
    state = State
    quench_share, descent_passes = SECOND_COOLING, 3
    is_flat = repairs_plans = True

    def __init__(self, instance: Instance, rules: Rules) -> None:
        self.model = model = Model(instance, rules)
        self.network, self.is_relaxed = packed(model), model.remainders_decide
        self.schedule = OF_REMAINDERS if self.is_relaxed else OF_IDENTITIES
        self.energy_unit = 1 / (weight_scale(model) * self.network.per_weight)
        if not rules.plans_identities:
            self.schedule, self.energy_unit = OF_ROOTS, 1 / OF_ROOTS.unit
        self.sweeps_to_cool = self.schedule.sweeps_to_cool
        hot, cold = self.schedule.temperatures
        self.temperatures = hot * self.schedule.unit, cold * self.schedule.unit
        self.lowest_energy, self.sweep_work = 0, model.cells + len(self.network.near)
        self.start = first_plan(model)

    def layout(self) -> Layout:
        cells = self.network.cells
        return {
            "totals": ((TOTALS,), np.int64),
            "table": ((cells * self.network.columns,), np.int64),
            "conflicts": ((cells,), np.int32),
            "offer": ((cells,), np.int32),
            "workspace": ((3, cells), np.int32),
        }

    def chains(self, device: Device, replicas: int, seed: int) -> PciChains:
        return PciChains(self, self.schedule, device, replicas, seed)

    def selections_due(self, progress: float, sweeps: int) -> int:
        """None: a replica that copied another would have nothing to add when they merge."""
        return 0

    def objective_at(self, best_energy: int) -> float:
        if best_energy >= INFEASIBLE:
            return math.nan
        if not self.model.rules.plans_identities:
            return best_energy
        return float(best_energy // self.network.collision_rank / weight_scale(self.model))

    def descend(self, plan: Array, is_late: IsLate) -> Found:
        """It only resolves conflicts, as of a search that was stopped while it had remainders alone."""
        chains = self._on_host(plan)
        if chains.best_rank >= INFEASIBLE:
            chains.device.run(chains.sweep(_REPAIR))
            plan = chains.best_plan()
        return Found(plan, self.model.objective(plan), max(0, chains.best_rank - INFEASIBLE))

    def prefers(self, one: Found, other: Found) -> bool:
        """A rank has the weights rounded, so the objective goes first."""
        if one.violations == other.violations and math.isclose(one.objective, other.objective):
            return self._on_host(one.plan).best_rank < self._on_host(other.plan).best_rank
        return super().prefers(one, other)

    def encode(self, plan: Table, score: Score | None = None) -> Array:
        return first_plan(self.model, np.ravel(plan[self.model.rules.assign]).astype(np.int32))

    def decode(self, plan: Array) -> Table:
        return self.model.plan_of(plan)

    def _on_host(self, plan: Array) -> PciChains:
        chains = self.chains(CpuDevice(1), 1, 0)
        chains.device.run(chains.prepare(_REPAIR))
        chains.forget()
        chains.set_plans(plan)
        return chains
