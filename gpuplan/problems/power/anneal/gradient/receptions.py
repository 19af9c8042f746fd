"""An instance as the gradient search sees it: each point's links in a row, its windows' openers first.

Gains are medians at full power in units of the point's noise, times what turns a median into a mean. A
wanted gain is also divided by the threshold.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuplan.backend.jit import jit
from gpuplan.core.instance import Array, Instance
from gpuplan.problems.common.levels import ratio
from gpuplan.problems.common.links import sorted_rows
from gpuplan.problems.power.anneal.links import BATCH_LINKS
from gpuplan.problems.power.reception import mean_over_median_db
from gpuplan.problems.power.rules import Rules
from gpuplan.propagation.pairs import hilbert_order

_LINKS_AT_ONCE = 2**19
_SILENCE_DBW = -2000  # no noise is so low, and no gain of a stronger link underflows


class Reception(NamedTuple):
    """Some points in a row."""

    point: Array  # [points] each one's index in the instance
    links_before: int  # those of all earlier points
    first_link: Array  # [points + 1]
    site: Array  # [links]
    direction: Array  # [links]
    wanted_gain: Array  # [links]
    harmful_gain: Array  # [links]
    delay_us: Array  # [links]
    windows: Array  # [points]


class Receptions:
    """The points that have a weight and a link, in an order that keeps neighbours together.

    Iterating gives a `Reception` for some at a time. Only the order of the links is held.
    """

    def __init__(self, instance: Instance, rules: Rules, servers: int) -> None:
        self._instance, self._rules, self._servers = instance, rules, servers
        links, points = instance.links, instance.points
        is_heard, counts = np.zeros(instance.point_count, bool), np.zeros(instance.point_count, np.int64)
        for first in range(0, len(links["site"]), _LINKS_AT_ONCE):
            site, point, loss_db = (
                links[name][first : first + _LINKS_AT_ONCE] for name in ("site", "point", "loss_db")
            )
            is_heard[point[instance.sites["max_dbw"][site] - loss_db > _SILENCE_DBW]] = True
            counts += np.bincount(point, minlength=len(counts))
        self.point = np.flatnonzero(is_heard & (points["weight"] > 0))
        if "x" in points and len(self.point):
            self.point = self.point[hilbert_order(points["x"][self.point], points["y"][self.point])]
        self.first_link = np.append(0, np.cumsum(counts[self.point]))
        first_row = np.full(len(counts), -1)
        first_row[self.point] = self.first_link[:-1]
        self._order = sorted_rows(links["point"], first_row, self.first_link[-1])

    def __iter__(self) -> Iterator[Reception]:
        cuts = np.searchsorted(self.first_link, np.arange(0, len(self._order), BATCH_LINKS))
        return itertools.starmap(self._batch, itertools.pairwise(sorted({*cuts.tolist(), len(self.point)})))

    def _batch(self, first: int, stop: int) -> Reception:
        links, rules, point = self._instance.links, self._rules, self.point[first:stop]
        before, first_link = int(self.first_link[first]), self.first_link[first : stop + 1]
        order, first_link = self._order[before : first_link[-1]], first_link - before
        max_dbw, site = self._instance.sites["max_dbw"], links["site"][order]
        strength_dbw = max_dbw[site] - links["loss_db"][order]
        windows = np.minimum(np.add.reduceat(np.isfinite(strength_dbw), first_link[:-1]), self._servers)
        order = order[_openers_first(first_link, site, strength_dbw, self._servers)]
        site, loss_db = links["site"][order], links.get("interference_loss_db", links["loss_db"])[order]
        noise_dbw = self._instance.points["noise_dbw"][point].repeat(np.diff(first_link))
        over_noise_db = max_dbw[site] - noise_dbw + mean_over_median_db(rules)
        return Reception(
            point=point,
            links_before=before,
            first_link=first_link,
            site=site,
            direction=links["direction"][order],
            wanted_gain=ratio(over_noise_db - links["loss_db"][order] - rules.sir_db),
            harmful_gain=ratio(over_noise_db - loss_db),
            delay_us=links["delay_us"][order].astype(np.float64),
            windows=windows,
        )


@jit
def _openers_first(first_link: Array, site: Array, strength_dbw: Array, windows: int) -> Array:
    """An order in which each point's row is led by its strongest links; the lower site wins a tie."""
    order = np.empty(len(site), np.int64)
    for link in range(len(site)):
        order[link] = link
    for point in range(len(first_link) - 1):
        stop = first_link[point + 1]
        for rank in range(first_link[point], min(first_link[point] + windows, stop)):
            for other in range(rank + 1, stop):
                held, rival = order[rank], order[other]
                if (strength_dbw[rival], -site[rival]) > (strength_dbw[held], -site[held]):
                    order[rank], order[other] = rival, held
    return order
