"""The budget and the history of a method other than tempering."""

import math
import threading
import time

from gpuplan.config import Parsed, Search, parse
from gpuplan.instance import Table
from gpuplan.search.outcome import Outcome, history_of


class Budget:
    """Its clock starts with it. Each method says what a sweep is to it."""

    def __init__(
        self, search: Search, stop: threading.Event | None = None, start: Table | None = None
    ) -> None:
        self.search, self.seed, self.sweeps = search, search.seed, 0
        self.start = start
        """A plan for an exact method to improve on."""
        self.stop = stop or threading.Event()
        self._history: list[tuple[float, ...]] = []
        self.restart()

    def restart(self) -> None:
        """Start the clock again, once the instance is packed: tempering does not pay for that either."""
        self._started = time.perf_counter()
        self.deadline = self._started + (self.search.seconds or math.inf)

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

    def note(self, objective: float) -> None:
        """The best so far, NaN for none."""
        if not math.isnan(objective) and not (self._history and self._history[-1][3] == objective):
            self._history.append((self.sweeps, self.elapsed, math.nan, objective, math.nan))

    def outcome(self, plan: Table, objective: float, bound: float | None = None) -> Outcome:
        last = (self.sweeps, self.elapsed, math.nan, objective, math.nan)
        return Outcome(plan, objective, last[1], history_of([*self._history, last]), {}, bound)
