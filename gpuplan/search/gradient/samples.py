"""Fresh places for a search, which would otherwise aim at the few that it holds."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Generic, TypeVar

from gpuplan.backend.device import Device
from gpuplan.core.instance import Instance
from gpuplan.search.gradient.tuning import Sampling
from gpuplan.search.space import Round

Packed = TypeVar("Packed")


@dataclass(frozen=True, kw_only=True)
class Sample(Instance):
    """Places that were drawn among the people. They are number 0 of each seed's series."""

    draw: Callable[[int, int, Device], Instance]
    """Another, given the seed and its number."""
    seconds: float
    """That it took to draw."""


class Feed(Generic[Packed]):
    """Says when a search takes its next sample. Beside a GPU, that is got ready meanwhile.

    Under `sweeps` the turns are fixed. Under `seconds` they come as fast as the device can supply them.
    """

    def __init__(
        self, packed: Callable[[int], Packed], seconds: float, tuning: Sampling, works_ahead: bool
    ) -> None:
        self.number = self.since_sweep = 0
        self._packed, self._seconds, self._tuning = packed, seconds, tuning
        self._worker = ThreadPoolExecutor(1, "gpuplan-sample") if works_ahead else None
        self._coming: Future[Packed] | None = None
        self._taken_at = time.perf_counter()

    def is_due(self, round: Round) -> bool:
        if self._worker and not self._coming:
            self._coming = self._worker.submit(self._packed, self.number + 1)
        sweeps = round.first_sweep - self.since_sweep
        if round.seconds_left is None:
            return sweeps >= self._tuning.sweeps_a_sample
        if self._coming:
            return sweeps > 0 and self._coming.done()
        turn_seconds = self._seconds / self._tuning.drawing_share
        has_had_its_turn = time.perf_counter() - self._taken_at + self._seconds >= turn_seconds
        return sweeps > 0 and has_had_its_turn and round.seconds_left > 1.5 * self._seconds

    def take(self, number: int, sweep: int) -> Packed:
        started = time.perf_counter()
        packed = self._coming.result() if self._coming else self._packed(number)
        self.number, self.since_sweep, self._coming = number, sweep, None
        self._taken_at = time.perf_counter()
        self._seconds = self._taken_at - started
        return packed
