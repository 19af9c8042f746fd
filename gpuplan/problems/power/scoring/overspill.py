"""The people whom a regional network serves outside its licence area."""

from dataclasses import replace

import numpy as np

from gpuplan.core.instance import Array, Instance, Table
from gpuplan.problems.common.errors import at_points
from gpuplan.problems.common.levels import ratio
from gpuplan.problems.common.links import LinkIndex
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.power.reception import mean_over_median_db
from gpuplan.problems.power.rules import Rules, baseline
from gpuplan.problems.power.scoring.windows import best_windows, servers_of


class Overspill:
    """`outside` has each point once for every other network that could reach it, as if tuned to that one.

    Where an instance has its points under several loss models, those of the first count.
    """

    def __init__(self, instance: Instance, rules: Rules, networks: Array | None = None) -> None:
        points, self._rules = instance.points, rules
        weight = points["weight"] * (points.get("model", 0) == 0)
        self.networks = np.setdiff1d(points["network"][weight > 0], [""]) if networks is None else networks
        self.inside = np.array([weight[points["network"] == name].sum() for name in self.networks])
        self.limit = self.inside * ((rules.overspill_percent or 0) / 100)
        self.network, point = np.nonzero(self._within_reach(instance) & (weight > 0))
        copies = at_points(instance, LinkIndex(instance.links["point"], instance.point_count), point)
        own = {"weight": weight[point], "network": self.networks[self.network]}
        kept = {name: copies.points[name] for name in ("noise_dbw", "x", "y") if name in points}
        self.outside = replace(copies, points=own | kept)

    def _within_reach(self, instance: Instance) -> Array:
        """[networks, points]: outside its area, and above the noise with all its sites at their loudest."""
        sites, points, links = instance.sites, instance.points, instance.links
        most_dbw = np.maximum(sites["max_dbw"], baseline(instance)["erp_dbw"].max(axis=1))
        most_w = ratio(most_dbw[links["site"]] - links["loss_db"] + mean_over_median_db(self._rules))
        needed_w = ratio(points["noise_dbw"] + self._rules.sir_db) * (1 - 2 * TIE)
        of_site = sites.get("network", np.full(instance.site_count, ""))
        reaches = np.zeros((len(self.networks), instance.point_count), bool)
        for at, name in enumerate(self.networks):
            total_w = np.bincount(links["point"], most_w * (of_site == name)[links["site"]], len(needed_w))
            reaches[at] = (total_w >= needed_w) & (points["network"] != name)
        return reaches

    def served(self, plan: Table) -> Array:
        """The people outside each network's area."""
        covered = best_windows(self.outside, self._rules, plan)["covered"] if len(self.network) else False
        return np.bincount(self.network, self.outside.points["weight"] * covered, len(self.networks))

    def excess(self, plan: Table) -> Array:
        """Those beyond each network's limit."""
        return np.asarray(np.maximum(self.served(plan) - self.limit * (1 + TIE), 0))

    def served_by_site(self, plan: Table, is_counted: Array) -> Array:
        """The same by server, for some of the networks."""
        best = best_windows(self.outside, self._rules, plan)
        counts = best["covered"] & is_counted[self.network]
        server = servers_of(self.outside, self._rules, plan, best)[counts]
        return np.bincount(server, self.outside.points["weight"][counts], self.outside.site_count)

    def violations(self, plan: Table) -> list[str]:
        served = self.served(plan)
        return [
            f"network {self.networks[at]}: overspill_percent: it serves {served[at]:,.6g} people outside its "
            f"area, which is {100 * served[at] / self.inside[at]:.3g} % of those inside"
            for at in np.flatnonzero(served > self.limit * (1 + TIE))
        ]
