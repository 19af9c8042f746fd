"""Fits a small correction to a loss model's errors, and finds what it gains on measurements left out."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gpuplan.config import Correction
from gpuplan.config.propagation import MOST_ERROR_DB
from gpuplan.core.instance import Array
from gpuplan.propagation.fading import PIVOT_M
from gpuplan.propagation.pairs import hilbert_order

FOLDS = 5

_FEWEST_SITES = 3
_TERMS = ("offset_db", "slope_db", "clutter_db")
_CANDIDATES: tuple[tuple[int, ...], ...] = ((), (0,), (0, 1), (0, 2), (0, 1, 2))
_CLEARLY_BETTER = 0.99  # of the squared error, for a further term to be worth having
_MOST_DB = 100
_PLACE_M, _FEWEST_PLACES = 100, 30
_USUAL_SHARED = 1 / 3  # of the variance, as in the errors that `verify` assumes


class Errors(NamedTuple):
    """Of each measurement. `db` is the predicted level less the measured one, and so the loss to add."""

    db: Array
    distance_km: Array
    clutter_m: Array
    fold: Array

    def at(self, rows: Array) -> "Errors":
        return Errors(*(column[rows] for column in self))


def folds_of(site: Array, x: Array, y: Array) -> tuple[Array, str]:
    """Which measurements are left out together, and whether that goes by site or by place.

    Neighbouring measurements share their errors, so leaving out a random few would flatter any fit.
    """
    sites, number = np.unique(site, return_inverse=True)
    if len(sites) >= _FEWEST_SITES:
        return number % FOLDS, "site"
    fold = np.empty(len(x), int)
    fold[hilbert_order(x, y)] = np.arange(len(x)) * FOLDS // len(x)
    return fold, "place"


def added_db(correction: Correction, errors: Errors) -> Array:
    return np.asarray(_terms(correction, errors) @ [getattr(correction, name) for name in _TERMS])


def fitted(errors: Errors) -> Correction:
    """By least squares, with only those terms that help on measurements that they were not fitted to."""
    chosen, least = _CANDIDATES[0], np.inf
    for terms in _CANDIDATES:
        squares = np.square(_left_out(errors, partial(_least_squares, terms=terms))).sum()
        if squares < _CLEARLY_BETTER * least:
            chosen, least = terms, squares
    return _least_squares(errors, chosen)


def none_for(errors: Errors) -> Correction:
    return _least_squares(errors, ())


def left_out_db(errors: Errors) -> Array:
    """Each error under a correction that was chosen and fitted without its fold."""
    return _left_out(errors, fitted)


def remaining_errors(left_db: Array, site: Array, x: Array, y: Array) -> dict[str, float]:
    """The rms of the errors that were left out, parted into what all paths to a place share and the rest."""
    variance = float(np.mean(left_db**2))
    shared = _covariance_between_sites(left_db, site, x, y)
    shared = _USUAL_SHARED * variance if shared is None else min(max(shared, 0), variance)
    parts = {"error_db": variance - shared, "bias_db": shared}
    return {name: min(round(math.sqrt(part), 1), MOST_ERROR_DB) for name, part in parts.items()}


def _covariance_between_sites(error_db: Array, site: Array, x: Array, y: Array) -> float | None:
    """The mean product of two sites' errors at one place. None if too few places have several sites."""
    keys = np.column_stack([x // _PLACE_M, y // _PLACE_M, site])
    paths, path = np.unique(keys, axis=0, return_inverse=True)
    of_path_db = np.bincount(path.ravel(), error_db) / np.bincount(path.ravel())
    place = np.unique(paths[:, :2], axis=0, return_inverse=True)[1].ravel()
    sites = np.bincount(place)
    if np.count_nonzero(sites > 1) < _FEWEST_PLACES:
        return None
    products = np.bincount(place, of_path_db) ** 2 - np.bincount(place, of_path_db**2)
    return float(products.sum() / (sites * (sites - 1)).sum())


def _left_out(errors: Errors, fit: Callable[[Errors], Correction]) -> Array:
    left_db = errors.db.copy()
    for fold in np.unique(errors.fold):
        if not (is_out := errors.fold == fold).all():
            left_db[is_out] -= added_db(fit(errors.at(~is_out)), errors.at(is_out))
    return left_db


def _least_squares(errors: Errors, terms: tuple[int, ...]) -> Correction:
    ends_km = (
        max(float(f"{end:.3g}"), 0.001) for end in (errors.distance_km.min(), errors.distance_km.max())
    )
    reach = Correction.model_validate(dict(zip(("nearest_km", "farthest_km"), ends_km, strict=True)))
    values = np.linalg.lstsq(_terms(reach, errors)[:, terms], errors.db)[0] if terms else np.zeros(0)
    if np.abs(values).max(initial=0) > _MOST_DB:  # the measurements do not tell these terms apart
        return _least_squares(errors, terms[:-1])
    return reach.model_copy(
        update={_TERMS[at]: round(float(value), 2) for at, value in zip(terms, values, strict=True)}
    )


def _terms(correction: Correction, errors: Errors) -> Array:
    distance_m = 1000 * errors.distance_km.clip(correction.nearest_km, correction.farthest_km)
    return np.column_stack([np.ones(len(distance_m)), np.log10(distance_m / PIVOT_M), errors.clutter_m / 10])
