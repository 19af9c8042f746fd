"""The scorer's coverage while sites change one at a time, without a whole scoring for each."""

import numpy as np

from gpuplan.instance import Array, Instance, Table
from gpuplan.problems.common.levels import ratio
from gpuplan.problems.common.links import first_rows, runs
from gpuplan.problems.power.links import sorted_rows
from gpuplan.problems.power.rules import Rules, baseline
from gpuplan.problems.power.windows import Openers, in_float64, judged, links_at, openers_of, window_sums
from gpuplan.propagation.pairs import network_numbers


class _Rows:
    """The links of each site, or of each point."""

    def __init__(self, owner: Array, count: int) -> None:
        self._first = first_rows(owner, count).astype(np.int64)
        self._order = sorted_rows(owner, self._first.copy(), len(owner))

    def of(self, owners: Array) -> tuple[Array, Array]:
        """The rows, and for each the place of its owner among `owners`."""
        counts = self._first[owners + 1] - self._first[owners]
        return self._order[runs(self._first[owners], counts)], np.arange(len(owners), dtype=np.int32).repeat(
            counts
        )


class Ledger:
    """It starts from today's network. `covered` has each point's state under `plan`."""

    def __init__(self, instance: Instance, rules: Rules) -> None:
        self._instance, self._rules = instance, rules
        self.plan = {name: values.copy() for name, values in baseline(instance).items()}
        self._network = network_numbers(instance.sites, instance.points)[0]
        self._noise_w, shape = ratio(instance.points["noise_dbw"]), (instance.point_count, 1)
        none = Openers(np.zeros(shape), np.full(shape, -1, np.int32), np.zeros(shape))
        self._openers = Openers(
            *map(np.hstack, zip(*list(openers_of(instance, rules)) or [none], strict=True))
        )
        self._of_site = _Rows(instance.links["site"], instance.site_count)
        self._of_point = _Rows(instance.links["point"], instance.point_count)
        self._sums = window_sums(rules, self.plan, self._network, self._openers, in_float64(instance))
        self.covered = self._covers(self._sums, np.arange(instance.point_count))

    def gain(self, weight: Array, site: int, erp_dbw: Array, added_us: float) -> float:
        """Of covered weight, were the site to take this diagram and delay."""
        points, sums = self._under(self._with(site, erp_dbw, added_us), site)
        return float(weight[points] @ (1.0 * self._covers(sums, points) - self.covered[points]))

    def carry_out(self, site: int, erp_dbw: Array, added_us: float) -> None:
        plan = self._with(site, erp_dbw, added_us)
        points, sums = self._under(plan, site)
        self.plan, self._sums[points], self.covered[points] = plan, sums, self._covers(sums, points)

    def _with(self, site: int, erp_dbw: Array, added_us: float) -> Table:
        plan = {name: values.copy() for name, values in self.plan.items()}
        plan["erp_dbw"][site], plan["added_delay_us"][site] = erp_dbw, added_us
        return plan

    def _under(self, plan: Table, site: int) -> tuple[Array, Array]:
        """The points that hear a site, and their sums under a plan that differs only there.

        Where its windows move, or it drowns the rest so that a difference would be mere rounding, they are
        summed afresh.
        """
        rows = self._of_site.of(np.array([site]))[0]
        points = self._instance.links["point"][rows]
        old, new = (
            self._summed(one, points, rows, np.arange(len(rows), dtype=np.int32)) for one in (self.plan, plan)
        )
        rest = self._sums[points] - old
        afresh = (old[..., :2] > 1e4 * (rest[..., :2] + self._noise_w[points, None, None])).any(axis=(1, 2))
        if plan["added_delay_us"][site] != self.plan["added_delay_us"][site]:
            afresh |= (self._openers.site[points] == site).any(axis=1)
        sums = np.maximum(rest, 0) + new
        sums[afresh] = self._summed(plan, points[afresh], *self._of_point.of(points[afresh]))
        return points, sums

    def _summed(self, plan: Table, points: Array, rows: Array, place: Array) -> Array:
        links = links_at(self._instance, rows)._replace(point=place)
        openers = Openers(*(column[points] for column in self._openers))
        return window_sums(self._rules, plan, self._network, openers, [links])

    def _covers(self, sums: Array, points: Array) -> Array:
        return np.asarray(judged(self._rules, sums.T, self._noise_w[points])["covered"].any(axis=0))
