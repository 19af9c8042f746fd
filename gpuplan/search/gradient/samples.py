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

_TIME_TO_USE = 1.5  # in multiples of the time that a sample takes: with less left, none is drawn
_MOST_TURNS = 4  # times `sweeps_a_sample`, on a GPU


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
        is_in_time = round.seconds_left > _TIME_TO_USE * self._seconds
        if self._coming:  # a quick device must wait, or it would fit the plan to the sample after all
            is_worn_out = is_in_time and sweeps >= _MOST_TURNS * self._tuning.sweeps_a_sample
            return is_worn_out or (sweeps > 0 and self._coming.done())
        searched_seconds = time.perf_counter() - self._taken_at
        drawing_share = self._seconds / (self._seconds + searched_seconds)
        return is_in_time and sweeps > 0 and drawing_share <= self._tuning.drawing_share

    def take(self, number: int, sweep: int) -> Packed:
        started = time.perf_counter()
        packed = self._coming.result() if self._coming else self._packed(number)
        self.number, self.since_sweep, self._coming = number, sweep, None
        self._taken_at = time.perf_counter()
        self._seconds = self._taken_at - started
        return packed
