"""An instance as the methods see it: levels for powers, and gains in units of each point's noise."""

import numpy as np

from gpuplan.core.instance import Array, Instance, Table
from gpuplan.problems.cells.rules import Rules, demand_mbps
from gpuplan.problems.common.levels import ratio
from gpuplan.problems.common.tolerance import TIE


class Model:
    """Only the links of points that some site could serve, point by point and the strongest first."""

    def __init__(self, instance: Instance, rules: Rules) -> None:
        self.instance, self.rules, self.power = instance, rules, rules.powers()
        self.weight, self.cost = instance.points["weight"], instance.sites["cost"]
        self.channels = min(rules.channels, instance.site_count)
        site, point = instance.links["site"], instance.links["point"]
        gain = ratio(
            instance.sites["max_dbw"][site] - instance.links["loss_db"] - instance.points["noise_dbw"][point]
        )
        sinr_db, bits_per_hz = np.array([(one.sinr_db, one.bits_per_hz) for one in rules.ladder]).T
        threshold = ratio(sinr_db) * (1 - TIE / 2)
        take = demand_mbps(instance, rules)[:, None] / bits_per_hz / (rules.bandwidth_mhz or np.inf)
        serves = (gain >= threshold[0]) & (self.weight[point] > 0) & (take[point, -1] <= 1 + TIE / 2)
        self.reachable = np.bincount(point[serves], minlength=len(take)) > 0
        self.is_limited = bool(np.bincount(site[serves], take[point[serves], 0], 1).max() > 1)
        """Whether bandwidth can run out. If not, only the lowest profile matters."""
        self.threshold = threshold if self.is_limited else threshold[:1]
        self.take = take if self.is_limited else np.zeros((len(take), 1))
        """[points, profiles], as a share of a site's bandwidth."""
        kept = np.flatnonzero(self.reachable[point] & (gain > 0))
        kept = kept[np.lexsort((site[kept], -gain[kept], point[kept]))]
        self.site, self.point, self.gain, self.serves = site[kept], point[kept], gain[kept], serves[kept]

    def bound(self) -> float:
        return float(self.weight[self.reachable].sum())

    def settled(self, level: Array, channel: Array, server: Array) -> Array:
        """`server`, less any point that float64 finds short of its threshold or of bandwidth."""
        signal, own = self.gain * self.power[level[self.site]], self.site == server[self.point]
        rival = ~own & (channel[self.site] == channel[server[self.point]])
        wanted, harm = (np.bincount(self.point, signal * which, len(server)) for which in (own, rival))
        profile = np.searchsorted(self.threshold, wanted / (1 + harm), "right") - 1
        server, take = np.where(profile >= 0, server, -1), self.take[np.arange(len(server)), profile]
        for site in np.flatnonzero(np.bincount(server + 1, take)[1:] > 1 + TIE / 2):
            points = np.flatnonzero(server == site)
            points = points[np.argsort(take[points] / self.weight[points], kind="stable")]
            server[points[take[points].cumsum() > 1 + TIE / 2]] = -1
        return server

    def objective(self, level: Array, server: Array) -> float:
        return float(self.weight[server >= 0].sum() - self.cost[level > 0].sum())

    def decoded(self, level: Array, channel: Array, server: Array) -> Table:
        return {
            "erp_dbw": self.rules.dbw_of(level, self.instance.sites["max_dbw"]),
            "channel": np.where(level > 0, channel, 0).astype(np.int32),
            "server": server.astype(np.int32),
        }
