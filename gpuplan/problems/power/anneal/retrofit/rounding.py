"""From the rows of the search to a plan that can be built and paid for, and back."""

import copy
import itertools
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from gpuplan.core.instance import DIRECTIONS, Array, Instance, Table
from gpuplan.problems.common.levels import ratio
from gpuplan.problems.power import changes
from gpuplan.problems.power.anneal.gradient.layout import (
    BARRED,
    DELAY,
    FADE_DB,
    FREE,
    IS_NEW,
    PARAMETERS,
    PEAK,
)
from gpuplan.problems.power.anneal.gradient.polish import Choices
from gpuplan.problems.power.anneal.gradient.rounding import Rounder
from gpuplan.problems.power.anneal.networks import as_searched
from gpuplan.problems.power.anneal.retrofit.antennas import antennas_in, rows_of_antennas
from gpuplan.problems.power.anneal.retrofit.rows import Rows
from gpuplan.problems.power.antennas import checked_antennas, only_at, shapes_db
from gpuplan.problems.power.changes import OF_DELAY, OF_DIAGRAM, OF_POWER, OF_RELAY
from gpuplan.problems.power.rules import Rules, baseline, changed_sites, checked_plan, plan_of
from gpuplan.problems.power.scoring.overspill import Overspill
from gpuplan.search.gradient.population import UNCHANGED
from gpuplan.search.lateness import IsLate, at_once
from gpuplan.search.space import Found

SILENT_DB = -300.0
"""It stands for minus infinity in the search."""

_LATE_TURNS = 10  # of mending the overspill, which go on though the time is up


class _Settings(NamedTuple):
    bought: Array  # [sites, 3]
    level: Array  # [sites, 36] of a free diagram
    level_db: Array  # [sites] of any other, which may be minus infinity
    added_us: Array
    antennas: Array  # [sites, 37] their rows


