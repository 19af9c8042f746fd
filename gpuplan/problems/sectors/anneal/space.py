"""Packs a `sectors` instance for the gradient search, and rounds and polishes what that finds."""

import math
from typing import Any

import numpy as np

from gpuplan.backend.kernel import WARP, Cycle, Kernel
from gpuplan.backend.philox import random_words
from gpuplan.backend.simd import LANES
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.result import Score
from gpuplan.problems.sectors.anneal import step, survey, weighing
from gpuplan.problems.sectors.anneal.layout import ASKED_ROWS, PER_NEPER, TRAFFIC_ROWS, Job, MastPaths
from gpuplan.problems.sectors.anneal.packing import paths_of, sectors_of
from gpuplan.problems.sectors.anneal.switches import FULL_BUDGET, Switches
from gpuplan.problems.sectors.cells import idle_kw
from gpuplan.problems.sectors.descent import Descent, lines_and_corners
from gpuplan.problems.sectors.model import OFF, PARAMETERS, POWER, Model
from gpuplan.problems.sectors.pricing import Pricer
from gpuplan.problems.sectors.rescoring import pricer_of
from gpuplan.problems.sectors.rules import COUPLED, Rules, checked_settings, chooses_changes
from gpuplan.search.gradient.population import (
    CERTAIN_MUTATION,
    COUNTED,
    FULL_WEIGHT,
    OPTIONAL,
    PURCHASED,
    UNCHANGED,
    UNCHOSEN,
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
_FOR_FEW_CHANGES = {"sampling": {"drawing_share": 0.3}}  # they cannot fit a sample so closely
_ROUNDED_FROM = 0.5  # a share of the budget
_MOST_RESCORED = 200_000  # links times sectors, for a polish under traffic
_SURVEYS_FOR_PRICES = 2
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
WEIGH = Kernel("sectors/weighing.cu", weighing.weigh_sectors, block=VISIT_BLOCK, spread=_warp_a_point)
STEP = Cycle((GRADIENT, UPDATE), step.take_steps)


class SectorsSpace(GradientSpace):
    """A plan is [sectors + switches, 3]: each sector's azimuth, tilt and power in steps, and the switches."""

    kept_state = ("crowding", "traffic")
    descent_passes, descent_share = 12, 0.08

    def __init__(self, instance: Instance, rules: Rules) -> None:
        self.model = model = Model(instance, rules)
        is_throughput = model.demand.is_throughput
        self._switches = switches = Switches(model)
        self.chooses_changes = chooses_changes(instance.sites, rules)
        self.draw_from(instance, rules.error_db, rules.bias_db)
        tuning = TUNING if rules.objective == "coverage" else TUNING.changed(_FOR_THROUGHPUT)
        tuning = tuning.changed(_FOR_A_MEAN) if self.is_stochastic else tuning
        self.tune(tuning if rules.most_changes is None else tuning.changed(_FOR_FEW_CHANGES))
        self.lags = rules.load == COUPLED
        self.settling_surveys = _SURVEYS_FOR_PRICES if rules.objective == "carried" else 0
        if rules.has_traffic:  # prices that wait for several sweeps make the people swing between cells
            self.most_round_sweeps = 1
        is_dear = rules.has_traffic and len(instance.links["site"]) * instance.site_count > _MOST_RESCORED
        self._polishes = not (self.is_stochastic or is_dear)
        if is_dear:
            self.descent_share = 0.0
        paths, people = paths_of(model, switches)
        weight = self.fixed_point(people)
        self._people = float(people.sum()) or 1.0
        self.lowest_energy = -int(weight.sum())
        least_value = _LEAST_VALUE * float(weight.min(initial=FULL_WEIGHT))
        if is_throughput:  # energies are logarithms, of which a small part is a share of today's
            self.energy_unit = -(Pricer(model, model.today).worth or 1) / (PER_NEPER * FULL_WEIGHT)
            self.lowest_energy = -NO_PLAN if len(weight) else 0
            least_value *= PER_NEPER / 10
        if switches.is_sleep.any():
            self.lowest_energy = -NO_PLAN
        self._todays_cost = rules.kw_cost * float(idle_kw(instance.sites)[~model.is_candidate].sum())
        # On a tie, a cell sleeps and a mast is neither built nor climbed.
        leaning, switch_cost = np.where(switches.is_sleep, -1, 1), self.in_units(switches.cost)
        self.terms = self._terms(weight, least_value, switch_cost + leaning * least_value)
        self.constants = paths, sectors_of(model, switches, switch_cost + leaning)
        has_costs = is_throughput or rules.has_traffic or self.chooses_changes
        self.kernels = Kernels(STEP, (SURVEY, CHARGE) if has_costs else (SURVEY,), (WEIGH,), PERTURB)
        self.links = len(paths.mast)
        self.least_points = _POINTS_A_SECTOR * instance.site_count
        self.sweep_work = 1 + self.least_draws * self.links + 10 * instance.site_count
        self._is_idle = model.fixed | ~np.isin(model.paths.mast_of, paths.mast)
        self.start = self._steps(model.nearest_legal(model.today))

    def _terms(self, weight: Array, least_value: float, least_of_switches: Array) -> Terms:
        model, rules, switches = self.model, self.model.rules, self._switches
        count, sites = len(model.fixed), len(model.fixed) + len(switches)
        change_cost = float(self.in_units(rules.change_cost))
        chance = CERTAIN_MUTATION * max(self.tuning.evolution.mutated_share, 1 / count)
        region = model.paths.first_sector[model.paths.mast_of]
        if len(switches):  # a switch goes with all the cells of its mast
            region = region[np.unique(model.mast, return_index=True)[1][model.mast]]
        pool = np.where(model.is_candidate | (not rules.counts_changes), UNCHOSEN, COUNTED)
        least_of_cells = np.full(count, max(change_cost, least_value))
        price, most_purchases = switches.prices(), switches.most_purchases()
        may_throw = (price <= FULL_BUDGET) & ((switches.pool != PURCHASED) | (most_purchases > 0))
        return Terms(
            weight=weight,
            is_exact=self.are_exact(np.zeros(len(weight), bool)),
            region=np.append(region, region[switches.cell]),
            mutation_chance=np.full(sites, chance, np.int32),
            movable=np.append(~model.fixed, may_throw).astype(np.uint8),
            least_value=np.append(least_of_cells, least_of_switches + change_cost * switches.is_sleep).astype(
                np.int64
            ),
            pool=np.append(pool, switches.pool).astype(np.uint8),
            price=price,
            first_switch=count,
            most_changes=sites if rules.most_changes is None else rules.most_changes,
            change_cost=change_cost,
            most_purchases=most_purchases,
            budget=0 if rules.budget is None else FULL_BUDGET,
        )

    def packed_sample(self, instance: Instance) -> tuple[Terms, MastPaths]:
        paths, people = paths_of(Model(instance, self.model.rules), self._switches)
        is_exact = self.are_exact(np.zeros(len(people), bool))
        return self.terms._replace(weight=whole_weights(people), is_exact=is_exact), paths

    def starts(self, replicas: int, seed: int) -> Array:
        """Every other replica starts from today's network, and the rest from anywhere."""
        lowest, highest, cells = self.model.lowest, self.model.highest, len(self._is_idle)
        shares = random_words(replicas * lowest.size, seed, 0, 0, 2**31) / 2**32
        anywhere = lowest + shares.reshape(replicas, -1, PARAMETERS) * (highest - lowest)
        starts = np.repeat(self.start[None], replicas, axis=0)
        starts[1::2, :cells] = np.where(self._is_idle[:, None], self.start[:cells], anywhere[1::2])
        starts[1::2, self.terms.pool == OPTIONAL] = 0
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
            return super().objective_at(best_energy) - self._todays_cost
        return math.exp(-best_energy / (PER_NEPER * FULL_WEIGHT)) / self._people - self._todays_cost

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

    def _settings(self, plan: Array) -> Array:
        model, (steps, switches) = self.model, np.split(plan, [self.terms.first_switch])
        nearest = model.at_steps(np.floor(steps.astype(float) + 0.5))
        settings = np.where(steps[:, POWER, None] == UNCHANGED, model.listed, nearest)
        return self._switches.applied(settings, switches[:, -1] < UNCHANGED)

    def _steps(self, settings: Array) -> Array:
        model, steps = self.model, self.model.nearest_steps(settings)
        is_todays = ((settings == model.today) | (settings == OFF)).all(axis=1)
        steps[model.fixed | (model.rules.counts_changes & is_todays & ~model.is_candidate), POWER] = UNCHANGED
        switches = np.zeros((len(self._switches), PARAMETERS))
        switches[~self._switches.thrown_in(settings), -1] = UNCHANGED
        return np.vstack([steps, switches])
