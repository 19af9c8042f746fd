"""The turns of the search over the set of changes. changes.py carries them out."""

import math

import numpy as np

from gpuplan.core.instance import Table
from gpuplan.search.gradient.population import Generation, Population
from gpuplan.search.gradient.problem import GradientProblem
from gpuplan.search.space import Round

SWEEPS_A_GENERATION = 4
"""At least. A set of changes grows before the first, and is pruned before each of the others."""

_ELITE_SHARE = 0.25  # of the replicas, which take in no new changes
_LEAST_GREEDY_GENERATIONS = 2


class LeastChange:
    """If the population has `rivals`, it first picks greedily, and allows more changes with each generation.

    Once all are allowed, the rivals take the places of the worst replicas.
    """

    def __init__(self, problem: GradientProblem, has_rivals: bool) -> None:
        self._problem, self._is_greedy = problem, has_rivals

    def turn(self, population: Population, round: Round) -> Population | None:
        """The population, set to grow or prune its sets before this round. None if it is to do neither."""
        generation, phase = divmod(round.first_sweep - 1, SWEEPS_A_GENERATION)
        if not (self._problem.chooses_changes and round.first_sweep):
            return None
        if generation and not phase and round.progress > self._problem.tuning.evolution.grows_until:
            return None
        replicas, rivals = population.replicas, 0
        if self._is_greedy and not phase:
            allowed = self._greedy_changes(round)
            if allowed is None:
                self._is_greedy = False
                allowed, rivals = self._problem.terms.most_changes, replicas // 2
            population = _allowing(population, allowed)
        elite = max(1, int(replicas * _ELITE_SHARE)) if generation and replicas > 1 else 0
        buys = not generation or round.progress < self._problem.buys_until
        prunings = -phase % SWEEPS_A_GENERATION
        turn = Generation(
            round.first_sweep, replicas - elite, prunings=prunings, rivals=rivals, buys=int(buys)
        )
        return population._replace(generation=turn)

    def snapshot(self, population: Population) -> Table:
        return {"greedy_changes": np.array(population.terms.most_changes)} if self._is_greedy else {}

    def restored(self, population: Population, snapshot: Table) -> Population:
        if "greedy_changes" in snapshot:
            return _allowing(population, int(snapshot["greedy_changes"]))
        self._is_greedy = False
        return population

    def _greedy_changes(self, round: Round) -> int | None:
        """How many this generation may have. None if the time for picking is up, or is too short."""
        until, most = self._problem.tuning.evolution.picks_until, self._problem.terms.most_changes
        per_generation = SWEEPS_A_GENERATION * round.progress / round.first_sweep
        if round.progress >= until or per_generation >= until / _LEAST_GREEDY_GENERATIONS:
            return None
        return min(most, math.ceil(most * (round.progress + per_generation) / until))


def _allowing(population: Population, changes: int) -> Population:
    return population._replace(terms=population.terms._replace(most_changes=changes))
