"""A move on groups of sites: one plan from two, each site taken from the plan that does better around it.

Far parts of a network hardly affect each other, so the replica that is best in all is seldom best everywhere.
The seams are left for the next sweeps to mend.
"""

import numpy as np

from gpuplan.backend.simd import LANES
from gpuplan.instance import Array
from gpuplan.problems.power.anneal.layout import Network


class Splicer:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._site = np.repeat(np.arange(network.sites), np.diff(network.first_strip))
        # Gains are shares of all that a point can hear, so this is how much a site matters to a tile.
        gain = np.maximum(network.wanted_gain, network.harmful_gain)
        self._say = gain.reshape(-1, LANES).sum(axis=1, dtype=np.float64)

    def splice(self, plans: Array, margins: Array) -> Array:
        """Of two plans with their margins. Where neither is better, the first stands."""
        network = self._network
        covered = margins.reshape(2, network.tiles, network.windows, LANES).max(axis=2) >= 0
        first, second = (covered * network.weight.reshape(-1, LANES)).sum(axis=2)
        votes = np.bincount(self._site, self._say * (second - first)[network.tile], network.sites)
        return np.asarray(np.where(votes[:, None] > 0, plans[1], plans[0]))
