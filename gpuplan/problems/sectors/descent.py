"""Best-move descent: the sector that gains most moves next, until none gains."""

import heapq
import itertools
from collections.abc import Callable

import numpy as np

from gpuplan.core.instance import Array
from gpuplan.problems.sectors.cells import idle_kw
from gpuplan.problems.sectors.model import AZIMUTH, OFF, PARAMETERS, POWER, Model
from gpuplan.problems.sectors.pricing import Pricer
from gpuplan.problems.sectors.rescoring import Rescorer
from gpuplan.search.lateness import IsLate

Moves = Callable[[int, Array], Array]
"""The steps [options, 3] that a sector may take, given those that it is at."""

_LEAST_GAIN = 1e-11  # of the worth: any less may be rounding
_MANY_SECTORS = 1000  # so many hardly affect each other, and may as well move in turn
_AROUND = np.array(list(itertools.product((-1, 0, 1), repeat=PARAMETERS)))


def lines(model: Model) -> Moves:
    """Any one setting to any of its values."""
    parameter = np.arange(PARAMETERS).repeat(model.top + 1)
    is_moved = parameter[:, None] == np.arange(PARAMETERS)
    value = np.concatenate([np.arange(top + 1) for top in model.top])
    return lambda sector, steps: np.where(is_moved, value[:, None], steps)


def lines_and_corners(model: Model) -> Moves:
    """Those, or all three settings by a step at once."""
    along, corners = lines(model), _AROUND[np.count_nonzero(_AROUND, axis=1) > 1]
    return lambda sector, steps: np.vstack([along(sector, steps), (steps + corners).clip(0, model.top)])


