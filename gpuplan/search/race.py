"""Two regimes for one instance: each runs a short heat, and the winner has the rest of the budget.

A heat cannot settle a close race, so the loser of one gets a third of that rest first.
"""

import time
from typing import Any

import numpy as np

from gpuplan.backend.device import Device
from gpuplan.config import Search
from gpuplan.core.instance import Table
from gpuplan.search.lateness import IsLate, never
from gpuplan.search.outcome import HISTORY, Outcome, held_in, history_of, snapshot_of
from gpuplan.search.space import Found, SearchSpace
from gpuplan.search.tempering import Driver, Tempering

_FIRST_HEAT, _RIVAL_HEAT, _CONSOLATION, _FINAL = range(4)
_LEAST_SHARE, _MOST_SHARE = 0.06, 0.15
_USUAL_SECONDS, _USUAL_SWEEPS = 0.3, 1000


def has_time_to_race(space: SearchSpace, search: Search) -> bool:
    return search.seconds >= _USUAL_SECONDS if search.seconds else _heat_of(search) >= space.heat_sweeps


def _heat_of(search: Search) -> float:
    """The seconds or the sweeps of one heat."""
    if search.seconds:
        return min(max(_USUAL_SECONDS, _LEAST_SHARE * search.seconds), _MOST_SHARE * search.seconds)
    sweeps = search.sweeps or 0
    return round(min(max(_USUAL_SWEEPS, _LEAST_SHARE * sweeps), _MOST_SHARE * sweeps))


class Race(Driver):
    """Each leg starts afresh. The best plan of all is kept."""

    def __init__(
        self,
        space: SearchSpace,
        search: Search,
        device: Device,
        width: int | None = None,
        snapshot: Table | None = None,
    ) -> None:
        self._first, self._whole, self._width = space, search, width
        self._rival: SearchSpace | None = None
        self._leg, self._regime, self._first_objective, self._held_violations = _FIRST_HEAT, 0, 0.0, 0.0
        self._held: Outcome | None = None
        if snapshot and (leg := int(snapshot["leg"])):
            self._leg, self._regime = leg, int(snapshot["regime"])
            self._first_objective, self._held_violations = snapshot["heats"].tolist()
            self._held = held_in(snapshot, space.bound)
        self._begin(device, snapshot)

    @property
    def tempering(self) -> Tempering:
        return self._tempering

    @property
    def progress(self) -> float:
        leg = self._tempering
        spent = self._spent + leg.progress * (leg.search.seconds or leg.search.sweeps or 0)
        return min(1.0, spent / (self._whole.seconds or self._whole.sweeps or 1))

    @property
    def best_objective(self) -> float:
        held = self._held.objective if self._held and not self._held_violations else np.nan
        return float(self._tempering.better(self._tempering.best_objective, held))

    @property
    def done(self) -> bool:
        """The first heat runs over its time for a while, if it has not had its sweeps."""
        is_early = self._leg == _FIRST_HEAT and self._tempering.sweeps < self._tempering.space.heat_sweeps
        may_go_on = (
            self._tempering.elapsed < 2 * _MOST_SHARE * (self._whole.seconds or 0)
            and not self._tempering.reached_bound
        )
        return self._tempering.done and not (is_early and may_go_on)

    def move_on(self) -> None:
        if not self.done or self._tempering.reached_bound or self._leg == _FINAL:
            return
        outcome = self._tempering.finish()
        found, is_behind = self._tempering.found, self._is_behind()
        self._held = held = self._joined(outcome)
        self._held_violations = self._held_violations if is_behind else found.violations
        if self._leg == _CONSOLATION:
            self._leg, self._regime = _FINAL, 1 - self._regime
        elif self._leg == _RIVAL_HEAT:
            lead = abs(self._first_objective - found.objective)
            is_close = not found.violations and lead <= self._first.close_share * abs(found.objective)
            self._leg, self._regime = (
                (_CONSOLATION, int(is_behind)) if is_close else (_FINAL, int(not is_behind))
            )
        elif self._tempering.sweeps < self._tempering.space.heat_sweeps or self._cannot_gain(found):
            self._leg = _FINAL
        else:
            self._leg, self._regime = _RIVAL_HEAT, 1
            self._first_objective = np.inf if found.violations else found.objective
            started = time.perf_counter()
            self._rival = self._first.rival(self._first_objective)
            held.history["seconds"][-1] += time.perf_counter() - started  # the budget pays for packing it
        self._begin(self.device, None)

    def finish(self, stop: IsLate = never) -> Outcome:
        return self._joined(self._tempering.finish(stop))

    def snapshot(self) -> Table:
        snapshot = {
            **self._tempering.snapshot(),
            "leg": np.array(self._leg),
            "regime": np.array(self._regime),
        }
        if not self._held:
            return snapshot
        heats = np.array([self._first_objective, self._held_violations])
        return {**snapshot, **snapshot_of(self._held), "heats": heats}

    @property
    def _spent(self) -> float:
        """Of the budget, by the earlier legs."""
        return (
            float(self._held.history["seconds" if self._whole.seconds else "sweep"][-1]) if self._held else 0
        )

    def _begin(self, device: Device, snapshot: Table | None) -> None:
        whole = self._whole
        left = (whole.seconds or whole.sweeps or 0) - self._spent
        budget = {_CONSOLATION: left / 3, _FINAL: left}.get(self._leg, _heat_of(whole))
        share: dict[str, Any] = {"seconds": max(budget, 1e-3)} if whole.seconds else {"sweeps": round(budget)}
        if self._regime:
            self._rival = self._rival or self._first.rival(self._first_objective)
            share["temperatures"] = None  # those that are given are the first regime's
        space = self._rival if self._rival and self._regime else self._first
        self._tempering = Tempering(space, whole.model_copy(update=share), device, self._width, snapshot)

    def _cannot_gain(self, found: Found) -> bool:
        return (
            not found.violations
            and found.objective / self._tempering.space.energy_unit <= self._tempering.space.lowest_energy
        )

    def _is_behind(self) -> bool:
        """Whether an earlier leg did better than this one, which has finished."""
        found, held = self._tempering.found, self._held
        return bool(
            held
            and self._tempering.space.prefers(Found(found.plan, held.objective, self._held_violations), found)
        )

    def _joined(self, outcome: Outcome) -> Outcome:
        """All legs so far as one search, with the settings of the first."""
        if not (held := self._held):
            return outcome
        best = held if self._is_behind() else outcome
        earlier, later = (np.column_stack([one.history[name] for name in HISTORY]) for one in (held, outcome))
        later[:, :2] += earlier[-1, :2]
        if not self._held_violations:
            later[:, 3] = self._tempering.better(later[:, 3], held.objective)
        later[-1, 3] = best.objective
        history = history_of([*earlier[:-1], *later])
        return best._replace(seconds=float(later[-1, 1]), history=history, settings=held.settings)
