"""Packs a `sectors` instance for the search, and rounds and polishes what that finds."""

import math
import time

import numpy as np

from gpuplan.backend.device import Device, bytes_of
from gpuplan.backend.kernel import FULL_BLOCK
from gpuplan.backend.philox import random_words
from gpuplan.backend.simd import LANES
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.result import Score
from gpuplan.problems.sectors.anneal.chains import ENERGY_PER_DB, SWEEPS_A_GENERATION, Packed, SectorChains
from gpuplan.problems.sectors.anneal.layout import FULL_WEIGHT, LAYERS, PER_NEPER, UNCHANGED
from gpuplan.problems.sectors.anneal.packing import network_of, sectors_of
from gpuplan.problems.sectors.descent import Descent, lines_and_corners
from gpuplan.problems.sectors.model import KNOBS, POWER, Model
from gpuplan.problems.sectors.pricing import Pricer
from gpuplan.problems.sectors.rules import Rules, checked_settings
from gpuplan.search.space import NO_PLAN, Found, SearchSpace

_WIDEST_DB, _NARROWEST_DB = 2.2, {"coverage": 0.1, "throughput": 0.3}  # of the smoothing
_LEAST_WORTH = 0.1  # of a change, in the lightest point's weight


class SectorsSpace(SearchSpace):
    """A plan is [sectors, 3]: each one's azimuth, tilt and power, in steps."""

    usual_replicas, restart_share = LANES, 0.75
    is_relaxed, ranks_by_last_round = True, True
    rounds, most_round_sweeps = 20, 1
    descent_passes, descent_share = 12, 0.08

    def __init__(self, instance: Instance, rules: Rules) -> None:
        self.temperatures = (_WIDEST_DB * ENERGY_PER_DB, _NARROWEST_DB[rules.objective] * ENERGY_PER_DB)
        self.model = model = Model(instance, rules)
        network = network_of(model)
        self._weight = float(model.demand.weight[np.diff(model.paths.first_of_point) > 0].sum()) or 1.0
        self.energy_unit, self.lowest_energy = -self._weight / FULL_WEIGHT, -int(network.weight.sum())
        least_worth = _LEAST_WORTH * float(network.weight.min(initial=FULL_WEIGHT))
        if model.demand.is_throughput:  # energies are logarithms, of which a small part is a share of today's
            self.energy_unit = -(Pricer(model, model.today).worth or 1) / (PER_NEPER * FULL_WEIGHT)
            self.lowest_energy, least_worth = -NO_PLAN if network.points else 0, least_worth * PER_NEPER / 10
        sectors = sectors_of(model, rules.change_cost / -self.energy_unit, least_worth)
        self.packed = Packed(network, sectors, rules.counts_changes)
        self.sweep_work = 1 + len(network.mast) + 10 * instance.site_count
        self.start = self._steps(model.nearest_legal(model.today))

    def chains(self, device: Device, replicas: int, seed: int) -> SectorChains:
        """Every other replica starts from today's network, and the rest from anywhere."""
        shares = (
            random_words(replicas * self.start.size, seed, 0, 0, 2**31).reshape(replicas, -1, KNOBS) / 2**32
        )
        starts = (shares * self.model.top).astype(np.float32)
        is_idle = self.model.fixed | ~np.isin(self.packed.sectors.mast, self.packed.network.mast)
        starts[::2], starts[:, is_idle] = self.start, self.start[is_idle]
        return SectorChains(self.packed, device, starts, seed)

    def chain_bytes(self, replicas: int) -> int:
        sums = sum(
            math.prod(shape) * np.dtype(kind).itemsize
            for shape, kind in self.packed.layout(replicas, 1).values()
        )
        knobs = 4 * self.start.size * (1 + 2 * LAYERS * LANES * math.ceil(replicas / LANES))
        return bytes_of(self.packed.network) + bytes_of(self.packed.sectors) + sums + knobs + 8

    def packing(self, device: Device) -> float:
        blocks = max(1, self.packed.network.points * LANES / FULL_BLOCK / 8)
        return LANES / (self.packed.parts(device) if device.backend == "cpu" else blocks)

    def selections_due(self, progress: float, sweeps: int) -> int:
        return (sweeps - 1) // SWEEPS_A_GENERATION

    def objective_at(self, best_energy: int) -> float:
        if not self.model.demand.is_throughput or best_energy == NO_PLAN:
            return super().objective_at(best_energy)
        return math.exp(-best_energy / (PER_NEPER * FULL_WEIGHT)) / self._weight

    def descend(self, plan: Array, deadline: float) -> Found:
        pricer = Pricer(self.model, self._settings(plan))
        descent = Descent(pricer, lines_and_corners(self.model))
        while time.perf_counter() < deadline and descent.sweep(lambda: time.perf_counter() >= deadline):
            pass
        return Found(self._steps(pricer.settings), descent.objective)

    def encode(self, plan: Table, score: Score) -> Array | None:
        settings = self.model.settings_of(checked_settings(self.model.instance, plan))
        return self._steps(self.model.nearest_legal(settings))

    def decode(self, plan: Array) -> Table:
        return self.model.plan_of(self._settings(plan))

    def _settings(self, steps: Array) -> Array:
        nearest = self.model.at_steps(np.floor(steps.astype(float) + 0.5).clip(0, self.model.top))
        return np.where(steps[:, POWER, None] == UNCHANGED, self.model.today, nearest)

    def _steps(self, settings: Array) -> Array:
        model, steps = self.model, self.model.nearest_steps(settings)
        steps[model.fixed | (model.rules.counts_changes & (settings == model.today).all(axis=1)), POWER] = (
            UNCHANGED
        )
        return steps