class Descent:
    """A move's gain is known from its last pricing, and is priced again when it comes to the top.

    It puts cells to sleep and wakes them, and neither builds a mast nor takes one away.
    """

    def __init__(self, pricer: Pricer | Rescorer, moves: Moves) -> None:
        self._pricer, self._moves, model = pricer, moves, pricer.model
        self._steps = model.nearest_steps(pricer.settings)
        self._home, self._home_steps = model.nearest_legal(model.today), model.nearest_steps(model.today)
        self._home = np.where(model.is_candidate[:, None], pricer.settings, self._home)
        self._is_changed = (pricer.settings != self._home).any(axis=1) & ~model.is_candidate
        self._changes = int(self._is_changed.sum())
        self._kw = idle_kw(model.instance.sites)
        self._is_shared = np.bincount(model.leader, minlength=len(model.leader)) > 1
        self._mast = model.mast if model.rules.climb_cost else np.arange(len(model.leader))
        self._cells_to_climb_to = np.bincount(self._mast, model.climbs(pricer.settings))

    @property
    def objective(self) -> float:
        pricer, rules = self._pricer, self._pricer.model.rules
        costs = rules.change_cost * self._changes + rules.climb_cost * np.count_nonzero(
            self._cells_to_climb_to
        )
        return float(
            pricer.recounted() - costs - rules.kw_cost * self._kw[pricer.settings[:, POWER] > OFF].sum()
        )

    def sweep(self, is_late: IsLate) -> bool:
        """Price every sector, and then make moves while those prices hold. Returns whether any was made."""
        model = self._pricer.model
        is_heard = np.diff(model.paths.first_path)[model.paths.mast_of] > 0
        is_unbuilt = self._home[:, POWER] == OFF
        may_gain = is_heard | self._is_changed | model.may_sleep
        free = np.flatnonzero(~model.fixed & ~is_unbuilt & may_gain).tolist()
        return self._move_cells(free, is_late) or self._climb_masts(free, is_late)

    def _move_cells(self, free: list[int], is_late: IsLate) -> bool:
        has_moved = False
        if self._pricer.model.rules.most_changes is None and len(free) > _MANY_SECTORS:
            return (
                sum(
                    self._take(sector, 0.0) > 0
                    for sector in itertools.takewhile(lambda _: not is_late(), free)
                )
                > 0
            )
        queue = [
            (-self._best(sector)[0], sector) for sector in itertools.takewhile(lambda _: not is_late(), free)
        ]
        heapq.heapify(queue := [offer for offer in queue if offer[0] < 0])
        while queue:
            sector = heapq.heappop(queue)[1]
            to_beat = -queue[0][0] if queue and not is_late() else 0.0
            if gain := self._take(sector, to_beat):
                has_moved |= gain >= to_beat
                if is_late():
                    break
                heapq.heappush(queue, (-gain, sector))
        return has_moved

    def _climb_masts(self, free: list[int], is_late: IsLate) -> bool:
        """The turns of a mast's cells may pay for a climb that none would pay for alone."""
        pricer, climb_cost, has_moved = self._pricer, self._pricer.model.rules.climb_cost, False
        unclimbed = [
            sector for sector in free if climb_cost and not self._cells_to_climb_to[self._mast[sector]]
        ]
        for mast, own in itertools.groupby(sorted(unclimbed, key=self._mast.item), self._mast.item):
            if is_late():
                break
            sectors, worth = list(own), pricer.worth
            steps, settings = self._steps[sectors], pricer.settings[sectors]
            self._cells_to_climb_to[mast] += 1
            gain = sum(self._take(sector, 0.0) for sector in sectors)
            self._cells_to_climb_to[mast] -= 1
            if gain > climb_cost:
                has_moved = True
                continue
            for sector, own_steps, setting in zip(sectors, steps, settings, strict=True):
                self._move(sector, own_steps, setting, 0.0)
            pricer.worth = worth
        return has_moved

    def _take(self, sector: int, to_beat: float) -> float:
        """Make a sector's best move if it gains that much. Returns its gain either way."""
        gain, steps, setting, worth = self._best(sector)
        if gain and gain >= to_beat:
            self._move(sector, steps, setting, worth)
        return gain

    def _move(self, sector: int, steps: Array, setting: Array, worth: float) -> None:
        model = self._pricer.model
        self._cells_to_climb_to[self._mast[sector]] = self._others_to_climb_to(sector) + model.climbs(
            setting, sector
        )
        self._pricer.move(sector, setting, worth)
        is_changed = bool((setting != self._home[sector]).any() and not model.is_candidate[sector])
        self._changes += is_changed - bool(self._is_changed[sector])
        self._steps[sector], self._is_changed[sector] = steps, is_changed

    def _best(self, sector: int) -> tuple[float, Array, Array, float]:
        """Its gain after costs, or 0; its steps, its settings, and its gain before costs."""
        pricer, model, today = self._pricer, self._pricer.model, self._home[sector]
        if self._changes == model.rules.most_changes and not (
            self._is_changed[sector] or model.is_candidate[sector]
        ):
            return 0.0, today, today, 0.0
        steps, settings = self._options(sector)
        worths, least = pricer.gains(sector, settings), _LEAST_GAIN * pricer.worth + 1e-300
        costs = self._costs(sector, np.vstack([pricer.settings[sector], settings]), least)
        gains = worths - (costs[1:] - costs[0])
        best = int(gains.argmax())
        gain = float(gains[best]) if gains[best] > least else 0.0
        return gain, steps[best], settings[best], float(worths[best])

    def _options(self, sector: int) -> tuple[Array, Array]:
        """As steps and as settings. The first is today's."""
        model = self._pricer.model
        steps = np.vstack([self._home_steps[sector], self._moves(sector, self._steps[sector])])
        steps = steps.clip(model.lowest[sector], model.highest[sector])
        settings = model.at_steps(steps, sector)
        settings[0] = self._home[sector]
        if not model.may_sleep[sector]:
            return steps, settings
        asleep = np.append(model.today[sector, :POWER], OFF)
        if self._is_shared[sector]:
            asleep[AZIMUTH] = self._pricer.settings[sector, AZIMUTH]
        return np.vstack([steps, self._steps[sector]]), np.vstack([settings, asleep])

    def _costs(self, sector: int, settings: Array, least: float) -> Array:
        """Even where they are free, a change that gains nothing is taken back, and an idle cell sleeps."""
        model, rules = self._pricer.model, self._pricer.model.rules
        is_changed = (settings != self._home[sector]).any(axis=1) & ~model.is_candidate[sector]
        costs = (rules.change_cost + 2 * least) * is_changed
        if rules.counts_kw:
            costs += (rules.kw_cost * self._kw[sector] + 4 * least) * (settings[:, POWER] > OFF)
        if rules.climb_cost and not self._others_to_climb_to(sector):
            costs += rules.climb_cost * model.climbs(settings, sector)
        return np.asarray(costs)

    def _others_to_climb_to(self, sector: int) -> int:
        """On its mast."""
        own = self._pricer.model.climbs(self._pricer.settings[sector], sector)
        return int(self._cells_to_climb_to[self._mast[sector]] - own)
