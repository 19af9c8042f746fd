"""Sites whose measurements fit another azimuth or place far better than the one that is listed.

Each site is taken alone. Its losses, averaged in squares, are fitted with an offset, a slope and a depth of
its pattern: as it is listed, turned, and moved. The evidence is the log of the likelihoods' ratio, with as
many squares as there are independent ones.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from gpuplan.calibration.folds import labels, means
from gpuplan.calibration.levels import Transmitters, groups
from gpuplan.config import Correction
from gpuplan.core.instance import Array, Table
from gpuplan.problems.sectors.rules import wrapped_deg
from gpuplan.propagation.pairs import rows_of

_MOST_ROWS, _FEWEST_SQUARES = 400, 12
_LEAST_SQUARE_M, _SQUARES_A_RADIUS = 50, 6
_TURNS_DEG = np.arange(-180, 180, 5)
_LEAST_TURN_DEG, _SAME_AZIMUTH_DEG = 30, 25
_LEAST_MOVE = 0.3
"""Of the median distance of a site's measurements."""
_MOVES = np.linspace(-1, 1, 11)
_TURN_EVIDENCE, _MOVE_EVIDENCE, _MOVE_OVER_TURN = 10, 13, 6
"""Sound sites of made-up towns reach about two thirds of the first two."""
_DEPTHS, _SLOPES_DB = (0.5, 2), (0, 80)
"""What a site's own may be. Its depth counts in that of all sites."""
_USUAL_SLOPE_DB, _NEAREST_M, _DEEPEST_DB = 35, 20, 60
_LEAST_VARIANCE_DB2 = 1


@dataclass(frozen=True)
class Suspect:
    """`fault` is `azimuth`, `swapped feeder` or `place`. `gain_db` is the fall in the site's rms error."""

    site: str
    fault: str
    finding: str
    gain_db: float


class _Verdict(NamedTuple):
    evidence: float
    gain_db: float


