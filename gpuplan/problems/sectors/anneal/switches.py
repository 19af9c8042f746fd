"""The choices that are yes or no: to build a mast, to climb one, and to let a cell sleep.

Each is a switch of the gradient search, which holds some settings of some cells. A candidate's cells are off
until it is built. What needs a climb stays as it is until its mast is climbed. A sleeping cell is off.
"""

import numpy as np

from gpuplan.core.instance import Array
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.sectors.cells import idle_kw
from gpuplan.problems.sectors.model import OFF, POWER, Model
from gpuplan.search.gradient.population import COUNTED, OPTIONAL, PURCHASED

FULL_BUDGET = 2**40
"""In fixed point."""


class Switches:
    """Those that build come first, then those that climb, and then those that put to sleep."""

    def __init__(self, model: Model) -> None:
        self._model, rules, candidates = model, model.rules, model.candidates
        self.of_setting = np.full(model.today.shape, -1)
        """[cells, 3] the switch that holds it, or -1."""
        self.of_setting[:, POWER] = candidates.of_cell
        builds = len(candidates.first_cell)
        on_mast = np.zeros(0, int)
        if rules.climb_cost:
            is_held = model.needs_climb & (model.lowest < model.highest) & ~model.fixed[:, None]
            cell = np.nonzero(is_held)[0]
            _, first, climb = np.unique(model.mast[cell], return_index=True, return_inverse=True)
            self.of_setting[is_held], on_mast = builds + climb, cell[first]
        sleeper = np.flatnonzero(model.may_sleep)
        self.of_setting[sleeper, POWER] = builds + len(on_mast) + np.arange(len(sleeper))
        self.cell = np.concatenate([candidates.first_cell, on_mast, sleeper])
        """[switches] one of the cells that it holds."""
        counts = builds, len(on_mast), len(sleeper)
        self.pool = np.repeat([PURCHASED, OPTIONAL, COUNTED], counts)
        self.is_sleep = self.pool == COUNTED
        self.cost = np.repeat([0.0, rules.climb_cost, 0.0], counts)
        """[switches] what throwing it takes off the objective."""
        holds_power = self.of_setting[:, POWER] >= 0
        kw = np.bincount(
            self.of_setting[holds_power, POWER], idle_kw(model.instance.sites)[holds_power], len(self)
        )
        self.cost += rules.kw_cost * np.where(self.is_sleep, -kw, kw)

    def __len__(self) -> int:
        return len(self.cell)

    def prices(self) -> Array:
        """[switches] as shares of `FULL_BUDGET`. One that the budget cannot buy has just more than that."""
        budget, cost, price = (
            self._model.rules.budget,
            self._model.candidates.cost,
            np.zeros(len(self), np.int64),
        )
        if budget is not None:
            share = np.minimum(cost / (budget * (1 + TIE / 2)), 1.01) if budget else 1.01 * (cost > 0)
            price[: len(cost)] = np.ceil(FULL_BUDGET * share)
        return price

    def most_purchases(self) -> int:
        places, most = len(np.unique(self._model.candidates.place)), self._model.rules.most_new_sites
        return places if most is None else min(places, most)

    def thrown_in(self, settings: Array) -> Array:
        """[switches]"""
        differs = settings != self._model.today
        differs[:, POWER] = (settings[:, POWER] == OFF) != self._model.is_candidate
        return np.bincount(self.of_setting[differs & (self.of_setting >= 0)], minlength=len(self)) > 0

    def applied(self, settings: Array, is_thrown: Array) -> Array:
        """The settings, as far as the switches let them be."""
        is_held = np.append(is_thrown == self.is_sleep, False)[self.of_setting]
        return self._model.switched_off(np.where(is_held, self._model.today, settings), is_held[:, POWER])
