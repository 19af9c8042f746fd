"""Parallel tempering for every problem. docs/search.md explains the choices.

A search is a state machine that hands out the launches of one round at a time, so that the chains of several
instances can share them, and so that a run can stop between any two rounds.
"""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

import numpy as np

from gpuplan.backend.device import Device, Launches
from gpuplan.config import Search
from gpuplan.core.instance import Array, Table
from gpuplan.search.ladder import Report, Reports
from gpuplan.search.lateness import IsLate, at_once, never
from gpuplan.search.outcome import HISTORY, Outcome, history_of
from gpuplan.search.space import Found, Round, SearchSpace

REPLICAS_UNDER_SWEEPS = 4
_ROUND_WORK = 20_000_000  # bounds a round under `sweeps`, so that it answers Ctrl-C soon
_QUENCH = 1e-3  # of the coldest temperature
_TRIAL_WORK = 200_000
_ROUND_SECONDS = (0.004, 0.25)
_MOST_REPLICAS = 64
_KEPT_NUMBERS = ("sweeps", "selections", "last_progress", "reached_bound")


class Driver(ABC):
    """One search: `advance` it until `done`, then `finish` it. It may cool several times."""

    @property
    @abstractmethod
    def tempering(self) -> "Tempering":
        """The cooling that is under way."""

    @property
    @abstractmethod
    def progress(self) -> float:
        """The share of the budget that is spent."""

    @property
    @abstractmethod
    def best_objective(self) -> float: ...

    @property
    def done(self) -> bool:
        return self.tempering.done

    @property
    def device(self) -> Device:
        return self.tempering.chains_device

    @abstractmethod
    def finish(self, stop: IsLate = never) -> Outcome:
        """Take the best plan so far down to a local optimum, until the time is up or `stop` says so."""

    @abstractmethod
    def snapshot(self) -> Table:
        """All that a new search needs, on any device, to go on exactly as this one would."""

    def move_on(self) -> None:  # noqa: B027
        """Called between rounds."""

    def complete(self, stop: IsLate = never) -> Outcome:
        """With the device to itself."""
        while not (self.done or stop()):
            advance([self])
        return self.finish(stop)


