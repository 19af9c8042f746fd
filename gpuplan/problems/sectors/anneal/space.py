"""Packs a `sectors` instance for the gradient search, and rounds and polishes what that finds."""

import math
from typing import Any

import numpy as np

from gpuplan.backend.kernel import WARP, Cycle, Kernel
from gpuplan.backend.philox import random_words
from gpuplan.backend.simd import LANES
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.result import Score
from gpuplan.problems.sectors.anneal import step, survey
from gpuplan.problems.sectors.anneal.layout import ASKED_ROWS, PER_NEPER, TRAFFIC_ROWS, Job, MastPaths
from gpuplan.problems.sectors.anneal.packing import paths_of, sectors_of
from gpuplan.problems.sectors.descent import Descent, lines_and_corners
from gpuplan.problems.sectors.model import PARAMETERS, POWER, Model
from gpuplan.problems.sectors.pricing import Pricer
from gpuplan.problems.sectors.rescoring import pricer_of
from gpuplan.problems.sectors.rules import COUPLED, Rules, checked_settings
from gpuplan.search.gradient.population import (
    CERTAIN_MUTATION,
    FULL_WEIGHT,
    UNCHANGED,
    VISIT_BLOCK,
    Population,
    Terms,
)
from gpuplan.search.gradient.problem import Kernels
from gpuplan.search.gradient.space import GradientSpace, whole_weights
from gpuplan.search.gradient.tuning import Adam, Evolution, Smoothing, Tuning
from gpuplan.search.lateness import IsLate, at_once
from gpuplan.search.space import NO_PLAN, Found

TUNING = Tuning(
    smoothing=Smoothing(widest_db=2.2, narrowest_db=0.1, slow_share=0.9),
    adam=Adam(learning_rate=0.5, mean_decay=0.75, square_decay=0.9375, steps_a_sweep=4),
    evolution=Evolution(offspring_share=0.75, mutated_share=0.08, mutates_until=0.9, grows_until=0.9),
    links_a_thread=8000,
)
_FOR_THROUGHPUT = {"smoothing": {"narrowest_db": 0.3}}
_FOR_A_MEAN = {
    "smoothing": {"least_db": 0.5, "narrowest_db": 0.015, "slow_share": 0.5},
    "sampling": {"drawing_share": 0.7},
    "evolution": {"mutates_until": 0.8, "most_generations": 60},
}
_ROUNDED_FROM = 0.5  # a share of the budget
_MOST_RESCORED = 20_000  # links times sectors, for a polish under traffic
_POINTS_A_SECTOR = 10  # in one step, at least
_LEAST_VALUE = 0.1  # of a change, in the lightest point's weight


def _warp_a_point(job: Job) -> int:
    return job.population.groups * job.population.points * WARP


def _thread_a_sector(job: Job) -> int:
    return job.population.groups * job.population.sites * LANES


GRADIENT = Kernel("sectors/step.cu", step.add_sectors_gradient, block=VISIT_BLOCK, spread=_warp_a_point)
UPDATE = Kernel("sectors/step.cu", step.update_sectors, spread=_thread_a_sector)
PERTURB = Kernel("sectors/step.cu", step.perturb_sectors, spread=_thread_a_sector)
SURVEY = Kernel("sectors/survey.cu", survey.survey_cells, block=VISIT_BLOCK, spread=_warp_a_point)
CHARGE = Kernel("sectors/survey.cu", survey.charge_sectors, spread=_thread_a_sector)
WEIGH = Kernel("sectors/survey.cu", survey.weigh_sectors, block=VISIT_BLOCK, spread=_warp_a_point)
STEP = Cycle((GRADIENT, UPDATE), step.take_steps)


