"""An instance as one matrix: the share of a point's room for interference that a site takes.

A point's load is the sum of those shares, each times the leak between the site's channel and the server's.
The point is covered while its load is at most 1.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpuplan.backend.jit import jit
from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.limits import MOST_CHANNELS
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.frequency.rules import Rules, allowed_channels
from gpuplan.problems.frequency.score import slices

MOST_CELLS = 1_000_000_000
_DOUBT = 1e-4  # how far from 1 a load in float32 can be trusted


@dataclass(frozen=True)
class Model:
    """It keeps only the points that have weight and can be covered, in the order of their servers."""

    instance: Instance
    rules: Rules
    point: Array  # their indices in the instance
    server: Array
    weight: Array
    room_w: Array
    share: Array  # float32 [sites, points], 0 for the server
    leak: Array  # [MOST_CHANNELS] by the distance between channels
    allowed: Array  # [sites, MOST_CHANNELS]
    spare_weight: float  # how much of theirs may stay uncovered; below 0 if the target is out of reach

    @cached_property
    def first_point(self) -> Array:
        """[sites + 1]"""
        return np.searchsorted(self.server, np.arange(len(self.share) + 1))

    @cached_property
    def is_free(self) -> bool:
        """No channel is pinned or forbidden, so a plan may be shifted."""
        return bool(self.allowed[:, : self.rules.channels].all())

    @cached_property
    def worst_share(self) -> Array:
        """[sites, servers] the most that a site takes at any of a server's points."""
        worst = np.zeros((len(self.share),) * 2, np.float32)
        serving = np.flatnonzero(np.diff(self.first_point))
        if len(serving):
            worst[:, serving] = np.maximum.reduceat(self.share, self.first_point[serving], axis=1)
        return worst

    def loads(self, channel: Array) -> Array:
        """In float32, except where that could not tell whether a point is covered."""
        load = _loads(self.share, self.server, self.leak.astype(np.float32), channel.astype(np.int32)).astype(
            float
        )
        doubtful = np.flatnonzero(np.abs(load - 1) < _DOUBT)
        row_of = np.full(self.instance.point_count, -1)
        row_of[self.point[doubtful]], load[doubtful] = doubtful, 0
        for links in slices(self.instance.links) if len(doubtful) else ():
            kept = np.flatnonzero((row_of >= 0)[links["point"]])
            links = {name: column[kept] for name, column in links.items()}
            site, row = links["site"], row_of[links["point"]]
            leaked = self.leak[np.abs(channel[site] - channel[self.server[row]])] * (site != self.server[row])
            np.add.at(load, row, leaked * _interference_w(self.instance, links) / self.room_w[row])
        return load

    def shortfall(self, load: Array) -> float:
        """How much more weight is uncovered than may be."""
        return max(0.0, float(self.weight[load > 1].sum()) - max(0.0, self.spare_weight))

    def constraints(self, extra_db: float = 0) -> Table:
        """The distance that each pair of sites needs if nobody else interferes, at an SIR so much higher."""
        worst = np.triu(np.maximum(self.worst_share, self.worst_share.T)) * 10 ** (extra_db / 10)
        site, other = np.nonzero(worst > 1 + _DOUBT)
        distance = np.searchsorted(-self.leak, -(1 + _DOUBT) / worst[site, other])
        return {"site": site, "other": other, "distance": distance}

    def degrees(self, links: Table) -> Array:
        """The sum of the distances that each site must keep."""
        return np.bincount(
            np.r_[links["site"], links["other"]], np.tile(links["distance"], 2), len(self.share)
        )

    def decoded(self, channel: Array) -> Table:
        return {"channel": (channel - channel.min() * self.is_free).astype(np.int32)}


def build_model(instance: Instance, rules: Rules) -> Model:
    sites, points = instance.site_count, instance.points
    if sites * max(sites, instance.point_count) > MOST_CELLS:
        raise InputError(
            f"sites times points, or sites, is over {MOST_CELLS:,}; merge points, or split the area"
        )
    server = points.get("server", np.full(instance.point_count, sites)).astype(np.int32)
    wanted_dbw = np.full(instance.point_count, -np.inf)
    links = instance.links
    _find_servers(
        links["site"],
        links["point"],
        links["loss_db"],
        instance.sites["max_dbw"],
        "server" in points,
        server,
        wanted_dbw,
    )
    room_w = 10 ** ((wanted_dbw - rules.sir_db) / 10) / (1 - TIE) - 10 ** (
        points.get("noise_dbw", -np.inf) / 10
    )
    point = np.flatnonzero((room_w > 0) & (points["weight"] > 0))
    point = point[np.argsort(server[point], kind="stable")]
    column = np.full(instance.point_count, -1)
    column[point] = np.arange(len(point))
    share = np.zeros(
        (sites, len(point) + 1), np.float32
    )  # the last column takes the points that are left out
    for links in slices(instance.links):
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            taken = _interference_w(instance, links) / room_w[links["point"]]
        share[links["site"], column[links["point"]]] = np.clip(taken, 0, 1e20)
    share = np.ascontiguousarray(share[:, :-1])
    share[server[point], np.arange(len(point))] = 0
    leak = np.r_[1, 10 ** (-rules.rejection_db * (1 + np.log2(np.arange(1, MOST_CHANNELS))) / 10)]
    spare = (
        points["weight"].sum() * (1 - rules.coverage_percent / 100) * (1 + TIE / 2)
        - points["weight"][column < 0].sum()
    )
    allowed = allowed_channels(instance, rules)
    return Model(
        instance,
        rules,
        point,
        server[point],
        points["weight"][point],
        room_w[point],
        share,
        leak,
        allowed,
        float(spare),
    )


def _interference_w(instance: Instance, links: Table) -> Array:
    loss_db = links.get("interference_loss_db", links["loss_db"])
    return np.asarray(np.exp((instance.sites["max_dbw"][links["site"]] - loss_db) * (np.log(10) / 10)))


@jit
def _find_servers(
    site: Array, point: Array, loss_db: Array, sent_dbw: Array, given: bool, server: Array, wanted_dbw: Array
) -> None:
    for link in range(len(site)):
        at, received_dbw = point[link], sent_dbw[site[link]] - loss_db[link]
        stronger = received_dbw > wanted_dbw[at] or (
            received_dbw == wanted_dbw[at] and site[link] < server[at]
        )
        if site[link] == server[at] if given else stronger:
            server[at], wanted_dbw[at] = site[link], received_dbw


@jit
def _loads(share: Array, server: Array, leak: Array, channel: Array) -> Array:
    """A channel at a time, so that the loops over sites are plain sums of rows."""
    load, on_channel = np.zeros(len(server), np.float32), np.empty(len(server), np.float32)
    for used in range(channel.max() + 1):
        on_channel[:] = 0
        for site in range(len(channel)):
            if channel[site] == used:
                for point in range(len(server)):
                    on_channel[point] += share[site, point]
        for point in range(len(server)):
            load[point] += on_channel[point] * leak[abs(used - channel[server[point]])]
    return load
