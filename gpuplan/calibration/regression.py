"""Least squares with only those terms that help on measurements which they were not fitted to.

Each fold's sums of products are taken once, so a choice among the terms costs nothing for each measurement.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from gpuplan.config.correction import MOST_TERM_DB
from gpuplan.core.instance import Array

OFFSET = "offset_db"
_LEAST_GAIN, _LEAST_GAIN_DB2 = 0.001, 0.01
"""Of the mean squared error, for a term to be worth having."""
_LOOSE = 1e-9
"""A ridge for each measurement, which settles figures that are tied."""


class Term(NamedTuple):
    factors: Array
    """[measurements, figures]"""
    ridge: float = 0
    """Its figures are shrunk as if so many more measurements had shown none."""
    limits: tuple[float, float] | None = None
    """For a pattern's depth. A fit has just one such term."""


class Fit(NamedTuple):
    figures: dict[str, Array]
    """Of the terms that were kept."""
    left_out_db: Array
    """Each error under terms that were chosen and fitted without its fold."""
    left_db: Array
    """Each error under `figures`."""


class Regression:
    """`listed` names the term with limits that holds where no other is chosen."""

    def __init__(self, terms: Mapping[str, Term], listed: str, target_db: Array, fold: Array) -> None:
        self._terms, self._listed = terms, listed
        ends = np.cumsum([term.factors.shape[1] for term in terms.values()])
        self._columns = dict(zip(terms, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))
        self._ridge = np.concatenate([np.full(len(self._columns[name]), terms[name].ridge) for name in terms])
        self._table = np.column_stack([*(term.factors for term in terms.values()), target_db])
        self._rows = [np.flatnonzero(fold == one) for one in np.unique(fold)]
        self._products = np.array([self._table[rows].T @ self._table[rows] for rows in self._rows])

    def fit(self) -> Fit:
        """With no term at all, if the choice among them does not hold on the folds that it never saw."""
        none = self._weights([self._listed], self._products)
        uncorrected_db = self._table @ none
        left_out_db = uncorrected_db.copy()
        for fold, rows in enumerate(self._rows):
            if len(others := np.delete(self._products, fold, axis=0)):
                left_out_db[rows] = self._table[rows] @ self._weights(self._chosen(others), others)
        if np.square(left_out_db).sum() >= np.square(uncorrected_db).sum():
            return Fit({}, uncorrected_db, uncorrected_db)
        chosen = self._chosen(self._products)
        weights = self._weights(chosen, self._products)
        figures = {name: -weights[self._columns[name]] for name in chosen if name != self._listed}
        return Fit(figures, left_out_db, self._table @ weights)

    def _chosen(self, products: Array) -> list[str]:
        """Terms are added while the best helps clearly, and then dropped unless they still do."""
        none, chosen = [self._listed], [self._listed, OFFSET]
        if len(products) < 2:
            return none
        count, squares = self._count(products.sum(axis=0)), self._left_out_squares(chosen, products)
        while True:
            tried = [(self._left_out_squares(more, products), more) for more in self._with_another(chosen)]
            if not (better := [one for one in tried if _is_clearly_less(one[0], squares, count)]):
                break
            squares, chosen = min(better, key=lambda one: one[0].sum())
        for name in chosen[2:]:
            fewer = [other for other in chosen if other != name]
            if not _is_clearly_less(squares, without := self._left_out_squares(fewer, products), count):
                squares, chosen = without, fewer
        is_worth_it = squares.sum() < (1 - _LEAST_GAIN) * self._left_out_squares(none, products).sum()
        return chosen if is_worth_it else none

    def _with_another(self, chosen: list[str]) -> Iterator[list[str]]:
        """The term with limits comes first."""
        for name, term in self._terms.items():
            if name not in chosen:
                yield [name, *chosen[1:]] if term.limits else [*chosen, name]

    def _left_out_squares(self, chosen: list[str], products: Array) -> Array:
        """[folds]. Infinite if the measurements do not tell the terms apart."""
        weights = self._solved(chosen, products.sum(axis=0) - products)
        if np.abs(weights).max() > MOST_TERM_DB:
            return np.full(len(products), np.inf)
        return np.asarray(np.einsum("fi,fij,fj->f", weights, products, weights))

    def _weights(self, chosen: list[str], products: Array) -> Array:
        return np.asarray(self._solved(chosen, products.sum(axis=0)[None])[0]).clip(
            -MOST_TERM_DB, MOST_TERM_DB
        )

    def _solved(self, chosen: list[str], products: Array) -> Array:
        """For each set of sums, the weights of the table's columns that give the errors which remain."""
        columns, count = np.concatenate([self._columns[name] for name in chosen]), self._count(products)
        left, right = products[:, columns[:, None], columns], products[:, columns, -1:]
        left += np.eye(len(columns)) * (self._ridge[columns] + _LOOSE * count[:, None, None])
        limits = self._terms[chosen[0]].limits
        assert limits
        depth = np.linalg.solve(left, right)[:, 0, 0].clip(*limits)
        right -= left[:, :, :1] * depth[:, None, None]
        weights = np.zeros(products.shape[:2])
        weights[:, columns[0]] = -depth
        weights[:, columns[1:]] = -np.linalg.solve(left[:, 1:, 1:], right[:, 1:])[..., 0]
        weights[:, -1] = 1
        return weights

    def _count(self, products: Array) -> Array:
        """The offset's factors are all 1."""
        (at,) = self._columns[OFFSET]
        return np.asarray(products[..., at, at])


def _is_clearly_less(squares: Array, others: Array, count: Array) -> bool:
    """By more than a trifle, and by more than the standard error of the folds' gains."""
    if not np.isfinite([squares, others]).all():
        return bool(squares.sum() < others.sum())
    gains = others - squares
    least = max(_LEAST_GAIN * others.sum(), _LEAST_GAIN_DB2 * count, gains.std(ddof=1) * np.sqrt(len(gains)))
    return bool(gains.sum() > least)
