"""What holds only for a measured site: its offset, and its errors near the places where it was measured.

The errors are carried over by simple kriging, with a correlation that reaches 0 at a range.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from gpuplan.calibration.folds import labels, means
from gpuplan.calibration.levels import groups
from gpuplan.core.instance import Array, Table
from gpuplan.propagation.pairs import hilbert_order, rows_of

_LEAST_SQUARE_M = 50
_RANGES = (2, 4, 8, 16)
"""In sides of a square."""
_NUGGETS = (0.1, 0.3, 1, 3)
"""The variance that neighbours do not share, over that which they do."""
_MOST_KNOTS, _KNOTS_A_RANGE = 1500, 40
_RUNS_TRIED = 10
_LEAST_GAIN, _LEAST_GAIN_IN_ROWS = 0.02, 10


class Local(NamedTuple):
    offset_db: Array
    """[sites]"""
    knots: Table | None
    """Their `site`, `x`, `y` and `weight_db`."""
    range_m: float
    known_db: Array
    """The errors in some squares, each predicted from the squares beside it."""


def learn_local(paths: Table, error_db: Array, site_count: int) -> Local:
    """`error_db` is what the terms have left."""
    side_m = _square_m(paths)
    paths = {name: paths[name] for name in ("site", "x", "y")} | {"db": error_db}
    paths["square"] = labels(paths["site"], paths["x"] // side_m, paths["y"] // side_m)
    offset_db = _offsets_db(paths, site_count)
    range_m, nugget, known_db = _best_correlation(paths, side_m, site_count)
    if not range_m:
        return Local(offset_db, None, 0, known_db)
    paths["db"] = error_db - offset_db[paths["site"]]
    knots = [_knots(rows_of(paths, rows), range_m, nugget) for _, rows in groups(paths["site"])]
    return Local(
        offset_db,
        {name: np.concatenate([one[name] for one in knots]) for name in knots[0]},
        range_m,
        known_db,
    )


def _square_m(paths: Table) -> float:
    """Twice the usual way from a measured place to the next, or more."""
    places = np.unique(_xy(paths), axis=0)
    if len(places) < 2:
        return _LEAST_SQUARE_M
    spacing_m = np.median(KDTree(places).query(places, [2])[0])
    return max(_LEAST_SQUARE_M, float(f"{2 * spacing_m:.1g}"))


def _offsets_db(paths: Table, site_count: int) -> Array:
    """Each site's mean, shrunk by how much of such a mean is chance. A square counts as one measurement."""
    offset_db = np.zeros(site_count)
    _, first, square = np.unique(paths["square"], return_index=True, return_inverse=True)
    measured, site = np.unique(paths["site"][first], return_inverse=True)
    if len(measured) in (0, 1, len(first)):
        return offset_db
    of_square_db, squares = means(square, paths["db"]), np.bincount(site)
    mean_db = means(site, of_square_db)
    within = np.square(of_square_db - mean_db[site]).sum() / (len(first) - len(measured))
    if (between := np.mean(mean_db**2 - within / squares)) > 0:
        offset_db[measured] = mean_db * between / (between + within / squares)
    return offset_db.round(1)


def _best_correlation(paths: Table, side_m: float, site_count: int) -> tuple[float, float, Array]:
    """The range and nugget with which every other square best predicts the rest, and the errors left.

    The range is 0 if none helps clearly.
    """
    is_known = (paths["x"] // side_m + paths["y"] // side_m) % 2 == 0
    offset_db = _offsets_db(rows_of(paths, is_known), site_count)
    paths = paths | {"db": paths["db"] - offset_db[paths["site"]], "is_known": is_known}
    some = _some_runs(paths)
    pairs = [
        (rows_of(one, one["is_known"]), rows_of(one, ~one["is_known"]))
        for one in (rows_of(some, rows) for _, rows in groups(some["site"]))
    ]
    plain_db = some["db"][~some["is_known"]]
    tried = {
        (side_m * sides, nugget): np.concatenate([_left_db(*pair, side_m * sides, nugget) for pair in pairs])
        for sides, nugget in itertools.product(_RANGES, _NUGGETS)
    }
    best = min(tried, key=lambda one: np.square(tried[one]).sum())
    least_gain = max(_LEAST_GAIN, _LEAST_GAIN_IN_ROWS / max(len(plain_db), 1))
    if np.square(tried[best]).sum() < (1 - least_gain) * np.square(plain_db).sum():
        return *best, tried[best]
    return 0, 0, plain_db


def _some_runs(paths: Table) -> Table:
    """Of neighbouring measurements, taken evenly from all sites."""
    order = hilbert_order(paths["x"], paths["y"])
    order = order[np.argsort(paths["site"][order], kind="stable")]
    runs = np.array_split(order, -(-len(order) // _MOST_KNOTS))
    return rows_of(paths, np.concatenate(runs[:: -(-len(runs) // _RUNS_TRIED)]))


def _left_db(known: Table, unknown: Table, range_m: float, nugget: float) -> Array:
    if not len(known["db"]):
        return unknown["db"]
    knots = _knots(known, range_m, nugget)
    return np.asarray(unknown["db"] - _correlation(unknown, knots, range_m) @ knots["weight_db"])


def _knots(paths: Table, range_m: float, nugget: float) -> Table:
    """For one site. Close measurements are merged, and more widely where there are very many."""
    side_m = range_m / _KNOTS_A_RANGE
    while (knot := labels(paths["x"] // side_m, paths["y"] // side_m)).max() >= _MOST_KNOTS:
        side_m *= 1.25
    knots = {"site": np.full(knot.max() + 1, paths["site"][0])}
    knots |= {axis: means(knot, paths[axis]).round(1) for axis in "xy"}
    covariance = _correlation(knots, knots, range_m) + nugget * np.eye(knot.max() + 1)
    return knots | {"weight_db": linalg.solve(covariance, means(knot, paths["db"]), assume_a="pos").round(2)}


def _correlation(some: Table, others: Table, range_m: float) -> Array:
    return np.asarray(np.square(np.square(np.maximum(1 - cdist(_xy(some), _xy(others)) / range_m, 0))))


def _xy(places: Table) -> Array:
    return np.column_stack([places["x"], places["y"]])
