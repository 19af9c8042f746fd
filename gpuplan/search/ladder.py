"""The temperatures of parallel tempering, and who stands on which."""

import math
from dataclasses import dataclass

import numpy as np

from gpuplan.backend.philox import random_words
from gpuplan.instance import Array

_TARGET_RATE = 0.4
_WIDEST = math.log(3)
_EXCHANGES = 2**32 - 1  # a random stream that no replica has


@dataclass
class Ladder:
    """Geometric rungs. The lowest cools from `hot` to `cold` as the budget is spent.

    The spacing follows the exchange rate: a large instance gets close rungs, and a small one wide.
    """

    hot: float
    cold: float
    occupant: Array  # [rungs] the replica on each, coldest first
    spacing: float  # the logarithm of the ratio of neighbours

    @classmethod
    def of(cls, replicas: int, hot: float, cold: float) -> "Ladder":
        return cls(hot, cold, np.arange(replicas), min(0.05, _WIDEST / replicas))

    def lowest(self, progress: float) -> float:
        return self.hot * math.pow(self.cold / self.hot, progress)

    def temperatures(self, progress: float) -> Array:
        """Each replica's temperature."""
        rungs = [self.lowest(progress) * math.exp(self.spacing * rung) for rung in range(len(self.occupant))]
        return np.array(rungs)[np.argsort(self.occupant)]

    def exchange(self, temperatures: Array, energies: Array, seed: int, turn: int) -> float:
        """Offer the even or the odd pairs of neighbours a swap; return the mean chance, NaN for no pair."""
        rungs = len(self.occupant)
        words, chances = random_words(rungs, seed, turn, 0, _EXCHANGES), []
        for rung in range(turn % 2 if rungs > 2 else 0, rungs - 1, 2):
            colder, hotter = self.occupant[rung : rung + 2]
            step = 1 / temperatures[colder] - 1 / temperatures[hotter]
            chances.append(math.exp(min(0, step * float(energies[colder] - energies[hotter]))))
            if words[rung] < chances[-1] * 2**32:
                self.occupant[rung : rung + 2] = hotter, colder
        if not chances:
            return math.nan
        rate = sum(chances) / len(chances)
        widest = _WIDEST / (rungs - 1)
        self.spacing = min(max(self.spacing * math.exp(0.3 * (rate - _TARGET_RATE)), widest / 100), widest)
        return rate
