"""The power-indexed program over some levels, with its covers separated inside the solver's tree."""

import time
from collections import deque
from collections.abc import Generator

import numpy as np

from gpuplan.core.instance import Array
from gpuplan.problems.common.service.covers import Covers, denying_covers, first_covers, violated_covers
from gpuplan.problems.common.service.formulation import Formulation
from gpuplan.problems.common.service.model import Verified, holds, servers
from gpuplan.problems.common.service.run import Run
from gpuplan.search.branch_and_cut import Cuts, Oracle, branch_and_cut
from gpuplan.search.milp import require_room

_MOST_FIRST_ROWS = 20_000  # more wait in a pool until they are violated, or the root takes minutes
_ROWS_A_ROUND = 3000
_LEAST_VIOLATION = 1e-3
_MOST_WAITING = 20
_REDRAWN_SHARE = 0.25


class _Separator(Oracle):
    """It also repairs what the solver puts forward, and proposes the best plan that comes of that."""

    def __init__(self, run: Run, form: Formulation, pool: Cuts, learnt: list[Covers], until: float) -> None:
        self._run, self._service, self._form, self._until = run, run.service, form, until
        self._pool, self._learnt = pool, learnt
        self._best: Verified | None = None
        self._is_proposed = False
        self._relaxation: Array | None = None
        self._waiting: deque[Array] = deque(maxlen=_MOST_WAITING)
        self._seen: set[bytes] = set()
        self._repair: Generator[None, None, None] | None = None
        usable = np.append(0, form.levels)
        level = usable[np.searchsorted(usable, run.best.level, "right") - 1]
        self._consider(level, run.best.options, is_flawed=bool(level.any()))

    def violated(self, values: Array, is_whole: bool) -> Cuts:
        form, service = self._form, self._service
        level, options = form.level(values), form.options(values)
        if is_whole:
            denied = options[~holds(service, service.power[level])[options]]
            self._run.rejected += bool(len(denied))
            self._consider(level, options, is_flawed=bool(len(denied)))
            return self._learn(denying_covers(service, denied, level))
        self._relaxation = values
        self._consider(level, options, is_flawed=True)
        excess = self._pool.matrix @ values - self._pool.most
        if len(rows := np.flatnonzero(excess > _LEAST_VIOLATION)):
            rows = self._run.random.permutation(rows)
            rows = rows[np.argsort(-excess[rows], kind="stable")[:_ROWS_A_ROUND]]
            return Cuts(self._pool.matrix[rows], self._pool.most[rows])
        return self._learn(violated_covers(service, values[form.taken], form.at_least(values), self._until))

    def proposal(self) -> Array | None:
        was_proposed, self._is_proposed = self._is_proposed, True
        return None if was_proposed or not self._best else self._form.start(self._best)

    def accepted(self, values: Array) -> None:
        level, options = self._form.level(values), self._form.options(values)
        self._run.claim(level, options, self._service.power[level])
        self._run.keep(level, servers(self._service, options))

    def proved(self, bound: float) -> None:
        self._run.note_bound(bound, self._form.levels)

    def use_spare_time(self) -> bool:
        """One step of a repair: of a rejected solution, else of a random rounding of the last relaxation."""
        if self._repair and next(self._repair, False) is None:
            return True
        if not self._waiting and self._relaxation is not None:
            self._queue(self._rounded(self._relaxation))
        if self._waiting:
            self._repair = self._repaired(self._waiting.pop())
            return True
        return False

    def _rounded(self, relaxation: Array) -> Array:
        """At random. Every other time, all but a few sites stay as the best plan has them."""
        random, sites = self._run.random, len(self._service.cost)
        level = self._form.drawn_level(relaxation, random)
        if self._best and random.random() < 0.5:
            is_kept = random.random(sites) > _REDRAWN_SHARE
            return np.where(is_kept[self._service.unit_site], self._best.level, level)
        return level

    def _consider(self, level: Array, options: Array, is_flawed: bool) -> None:
        self._keep(level, servers(self._service, options))
        if is_flawed:
            self._queue(level)
        while self._waiting and self._run.budget.search.sweeps is not None:
            for _ in self._repaired(self._waiting.pop()):
                if self._run.budget.is_late:
                    return

    def _queue(self, level: Array) -> None:
        if self._run.repairs and level.tobytes() not in self._seen:
            self._seen.add(level.tobytes())
            self._waiting.append(level.copy())

    def _repaired(self, level: Array) -> Generator[None, None, None]:
        try:
            yield from self._run.repair.steps(level, self._form.levels, self._run.random)
        finally:
            self._keep(level, np.full(len(self._service.weight), -1))

    def finish(self) -> None:
        """Keep what a repair under way has reached."""
        if self._repair:
            self._repair.close()

    def _keep(self, level: Array, server: Array) -> None:
        found = self._run.keep(level, server)
        if not self._best or found.objective > self._best.objective:
            self._best, self._is_proposed = found, False

    def _learn(self, covers: Covers) -> Cuts:
        if len(covers.option):
            self._learnt.append(covers)
        return self._form.cuts([covers])


def solve_power_indexed(run: Run, levels: Array, until: float, learnt: list[Covers]) -> None:
    """`learnt` holds the covers that earlier rounds have separated, and gets those of this one."""
    form, covers = Formulation(run.service, levels), first_covers(run.service, levels, until) + learnt
    require_room(sum(len(some.option) + len(some.term) for some in covers) / 10 + 2 * len(run.service.point))
    if sum(len(some.option) for some in covers) <= _MOST_FIRST_ROWS:
        form.add_covers(covers)
        covers = []
    if time.perf_counter() < until:
        separator = _Separator(run, form, form.cuts(covers), learnt, until)
        branch_and_cut(form.program, separator, form.reaches.ravel(), run.budget, until)
        separator.finish()
