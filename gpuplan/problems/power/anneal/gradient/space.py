"""Packs a `power` instance for the gradient search."""

import math
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from gpuplan.backend.philox import random_words
from gpuplan.backend.simd import LANES
from gpuplan.core.instance import DIRECTIONS, Array, Instance, Table
from gpuplan.core.result import Score
from gpuplan.problems.power.anneal.gradient.kernels import kernels_for
from gpuplan.problems.power.anneal.gradient.layout import (
    DELAY,
    INSIDE,
    PARAMETERS,
    Bounds,
    Job,
    Multipliers,
    PointLinks,
    Window,
    no_retrofit,
    packed,
)
from gpuplan.problems.power.anneal.gradient.receptions import Receptions
from gpuplan.problems.power.anneal.gradient.rounding import Rounder
from gpuplan.problems.power.anneal.networks import as_searched
from gpuplan.problems.power.reception import echoes_of
from gpuplan.problems.power.rules import Rules, fixed_sites, required_points
from gpuplan.search.gradient.population import (
    CERTAIN_MUTATION,
    COUNTED,
    FULL_WEIGHT,
    UNCHANGED,
    Population,
    Terms,
)
from gpuplan.search.gradient.problem import LEAST_SITES_FOR_REGIONS
from gpuplan.search.gradient.space import GradientSpace, whole_weights
from gpuplan.search.gradient.tuning import Adam, Evolution, Smoothing, Tuning
from gpuplan.search.lateness import IsLate, at_once
from gpuplan.search.space import Found

TUNING = Tuning(
    smoothing=Smoothing(widest_db=2.5, narrowest_db=0.06, slow_share=0.246),
    adam=Adam(learning_rate=0.7, mean_decay=0.7, square_decay=0.95, steps_a_sweep=16),
    evolution=Evolution(offspring_share=0.75, mutated_share=0.06, mutates_until=0.7, most_generations=40),
    links_a_thread=40_000,
)
_FOR_A_MEAN = {
    "smoothing": {"widest_db": 3.5, "least_db": 1.0},
    "evolution": {"mutates_until": 0.8, "most_generations": 200},
}
_FOR_SAMPLES = {"smoothing": {"narrowest_db": 0.02}, "sampling": {"drawing_share": 0.8}}
_FOR_CHANGES = {
    # A wider smoothing favours sets that only come close to covering many.
    "smoothing": {"widest_db": 1.2},
    "evolution": {"offspring_share": 0.5},
}


class Schedule(NamedTuple):
    """What follows the smoothing and the budget. Delays count in guard intervals."""

    may_be_off_from: float = 0.5  # a share of the budget, as is the next
    delays_until: float = 0.93
    rounded_below: float = 0.2  # steps of power, which a wider smoothing hides
    delay_rate: float = 0.05  # for each dB of a step
    delay_jump: float = 1.7
    steepest_delay: float = 4.0


QUIET_START_DB = 10
START_SCATTER_DB = 5
_LEAST_LINKS_A_STEP = 5000
_POINTS_AT_ONCE = 1024
_REQUIRED_WORTH = 16  # of all required points together, at most, in the weight of all people
_LEAST_VALUE = 0.1  # of a change, in the lightest point's weight
_FIRST_PRICE = 0.01 * FULL_WEIGHT  # of all protected points together
_SLACK_US = 0.002  # more than float32 rounds a lag by
_HARD_STEEPNESS = 1e4


class _Points(NamedTuple):
    links: PointLinks
    weight: Array  # with the bonus of those that are required
    is_exact: Array
    bonus: float  # of all


