"""Best-move descent: the sector that gains most moves next, until none gains."""

import heapq
import itertools
from collections.abc import Callable

import numpy as np

from gpuplan.core.instance import Array
from gpuplan.problems.sectors.model import PARAMETERS, Model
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
    """A move's gain is known from its last pricing, and is priced again when it comes to the top."""

    def __init__(self, pricer: Pricer | Rescorer, moves: Moves) -> None:
        self._pricer, self._moves, model = pricer, moves, pricer.model
        self._steps = model.nearest_steps(pricer.settings)
        self._home, self._home_steps = model.nearest_legal(model.today), model.nearest_steps(model.today)
        self._is_changed = (pricer.settings != self._home).any(axis=1)
        self._changes = int(self._is_changed.sum())

    @property
    def objective(self) -> float:
        return self._pricer.recounted() - self._pricer.model.rules.change_cost * self._changes

    def sweep(self, is_late: IsLate) -> bool:
        """Price every sector, and then make moves while those prices hold. Returns whether any was made."""
        model, has_moved = self._pricer.model, False
        is_heard = np.diff(model.paths.first_path)[model.paths.mast_of] > 0
        free = np.flatnonzero(~model.fixed & (is_heard | self._is_changed)).tolist()
        if model.rules.most_changes is None and len(free) > _MANY_SECTORS:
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

    def _take(self, sector: int, to_beat: float) -> float:
        """Make a sector's best move if it gains that much. Returns its gain either way."""
        gain, steps, setting, worth = self._best(sector)
        if gain and gain >= to_beat:
            self._pricer.move(sector, setting, worth)
            is_changed = bool((setting != self._home[sector]).any())
            self._changes += is_changed - bool(self._is_changed[sector])
            self._steps[sector], self._is_changed[sector] = steps, is_changed
        return gain

    def _best(self, sector: int) -> tuple[float, Array, Array, float]:
        """Its gain after costs, or 0; its steps, its settings, and its gain before costs."""
        pricer, rules, today = self._pricer, self._pricer.model.rules, self._home[sector]
        if self._changes == rules.most_changes and not self._is_changed[sector]:
            return 0.0, today, today, 0.0
        steps = np.vstack([self._home_steps[sector], self._moves(sector, self._steps[sector])])
        steps = steps.clip(pricer.model.lowest[sector], pricer.model.highest[sector])
        settings = pricer.model.at_steps(steps, sector)
        settings[0], least = today, _LEAST_GAIN * pricer.worth + 1e-300
        worths = pricer.gains(sector, settings)
        # Even where changes are free, one that gains nothing is taken back.
        more_changes = (settings != today).any(axis=1) - float(self._is_changed[sector])
        gains = worths - (rules.change_cost + 2 * least) * more_changes
        best = int(gains.argmax())
        gain = float(gains[best]) if gains[best] > least else 0.0
        return gain, steps[best], settings[best], float(worths[best])
