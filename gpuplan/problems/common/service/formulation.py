"""The variables and rows of the big-M and the power-indexed programs."""

import numpy as np

from gpuplan.instance import Array
from gpuplan.problems.common.service.covers import Covers
from gpuplan.problems.common.service.model import Service, Verified, margins
from gpuplan.search.milp import Program

# HiGHS drops smaller ones, and a wanted signal that it dropped would spoil the bound.
_LEAST_COEFFICIENT = 2e-9


class Formulation:
    """Over some of the levels. `reaches[unit, k]` says that the unit stands at `levels[k]` or above.

    Those sums of the paper's variables give the same relaxation, with one entry a unit in each cover.
    """

    def __init__(self, service: Service, levels: Array) -> None:
        # Presolve stalls on the covers, and the paper found that it cuts good plans off the big-M models.
        self.service, self.levels, self.program = service, levels, Program(presolve=False)
        program, cost = self.program, service.cost[service.unit_site, None] * (levels == levels[0])
        self.reaches = program.variables(cost, upper=levels <= service.ceiling[:, None])
        self.taken = program.variables(-service.weight[service.point])
        program.at_most(0, (self.reaches[:, 1:], 1), (self.reaches[:, :-1], -1))
        program.add(program.rows(len(service.cost), most=1)[service.unit_site], self.reaches[:, 0])
        program.add(program.rows(len(service.weight), most=1)[service.point], self.taken)
        if service.take.any():
            program.add(program.rows(len(service.cost), most=1)[service.site], self.taken, service.take)
        column = np.searchsorted(levels, np.arange(len(service.power) + 1))
        self._at_least = np.c_[self.reaches, np.full(len(self.reaches), -1)][:, column]

    def add_covers(self, covers: Covers) -> None:
        is_wanted, unit = self.service.gain[covers.term] > 0, self.service.unit[covers.term]
        rows = self.program.at_most(
            np.bincount(covers.cover, ~is_wanted, len(covers.option)), (self.taken[covers.option], 1)
        )
        self.program.add(
            rows[covers.cover], self._at_least[unit, covers.level + is_wanted], 1 - 2 * is_wanted
        )

    def add_big_m(self, continuous: bool) -> Array:
        """Returns the variables of the units' powers. Each row is divided by its M."""
        service, program, most = self.service, self.program, self.service.power[self.service.ceiling]
        sent = program.variables(np.zeros(len(most)), upper=most, whole=False)
        if continuous:
            program.at_most(0, (sent, 1), (self.reaches[:, 0], -most))
            program.at_most(0, (sent, -1), (self.reaches[:, 0], service.power[1]))
        else:
            rows = program.rows(len(most), 0, 0)
            program.add(rows, sent, -1)
            program.add(rows[:, None], self.reaches, np.diff(service.power))
        big_m = -margins(service, most[service.unit] * (service.gain < 0))
        can_fail, big_m = big_m > 0, np.where(big_m > 0, big_m, np.inf)
        rows = program.at_most(1 + service.base / big_m, (self.taken, can_fail))
        factor = service.gain / big_m[service.option]
        factor = np.where(factor > 0, factor.clip(_LEAST_COEFFICIENT, 1 / service.power[1]), factor)
        program.add(rows[service.option], sent[service.unit], -factor)
        return sent

    def start(self, plan: Verified) -> Array:
        values = self.program.blank()
        values[self.reaches], values[self.taken] = plan.level[:, None] >= self.levels, 0
        values[self.taken[plan.options]] = 1
        return values

    def level(self, values: Array, share: float = 0.5) -> Array:
        """Each unit's highest that it reaches by over `share`. A site keeps only its likeliest unit."""
        reaches, site = values[self.reaches], self.service.unit_site
        order = np.lexsort((-reaches[:, 0], site))
        reaches[order[1:][np.diff(site[order]) == 0]] = 0
        return np.asarray(np.append(0, self.levels)[(reaches > share).sum(axis=1)])

    def options(self, values: Array) -> Array:
        return np.flatnonzero(values[self.taken] > 0.5 + 1e-6)

    def at_least(self, values: Array) -> Array:
        """[units, levels + 2]: how far each unit stands at each level or above, at a fractional solution."""
        shares = np.append(values, 0)[self._at_least].clip(0, 1)
        shares[:, 0] = 1
        return np.ascontiguousarray(shares)
