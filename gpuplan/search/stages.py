"""Objectives in order of priority: a search for each, which keeps what those before it have reached."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from gpuplan.backend.device import Device
from gpuplan.config import Search
from gpuplan.core.instance import Table
from gpuplan.core.result import Score
from gpuplan.search.lateness import IsLate, never
from gpuplan.search.outcome import HISTORY, Outcome, held_in, history_of, snapshot_of
from gpuplan.search.space import SearchSpace
from gpuplan.search.tempering import Driver, Tempering


class StagedSpace(SearchSpace):
    """That of the first of some objectives."""

    stages: int

    @abstractmethod
    def stage(self, index: int, plan: Table) -> "StagedSpace":
        """That of a later objective, which starts from `plan` and must keep what it has reached."""

    @abstractmethod
    def score(self, plan: Table) -> Score: ...


def share_of(search: Search, stage: int, stages: int) -> Search:
    """An equal part of the budget. A target and temperatures are in the units of the first objective."""
    share: dict[str, Any] = {"target": None, "temperatures": None} if stage else {}
    if search.seconds:
        return search.model_copy(update={**share, "seconds": search.seconds / stages})
    return search.model_copy(update={**share, "sweeps": -(-(search.sweeps or 0) // stages)})


def followed_by(first: Outcome, later: Outcome, objective: float) -> Outcome:
    """The later plan, told in terms of the first objective, which is `objective` for it."""
    row = (
        first.history["sweep"][-1] + later.history["sweep"][-1],
        first.seconds + later.seconds,
        0,
        objective,
        np.nan,
    )
    history = history_of([*np.column_stack([first.history[name] for name in HISTORY]), row])
    return first._replace(plan=later.plan, objective=objective, seconds=row[1], history=history)


class Stages(Driver):
    """Starts afresh on the next objective whenever it is done with one."""

    def __init__(
        self,
        space: StagedSpace,
        search: Search,
        device: Device,
        width: int | None = None,
        snapshot: Table | None = None,
    ) -> None:
        self._first, self._whole, self._width = space, search, width
        self._stage = int(snapshot["stage"]) if snapshot else 0
        self._held = held_in(snapshot, space.bound) if snapshot and self._stage else None
        self._begin(device, snapshot)
        self.move_on()

    @property
    def tempering(self) -> Tempering:
        return self._tempering

    @property
    def progress(self) -> float:
        return (self._stage + self._tempering.progress) / self._first.stages

    @property
    def best_objective(self) -> float:
        return self._held.objective if self._held else self._tempering.best_objective

    def move_on(self) -> None:
        while self.done and self._stage + 1 < self._first.stages:
            if not self._held and self._tempering.start.violations and math.isnan(self.best_objective):
                return  # there is nothing to keep
            self._held, self._stage = self.finish(), self._stage + 1
            self._begin(self.device, None)

    def finish(self, stop: IsLate = never) -> Outcome:
        outcome = self._tempering.finish(stop)
        if not self._held:
            return outcome
        plan = outcome.plan if self._current.score(outcome.plan).feasible else self._held.plan
        return followed_by(self._held, outcome._replace(plan=plan), self._first.score(plan).objective)

    def snapshot(self) -> Table:
        held = snapshot_of(self._held) if self._held else {}
        return {**self._tempering.snapshot(), **held, "stage": np.array(self._stage)}

    def _begin(self, device: Device, snapshot: Table | None) -> None:
        self._current = self._first.stage(self._stage, self._held.plan) if self._held else self._first
        search = share_of(self._whole, self._stage, self._first.stages)
        if self._held and not snapshot:
            search = search.model_copy(update={"replicas": self._tempering.replicas})
        self._tempering: Tempering = Tempering(self._current, search, device, self._width, snapshot)
