"""The budget and the history of a method other than tempering."""

import math
import threading
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpuplan.config import Parsed, Search, parse
from gpuplan.core.instance import Table
from gpuplan.search.outcome import Outcome, history_of


class Incumbent(NamedTuple):
    """What a method has to show after so many seconds."""

    plan: Table
    objective: float
    bound: float | None
    seconds: float

    def snapshot(self) -> Table:
        figures = [self.objective, math.nan if self.bound is None else self.bound, self.seconds]
        # Flat names, since a plan may have groups of its own.
        return {"figures": np.array(figures)} | {
            f"plan:{n.replace('/', ':')}": v for n, v in self.plan.items()
        }

    @classmethod
    def of(cls, snapshot: Table) -> "Incumbent":
        objective, bound, seconds = snapshot["figures"].tolist()
        plan = {name[5:].replace(":", "/"): values for name, values in snapshot.items() if name != "figures"}
        return cls(plan, objective, None if math.isnan(bound) else bound, seconds)


class Budget:
    """Its clock starts with it, or where an `earlier` attempt left off. Each method says what a sweep is."""

    def __init__(
        self,
        search: Search,
        stop: threading.Event | None = None,
        start: Table | None = None,
        earlier: Incumbent | None = None,
    ) -> None:
        self.search, self.seed, self.sweeps, self.earlier = search, search.seed, 0, earlier
        self.start = earlier.plan if earlier else start
        """A plan for an exact method to improve on."""
        self.bound = earlier.bound if earlier else None
        """The best that an exact method has proved so far."""
        self.stop = stop or threading.Event()
        self._history: list[tuple[float, ...]] = []
        self._best: tuple[Callable[[], Table], float] | None = None
        self.restart()

    def restart(self) -> None:
        """Start the clock again, once the instance is packed: tempering does not pay for that either."""
        self._started = time.perf_counter() - (self.earlier.seconds if self.earlier else 0)
        self.deadline = self._started + (self.search.seconds or math.inf)

    def incumbent(self) -> Incumbent | None:
        """For a checkpoint, from any thread."""
        if not (best := self._best):
            return None
        return Incumbent(best[0](), best[1], self.bound, self.elapsed)

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._started

    @property
    def progress(self) -> float:
        if self.search.seconds:
            return min(1.0, self.elapsed / self.search.seconds)
        return self.sweeps / self.search.sweeps if self.search.sweeps else 1.0

    @property
    def is_spent(self) -> bool:
        return self.progress >= 1 or self.stop.is_set()

    @property
    def is_late(self) -> bool:
        """As `is_spent`, for steps that `sweeps` does not count."""
        return time.perf_counter() > self.deadline or self.stop.is_set()

    def parameters(self, section: type[Parsed]) -> Parsed:
        """A method's own, under `search.parameters`."""
        return parse(section, self.search.parameters or {}, "search.parameters")

    def take(self, sweeps: int) -> int:
        """Count so many sweeps, or as many as are left, and return how many."""
        if self.search.sweeps is not None:
            sweeps = min(sweeps, self.search.sweeps - self.sweeps)
        self.sweeps += sweeps
        return sweeps

    def note(self, objective: float, plan: Callable[[], Table] | None = None) -> None:
        """The best so far, NaN for none. `plan` may be called at any later time."""
        if plan and not math.isnan(objective):
            self._best = plan, objective
        if not math.isnan(objective) and not (self._history and self._history[-1][3] == objective):
            self._history.append((self.sweeps, self.elapsed, math.nan, objective, math.nan))

    def outcome(self, plan: Table, objective: float, bound: float | None = None) -> Outcome:
        last = (self.sweeps, self.elapsed, math.nan, objective, math.nan)
        return Outcome(plan, objective, last[1], history_of([*self._history, last]), {}, bound)
