"""The scorer's coverage while sites change one at a time, without a whole scoring for each."""

from typing import NamedTuple

import numpy as np

from gpuplan.core.instance import Array, Instance, Table
from gpuplan.problems.common.levels import SLACK_DB, ratio
from gpuplan.problems.common.links import LinkIndex
from gpuplan.problems.power.rules import Rules, baseline
from gpuplan.problems.power.scoring.links import Links, in_float64, links_at
from gpuplan.problems.power.scoring.monte_carlo import MonteCarlo
from gpuplan.problems.power.scoring.sync import Openers, Synchroniser
from gpuplan.problems.power.scoring.windows import judged, window_sums

_DROWNING = 1e4  # times the rest of a sum, which is then mere rounding
_NOTABLE_DB = 0.02
_CERTAIN_DB = 15  # k-LNM is never out by so much


class _Change(NamedTuple):
    """A plan, with what it gives the points that hear the changed site."""

    plan: Table
    points: Array
    openers: Openers
    sums: Array
    margin_db: Array
    covered: Array


class IncrementalScorer:
    """It starts from today's network or from `start`. `covered` has each point's state under `plan`.

    Given today's `monte_carlo_covered`, it goes by Monte Carlo, and draws again where a margin has moved.
    """

    def __init__(
        self,
        instance: Instance,
        rules: Rules,
        monte_carlo_covered: Array | None = None,
        start: Table | None = None,
    ) -> None:
        self._instance, self._rules = instance, rules
        self.plan = {name: values.copy() for name, values in (start or baseline(instance)).items()}
        self._synchroniser = Synchroniser(instance, rules)
        self._noise_w = ratio(instance.points["noise_dbw"])
        self._of_site = LinkIndex(instance.links["site"], instance.site_count)
        self._of_point = LinkIndex(instance.links["point"], instance.point_count)
        self._openers = self._synchroniser.openers(self.plan)
        network = self._synchroniser.site_network
        self._sums = window_sums(rules, self.plan, network, self._openers, in_float64(instance))
        self._margin_db, self.covered = self._judged(self._sums, np.arange(instance.point_count))
        self._monte_carlo = None
        if monte_carlo_covered is not None:
            self._monte_carlo, self.covered = MonteCarlo(instance, rules), monte_carlo_covered.copy()

    def gain(self, weight: Array, site: int, erp_dbw: Array, added_us: float) -> float:
        """Of covered weight, were the site to take this diagram and delay."""
        change = self._change(site, erp_dbw, added_us)
        return float(weight[change.points] @ (1.0 * change.covered - self.covered[change.points]))

    def carry_out(self, site: int, erp_dbw: Array, added_us: float) -> None:
        change = self._change(site, erp_dbw, added_us)
        self.plan = change.plan
        self._sums[change.points] = change.sums
        self._margin_db[change.points] = change.margin_db
        self.covered[change.points] = change.covered
        for held, new in zip(self._openers, change.openers, strict=True):
            held[change.points] = new

    def _change(self, site: int, erp_dbw: Array, added_us: float) -> _Change:
        plan = {name: values.copy() for name, values in self.plan.items()}
        plan["erp_dbw"][site], plan["added_delay_us"][site] = erp_dbw, added_us
        own = links_at(self._instance, self._of_site.of(np.array([site]))[0])
        points = own.point
        own = own._replace(point=np.arange(len(points), dtype=np.int32))
        openers = Openers(*(column[points] for column in self._openers))
        old, new = (self._summed(one, openers, own) for one in (self.plan, plan))
        rest = self._sums[points] - old
        sums = np.maximum(rest, 0) + new

        drowns = old[..., :2] > _DROWNING * (rest[..., :2] + self._noise_w[points, None, None])
        afresh = np.flatnonzero(drowns.any(axis=(1, 2)) | self._may_move_windows(plan, site, own, openers))
        rows, place = self._of_point.of(points[afresh])
        links = links_at(self._instance, rows)._replace(point=place)
        moved = self._synchroniser.openers_at(plan, points[afresh], links)
        for column, values in zip(openers, moved, strict=True):
            column[afresh] = values
        sums[afresh] = self._summed(plan, moved, links)

        margin_db, covered = self._judged(sums, points)
        if self._monte_carlo:
            margin_db, covered = self._drawn(self._monte_carlo, plan, points, margin_db)
        return _Change(plan, points, openers, sums, margin_db, covered)

    def _may_move_windows(self, plan: Table, site: int, own: Links, openers: Openers) -> Array:
        """At each point of a site's `own` links."""
        rules = self._rules
        if rules.sync == "nominal":
            is_delayed = plan["added_delay_us"][site] != self.plan["added_delay_us"][site]
            return np.asarray(is_delayed & (openers.site == site).any(axis=1))
        loudest_dbw = np.maximum(plan["erp_dbw"][site], self.plan["erp_dbw"][site])[own.direction]
        reach_db = rules.sync_db if rules.sync == "first" else 0
        return np.asarray(loudest_dbw - own.loss_db >= openers.strength_dbw[:, -1] - reach_db - SLACK_DB)

    def _drawn(
        self, monte_carlo: MonteCarlo, plan: Table, points: Array, margin_db: Array
    ) -> tuple[Array, Array]:
        """Each point's margin as it was when last drawn, and whether it is covered."""
        before_db, covered = self._margin_db[points], self.covered[points]
        moved_db = margin_db.clip(-_CERTAIN_DB, _CERTAIN_DB) - before_db.clip(-_CERTAIN_DB, _CERTAIN_DB)
        has_moved = np.abs(moved_db) > _NOTABLE_DB
        (covered[has_moved],) = monte_carlo.covered([plan], points[has_moved])
        return np.where(has_moved, margin_db, before_db), covered

    def _summed(self, plan: Table, openers: Openers, links: Links) -> Array:
        return window_sums(self._rules, plan, self._synchroniser.site_network, openers, [links])

    def _judged(self, sums: Array, points: Array) -> tuple[Array, Array]:
        """The best window's margin, and whether any covers the point."""
        windows = judged(self._rules, sums.T, self._noise_w[points])
        margin_db = np.fmax.reduce(windows["margin_db"], axis=0, initial=-np.inf)
        return margin_db, np.asarray(windows["covered"].any(axis=0))