class RetrofitRounder(Rounder):
    """Parameters are [rows, 37]: see `Rows`. All levels count from a site's maximum."""

    def __init__(self, instance: Instance, rules: Rules) -> None:
        sites, self._given = instance.sites, instance
        self._today_db = baseline(instance)["erp_dbw"] - sites["max_dbw"][:, None]
        self.cap_db = np.minimum(
            sites.get("limit_dbw", np.inf) - sites["max_dbw"][:, None], np.zeros(DIRECTIONS)
        )
        super().__init__(as_searched(instance, rules), rules)
        self._floor_db, self._is_relay = (1 - rules.levels) * rules.step_db, changes.are_off_today(instance)
        loudest_db = np.maximum(self.cap_db.min(axis=1), self._floor_db)
        self.today_level_db = self._step_below(
            np.where(self._is_relay, loudest_db, self._today_db.max(axis=1))
        )
        self.today_shape_db = np.where(
            self._is_relay[:, None], 0, self._today_db - self.today_level_db[:, None]
        )
        self._has_room = ~self.choices.fixed if rules.antenna == "free" else self.cap_db.min(axis=1) > -np.inf
        self.rows = Rows(instance, rules, rules.budget, self._has_room)

    def under(self, budget: float | None) -> Self:
        other = copy.copy(self)
        other.rows = Rows(self._given, self._rules, budget, self._has_room)
        return other

    @cached_property
    def overspill(self) -> Overspill | None:
        return None if self._rules.overspill_percent is None else Overspill(self._given, self._rules)

    @property
    def immovable(self) -> Array:
        return np.asarray((self.rows.switch == BARRED).all(axis=1))

    def today(self) -> Array:
        return self.encode(baseline(self._given))

    def encode(self, plan: Table) -> Array:
        """The nearest that the rules allow, though it may cost too much."""
        instance, rules, rows = self._given, self._rules, self.rows
        plan = checked_plan(instance, plan)
        made, is_open = changes.kinds_made(instance, rules, plan), rows.switch != BARRED
        is_altered = made[:, OF_POWER:].any(axis=1)
        by_power = is_altered & is_open[:, OF_POWER] & ~(made[:, OF_DIAGRAM] & is_open[:, OF_DIAGRAM])
        bought = np.column_stack([plan["added_delay_us"] != 0, by_power, is_altered & ~by_power]) & is_open
        bought[:, OF_POWER] |= bought[:, OF_DIAGRAM] & rows.includes_power
        bought |= bought.any(axis=1, keepdims=True) & (rows.switch == FREE)
        diagram_db = plan["erp_dbw"] - instance.sites["max_dbw"][:, None]
        level = self._rounded(np.column_stack([diagram_db, np.zeros(len(bought))])).level
        antennas = np.zeros((len(bought), PARAMETERS))
        if rows.first_antenna:
            antennas = rows_of_antennas(rules, checked_antennas(rules, plan, len(bought)))
            antennas[~rows.may_keep, IS_NEW] = 1
        level_db = self._step_below(diagram_db.max(axis=1))
        return self._rows_of(_Settings(bought, level, level_db, plan["added_delay_us"], antennas))

    def decode(self, parameters: Array) -> Table:
        return self._plan_of(self._settings_in(parameters))

    def descend(self, parameters: Array, is_late: IsLate) -> Found:
        rules, settings = self._rules, self._allowed(self._settings_in(parameters))
        settings = self._allowed(self._without_overspill(self._under_limits(settings), is_late))
        if is_late is not at_once and not self.overspill and self._are_free(settings).any():
            level, _ = self._polisher.descend(
                self._choices_at(settings), settings.level, settings.added_us, is_late
            )
            polished = settings._replace(level=level)
            settings = polished if self._allowed(polished) is polished else settings
        plan, choices = self._plan_of(settings), self._choices_at(settings)
        _, covered = self._polisher.descend(choices, settings.level, plan["added_delay_us"], at_once)
        sent = ratio(self._diagrams_db(settings))
        costs = (
            choices.power_cost @ sent.sum(axis=1) + rules.change_cost * changed_sites(self._given, plan).sum()
        )
        violations = np.count_nonzero(~covered[self._required]) + self.loads.excess(sent)
        if self.overspill:
            violations += self.overspill.excess(plan).sum() / self.overspill.inside.sum()
        objective = float(self._instance.points["weight"][covered].sum() - costs)
        return Found(self._rows_of(settings), objective, violations)

    def _most_power(self, of_free_diagram: Array) -> Array:
        return np.asarray(np.maximum(ratio(self.cap_db), self.today_power))

    def _step_below(self, level_db: Array) -> Array:
        return np.asarray(self._rules.steps(level_db) * self._rules.step_db)

    def _are_free(self, settings: _Settings) -> Array:
        return np.asarray(settings.bought[:, OF_DIAGRAM] & (not self.rows.first_antenna))

    def _are_new(self, settings: _Settings) -> Array:
        return np.asarray(settings.bought[:, OF_DIAGRAM] & (settings.antennas[:, IS_NEW] > 0))

    def _shapes_db(self, settings: _Settings) -> Array:
        """Of the diagrams that are not free."""
        if not self.rows.first_antenna:
            return self.today_shape_db
        new_db = shapes_db(self._rules, antennas_in(self._rules, settings.antennas))
        return np.where(self._are_new(settings)[:, None], new_db, self.today_shape_db)

    def _diagrams_db(self, settings: _Settings) -> Array:
        shaped_db = self._shapes_db(settings) + settings.level_db[:, None]
        planned_db = np.where(
            self._are_free(settings)[:, None], self._rules.dbw_of(settings.level, np.zeros(1)), shaped_db
        )
        return np.where(settings.bought[:, OF_POWER:].any(axis=1, keepdims=True), planned_db, self._today_db)

    def _plan_of(self, settings: _Settings) -> Table:
        diagram_db, today_dbw = self._diagrams_db(settings), baseline(self._given)["erp_dbw"]
        stays = np.isclose(diagram_db, self._today_db, rtol=0, atol=1e-9).all(axis=1)
        erp_dbw = np.where(stays[:, None], today_dbw, diagram_db + self._given.sites["max_dbw"][:, None])
        is_on = erp_dbw.max(axis=1) > -np.inf
        needs_delay = is_on | (
            ~self._is_relay & (self._rules.sync == "nominal")
        )  # which opens windows when off
        plan = plan_of(erp_dbw, np.where(settings.bought[:, OF_DELAY] & needs_delay, settings.added_us, 0.0))
        if not self.rows.first_antenna:
            return plan
        made = changes.kinds_made(self._given, self._rules, plan)
        is_new = self._are_new(settings) & made[:, OF_DIAGRAM:].any(axis=1)
        return plan | only_at(antennas_in(self._rules, settings.antennas), is_new)

    def _settings_in(self, parameters: Array) -> _Settings:
        """The nearest legal levels and delays."""
        rows, step_db = self.rows, self._rules.step_db
        own, bought = parameters[: len(rows.switch)].astype(np.float64), rows.bought(parameters)
        stays_on = bought[:, OF_DIAGRAM] & ~rows.may_be_off
        own[stays_on, :DELAY] = np.maximum(own[stays_on, :DELAY], self._floor_db)
        free = self._rounded(own)
        wanted_db = parameters[rows.shapes, PEAK].astype(np.float64)
        level_db = np.floor(np.maximum(wanted_db, self._floor_db) / step_db + 0.5) * step_db
        level_db[(wanted_db < self._floor_db - FADE_DB / 2) & ~stays_on] = -np.inf
        antennas = parameters[rows.antennas] if rows.first_antenna else np.zeros(own.shape)
        return self._under_caps(_Settings(bought, free.level, level_db, free.added_us, antennas))

    def _under_caps(self, settings: _Settings) -> _Settings:
        """Today's diagram may stay above them. One that has no room below them is not bought."""
        shape_db = self._shapes_db(settings)
        with np.errstate(invalid="ignore"):
            top_db = self._step_below(
                np.where(shape_db > -np.inf, self.cap_db - shape_db, np.inf).min(axis=1)
            )
        stays = (settings.level_db == self.today_level_db) & ~self._are_new(settings) & ~self._is_relay
        level_db = np.where(stays, settings.level_db, np.minimum(settings.level_db, top_db))
        has_no_room = (top_db < self._floor_db) & (settings.level_db > -np.inf) & ~self._are_free(settings)
        bought = settings.bought.copy()
        bought[has_no_room, OF_POWER:] = False
        return settings._replace(bought=bought, level_db=np.where(has_no_room, self.today_level_db, level_db))

    def _rows_of(self, settings: _Settings) -> Array:
        rows, sites = self.rows, len(settings.bought)
        parameters, diagram_db = np.zeros((len(rows), PARAMETERS)), self._diagrams_db(settings)
        is_waiting = (
            self._is_relay & ~settings.bought[:, OF_POWER:].any(axis=1) & (rows.switch >= 0).any(axis=1)
        )
        diagram_db = np.where(is_waiting[:, None], self.today_level_db[:, None], diagram_db)
        off_db = self._floor_db - FADE_DB + np.minimum(self._shapes_db(settings), 0)
        is_off = np.isneginf(diagram_db).all(axis=1, keepdims=True)
        parameters[:sites, :DELAY] = np.maximum(np.where(is_off, off_db, diagram_db), SILENT_DB)
        parameters[:sites, DELAY] = np.where(settings.bought.any(axis=1), settings.added_us, UNCHANGED)
        parameters[rows.shapes, PEAK] = np.maximum(settings.level_db, SILENT_DB)
        if rows.first_antenna:
            parameters[rows.antennas] = settings.antennas
            parameters[rows.shapes, :PEAK] = shapes_db(
                self._rules, antennas_in(self._rules, settings.antennas)
            )
        rows.buy(parameters, settings.bought)
        return parameters

    def _choices_at(self, settings: _Settings) -> Choices:
        """Only the free diagrams may change."""
        is_fixed = ~self._are_free(settings)[:, None]
        return self.choices._replace(
            fixed=is_fixed[:, 0],
            fixed_power=ratio(self._diagrams_db(settings)) * is_fixed,
            fixed_dbw=np.where(is_fixed, self._plan_of(settings)["erp_dbw"], -np.inf),
        )

    def _allowed(self, settings: _Settings) -> _Settings:
        """Sites go back to today until the rest are allowed and affordable, the dearest first.

        The search keeps to all that by itself. A user's start may not, and a rounding may make another
        kind of change than was bought.
        """
        instance, rules = self._given, self._rules
        made = changes.kinds_made(instance, rules, self._plan_of(settings))
        is_kept = np.asarray((made <= changes.allowed_kinds(instance, rules)).all(axis=1))
        built = np.flatnonzero(made[:, OF_RELAY])
        is_kept[np.delete(built, np.unique(self.rows.leader[built], return_index=True)[1])] = False
        cost = (made * changes.prices_of(instance, rules)).sum(axis=1) * is_kept
        order, most = np.argsort(cost, kind="stable"), rules.most_changes
        is_kept[order] &= changes.is_affordable(cost[order].cumsum(), self.rows.budget)
        is_changed = made.any(axis=1) & is_kept
        is_kept &= ~is_changed | (is_changed.cumsum() <= (len(cost) if most is None else most))
        return settings if is_kept.all() else settings._replace(bought=settings.bought & is_kept[:, None])

    def _can_give(self, settings: _Settings) -> Array:
        """The sites that can be turned down without a further purchase."""
        is_above_floor = np.where(
            self._are_free(settings), settings.level.min(axis=1) > 1, settings.level_db > self._floor_db
        )
        may_be_off = ~settings.bought[:, OF_DIAGRAM] | self.rows.may_be_off
        is_on = self._diagrams_db(settings).max(axis=1) > -np.inf
        return np.asarray(settings.bought[:, OF_POWER:].any(axis=1) & is_on & (is_above_floor | may_be_off))

    def _lowered(self, settings: _Settings, steps: Array) -> _Settings:
        """By so many steps [sites, 36]. A given shape goes down as a whole."""
        down_db = steps.max(axis=1) * self._rules.step_db
        lower_db = np.where(
            settings.level_db > self._floor_db,
            np.maximum(settings.level_db - down_db, self._floor_db),
            -np.inf,
        )
        level = self._turned_down(settings.level, steps * self._are_free(settings)[:, None])
        return self._under_caps(
            settings._replace(level=level, level_db=np.where(down_db, lower_db, settings.level_db))
        )

    def _under_limits(self, settings: _Settings) -> _Settings:
        while len(self.loads.gain):
            cuts = self.loads.cuts(ratio(self._diagrams_db(settings)), self._can_give(settings))
            if cuts.min() == 1:
                break
            settings = self._lowered(settings, self._steps_for(cuts))
        return settings

    def _without_overspill(self, settings: _Settings, is_late: IsLate) -> _Settings:
        """Turns down the sites that serve most of it, a step at a time."""
        if not self.overspill or is_late is at_once:
            return settings
        for turn in itertools.count():
            plan = self._plan_of(settings)
            if (turn >= _LATE_TURNS and is_late()) or not (excess := self.overspill.excess(plan)).any():
                break
            served = self.overspill.served_by_site(plan, excess > 0) * self._can_give(settings)
            if not served.any():
                break
            settings = self._lowered(settings, np.outer(served >= served.max() / 2, np.ones(DIRECTIONS)))
        return settings
