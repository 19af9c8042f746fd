"""From the parameters of the gradient search to a legal plan that keeps every limit, and back."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuplan.core.instance import DIRECTIONS, Array, Instance, Table
from gpuplan.problems.common.levels import SLACK_DB, ratio
from gpuplan.problems.power.anneal.best_ring import Shape, nearest_rings
from gpuplan.problems.power.anneal.gradient.bent_rings import Limits, rounded_rings
from gpuplan.problems.power.anneal.gradient.layout import DELAY, FADE_DB
from gpuplan.problems.power.anneal.gradient.limits import FULL_LOAD, Loads
from gpuplan.problems.power.anneal.gradient.polish import Choices, Polisher, sent_by
from gpuplan.problems.power.anneal.model import ceilings, shape_of
from gpuplan.problems.power.rules import (
    Rules,
    baseline,
    changed_sites,
    checked_plan,
    fixed_sites,
    kilowatts,
    plan_of,
    required_points,
)
from gpuplan.search.gradient.population import UNCHANGED
from gpuplan.search.lateness import IsLate, at_once
from gpuplan.search.space import Found


class Rounded(NamedTuple):
    level: Array  # [sites, 36]
    added_us: Array
    stays: Array  # [sites] as it is today


class Rounder:
    """Parameters are [sites, 37]: each diagram in dB from its site's maximum, and then the added delay."""

    def __init__(self, instance: Instance, rules: Rules) -> None:
        self._instance, self._rules, shape = instance, rules, shape_of(rules)
        today_db = baseline(instance)["erp_dbw"] - instance.sites["max_dbw"][:, None]
        self._fixed = fixed_sites(instance)
        bend = 2 * shape.adjacent if rules.bend_db is None else int(rules.steps(rules.bend_db))
        self._shape = shape = shape if bend else Shape(shape.levels, 1, 0)  # only a circle has no bend
        ceiling, self.today_power = _reachable(ceilings(instance, rules, shape), shape), ratio(today_db)
        of_fixed = self.today_power * self._fixed[:, None]
        most = self._most_power(rules.powers()[ceiling])
        self.loads = Loads(instance, of_fixed, np.where(self._fixed[:, None], of_fixed, most))
        self.choices = Choices(
            limits=Limits(*shape, min(bend, 2 * shape.adjacent)),
            power=rules.powers(),
            ceiling=ceiling,
            fixed=self._fixed | (ceiling.min(axis=1) == 0),
            fixed_power=of_fixed,
            fixed_dbw=self._today_dbw(self._fixed),
            power_cost=rules.kw_cost * kilowatts(instance.sites["max_dbw"][:, None]) / DIRECTIONS,
            protected_gain=self.loads.gain,
            protected_direction=self.loads.direction,
        )
        nearest = nearest_rings(shape.levels + today_db / rules.step_db, ceiling, shape)
        self.nearest_today_db = rules.dbw_of(nearest, np.zeros(1))
        self._nearest = self._rounded(np.column_stack([self.nearest_today_db, np.zeros(len(nearest))])).level
        is_legal = np.isclose(rules.dbw_of(self._nearest, np.zeros(1)), today_db, rtol=0, atol=SLACK_DB).all(
            axis=1
        )
        self._plain = self._nearest * is_legal[:, None]
        self._required, weight = required_points(instance), instance.points["weight"].copy()
        dearest = weight.sum() + DIRECTIONS * self.choices.power_cost.sum()
        weight[self._required] += 2 * dearest or 1
        self._polisher = Polisher(replace(instance, points={**instance.points, "weight": weight}), rules)

    def _most_power(self, of_free_diagram: Array) -> Array:
        return np.asarray(np.maximum(of_free_diagram, self.today_power * self._rules.counts_changes))

    @property
    def immovable(self) -> Array:
        """The sites of which the search can change nothing."""
        return self.choices.fixed

    def today(self) -> Array:
        """The legal parameters nearest to today's network."""
        delay_us = np.full(self._instance.site_count, UNCHANGED if self._rules.counts_changes else 0)
        return self._parameters(
            self._within_limits(self._rounded(np.column_stack([self.nearest_today_db, delay_us])))
        )

    def encode(self, plan: Table) -> Array:
        """The legal parameters nearest to a plan, or to today's network if it changes too many sites."""
        plan = checked_plan(self._instance, plan)
        stays = self._rules.counts_changes & ~changed_sites(self._instance, plan)
        if self._rules.excess_of_changes(int(np.count_nonzero(~stays & ~self._fixed))):
            return self.today()
        diagram_db = plan["erp_dbw"] - self._instance.sites["max_dbw"][:, None]
        added_us = np.where(stays, UNCHANGED, plan["added_delay_us"] * ~self._fixed)
        return self._parameters(self._within_limits(self._rounded(np.column_stack([diagram_db, added_us]))))

    def descend(self, parameters: Array, is_late: IsLate) -> Found:
        rules, plan = self._rules, self._within_limits(self._rounded(parameters))
        choices = self._choices(plan.stays)
        level, covered = self._polisher.descend(choices, plan.level, plan.added_us, is_late)
        if rules.counts_changes and is_late is not at_once:
            level = self._polisher.simplify(choices, level, plan.added_us, self._plain)
            level, covered = self._polisher.descend(choices, level, plan.added_us, at_once)
        plan, sent = plan._replace(level=level), sent_by(choices, level)
        costs = choices.power_cost @ sent.sum(axis=1)
        costs += rules.change_cost * changed_sites(self._instance, self._decoded(plan)).sum()
        violations = np.count_nonzero(~covered[self._required]) + self.loads.excess(sent)
        return Found(
            self._parameters(plan), float(self._instance.points["weight"][covered].sum() - costs), violations
        )

    def decode(self, parameters: Array) -> Table:
        return self._decoded(self._rounded(parameters))

    def _decoded(self, plan: Rounded) -> Table:
        erp_dbw = self._rules.dbw_of(plan.level, self._instance.sites["max_dbw"][:, None])
        return plan_of(
            np.where(plan.stays[:, None], baseline(self._instance)["erp_dbw"], erp_dbw), plan.added_us
        )

    def _choices(self, stays: Array) -> Choices:
        return self.choices._replace(
            fixed=self.choices.fixed | stays,
            fixed_power=self.today_power * stays[:, None],
            fixed_dbw=self._today_dbw(stays),
        )

    def _today_dbw(self, stays: Array) -> Array:
        """Of the sites that stay. The others are off."""
        return np.where(stays[:, None], baseline(self._instance)["erp_dbw"], -np.inf)

    def _rounded(self, parameters: Array) -> Rounded:
        """The nearest legal levels and delays."""
        rules = self._rules
        diagram_db = parameters[:, :DELAY].astype(np.float64)
        stays = parameters[:, DELAY] == UNCHANGED
        is_off = stays | (diagram_db.max(axis=1) < (1 - rules.levels) * rules.step_db - FADE_DB / 2)
        wanted = np.where(is_off[:, None], -np.inf, rules.levels + diagram_db / rules.step_db)
        steps = np.floor(np.where(stays, 0, parameters[:, DELAY]) / rules.delay_step_us + 0.5).astype(
            np.float64
        )
        added_us = np.round(steps.clip(-rules.delay_steps, rules.delay_steps) * rules.delay_step_us, 9) + 0.0
        return Rounded(
            rounded_rings(wanted, self.choices.ceiling, self.choices.limits), added_us, stays | self._fixed
        )

    def _parameters(self, plan: Rounded) -> Array:
        delay_us = np.where(plan.stays & self._rules.counts_changes, UNCHANGED, plan.added_us)
        return np.column_stack([self._rules.dbw_of(plan.level, np.zeros(1)), delay_us])

    def _within_limits(self, plan: Rounded) -> Rounded:
        """Turn down the loudest directions until no limit is broken, or no site can give more."""
        if not len(self.loads.gain):
            return plan
        level, added_us, stays = self._with_enough_sites(plan)
        choices = self._choices(stays)
        while (cuts := self.loads.cuts(sent_by(choices, level), ~choices.fixed)).min() < 1:
            level = self._turned_down(level, self._steps_for(cuts))
        return Rounded(level, added_us, stays)

    def _steps_for(self, cuts: Array) -> Array:
        return np.asarray(np.ceil(-10 * np.log10(cuts) / self._rules.step_db))

    def _turned_down(self, level: Array, steps: Array) -> Array:
        """Off is the last resort, for a direction that is at the lowest power already."""
        site, level = np.flatnonzero(steps.any(axis=1)), level.copy()
        lower = np.maximum(level[site] - steps[site], level[site] > 1)
        ceiling = _reachable(np.where(steps[site] > 0, lower, level[site]), self._shape)
        level[site] = rounded_rings(ceiling.astype(float), ceiling, self.choices.limits)
        return level

    def _with_enough_sites(self, plan: Rounded) -> Rounded:
        """While the unchanged sites alone break a limit, change the one most at fault, if more may be."""
        level, stays, most = plan.level.copy(), plan.stays.copy(), self._rules.most_changes
        shares = self.loads.shares(self.today_power)
        while (most is None or np.count_nonzero(~stays) < most) and (
            over := shares @ stays > FULL_LOAD
        ).any():
            site = ((shares[over].T / (shares[over] @ stays)).sum(axis=1) * (stays & ~self._fixed)).argmax()
            level[site], stays[site] = self._nearest[site], False
        return Rounded(level, plan.added_us, stays)


def _reachable(ceiling: Array, shape: Shape) -> Array:
    """A cap in one direction also caps the others, as far as a diagram can rise from there."""
    lowered = ceiling.astype(np.int64)
    for turn in range(1, DIRECTIONS):
        rise = min(shape.adjacent * min(turn, DIRECTIONS - turn), shape.band - 1)
        lowered = np.minimum(lowered, np.roll(ceiling.astype(np.int64), turn, axis=1) + rise)
    return lowered.astype(np.uint8)
