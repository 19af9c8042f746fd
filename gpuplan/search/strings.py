"""Four heuristics for any problem whose solutions are strings of small whole numbers.

They follow chapter 3 of Liu's thesis on UMTS planning, whose parameters are the defaults. Each ends with its
own schedule or with the budget, whichever comes first. A sweep is a generation, a move or an iteration.
"""

import bisect
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from pydantic import Field

from gpuplan.config import Section
from gpuplan.core.instance import Array
from gpuplan.search.budget import Budget

Rank: TypeAlias = tuple[float, float]
"""How far a string is from feasible, in about the units of its cost, and that cost. Lower is better."""
Member: TypeAlias = tuple[Rank, bytes]
Move: TypeAlias = tuple[tuple[int, int], ...]
"""Places, each with its new value."""

_LONG_STRING = 100
_FINE_RISE, _FINE_FALL = 2, 0.6  # after a step of tabu search to an infeasible string, and a feasible one


class Space(NamedTuple):
    least: Array  # int64: each place's lowest value
    most: Array
    judge: Callable[[Array], Rank]
    dearest: float  # the most that one place can cost
    nearby: list[list[int]]  # for each place, those that its value may move to


class Parameters(Section):
    population: int = Field(default=50, ge=2, le=100_000)
    generations: int = Field(default=10_000, ge=0)
    ranking_max: float = Field(default=1.3, ge=1, le=2)
    offspring: int = Field(default=2, ge=1, le=1000)
    temperature: float | None = Field(default=None, gt=0)
    cooling_rate: float = Field(default=0.999, gt=0, lt=1)
    moves: int | None = Field(default=None, ge=0)
    iterations: int = Field(default=100, ge=0)
    least_tenure: int = Field(default=5, ge=0)
    most_tenure: int = Field(default=9, ge=0)
    starts: int = Field(default=2, ge=1)
    cycles: int = Field(default=3, ge=0)


class _Run:
    """Keeps the best string that has been judged."""

    def __init__(self, space: Space, budget: Budget) -> None:
        self.space, self.budget, self.parameters = space, budget, budget.parameters(Parameters)
        self.random = np.random.default_rng(budget.seed)
        self.best, self.rank = space.most, (math.inf, math.inf)
        self.judge(space.most)

    def judge(self, string: Array) -> Rank:
        rank = self.space.judge(string)
        if rank < self.rank:
            self.best, self.rank = string.copy(), rank
            self.budget.note(math.nan if rank[0] else rank[1])
        return rank

    def steps(self, count: int, share: float = 1) -> Iterator[float]:
        """The progress of a schedule of so many steps, hurried if a share of the budget left ends sooner."""
        budget, first = self.budget, self.budget.progress
        for step in range(count):
            progress = max(step / count, (budget.progress - first) / (share * (1 - first) or 1))
            if progress >= 1 or budget.is_spent:
                return
            budget.take(1)
            yield progress

    def neighbours(self, string: Array) -> Iterator[tuple[Rank, Move]]:
        """Each change of one place. And each place emptied for one nearby, which takes its value if it is
        empty too, and else goes one higher.
        """
        space, values, trial = self.space, string.tolist(), string.copy()
        for place, (least, most) in enumerate(zip(space.least.tolist(), space.most.tolist(), strict=True)):
            if self.budget.is_late:
                return
            moves: list[Move] = [
                ((place, value),) for value in range(least, most + 1) if value != values[place]
            ]
            if values[place] and not least:
                heirs = [
                    other
                    for other in space.nearby[place]
                    if values[other] < space.most[other] and other != place
                ]
                moves += [
                    ((place, 0), (heir, values[heir] + 1 if values[heir] else values[place]))
                    for heir in heirs
                ]
            for move in moves:
                _apply(trial, move)
                yield self.judge(trial), move
                _apply(trial, tuple((changed, values[changed]) for changed, _ in move))

    def descend(self) -> Array:
        """The local search: from the most of everything, the best move while there is one.

        A look at all moves of a long string takes long, so there the next best are tried before another.
        """
        string = self.space.most.copy()
        rank, most_tried = self.judge(string), len(string) // 2 if len(string) > _LONG_STRING else 1
        while better := sorted(found for found in self.neighbours(string) if found[0] < rank):
            for _, move in better[:most_tried]:
                _apply(trial := string.copy(), move)
                rank, string = (found, trial) if (found := self.judge(trial)) < rank else (rank, string)
        return string

    def tabu(self, start: Array, share: float) -> Member:
        """It may cross infeasible strings, at a fine that keeps it near their border."""
        string, free_from, fine = start.copy(), [0] * len(start), 1.0
        best = (self.judge(string), string.tobytes())
        least, most = sorted((self.parameters.least_tenure, self.parameters.most_tenure))
        for turn, _ in enumerate(self.steps(self.parameters.iterations, share)):
            allowed = [
                (rank[1] + fine * rank[0], rank, move)
                for rank, move in self.neighbours(string)
                if rank < best[0] or all(free_from[place] <= turn for place, _ in move)
            ]
            if allowed:
                _, rank, move = min(allowed)
                _apply(string, move)
                for place, _ in move:
                    free_from[place] = turn + 1 + int(self.random.integers(least, most + 1))
                best = min(best, (rank, string.tobytes()))
                fine = min(max(fine * (_FINE_RISE if rank[0] else _FINE_FALL), 1e-3), 1e3)
        return best

    def populate(self) -> list[Member]:
        """Random strings, the best first: feasible ones, if they turn up."""
        members: list[Member] = [(self.rank, self.best.tobytes())]
        for _ in range(20 * self.parameters.population):
            if not self.budget.is_late and (len(members) < self.parameters.population or members[-1][0][0]):
                string = self.random.integers(self.space.least, self.space.most + 1)
                self.admit(members, (self.judge(string), string.tobytes()))
        return members

    def admit(self, members: list[Member], member: Member) -> None:
        """In place of the worst, unless it is a duplicate."""
        at = bisect.bisect_left(members, member)
        if members[at : at + 1] != [member]:
            members.insert(at, member)
            del members[self.parameters.population :]

    def evolve(self, members: list[Member], generations: int, share: float) -> None:
        """Linear ranking, uniform crossover and mutation, in a steady state."""
        space, most = self.space, self.parameters.ranking_max
        length, odds = len(space.most), np.linspace(most, 2 - most, len(members)).cumsum()
        for progress in self.steps(generations, share):
            draws = self.random.random((self.parameters.offspring, 3, length + 2))
            parents = [
                [_string(members[at]) for at in pair]
                for pair in odds.searchsorted(draws[:, 0, -2:] * odds[-1])
            ]
            for (mother, father), (side, chance, value) in zip(parents, draws[:, :, :length], strict=True):
                drawn = space.least + (value * (space.most - space.least + 1)).astype(np.int64)
                child = np.where(
                    chance < (1 / length if progress < 0.75 else 0.5),
                    drawn,
                    np.where(side < 0.5, mother, father),
                )
                self.admit(members, (self.judge(child), child.tobytes()))