class SectorsSpace(GradientSpace):
    """A plan is [sectors, 3]: each one's azimuth, tilt and power, in steps."""

    kept_state = ("crowding", "traffic")
    descent_passes, descent_share = 12, 0.08

    def __init__(self, instance: Instance, rules: Rules) -> None:
        self.model = model = Model(instance, rules)
        is_throughput = model.demand.is_throughput
        self.chooses_changes = rules.counts_changes
        self.draw_from(instance, rules.error_db, rules.bias_db)
        tuning = TUNING if rules.objective == "coverage" else TUNING.changed(_FOR_THROUGHPUT)
        self.tune(tuning.changed(_FOR_A_MEAN) if self.is_stochastic else tuning)
        self.lags = rules.load == COUPLED
        is_dear = rules.has_traffic and len(instance.links["site"]) * instance.site_count > _MOST_RESCORED
        self._polishes = not (self.is_stochastic or is_dear)
        if is_dear:
            self.descent_share = 0.0
        paths, people = paths_of(model)
        weight = self.fixed_point(people)
        self._people = float(people.sum()) or 1.0
        self.lowest_energy = -int(weight.sum())
        least_value = _LEAST_VALUE * float(weight.min(initial=FULL_WEIGHT))
        if is_throughput:  # energies are logarithms, of which a small part is a share of today's
            self.energy_unit = -(Pricer(model, model.today).worth or 1) / (PER_NEPER * FULL_WEIGHT)
            self.lowest_energy = -NO_PLAN if len(weight) else 0
            least_value *= PER_NEPER / 10
        self.terms = self._terms(weight, least_value)
        self.constants = paths, sectors_of(model)
        has_costs = is_throughput or rules.has_traffic or rules.counts_changes
        self.kernels = Kernels(STEP, (SURVEY, CHARGE) if has_costs else (SURVEY,), (WEIGH,), PERTURB)
        self.links = len(paths.mast)
        self.least_points = _POINTS_A_SECTOR * instance.site_count
        self.sweep_work = 1 + self.least_draws * self.links + 10 * instance.site_count
        self._is_idle = model.fixed | ~np.isin(model.paths.mast_of, paths.mast)
        self.start = self._steps(model.nearest_legal(model.today))

    def _terms(self, weight: Array, least_value: float) -> Terms:
        model, rules, count = self.model, self.model.rules, len(self.model.fixed)
        change_cost = float(self.in_units(rules.change_cost))
        chance = max(self.tuning.evolution.mutated_share, 1 / count)
        return Terms(
            weight=weight,
            is_exact=self.are_exact(np.zeros(len(weight), bool)),
            region=model.paths.first_sector[model.paths.mast_of],
            mutation_chance=np.full(count, CERTAIN_MUTATION * chance, np.int32),
            movable=(~model.fixed).astype(np.uint8),
            least_value=np.full(count, max(change_cost, least_value), np.int64),
            most_changes=count if rules.most_changes is None else rules.most_changes,
            change_cost=change_cost,
        )

    def packed_sample(self, instance: Instance) -> tuple[Terms, MastPaths]:
        paths, people = paths_of(Model(instance, self.model.rules))
        is_exact = self.are_exact(np.zeros(len(people), bool))
        return self.terms._replace(weight=whole_weights(people), is_exact=is_exact), paths

    def starts(self, replicas: int, seed: int) -> Array:
        """Every other replica starts from today's network, and the rest from anywhere."""
        shares = random_words(replicas * self.start.size, seed, 0, 0, 2**31) / 2**32
        lowest, highest = self.model.lowest, self.model.highest
        starts: Array = lowest + shares.reshape(replicas, -1, PARAMETERS) * (highest - lowest)
        starts[::2] = self.start
        starts[:, self._is_idle] = self.start[self._is_idle]
        return starts

    def own_state(self, groups: int, parts: int) -> Table:
        shape = groups, len(self.start), LANES
        rows = groups, len(self.start) if self.model.rules.has_traffic else 0
        return {
            "crowding": np.zeros(shape, np.float32),
            "served": np.zeros((parts, *shape), np.int32),
            "traffic": np.ones((*rows, TRAFFIC_ROWS, LANES), np.float32),
            "asked": np.zeros((parts, *rows, ASKED_ROWS, LANES), np.int64),
        }

    def is_rounded(self, width_db: float, progress: float) -> bool:
        return progress >= _ROUNDED_FROM

    def job(
        self,
        population: Population,
        constants: tuple[Any, ...],
        state: Table,
        width_db: float,
        progress: float,
    ) -> Job:
        paths, sectors = constants
        return Job(
            population,
            paths,
            sectors,
            **state,
            has_hysteresis=int(self.is_stochastic and population.step.is_rounded),
        )

    def objective_at(self, best_energy: int) -> float:
        if not self.model.demand.is_throughput or best_energy == NO_PLAN:
            return super().objective_at(best_energy)
        return math.exp(-best_energy / (PER_NEPER * FULL_WEIGHT)) / self._people

    def descend(self, plan: Array, is_late: IsLate) -> Found:
        """Under a mean it only rounds, since a descent would fit the plan to the model again."""
        is_late = is_late if self._polishes else at_once
        pricer = pricer_of(self.model, self._settings(plan))
        descent = Descent(pricer, lines_and_corners(self.model))
        while not is_late() and descent.sweep(is_late):
            pass
        return Found(self._steps(pricer.settings), descent.objective)

    def encode(self, plan: Table, score: Score) -> Array | None:
        settings = self.model.settings_of(checked_settings(self.model.instance, plan))
        return self._steps(self.model.nearest_legal(settings))

    def decode(self, plan: Array) -> Table:
        return self.model.plan_of(self._settings(plan))

    def _settings(self, steps: Array) -> Array:
        nearest = self.model.at_steps(np.floor(steps.astype(float) + 0.5))
        return np.where(steps[:, POWER, None] == UNCHANGED, self.model.today, nearest)

    def _steps(self, settings: Array) -> Array:
        model, steps = self.model, self.model.nearest_steps(settings)
        steps[model.fixed | (model.rules.counts_changes & (settings == model.today).all(axis=1)), POWER] = (
            UNCHANGED
        )
        return steps