class _Site:
    def __init__(
        self, transmitters: Transmitters, correction: Correction, paths: Table, error_db: Array
    ) -> None:
        self._transmitters, self._correction = transmitters, correction
        aimed, sites = transmitters.aimed(paths), transmitters.scenario.sites
        self._aimed, self.radius_m = aimed, float(np.median(aimed["distance_m"]))
        self._east_m, self._north_m = (paths[axis] - sites[axis][paths["site"]] for axis in "xy")
        side_m = max(_LEAST_SQUARE_M, self.radius_m / _SQUARES_A_RADIUS)
        square = labels(self._east_m // side_m, self._north_m // side_m)
        self.squares = int(square.max()) + 1
        self._averaging = (square[:, None] == np.arange(self.squares)) / np.bincount(square)
        self._centres = np.column_stack([means(square, self._east_m), means(square, self._north_m)])
        pattern_db, tenfolds = self._factors(aimed)
        self._loss_db = error_db @ self._averaging + pattern_db + _USUAL_SLOPE_DB * tenfolds
        self.listed_db = self._left_db(aimed)[0]

    def best_turn(self) -> tuple[float, Array]:
        """With the errors that it leaves."""
        aimed = {name: np.tile(values, len(_TURNS_DEG)) for name, values in self._aimed.items()}
        aimed["bearing_deg"] = (self._aimed["bearing_deg"] - _TURNS_DEG[:, None]).ravel() % 360
        left_db = self._left_db(aimed)
        best = int(np.square(left_db).sum(axis=1).argmin())
        return float(_TURNS_DEG[best]), left_db[best]

    def best_move(self) -> tuple[Array, Array]:
        """On a lattice round its measurements, and then on finer ones."""
        move_m, reach_m = (
            self._centres.mean(axis=0),
            2 * max(self._centres.std(axis=0).max(), _LEAST_SQUARE_M),
        )
        for _ in range(2):
            moves_m = move_m + reach_m * np.stack(np.meshgrid(_MOVES, _MOVES), axis=-1).reshape(-1, 2)
            site, drop_m = (np.tile(self._aimed[name], len(moves_m)) for name in ("site", "drop_m"))
            east_m, north_m = self._east_m - moves_m[:, :1], self._north_m - moves_m[:, 1:]
            left_db = self._left_db(
                self._transmitters.aimed_along(site, east_m.ravel(), north_m.ravel(), drop_m)
            )
            best = int(np.square(left_db).sum(axis=1).argmin())
            move_m, reach_m = moves_m[best], reach_m * (_MOVES[1] - _MOVES[0])
        return move_m, left_db[best]

    def verdict(self, left_db: Array, rival_db: Array) -> _Verdict:
        """For the fit that leaves `left_db`, against a rival."""
        variance, rivals = (np.mean(one**2) + _LEAST_VARIANCE_DB2 for one in (left_db, rival_db))
        nearest = KDTree(self._centres).query(self._centres, [2])[1].ravel()
        correlation = max(0, np.mean(left_db * left_db[nearest]) / variance)
        independent = self.squares * (1 - correlation) / (1 + correlation)
        gain_db = np.sqrt(np.mean(self.listed_db**2)) - np.sqrt(np.mean(left_db**2))
        return _Verdict(independent / 2 * np.log(rivals / variance), round(float(gain_db), 1))

    def _factors(self, aimed: Table) -> tuple[Array, Array]:
        """Each [fits, squares]."""
        depths = self._correction.horizontal_depth, self._correction.vertical_depth
        pattern_db = self._transmitters.cuts(aimed).down_db(*depths) + self._transmitters.diagram_db(aimed)
        both = np.minimum(pattern_db, _DEEPEST_DB), np.log10(aimed["distance_m"].clip(_NEAREST_M))
        pattern_db, tenfolds = (one.reshape(-1, len(self._averaging)) @ self._averaging for one in both)
        return pattern_db, tenfolds

    def _left_db(self, aimed: Table) -> Array:
        """[fits, squares]. The depth and the slope are fitted in turn, each within its limits."""
        pattern_db, tenfolds, loss_db = (
            one - one.mean(axis=1, keepdims=True) for one in (*self._factors(aimed), self._loss_db)
        )
        slope_db = np.full((len(tenfolds), 1), float(_USUAL_SLOPE_DB))
        for _ in range(4):
            depth = _coefficient(pattern_db, loss_db - slope_db * tenfolds).clip(*_DEPTHS)
            slope_db = _coefficient(tenfolds, loss_db - depth * pattern_db).clip(*_SLOPES_DB)
        return np.asarray(loss_db - depth * pattern_db - slope_db * tenfolds)


def find_suspects(
    transmitters: Transmitters, correction: Correction, paths: Table, error_db: Array
) -> tuple[Suspect, ...]:
    """`error_db` is what the correction's terms leave."""
    sites, found, turns_deg = transmitters.scenario.sites, dict[int, Suspect](), dict[int, float]()
    for number, rows in groups(paths["site"]):
        rows, at = rows[:: -(-len(rows) // _MOST_ROWS)], int(number)
        site = _Site(transmitters, correction, rows_of(paths, rows), error_db[rows])
        if site.squares < _FEWEST_SQUARES:
            continue
        (turn_deg, turned_db), (move_m, moved_db) = site.best_turn(), site.best_move()
        turned, moved = site.verdict(turned_db, site.listed_db), site.verdict(moved_db, site.listed_db)
        is_moved = moved.evidence > _MOVE_EVIDENCE and np.hypot(*move_m) > _LEAST_MOVE * site.radius_m
        if is_moved and site.verdict(moved_db, turned_db).evidence > _MOVE_OVER_TURN:
            bearing_deg = np.degrees(np.arctan2(*move_m)) % 360
            finding = (
                f"it seems to stand about {np.hypot(*move_m):,.0f} m away, at a bearing of {bearing_deg:.0f}"
            )
            found[at] = Suspect(str(sites["id"][at]), "place", finding, moved.gain_db)
        elif turned.evidence > _TURN_EVIDENCE and abs(turn_deg) >= _LEAST_TURN_DEG:
            turns_deg[at] = turn_deg
            found[at] = Suspect(str(sites["id"][at]), "azimuth", _turned(sites, at, turn_deg), turned.gain_db)
    for at, other in _swaps(sites, turns_deg).items():
        finding = f"{found[at].finding}, as {sites['id'][other]} is listed to"
        found[at] = replace(found[at], fault="swapped feeder", finding=finding)
    return tuple(found.values())


def _turned(sites: Table, at: int, turn_deg: float) -> str:
    if "azimuth_deg" not in sites:
        return f"it seems turned {abs(turn_deg):.0f} degrees {'' if turn_deg > 0 else 'anti'}clockwise"
    listed_deg = sites["azimuth_deg"][at]
    return f"it is listed at {listed_deg:g} degrees, and seems to point to {(listed_deg + turn_deg) % 360:g}"


def _swaps(sites: Table, turns_deg: dict[int, float]) -> dict[int, int]:
    """For a turned sector, another turned one on its mast whose listed azimuth it has."""
    if "azimuth_deg" not in sites:
        return {}
    mast, azimuth_deg = labels(sites["x"], sites["y"]), sites["azimuth_deg"]
    return {
        at: other
        for at, turn_deg in turns_deg.items()
        for other in turns_deg
        if mast[at] == mast[other]
        and abs(wrapped_deg(azimuth_deg[at] + turn_deg - azimuth_deg[other])) <= _SAME_AZIMUTH_DEG
    }


def _coefficient(factor: Array, target: Array) -> Array:
    squares = np.square(factor).sum(axis=1, keepdims=True)
    return np.asarray((factor * target).sum(axis=1, keepdims=True) / np.maximum(squares, 1e-9))
