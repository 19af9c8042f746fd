"""A problem of the gradient search as the tempering driver sees it."""

import math

import numpy as np

from gpuplan.backend.device import Device, bytes_of
from gpuplan.backend.simd import LANES
from gpuplan.core.instance import Array
from gpuplan.search.gradient.chains import ENERGY_PER_DB, SWEEPS_A_GENERATION, GradientChains
from gpuplan.search.gradient.objective import MOST_COST
from gpuplan.search.gradient.population import (
    FULL_WEIGHT,
)
from gpuplan.search.gradient.problem import GradientProblem
from gpuplan.search.gradient.tuning import Tuning
from gpuplan.search.space import SearchSpace

_THREADS_A_PLACE = 2048  # so many of a GPU's threads take one place of its width


class GradientSpace(GradientProblem, SearchSpace):
    """Its `descend` is the problem's rounding."""

    usual_replicas = LANES
    is_relaxed = ranks_by_last_round = repairs_plans = True
    rounds = 20

    def tune(self, tuning: Tuning) -> None:
        self.tuning, smoothing = tuning, tuning.smoothing
        self.temperatures = smoothing.widest_db * ENERGY_PER_DB, smoothing.narrowest_db * ENERGY_PER_DB
        self.restart_share = tuning.evolution.offspring_share
        is_capped = tuning.evolution.most_generations and not self.chooses_changes
        self.most_round_sweeps = SWEEPS_A_GENERATION if is_capped else 1

    def fixed_point(self, weight: Array) -> Array:
        """The points' weights as the kernels take them. It sets `energy_unit` to match."""
        whole = np.maximum(np.rint(weight * (FULL_WEIGHT / (weight.sum() or 1))), 1).astype(np.int32)
        self.energy_unit = -float(weight.sum()) / int(whole.sum()) if len(weight) else -1 / FULL_WEIGHT
        return whole

    def in_units(self, objective: Array | float) -> Array:
        return np.asarray(np.minimum(objective / -self.energy_unit, MOST_COST))

    def chains(self, device: Device, replicas: int, seed: int) -> GradientChains:
        starts = (
            np.repeat(self.start[None], replicas, axis=0) if self.is_warm else self.starts(replicas, seed)
        )
        return GradientChains(self, device, self.within_bounds(starts).astype(np.float32), seed)

    def chain_bytes(self, replicas: int) -> int:
        shapes = self.layout(replicas, 1).values()
        own = tuple(self.own_state(math.ceil(replicas / LANES), 1).values())
        held = sum(map(bytes_of, (self.terms, own, *self.constants)))
        return held + sum(math.prod(shape) * np.dtype(kind).itemsize for shape, kind in shapes)

    def packing(self, device: Device) -> float:
        if device.backend == "cpu":
            return LANES / self.parts(device)
        return LANES / max(1, len(self.terms.weight) * self.threads_a_point / _THREADS_A_PLACE)

    def cooled(self, progress: float) -> float:
        """Slowly while the mutations last, which is when replicas find their basins."""
        tuning = self.tuning
        return float(
            np.interp(progress, (0, tuning.evolution.mutates_until, 1), (0, tuning.smoothing.slow_share, 1))
        )

    def selections_due(self, progress: float, sweeps: int) -> int:
        if self.chooses_changes:  # its first sweep only finds the gradients
            return (sweeps - 1) // SWEEPS_A_GENERATION
        most = self.tuning.evolution.most_generations
        if self.is_small or not most:
            return sweeps // SWEEPS_A_GENERATION
        return min(sweeps // SWEEPS_A_GENERATION, int(progress * most))
