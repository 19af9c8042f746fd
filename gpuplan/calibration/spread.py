"""The errors that a calibration leaves, parted as `verify` and the search take them."""

import math

import numpy as np

from gpuplan.calibration.folds import labels, means
from gpuplan.config.correction import MOST_ERROR_DB
from gpuplan.core.instance import Array

_PLACE_M, _FEWEST_PLACES = 100, 30
_USUAL_SHARED = 1 / 3  # of the variance, as in the errors that `verify` assumes


def remaining_errors(left_db: Array, mast: Array, x: Array, y: Array) -> dict[str, float]:
    """The rms of the errors that were left out, parted into what all paths to a place share and the rest."""
    variance = float(np.mean(left_db**2))
    shared = _covariance_between_masts(left_db, mast, labels(x // _PLACE_M, y // _PLACE_M))
    shared = _USUAL_SHARED * variance if shared is None else min(max(shared, 0), variance)
    parts = {"error_db": variance - shared, "bias_db": shared}
    return {name: min(round(math.sqrt(part), 1), MOST_ERROR_DB) for name, part in parts.items()}


def _covariance_between_masts(error_db: Array, mast: Array, place: Array) -> float | None:
    """The mean product of two masts' errors at one place. None if too few places have several masts."""
    path = labels(place, mast)
    of_path_db, place = means(path, error_db), place[np.unique(path, return_index=True)[1]]
    masts = np.bincount(place)
    if np.count_nonzero(masts > 1) < _FEWEST_PLACES:
        return None
    products = np.bincount(place, of_path_db) ** 2 - np.bincount(place, of_path_db**2)
    return float(products.sum() / (masts * (masts - 1)).sum())