def _apply(string: Array, move: Move) -> None:
    for place, value in move:
        string[place] = value


def _string(member: Member) -> Array:
    return np.frombuffer(member[1], np.int64)


def local_search(space: Space, budget: Budget) -> Array:
    return _Run(space, budget).descend()


def genetic(space: Space, budget: Budget) -> Array:
    run = _Run(space, budget)
    run.evolve(run.populate(), run.parameters.generations, 1)
    return run.best


def lam_rate(progress: float) -> float:
    """The share of moves to accept, in Swartz's form of Lam's schedule."""
    if progress < 0.15:
        return 0.44 + 0.56 * math.pow(560, -progress / 0.15)
    return 0.44 if progress < 0.65 else 0.44 * math.pow(440, (0.65 - progress) / 0.35)


def annealing(space: Space, budget: Budget) -> Array:
    """Two stages: the local search, and then Boyan's rule, which steers the temperature to `lam_rate`."""
    run = _Run(space, budget)
    given, string, places = run.parameters, run.descend(), np.flatnonzero(space.most > space.least).tolist()
    rank, rate, temperature = run.judge(string), 0.5, given.temperature or 10 * space.dearest or 1
    moves = round(1500 * len(string) ** (4 / 3)) if given.moves is None else given.moves
    for progress in run.steps(moves if places else 0):
        where, what, luck = run.random.random(3).tolist()
        place = places[int(where * len(places))]
        old, value = string[place], space.least[place] + int(what * (space.most[place] - space.least[place]))
        string[place] = value + (value >= old)
        trial = run.judge(string)
        is_taken = trial < (rank[0], rank[1] - temperature * math.log(1 - luck))
        rank, string[place] = (trial, string[place]) if is_taken else (rank, old)
        rate += (is_taken - rate) / 500
        temperature *= given.cooling_rate if rate > lam_rate(progress) else 1 / given.cooling_rate
        temperature = min(max(temperature, 1e-100), 1e100)
    return run.best


def tabu(space: Space, budget: Budget) -> Array:
    run = _Run(space, budget)
    start = run.descend()
    for left in range(run.parameters.starts, 0, -1):
        run.tabu(start, 1 / left)
    return run.best


def cooperative(space: Space, budget: Budget) -> Array:
    """The genetic algorithm, then turns of tabu search and half of it until two bring nothing, then tabu."""
    run = _Run(space, budget)
    given, members, idle = run.parameters, run.populate(), 0
    run.evolve(members, given.generations, 2 / (2 * given.cycles + 3))
    for left in range(given.cycles, -1, -1):
        before = run.rank
        run.admit(members, run.tabu(_string(members[run.random.integers(len(members))]), 1 / (2 * left + 1)))
        if not left or idle == 2:
            break
        run.evolve(members, given.generations // 2, 1 / (2 * left))
        idle = 0 if run.rank < before else idle + 1
    return run.best
