"""Which measurements are left out together. Neighbours share their errors, so a random few would flatter."""

from typing import NamedTuple

import numpy as np

from gpuplan.core.instance import Array, Table
from gpuplan.propagation.pairs import hilbert_order

_FOLDS_OF_MASTS, _FOLDS_OF_PLACES = 10, 5
_FEWEST_MASTS = 3


class Folds(NamedTuple):
    mast: Array
    """[measurements] counted from 0. Sites at one place are on one mast."""
    fold: Array
    by: str
    """`site` if whole masts are left out, and `place` for parts of the area."""

    @property
    def masts(self) -> int:
        return int(self.mast.max()) + 1

    def offset_errors_db(self, error_db: Array) -> Array:
        """Each error, less the mean of the other folds."""
        sums, counts = np.bincount(self.fold, error_db), np.bincount(self.fold)
        return np.asarray(error_db - ((sums.sum() - sums) / np.maximum(counts.sum() - counts, 1))[self.fold])


def folds_of(sites: Table, paths: Table) -> Folds:
    mast = labels(sites["x"][paths["site"]], sites["y"][paths["site"]])
    if mast.max() + 1 >= _FEWEST_MASTS:
        return Folds(mast, mast % _FOLDS_OF_MASTS, "site")
    fold = np.empty(len(mast), int)
    fold[hilbert_order(paths["x"], paths["y"])] = np.arange(len(mast)) * _FOLDS_OF_PLACES // len(mast)
    return Folds(mast, fold, "place")


def labels(*columns: Array) -> Array:
    """One number from 0 for the rows that agree in all columns."""
    return np.asarray(np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel())


def means(label: Array, values: Array) -> Array:
    return np.asarray(np.bincount(label, values) / np.bincount(label))


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
