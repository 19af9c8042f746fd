"""Connected patches of a raster's cells, such as voids or seas, and what tells them apart."""

import numpy as np
from scipy import ndimage

from gpuplan.core.instance import Array

LARGEST_VOID_CELLS = 200
_CLIFF_M = 50
_NEXT = ((np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1]))
NEIGHBOURS = (*_NEXT, *(pair[::-1] for pair in _NEXT))
"""Pairs of slices that set each cell beside the one to its north, west, south and east."""


class Patches:
    """Each answer has an item for each patch, after one for the cells that are in none."""

    def __init__(self, mask: Array) -> None:
        self.labels, self._count = ndimage.label(mask, np.ones((3, 3)))
        self.sizes = self.count(mask)

    def count(self, mask: Array) -> Array:
        return np.bincount(self.labels[mask], minlength=self._count + 1)

    def cells(self, chosen: Array) -> Array:
        return np.asarray(np.append(False, chosen[1:])[self.labels])

    @property
    def are_small(self) -> Array:
        return self.sizes <= LARGEST_VOID_CELLS

    @property
    def touch_the_edge(self) -> Array:
        labels, touching = self.labels, np.zeros(self._count + 1, bool)
        touching[np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]])] = True
        return touching

    def lie_high(self, height_m: Array) -> Array:
        """All land around them is too high for a shore."""
        lowest_m = np.full(self._count + 1, np.nan)
        for here, there in NEIGHBOURS:
            rim = (self.labels[here] > 0) & (self.labels[there] == 0)
            np.fmin.at(lowest_m, self.labels[here][rim], height_m[there][rim])
        return lowest_m > _CLIFF_M
