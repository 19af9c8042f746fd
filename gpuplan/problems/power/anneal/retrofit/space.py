"""Packs a `power` instance for a search over kinds of change."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpuplan.backend.philox import random_words
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.problems.common.joining import joined
from gpuplan.problems.power.anneal.gradient.kernels import kernels_for
from gpuplan.problems.power.anneal.gradient.layout import (
    BARRED,
    DELAY,
    FREE,
    INSIDE,
    Bounds,
    Job,
    OverspillLimits,
    Retrofit,
    no_retrofit,
)
from gpuplan.problems.power.anneal.gradient.space import (
    QUIET_START_DB,
    START_SCATTER_DB,
    DiagramSpace,
    Schedule,
)
from gpuplan.problems.power.anneal.networks import as_one_network, as_searched
from gpuplan.problems.power.anneal.retrofit.antennas import packed_antennas
from gpuplan.problems.power.anneal.retrofit.rounding import SILENT_DB, RetrofitRounder
from gpuplan.problems.power.changes import OF_POWER
from gpuplan.problems.power.rules import Rules
from gpuplan.problems.power.scoring.overspill import Overspill
from gpuplan.problems.power.scoring.score import counted_weight
from gpuplan.search.gradient.population import (
    COUNTED,
    FULL_WEIGHT,
    PURCHASED,
    UNCHANGED,
    UNCHOSEN,
    Population,
    Terms,
)


class _Easing(NamedTuple):
    """Antennas and the budget first allow whatever the search asks, and then close in on the truth."""

    eased_until: float = 0.1  # a share of the search, as are the other times
    strict_from: float = 0.6
    eased_memory: float = 0.99
    memory: float = 0.9
    moves: int = 48  # of a fit
    fresh_moves: int = 16
    ample_until: float = 0.05  # the budget pays for everything, and then shrinks
    true_budget_from: float = 0.5


EASING = _Easing()
_FOR_PURCHASES = {
    "evolution": {"buys_until": 0.85},
    "sampling": {"drawing_share": 0.4},  # with fewer settings free, a sample lasts longer
}
_FOR_A_BUDGET = {"evolution": {"offspring_share": 0.75}}
_FOR_A_BUDGET_AND_A_MEAN = {"smoothing": {"widest_db": 3.5}}
_FOR_DELAYS_ALONE = Schedule(delay_rate=0.02, steepest_delay=64.0)
"""No power can make up for an echo, so the steep gradients of the strongest must count in full."""
_WHOLE_BUDGET = 2**40  # in fixed point
_BUDGET_SLACK = 16
_MOST_OVERSPILL_WEIGHT = 4 * FULL_WEIGHT  # times its price
_SURE_DEVIATIONS = 2.5  # of a sample's overspill


class RetrofitSpace(DiagramSpace):
    """A plan is [rows, 37]: see `Rows`."""

    _rounder: RetrofitRounder

    def __init__(self, instance: Instance, rules: Rules) -> None:
        self._rounder = RetrofitRounder(instance, rules)
        super().__init__(instance, rules, self._rounder)

    def _pose(self) -> None:
        rows = self._rounder.rows
        self.chooses_changes = self._rules.counts_changes or len(rows.switches) > 0
        super()._pose()
        tuning = self.tuning.changed(_FOR_PURCHASES)
        if self.terms.budget:
            tuning = tuning.changed(_FOR_A_BUDGET)
            tuning = tuning.changed(_FOR_A_BUDGET_AND_A_MEAN) if self.is_stochastic else tuning
        self.tune(tuning)
        self._schedule = _FOR_DELAYS_ALONE if (rows.switch[:, OF_POWER:] == BARRED).all() else Schedule()
        antennas = no_retrofit()[1]
        if rows.first_antenna:
            antennas = packed_antennas(self._rules, EASING.moves, EASING.fresh_moves)
            self.most_round_sweeps = 1
        self.constants = *self.constants[:3], self._packed_retrofit(), antennas, self._packed_overspill()
        is_charged = self._bounds.has_costs or self.chooses_changes or self._rounder.overspill
        self.kernels = kernels_for(bool(is_charged), len(rows.switches) > 0, rows.first_antenna > 0)

    def _as_searched(self, instance: Instance) -> Instance:
        """With a further point for each person whom a network might serve outside its area."""
        if not (first := self._rounder.overspill):
            return as_searched(instance, self._rules)
        spill = first if instance is self._instance else Overspill(instance, self._rules, first.networks)
        weight, outside = counted_weight(instance, self._rules), spill.outside
        parts = (
            (instance, weight, np.full(len(weight), INSIDE)),
            (outside, outside.points["weight"], spill.network),
        )
        both = [
            # Joined instances share their weight.
            replace(part, points=part.points | {"weight": len(parts) * people, "overspill_of": network})
            for part, people, network in parts
        ]
        return as_one_network(joined(both), self._rules)

    def starts(self, replicas: int, seed: int) -> Array:
        """All is bought that has no rival. Where there are diagrams of today, half start from those."""
        rounder, rows, sites = self._rounder, self._rounder.rows, self._instance.site_count
        starts = np.repeat(self.start[None], replicas, axis=0)
        scatter = random_words(replicas * sites, seed, 0, 1, 2**31).reshape(replicas, sites, 1) / 2**31 - 1
        quiet_db = np.maximum(rounder.today_shape_db, SILENT_DB) + START_SCATTER_DB * scatter - QUIET_START_DB
        is_open = (rows.switch != BARRED) & (np.bincount(rows.leader)[rows.leader] == 1)[:, None]
        has_today = "current_dbw" in self._instance.sites or self._rules.counts_changes
        is_quiet = is_open[:, OF_POWER:].any(axis=1)
        for replica, start in enumerate(starts):
            rows.buy(start, is_open)
            if replica % 2 or not has_today:
                start[:sites][is_quiet, :DELAY] = quiet_db[replica, is_quiet]
                start[:sites][~rounder.immovable, DELAY] = 0
        return starts

    def budget_at(self, progress: float) -> int:
        """It first pays for all that the replicas start with: changes help each other, and few gain alone."""
        terms = self.terms
        is_bought = (self.start[terms.first_switch :, DELAY] < UNCHANGED) | (not self.is_warm)
        ample = max(float(terms.price[is_bought].sum(dtype=float)) / _WHOLE_BUDGET, 1)
        share = np.interp(progress, (EASING.ample_until, EASING.true_budget_from), (1, 0))
        return int(terms.budget * ample**share)

    def within_bounds(self, values: Array) -> Array:
        """Unless changes are counted, every site is open to them."""
        values, sites = values.copy(), self._instance.site_count
        if not self._rules.counts_changes:
            values[..., :sites, DELAY][values[..., :sites, DELAY] == UNCHANGED] = 0
        return values

    def job(
        self,
        population: Population,
        constants: tuple[Any, ...],
        state: Table,
        width_db: float,
        progress: float,
    ) -> Job:
        is_eased = self._rounder.rows.first_antenna and not population.step.is_rounded and not self.is_warm
        leeway = (
            float(np.interp(progress, (EASING.eased_until, EASING.strict_from), (1, 0))) if is_eased else 0.0
        )
        memory = EASING.memory + leeway * (EASING.eased_memory - EASING.memory)
        return (
            super()
            .job(population, constants, state, width_db, progress)
            ._replace(memory=memory, leeway=leeway)
        )

    def _terms(self) -> Terms:
        terms, rows, sites = super()._terms(), self._rounder.rows, self._instance.site_count
        is_switch, is_site = np.isin(np.arange(len(rows)), rows.switches), np.arange(len(rows)) < sites
        pool = np.select([is_switch, is_site & self._rules.counts_changes], [PURCHASED, COUNTED], UNCHOSEN)
        has_budget = bool(rows.budget and rows.price.any())
        price = rows.price[sites:] * (_WHOLE_BUDGET / (rows.budget or 1))
        return terms._replace(
            region=rows.leader[rows.site].astype(np.int32),
            mutation_chance=(terms.mutation_chance[rows.site] * (is_site | is_switch)).astype(np.int32),
            movable=(is_switch | is_site & (rows.switch == FREE).any(axis=1)[rows.site]).astype(np.uint8),
            least_value=np.where(is_site, terms.least_value[0], self._least_value(0)).astype(np.int64),
            pool=pool.astype(np.uint8),
            price=price.astype(np.int64),
            most_changes=terms.most_changes if terms.most_changes < sites else len(rows),
            most_purchases=len(rows.switches) if has_budget else len(rows),
            budget=(_WHOLE_BUDGET + _BUDGET_SLACK) * has_budget,
        )

    def _packed_bounds(self) -> Bounds:
        rounder = self._rounder
        entry_db = np.maximum(rounder.today_shape_db + rounder.today_level_db[:, None], SILENT_DB)
        return super()._packed_bounds()._replace(entry_db=entry_db.astype(np.float32))

    def _packed_retrofit(self) -> Retrofit:
        rounder, rows = self._rounder, self._rounder.rows
        return Retrofit(
            switch_row=rows.switch,
            today_shape_db=np.maximum(rounder.today_shape_db, SILENT_DB).astype(np.float32),
            today_level_db=rounder.today_level_db.astype(np.float32),
            cap_db=np.maximum(rounder.cap_db, SILENT_DB).astype(np.float32),
            may_keep=rows.may_keep.astype(np.uint8),
            may_be_off=rows.may_be_off.astype(np.uint8),
            first_shape=rows.first_shape,
            first_antenna=rows.first_antenna,
        )

    def _packed_overspill(self) -> OverspillLimits:
        """A result is judged on another sample than the search saw, so that keeps clear of the limit."""
        if not (spill := self._rounder.overspill):
            return no_retrofit()[2]
        limit, outside = spill.limit, spill.outside.points["weight"]
        if self.sample and len(outside):
            limit = np.maximum(limit - _SURE_DEVIATIONS * np.sqrt(2 * limit * outside.mean()), 0)
        whole = self._weight[self._points.links.overspill_of != INSIDE]
        rounding = 0 if self.is_stochastic else len(whole) / 2
        return OverspillLimits(
            limit=(self.in_units(limit) + rounding).astype(np.float32),
            networks=len(limit),
            most_price=_MOST_OVERSPILL_WEIGHT / max(float(whole.sum()), FULL_WEIGHT / 64),
            penalty=float(_MOST_OVERSPILL_WEIGHT) if self.is_small else 0.0,
        )
