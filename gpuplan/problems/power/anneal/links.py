"""An instance's links as gains, site by site. They are worked out a batch at a time, and not held."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd, simd_math
from gpuplan.backend.jit import inline, jit
from gpuplan.backend.simd import LANES
from gpuplan.core.instance import Array, Instance
from gpuplan.problems.common.links import first_rows, sorted_rows
from gpuplan.problems.power.rules import Rules, fixed_sites

BATCH_LINKS = 2**16
"""A batch's gains stay in the processor's cache, and a descent looks at the clock between two."""
MOST_HELD_LINKS = 3_000_000
"""So few take less memory than the program itself, and their gains are worked out only once."""

_NEPERS_PER_DB = np.log(10) / 10
_SILENCE = -600  # nepers; any less would make slow subnormal numbers


class Links(NamedTuple):
    """Those of some sites in a row. Gains are at full power, in units of the point's noise."""

    site: Array  # [sites] each one's index in the instance
    free: Array  # [sites] and among the free sites, -1 for a fixed one
    first_link: Array  # [sites + 1]
    point: Array  # [links]
    direction: Array
    delay_us: Array
    wanted_in: Array  # a bit for each window, under a hard guard interval
    gain: Array
    harmful_gain: Array  # where the link is not wanted


@inline
def rows_of(links: Links, at: int) -> range:
    """Those of the batch's site `at`."""
    return range(np.uint64(links.first_link[at]), np.uint64(links.first_link[at + 1]))


class LinkBatches:
    """Iterating gives `Links` for all sites in order.

    A point's strongest links open its windows. `opener` [points, windows] has their sites, or -1, and
    `opens_us` their delays.
    """

    def __init__(self, instance: Instance, rules: Rules) -> None:
        links, fixed = instance.links, fixed_sites(instance)
        if (links["site"][1:] < links["site"][:-1]).any():
            first_row = first_rows(links["site"], instance.site_count).astype(np.int64)
            order = sorted_rows(links["site"], first_row, first_row[-1])
            links = {name: column[order] for name, column in links.items()}
        self._links, self._peak_dbw = links, instance.sites["max_dbw"]
        self._noise_dbw = instance.points["noise_dbw"]
        self._free = np.where(fixed, -1, np.cumsum(~fixed) - 1)
        self._first_link = np.searchsorted(links["site"], np.arange(len(fixed) + 1, dtype=np.int32))
        cuts = np.searchsorted(self._first_link, np.arange(0, len(links["site"]), BATCH_LINKS))
        self._spans = list(itertools.pairwise(sorted({0, *cuts.tolist(), len(fixed)})))
        self.opener, self.opens_us = self._openers(rules.searched_windows)
        self._wanted_in = self._windows(float(rules.guard_us))
        is_small = len(links["site"]) <= MOST_HELD_LINKS
        self._held = list(itertools.starmap(self._batch, self._spans)) if is_small else None

    def __iter__(self) -> Iterator[Links]:
        return iter(self._held or itertools.starmap(self._batch, self._spans))

    def __len__(self) -> int:
        """Of links, not of batches."""
        return len(self._wanted_in)

    def without_gains(self) -> Iterator[Links]:
        return (self._batch(first, stop, with_gains=False) for first, stop in self._spans)

    def of_free_sites(self, points: Array) -> Links:
        """In one batch, and only those to the points of a mask."""
        whole = self._batch(0, len(self._free))
        free = whole.free.repeat(np.diff(whole.first_link))
        keep, site = (free >= 0) & points[whole.point], np.flatnonzero(self._free >= 0)
        first_link = np.searchsorted(free[keep], np.arange(len(site) + 1))
        return Links(site, self._free[site], first_link, *(column[keep] for column in whole[3:]))

    def _rows(self, first: int, stop: int) -> tuple[slice, Array]:
        first_link = self._first_link[first : stop + 1]
        return slice(first_link[0], first_link[-1]), first_link - first_link[0]

    def _batch(self, first: int, stop: int, with_gains: bool = True) -> Links:
        links, (rows, first_link) = self._links, self._rows(first, stop)
        point, peak_dbw = links["point"][rows], self._peak_dbw[first:stop]
        gains = [
            _gains(first_link, peak_dbw, point, links[name][rows].astype(float), self._noise_dbw)
            for name in ("loss_db", "interference_loss_db")
            if name in links and with_gains
        ] or [np.empty(0)]
        return Links(
            site=np.arange(first, stop),
            free=self._free[first:stop],
            first_link=first_link,
            point=point,
            direction=links["direction"][rows],
            delay_us=links["delay_us"][rows].astype(float),
            wanted_in=self._wanted_in[rows],
            gain=gains[0],
            harmful_gain=gains[-1],
        )

    def _openers(self, servers: int) -> tuple[Array, Array]:
        links, shape = self._links, (len(self._noise_dbw), servers)
        ranked_dbw, opening = np.full(shape, -np.inf), np.full(shape, -1)
        for first, stop in self._spans:
            rows, first_link = self._rows(first, stop)
            strength_dbw = self._peak_dbw[first:stop].repeat(np.diff(first_link)) - links["loss_db"][rows]
            _rank(links["point"][rows], strength_dbw, rows.start, ranked_dbw, opening)
        opener, opens_us, is_open = np.full(shape, -1), np.full(shape, np.inf), opening >= 0
        opener[is_open], opens_us[is_open] = (links[name][opening[is_open]] for name in ("site", "delay_us"))
        return opener, opens_us

    def _windows(self, guard_us: float) -> Array:
        links, opens_us = self._links, self.opens_us
        wanted_in = np.empty(len(links["site"]), np.uint8)
        for rows, _ in itertools.starmap(self._rows, self._spans):
            delay_us = links["delay_us"][rows].astype(float)
            _mark_wanted(links["point"][rows], delay_us, opens_us, guard_us, wanted_in[rows])
        return wanted_in


