"""The variables and rows of the big-M and the power-indexed programs."""

from collections.abc import Sequence

import numpy as np

from gpuplan.core.instance import Array
from gpuplan.problems.common.service.covers import Covers
from gpuplan.problems.common.service.model import Service, Verified, margins
from gpuplan.search.branch_and_cut import Cuts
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

    def cuts(self, batches: Sequence[Covers]) -> Cuts:
        from scipy.sparse import csr_array, vstack

        blocks, limits = [csr_array((0, self.program.variable_count))], [np.zeros(0)]
        for covers in batches:
            count, is_wanted = len(covers.option), self.service.gain[covers.term] > 0
            reaches = self._at_least[self.service.unit[covers.term], covers.level + is_wanted]
            row, column = np.r_[np.arange(count), covers.cover], np.r_[self.taken[covers.option], reaches]
            value, exists = np.r_[np.ones(count), 1 - 2 * is_wanted], column >= 0
            blocks.append(
                csr_array((value[exists], (row[exists], column[exists])), (count, blocks[0].shape[1]))
            )
            limits.append(np.bincount(covers.cover, ~is_wanted, count).astype(float))
        return Cuts(vstack(blocks, "csr"), np.concatenate(limits))

    def add_covers(self, batches: Sequence[Covers]) -> None:
        matrix, most = self.cuts(batches)
        self.program.add(
            self.program.rows(len(most), most=most).repeat(np.diff(matrix.indptr)),
            matrix.indices,
            matrix.data,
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
            program.add(rows[:, None], self.reaches, np.diff(service.power[np.append(0, self.levels)]))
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

    def drawn_level(self, values: Array, random: np.random.Generator) -> Array:
        """Each site takes a unit and a level with the chance that a fractional solution gives them."""
        reaches, site = values[self.reaches], self.service.unit_site
        before = reaches[:, 0].cumsum() - reaches[:, 0]
        draw = random.random(site.max() + 1)[site] - (before - before[np.searchsorted(site, site)])
        return np.asarray(np.append(0, self.levels)[(reaches > draw[:, None]).sum(axis=1) * (draw >= 0)])

    def options(self, values: Array) -> Array:
        return np.flatnonzero(values[self.taken] > 0.5 + 1e-6)

    def at_least(self, values: Array) -> Array:
        """[units, levels + 2]: how far each unit stands at each level or above, at a fractional solution."""
        shares = np.append(values, 0)[self._at_least].clip(0, 1)
        shares[:, 0] = 1
        return np.ascontiguousarray(shares)