class DiagramSpace(GradientSpace):
    """A plan is [sites, 37]: each diagram in dB from its site's maximum, and then the added delay."""

    kept_state = ("price", "load", "overspill_price")
    descent_passes, descent_share = 8, 0.03
    _schedule = Schedule()

    def __init__(self, instance: Instance, rules: Rules, rounder: Rounder | None = None) -> None:
        self._instance, self._rules = instance, rules
        searched = self._as_searched(instance)
        self._rounder = rounder or Rounder(searched, rules)
        self.draw_from(instance, rules.error_db, rules.bias_db)
        self._delay_scale_us = max(rules.guard_us, 5 * rules.delay_step_us)
        self._points = self._packed_points(searched)
        self._weight = self.fixed_point(self._points.weight)
        people = searched.points["weight"]
        self._lightest = people[people > 0].min() if people.any() else 0.0
        self._protection = self._rounder.loads.packed(is_strict=self.is_small)
        self.links = len(self._points.links.site)
        self.least_points = _LEAST_LINKS_A_STEP * len(self._weight) / max(1, self.links)
        self.chooses_changes = rules.counts_changes
        self._pose()

    def _pose(self) -> None:
        """All that depends on what may change."""
        tuning = TUNING.changed(_FOR_A_MEAN) if self.is_stochastic else TUNING
        tuning = tuning.changed(_FOR_SAMPLES) if self.sample else tuning
        self.tune(tuning.changed(_FOR_CHANGES) if self.chooses_changes else tuning)
        self.terms, self._bounds = self._terms(), self._packed_bounds()
        self.constants = self._points.links, self._bounds, self._protection, *no_retrofit()
        self.kernels = kernels_for(bool(self._bounds.has_costs))
        self.lowest_energy = self.terms.offset - int(self._weight.sum())
        of_sites = 2 * len(self._protection.gain) + 1000 * self._instance.site_count
        self.sweep_work = 1 + self.least_draws * self.links + of_sites
        self.start = self._rounder.today()

    @property
    def is_small(self) -> bool:
        return self._instance.site_count < LEAST_SITES_FOR_REGIONS

    def _as_searched(self, instance: Instance) -> Instance:
        return as_searched(instance, self._rules)

    def _packed_points(self, searched: Instance) -> _Points:
        rules, points, sites = self._rules, searched.points, searched.sites
        bonus = _bonus_of_required(searched, rules, self._rounder.choices.power_cost)
        weight, overspill_of = (
            points["weight"] + bonus,
            points.get("overspill_of", np.full(len(bonus), INSIDE)),
        )
        receptions = Receptions(
            replace(searched, points={**points, "weight": weight}), rules, rules.searched_windows
        )
        links = packed(receptions, rules, sites.get("shift_us", np.zeros(searched.site_count)), overspill_of)
        is_exact = self.are_exact((bonus[receptions.point] > 0) | (links.overspill_of != INSIDE))
        return _Points(links, weight[receptions.point], is_exact, float(bonus[receptions.point].sum()))

    def packed_sample(self, instance: Instance) -> tuple[Terms, PointLinks]:
        points = self._packed_points(self._as_searched(instance))
        return self.terms._replace(
            weight=whole_weights(points.weight), is_exact=points.is_exact
        ), points.links

    def starts(self, replicas: int, seed: int) -> Array:
        """Sites start quiet, where each has room to rise, or in every other replica as they are today.

        Where changes count, the quiet ones have all their sites to prune, and the others none.
        """
        sites = self._instance.site_count
        scatter = random_words(replicas * sites, seed, 0, 1, 2**31) / 2**31 - 1
        starts = np.zeros((replicas, sites, PARAMETERS))
        starts[..., :DELAY] = (START_SCATTER_DB * scatter - QUIET_START_DB).reshape(replicas, -1, 1)
        if self.chooses_changes:
            starts[:, fixed_sites(self._instance), DELAY] = UNCHANGED
        if "current_dbw" in self._instance.sites or self.chooses_changes:
            starts[::2] = self.start
        return starts

    def within_bounds(self, values: Array) -> Array:
        diagram_db = values[..., :DELAY].clip(self._bounds.floor_db, self._bounds.ceiling_db)
        return np.concatenate([diagram_db, values[..., DELAY:]], axis=-1)

    def own_state(self, groups: int, parts: int) -> Table:
        count, networks = self._protection.points, self.constants[-1].networks
        zeros = np.zeros((groups, count, LANES), np.float32)
        return {
            "price": zeros + _FIRST_PRICE / max(1, count),
            "by_load": zeros,
            "load": zeros,
            "overspill_price": np.ones((groups, networks, LANES), np.float32),
            "overspill": np.zeros((parts, groups, networks, LANES), np.int64),
        }

    def is_rounded(self, width_db: float, progress: float) -> bool:
        return self.is_small or width_db < self._schedule.rounded_below * self._rules.step_db

    def job(
        self,
        population: Population,
        constants: tuple[Any, ...],
        state: Table,
        width_db: float,
        progress: float,
    ) -> Job:
        links, bounds, protection, retrofit, antennas, overspill = constants
        moves_delays = bounds.delay_range_us > 0 and progress < self._schedule.delays_until
        return Job(
            population,
            links,
            bounds,
            protection,
            retrofit,
            antennas,
            overspill,
            Multipliers(**state),
            window=self._window(width_db) if moves_delays else self._true_window,
            true_window=self._true_window,
            delay_us_per_db=self._schedule.delay_rate * self._delay_scale_us if moves_delays else 0.0,
            steepest_delay=self._schedule.steepest_delay,
            may_be_off=int(population.step.is_rounded or progress >= self._schedule.may_be_off_from),
        )

    def descend(self, plan: Array, is_late: IsLate) -> Found:
        """The polish would fit a plan to the model again, so under a mean it only mends a broken rule."""
        if self.is_stochastic and not (rounded := self._rounder.descend(plan, at_once)).violations:
            return rounded
        return self._rounder.descend(plan, is_late)

    def encode(self, plan: Table, score: Score) -> Array:
        return self._rounder.encode(plan)

    def decode(self, plan: Array) -> Table:
        return self._rounder.decode(plan)

    @cached_property
    def _true_window(self) -> Window:
        return self._window(0)

    def _window(self, width_db: float) -> Window:
        """A hard guard interval gives delays no gradient, so its edges are as soft as the smoothing."""
        guard_us, symbol_us, equalization_us = echoes_of(self._rules)
        edge_us = symbol_us or width_db * self._delay_scale_us
        steepness = 1 / edge_us if edge_us else _HARD_STEEPNESS
        apex = 1 + (guard_us / 2 + _SLACK_US) * steepness
        cut_us = equalization_us / 2 + _SLACK_US if symbol_us else math.inf
        return Window(guard_us / 2, apex, steepness, min(cut_us, _foot_us(apex, steepness)))

    def _least_value(self, cost: float) -> Array:
        return self.in_units(max(cost, _LEAST_VALUE * self._lightest))

    def _terms(self) -> Terms:
        rules, sites = self._rules, self._instance.site_count
        return Terms(
            weight=self._weight,
            is_exact=self._points.is_exact,
            region=np.arange(sites, dtype=np.int32),
            mutation_chance=self._mutation_chances(self._points.links, self._weight),
            movable=(~fixed_sites(self._instance)).astype(np.uint8),
            least_value=np.full(sites, self._least_value(rules.change_cost), np.int64),
            pool=np.full(sites, COUNTED, np.uint8),
            price=np.zeros(0, np.int64),
            first_switch=sites,
            most_changes=sites if rules.most_changes is None else rules.most_changes,
            change_cost=float(self.in_units(rules.change_cost)),
            offset=round(self._points.bonus / -self.energy_unit),
        )

    def _mutation_chances(self, links: PointLinks, weight: Array) -> Array:
        """A site mutates the more often, the more weight it has an influence on."""
        stake = np.zeros(self._instance.site_count)
        for start in range(0, len(weight), _POINTS_AT_ONCE):
            first_link = links.first_link[start : start + _POINTS_AT_ONCE + 1]
            rows, counts = slice(first_link[0], first_link[-1]), np.diff(first_link)
            influence = np.sqrt(links.wanted_gain[rows] / links.wanted_gain[first_link[:-1]].repeat(counts))
            people = weight[start : start + _POINTS_AT_ONCE].repeat(counts)
            stake += np.bincount(links.site[rows], influence * people, len(stake))
        stake[self._rounder.immovable] = 0
        mutations = max(2, self.tuning.evolution.mutated_share * np.count_nonzero(stake))
        return (CERTAIN_MUTATION * np.minimum(mutations * stake / (stake.sum() or 1), 0.5)).astype(np.int32)

    def _packed_bounds(self) -> Bounds:
        rules, choices, step_db = self._rules, self._rounder.choices, float(self._rules.step_db)
        levels, band, adjacent, bend = choices.limits
        ceiling_db = rules.dbw_of(np.maximum(choices.ceiling, 1), np.zeros(1))
        today_db = self._rounder.nearest_today_db
        return Bounds(
            ceiling_db=ceiling_db.astype(np.float32),
            entry_db=np.where(today_db > -np.inf, today_db, ceiling_db).astype(np.float32),
            fixed=self._rounder.immovable.astype(np.uint8),
            fixed_power=np.minimum(choices.fixed_power, 2**10).astype(np.float32),
            today_power=np.minimum(self._rounder.today_power, 2**10).astype(np.float32),
            power_cost=self.in_units(choices.power_cost).astype(np.float32),
            sites=self._instance.site_count,
            floor_db=(1 - levels) * step_db,
            step_db=step_db,
            adjacent_db=adjacent * step_db,
            spread_db=(band - 1) * step_db,
            bend_db=bend * step_db if bend < 2 * adjacent else math.inf,
            delay_range_us=float(rules.delay_range_us),
            delay_step_us=float(rules.delay_step_us),
            jump_us=float(min(self._schedule.delay_jump * self._delay_scale_us, rules.delay_range_us)),
            has_costs=int(rules.counts_changes or rules.kw_cost > 0 or self._protection.points > 0),
        )


def _bonus_of_required(instance: Instance, rules: Rules, power_cost: Array) -> Array:
    """Each outweighs all people and costs, unless so many would drown the people in rounding."""
    required, bonus = required_points(instance), np.zeros(instance.point_count)
    stake = (
        instance.points["weight"].sum() + rules.change_cost * len(power_cost) + DIRECTIONS * power_cost.sum()
    )
    bonus[required] = (stake or 1) * min(1, _REQUIRED_WORTH / max(1, len(required)))
    return bonus


@lru_cache(maxsize=64)
def _foot_us(apex: float, steepness: float) -> float:
    """The farthest float32 at which a window's side is not below 0, so that the kernels need not clamp it."""
    apex, steepness = float(np.float32(apex)), float(np.float32(steepness))
    foot_us = np.float32(apex / steepness)
    return float(foot_us if float(foot_us) * steepness <= apex else np.nextafter(foot_us, np.float32(0)))
