"""A problem of the gradient search as the tempering driver sees it."""

import math

import numpy as np

from gpuplan.backend.device import CpuDevice, Device, bytes_of
from gpuplan.backend.kernel import WARP
from gpuplan.backend.simd import LANES
from gpuplan.core.instance import Array, Instance
from gpuplan.search.gradient.chains import ENERGY_PER_DB, GradientChains
from gpuplan.search.gradient.errors import errors_of
from gpuplan.search.gradient.least_change import SWEEPS_A_GENERATION
from gpuplan.search.gradient.objective import MOST_COST
from gpuplan.search.gradient.population import FULL_WEIGHT, UNCHANGED
from gpuplan.search.gradient.problem import GradientProblem
from gpuplan.search.gradient.samples import Sample
from gpuplan.search.gradient.tuning import Tuning
from gpuplan.search.space import Found, SearchSpace

_THREADS_A_PLACE = 2048  # so many of a GPU's threads take one place of its width
_MOST_GROUPS = 4  # of replicas, for the sake of filling a device
_DRAWS_TO_COMPARE = 20_000  # two plans, over all places
_UNSEEN_SAMPLES = 2**30  # no search comes to these numbers
_OFF = -300.0  # stands for minus infinity


def whole_weights(weight: Array) -> Array:
    """The points' weights as the kernels take them."""
    return np.asarray(np.maximum(np.rint(weight * (FULL_WEIGHT / (weight.sum() or 1))), 1), np.int32)


class GradientSpace(GradientProblem, SearchSpace):
    """Its `descend` is the problem's rounding."""

    usual_replicas = LANES
    is_relaxed = repairs_plans = True
    rounds = 20

    def draw_from(self, instance: Instance, error_db: float, bias_db: float) -> None:
        self.error_db, self.bias_db = error_db, bias_db
        self.sample = instance if isinstance(instance, Sample) else None
        if self.is_stochastic:
            self.descent_share = 0.0  # there is no polish

    def tune(self, tuning: Tuning) -> None:
        self.tuning, smoothing = tuning, tuning.smoothing
        self.temperatures = smoothing.widest_db * ENERGY_PER_DB, smoothing.narrowest_db * ENERGY_PER_DB
        self.ranks_by_last_round = not self.averages_surveys
        self.restart_share = tuning.evolution.offspring_share
        is_capped = tuning.evolution.most_generations and not self.chooses_changes
        self.most_round_sweeps = SWEEPS_A_GENERATION if is_capped else 1

    def fixed_point(self, weight: Array) -> Array:
        """As `whole_weights`. It sets `energy_unit` to match."""
        whole = whole_weights(weight)
        self.energy_unit = -float(weight.sum()) / int(whole.sum()) if len(weight) else -1 / FULL_WEIGHT
        return whole

    def are_exact(self, is_required: Array) -> Array:
        """Which points get no errors: a rule holds in the model."""
        return np.asarray(is_required | (not self.has_errors), np.uint8)

    def in_units(self, objective: Array | float) -> Array:
        return np.asarray(np.clip(objective / -self.energy_unit, -MOST_COST, MOST_COST))

    def chains(self, device: Device, replicas: int, seed: int) -> GradientChains:
        """Under `most_changes`, every other start waits until a greedy set of changes is there to meet it."""
        starts = self.within_bounds(np.repeat(self.start[None], replicas, axis=0)).astype(np.float32)
        if self.is_warm:
            return GradientChains(self, device, starts, seed)
        varied = self.within_bounds(self.starts(replicas, seed)).astype(np.float32)
        if self.terms.most_changes >= len(self.start):
            return GradientChains(self, device, varied, seed)
        return GradientChains(self, device, starts, seed, rivals=varied[1::2])

    def chain_bytes(self, replicas: int) -> int:
        shapes = self.layout(replicas, 1).values()
        own = tuple(self.own_state(math.ceil(replicas / LANES), 1).values())
        drawn = self.least_draws * len(self.terms.weight)
        terms = self.terms._replace(weight=np.empty(drawn, np.int32), is_exact=np.empty(drawn, np.uint8))
        importance = np.empty(math.ceil(replicas / LANES) * drawn + 1, np.int32)
        errors = errors_of(self.error_db, self.bias_db)
        held = sum(map(bytes_of, (terms, own, errors, (importance,), *self.constants)))
        return held + sum(math.prod(shape) * np.dtype(kind).itemsize for shape, kind in shapes)

    def packing(self, device: Device) -> float:
        if device.backend == "cpu":
            return LANES / self.parts(device)
        threads = self.least_draws * len(self.terms.weight) * WARP
        return LANES / max(1, threads / _THREADS_A_PLACE)

    def replicas_for(self, device: Device, filling: int) -> int:
        """For a mean, more replicas pay better than more draws, which take the rest of a GPU's room."""
        grows = self.is_stochastic and device.backend != "cpu"
        return LANES * min(max(filling // LANES, 1), _MOST_GROUPS) if grows else LANES

    def prefers(self, one: Found, other: Found) -> bool:
        """A warm start may be all but as good, so it takes places that neither plan has seen to tell."""
        if not self.is_stochastic or one.violations != other.violations:
            return super().prefers(one, other)
        plans = np.nan_to_num([one.plan, other.plan], neginf=_OFF, posinf=UNCHANGED).astype(np.float32)
        chains = GradientChains(self, CpuDevice(), plans, seed=0)
        turns = math.ceil(_DRAWS_TO_COMPARE / max(1, len(self.terms.weight)))
        if self.sample and self.is_warm:
            own, others = np.sum([chains.exact_energies(_UNSEEN_SAMPLES + turn) for turn in range(turns)], 0)
        else:
            chains.set_draws(turns if self.has_errors else 1)
            own, others = chains.exact_energies()
        return bool(own < others)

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