class Tempering(Driver):
    """One cooling, from hot to cold.

    Its clock runs only inside those calls, so that it pays neither for checkpoints nor for other searches.
    `width` is how many chains the device has room for, if not all that it can run at once.
    """

    def __init__(
        self,
        space: SearchSpace,
        search: Search,
        device: Device,
        width: int | None = None,
        snapshot: Table | None = None,
    ) -> None:
        self.space, self.search, self.chains_device = space, search, device
        self._best_plan: Array | None = None
        self._started = 0.0
        self._stopped: float | None = 0.0
        with self._clock():
            self.start = space.descend(space.start, at_once)
            # That took one pass over the instance, which tells how long to leave for the final descent.
            reserve = max(space.descent_passes * self.elapsed, space.descent_share * (search.seconds or 0))
            self._annealing_seconds = (
                max(search.seconds - reserve, search.seconds / 2) if search.seconds else None
            )
            self._sweep_seconds = math.inf
            self.sweeps = self.selections = 0
            self.last_progress = 0.0
            self._history: list[tuple[float, ...]] = []
            self._best_objective = math.nan if self.start.violations else self.start.objective
            self.reached_bound = False

            if snapshot:
                self.replicas = len(snapshot["occupant"])
            else:
                self.replicas = self._replicas_for_budget(width)
            self.chains = space.chains(device, self.replicas, search.seed)
            if search.seconds and not snapshot:
                self.chains.widen((width or device.width) * space.packing(device) / self.replicas)
            unit = abs(space.energy_unit)
            given = search.temperatures and [temperature / unit for temperature in search.temperatures]
            self._hot, self._cold = map(float, given or space.temperatures)
        if snapshot:
            self._restore(snapshot)

    @property
    def elapsed(self) -> float:
        return (self._stopped if self._stopped is not None else time.perf_counter()) - self._started

    @property
    def progress(self) -> float:
        if self._annealing_seconds is None:
            return self.sweeps / self.search.sweeps if self.search.sweeps else 1.0
        return min(1.0, self.elapsed / self._annealing_seconds)

    @property
    def tempering(self) -> "Tempering":
        return self

    @property
    def best_objective(self) -> float:
        return self._best_objective

    @property
    def done(self) -> bool:
        if self._annealing_seconds is not None and self._sweep_seconds < math.inf:
            return self.reached_bound or self.elapsed + self._sweep_seconds > self._annealing_seconds
        return self.reached_bound or self.progress >= 1

    def stop(self) -> None:
        """Fetch the best plan, and leave the device. Only `finish` may follow, in any thread."""
        with self._clock():
            self._best_plan = self.chains.best_plan()
        del self.chains

    def finish(self, stop: IsLate = never) -> Outcome:
        if self._best_plan is None:
            self.stop()
        assert self._best_plan is not None
        with self._clock():
            end = self._started + (self.search.seconds or math.inf)
            is_late = (lambda: stop() or time.perf_counter() >= end) if stop is not at_once else at_once
            found = self.space.descend(self._best_plan, is_late)
            if not self.space.prefers(found, self.start):
                found = self.space.descend(self.start.plan, is_late)
        self.found = found
        history = history_of([*self._history, (self.sweeps, self.elapsed, 0, found.objective, math.nan)])
        unit = abs(self.space.energy_unit)
        settings = {
            "replicas": self.replicas,
            "temperatures": [self._hot * unit, self._cold * unit],
        }
        return Outcome(
            self.space.decode(found.plan),
            found.objective,
            self.elapsed,
            history,
            settings,
            self.space.bound,
            self.space.constraints,
        )

    def snapshot(self) -> Table:
        return {
            **self.chains.snapshot(),
            **{name: np.array(getattr(self, name)) for name in _KEPT_NUMBERS},
            "best_objective": np.array(self._best_objective),
            "elapsed": np.array(self.elapsed),
            "history": np.array(self._history, np.float64).reshape(-1, len(HISTORY)),
            **self.chains.ladder.snapshot(),
        }

    def _restore(self, snapshot: Table) -> None:
        for name in _KEPT_NUMBERS:
            setattr(self, name, snapshot[name].item())
        self._best_objective = snapshot["best_objective"].item()
        self._started, self._stopped = 0.0, float(snapshot["elapsed"])
        self._history = list(map(tuple, snapshot["history"].tolist()))
        self.chains.ladder.restore(snapshot)
        self.chains.restore(snapshot, self._round(0, self.last_progress) if self._history else None)

    @contextmanager
    def _clock(self) -> Iterator[None]:
        self._started, self._stopped = time.perf_counter() - self.elapsed, None
        try:
            yield
        finally:
            self._stopped = time.perf_counter()

    def _replicas_for_budget(self, room: int | None) -> int:
        """More than the least only once a trial sweep shows that each would have sweeps enough to cool in."""
        least = least_replicas(self.space, self.search, self.device, room)
        if self.search.replicas or self.space.usual_replicas or self._annealing_seconds is None:
            return least
        fills_a_cpu = self.device.backend == "cpu" and least >= self.device.width
        if not fills_a_cpu or (most := _MOST_REPLICAS // least) < 2:
            return least
        pilot = self.space.chains(self.device, least, self.search.seed)
        trial = Round(0, max(1, _TRIAL_WORK // self.space.sweep_work), float(self.space.temperatures[0]), 0.0)
        self.device.run(pilot.prepare(trial))
        before = self.elapsed
        self.device.run(pilot.sweep(trial))
        sweeps = trial.sweeps * self._annealing_seconds / (self.elapsed - before)
        return least * max(1, min(round(math.sqrt(sweeps / self.space.sweeps_to_cool)), most))

    def _next_round(self) -> Round:
        if self._annealing_seconds is None:
            total = self.search.sweeps or 0
            most = _ROUND_WORK // self.space.sweep_work
            sweeps = min(total // self.space.rounds, most, total - self.sweeps)
        else:
            seconds = min(
                max(self._annealing_seconds / self.space.rounds, _ROUND_SECONDS[0]), _ROUND_SECONDS[1]
            )
            sweeps = round(min(seconds, self._annealing_seconds - self.elapsed) / self._sweep_seconds)
        self.last_progress = self.progress
        return self._round(max(1, min(sweeps, self.space.most_round_sweeps)), self.last_progress)

    def _round(self, sweeps: int, progress: float) -> Round:
        cooled = self.space.cooled(progress / (1 - self.space.quench_share))
        temperature = self._hot * math.pow(self._cold / self._hot, cooled)
        if self._quenches_at(progress):
            temperature = _QUENCH * self._cold
        left = self._annealing_seconds and self._annealing_seconds - self.elapsed
        return Round(self.sweeps % 2**30, sweeps, temperature, progress, left)

    def _quenches_at(self, progress: float) -> bool:
        return self.space.quench_share > 0 and progress > 1 - self.space.quench_share

    def _prepare(self, round: Round, last_progress: float) -> Launches:
        if self._quenches_at(round.progress) and not self._quenches_at(last_progress):
            yield from self.chains.recall()
        yield from self.chains.prepare(round)

    def _exchange(self, round: Round, report: tuple[Array, int]) -> Launches:
        turn, forgets = len(self._history), self.space.ranks_by_last_round
        yield self.chains.ladder.exchange(
            self.chains.state, round.temperature, self.search.seed, turn, report, forgets
        )

    def _end_round(self, round: Round, report: Report, seconds_per_work: float) -> None:
        self._sweep_seconds = seconds_per_work * self.space.sweep_work
        self.sweeps += round.sweeps
        best_energy = self.chains.settle(round, report.best_energy)
        reached = self.space.objective_at(best_energy)
        is_exact = self.space.has_exact_surveys
        self._best_objective = float(self.better(self._best_objective, reached)) if is_exact else reached
        is_perfect = best_energy <= self.space.lowest_energy and is_exact
        self.reached_bound = is_perfect or self.space.is_enough(self._best_objective, self.search.target)
        if self.reached_bound and self.space.is_relaxed:
            self.reached_bound = self._suffices(self.space.descend(self.chains.best_plan(), at_once))
        temperature = round.temperature * abs(self.space.energy_unit)
        self._history.append(
            (self.sweeps, self.elapsed, temperature, self._best_objective, report.exchange_rate)
        )

    @property
    def better(self) -> np.ufunc:
        return np.fmin if self.space.energy_unit > 0 else np.fmax

    def _suffices(self, found: Found) -> bool:
        energy = found.objective / self.space.energy_unit
        is_best = round(energy) <= self.space.lowest_energy
        return not found.violations and (is_best or self.space.is_enough(found.objective, self.search.target))

    def _trade(self, round: Round) -> Launches:
        """After the first round, and then at each multiple of the space's `trade_sweeps`."""
        period, before = self.space.trade_sweeps, self.sweeps - round.sweeps
        if period and (not before or self.sweeps // period > before // period):
            turn = min(len(self._history), self.sweeps // period)
            yield from self.chains.trade(round._replace(sweeps=max(round.sweeps, period)), turn)

    def _select(self) -> Launches:
        """Restart the worst replicas from the best: one in a poor basin would only waste its core."""
        if (due := self.space.selections_due(self.progress, self.sweeps)) > self.selections:
            self.selections = due
            yield self.chains.ladder.rank()
            if self.replicas > 1:
                yield from self.chains.restart(max(1, int(self.replicas * self.space.restart_share)))


def least_replicas(space: SearchSpace, search: Search, device: Device, room: int | None = None) -> int:
    """Those that are asked for; else, under a time limit, as many as fill `room`, or the whole device."""
    filling = max(2, int((room or device.width) * space.packing(device)))
    if search.seconds:
        return search.replicas or space.replicas_for(device, filling)
    return search.replicas or space.usual_replicas or REPLICAS_UNDER_SWEEPS


def advance(searches: Sequence[Driver]) -> None:
    """Run one round of searches on one device. Those with the same kind of chains share their launches."""
    coolings = [search.tempering for search in searches]
    for kind in dict.fromkeys(type(cooling.chains) for cooling in coolings):
        _advance_together([cooling for cooling in coolings if type(cooling.chains) is kind])
    for search in searches:
        search.move_on()


def _advance_together(searches: Sequence[Tempering]) -> None:
    device = searches[0].device
    with device.launching(), ExitStack() as clocks:
        for search in searches:
            clocks.enter_context(search._clock())
        earlier = {search: search.last_progress for search in searches}
        rounds = {search: search._next_round() for search in searches}
        device.run(*(search._prepare(round, earlier[search]) for search, round in rounds.items()))
        launched = time.perf_counter()
        device.run(*(search.chains.sweep(round) for search, round in rounds.items()))
        coming = Reports(device, len(searches))
        device.run(*map(Tempering._exchange, searches, rounds.values(), coming.rows))
        reports = dict(zip(searches, coming.read(), strict=True))
        # The longest job sets the launch's time, which tells the others how much more they could do.
        work = max(round.sweeps * search.space.sweep_work for search, round in rounds.items())
        seconds_per_work = (time.perf_counter() - launched) / work
        for search, round in rounds.items():
            search._end_round(round, reports[search], seconds_per_work)
        device.run(*(search._trade(round) for search, round in rounds.items()))
        device.run(*(search._select() for search in searches))
