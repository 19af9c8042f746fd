"""What a problem gives the gradient search."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from gpuplan.backend.device import Device
from gpuplan.backend.kernel import Cycle, Kernel
from gpuplan.backend.simd import LANES
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.search.gradient.population import LAYERS, TOTALS, Population, Terms
from gpuplan.search.gradient.samples import Sample
from gpuplan.search.gradient.tuning import Tuning
from gpuplan.search.metropolis_chains import Layout

LEAST_SITES_FOR_REGIONS = 16
_MOST_PARTS = 16  # each has its own copy of the gradient


class Kernels(NamedTuple):
    """A problem's own. Each takes its `job`."""

    step: Cycle
    """Adds up the gradient; then takes Adam's step, projects into the rules, and works out the settings."""
    survey: tuple[Kernel, ...]
    """Record every point, and charge the costs."""
    weigh: tuple[Kernel, ...]
    """Add up `change_value`."""
    perturb: Kernel
    """Carries out the events, and works out the settings."""
    before_steps: tuple[Kernel, ...] = ()
    """Make the choices that have no gradient, once a round."""


class GradientProblem(ABC):
    """A plan is [sites, width]: the values of the parameters."""

    start: Array
    tuning: Tuning
    kernels: Kernels
    terms: Terms
    constants: tuple[Any, ...]
    """Its own structs, which the device holds. The first has the links of the places."""
    kept_state: tuple[str, ...]
    """Those of `own_state` that a checkpoint holds."""
    links: int
    least_points: float
    """A step visits at least so many, or all."""
    chooses_changes: bool
    error_db: float
    bias_db: float
    sample: Sample | None
    """The first, if its places are to be replaced as the search goes."""
    lags = False
    """Whether a survey rests on what the one before it found, so that a sudden change is misjudged."""
    settling_surveys = 0
    """So many come between a crossover and the next step, if the gradient rests on them too."""

    @abstractmethod
    def packed_sample(self, instance: Instance) -> tuple[Terms, tuple[Any, ...]]:
        """The terms and the links for other places."""

    @abstractmethod
    def starts(self, replicas: int, seed: int) -> Array:
        """[replicas, sites, width]"""

    @abstractmethod
    def own_state(self, groups: int, parts: int) -> Table:
        """The arrays that its kernels change beside the population, as they start."""

    @abstractmethod
    def is_rounded(self, width_db: float, progress: float) -> bool:
        """Whether the settings are to lie on their steps by now."""

    @abstractmethod
    def job(
        self,
        population: Population,
        constants: tuple[Any, ...],
        state: Table,
        width_db: float,
        progress: float,
    ) -> Any: ...

    @property
    def has_errors(self) -> bool:
        return self.error_db > 0 or self.bias_db > 0

    @property
    def is_stochastic(self) -> bool:
        """Whether its objective is a mean, of which each survey sees another sample."""
        return self.has_errors or self.sample is not None

    @property
    def has_exact_surveys(self) -> bool:
        return not (self.is_stochastic or self.lags)

    @property
    def averages_surveys(self) -> bool:
        """Over a generation, as it may unless the set of changes differs from each to the next."""
        return self.is_stochastic and not self.chooses_changes

    @property
    def least_draws(self) -> int:
        """Of each place, in one survey."""
        wanted = self.tuning.sampling.least_draws if self.has_errors else 1
        return math.ceil(wanted / max(1, len(self.terms.weight)))

    @property
    def is_small(self) -> bool:
        """With no regions for crossover to combine, the search leans on mutations."""
        return len(self.terms.region) < LEAST_SITES_FOR_REGIONS

    @property
    def buys_until(self) -> float:
        return 1.0 if self.is_small else self.tuning.evolution.buys_until

    def budget_at(self, progress: float) -> int:
        """What the purchases are pruned to. Only a plan within the budget of the terms can be the best."""
        return self.terms.budget

    def parts(self, device: Device) -> int:
        """How many of a CPU's threads a step is worth."""
        most = min(device.width, _MOST_PARTS) if device.backend == "cpu" else 1
        return max(1, min(most, self.links // self.tuning.links_a_thread))

    def within_bounds(self, values: Array) -> Array:
        return values

    def layout(self, replicas: int, parts: int) -> Layout:
        groups, (sites, width) = math.ceil(replicas / LANES), self.start.shape
        choices = sites if self.chooses_changes else 0
        return {
            "parameters": ((groups, sites, LAYERS, width, LANES), np.float32),
            "parents": ((groups, sites, LAYERS, width, LANES), np.float32),
            "settings": ((groups, sites, width, LANES), np.float32),
            "gradient": ((parts, groups, sites, width, LANES), np.int32),
            "local_objective": ((parts, groups, sites, LANES), np.int32),
            "change_value": ((parts, groups, choices, LANES), np.int64),
            "rivals": ((replicas // 2, choices, width), np.float32),
            "rank_key": ((replicas, choices), np.int64),
            "event": ((groups, sites, LANES), np.uint8),
            "totals": ((parts, groups, TOTALS, LANES), np.int64),
            "energy": ((replicas,), np.int64),
            "best_energy": ((1,), np.int64),
            "best_plan": ((sites, width), np.float32),
        }