@jit
def _gains(first_link: Array, peak_dbw: Array, point: Array, loss_db: Array, noise_dbw: Array) -> Array:
    gain = np.zeros(len(point) + LANES)
    for site in range(len(peak_dbw)):
        for link in range(np.uint64(first_link[site]), np.uint64(first_link[site + 1])):
            gain[link] = (peak_dbw[site] - loss_db[link] - noise_dbw[np.uint32(point[link])]) * _NEPERS_PER_DB
    for at in range(0, len(point), LANES):
        nepers = simd.load(gain, at)
        simd.store(gain, at, simd.where(nepers > _SILENCE, simd_math.exp(simd.maximum(nepers, _SILENCE)), 0))
    return gain[: len(point)]


@jit
def _rank(point: Array, strength_dbw: Array, first_link: int, ranked_dbw: Array, opening: Array) -> None:
    """Links come by site, which settles ties."""
    last = ranked_dbw.shape[1] - 1
    for link in range(len(point)):
        here, rank = np.uint32(point[link]), last
        if strength_dbw[link] > ranked_dbw[here, np.uint32(last)]:
            while rank > 0 and strength_dbw[link] > ranked_dbw[here, rank - 1]:
                ranked_dbw[here, rank] = ranked_dbw[here, rank - 1]
                opening[here, rank] = opening[here, rank - 1]
                rank -= 1
            ranked_dbw[here, rank], opening[here, rank] = strength_dbw[link], first_link + link


@jit
def _mark_wanted(point: Array, delay_us: Array, opens_us: Array, guard_us: float, wanted_in: Array) -> None:
    for link in range(len(point)):
        here, windows = np.uint32(point[link]), 0
        for window in range(opens_us.shape[1]):
            lag_us = delay_us[link] - opens_us[here, window]
            windows |= ((lag_us >= 0) & (lag_us <= guard_us)) << window
        wanted_in[link] = windows
