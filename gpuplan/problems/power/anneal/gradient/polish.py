"""The descent that ends a gradient search: each site in turn takes the best diagram near its own.

Rounding to steps tips many of the points that the search held just above their threshold. These exact ring
moves win them back. They run on the host in float64, for either back end, and leave the delays as they are.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from gpuplan.backend.jit import inline, jit
from gpuplan.instance import DIRECTIONS, Array
from gpuplan.problems.common.links import first_rows
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.power.anneal.gradient.bent_rings import CHOICES, REACH, Limits, best_nearby_ring
from gpuplan.problems.power.reception import NEPERS_PER_DB, Reception, Spread, wanted_share

# A point counts in part within this of its threshold, which lets several sites win it together.
RAMPS_DB = (0.4, 0.2, 0.1)
_LINKS_BETWEEN_CLOCKS = 200_000


class Choices(NamedTuple):
    """What the sites may send."""

    limits: Limits
    power: Array  # [levels + 1] as a share of the maximum
    ceiling: Array  # [sites, 36] the highest level allowed
    fixed: Array  # [sites]
    fixed_power: Array  # [sites, 36] of those that are fixed


class _BySite(NamedTuple):
    first_link: Array  # [sites + 1]
    point: Array  # [links]
    direction: Array
    wanted_gain: Array
    harmful_gain: Array
    delay_us: Array


class _Standing(NamedTuple):
    """How each point stands under a plan."""

    sent: Array  # [sites, 36] as a share of the maximum
    added_us: Array  # [sites]
    opens_us: Array  # [points, windows]
    sums: Array  # [points, windows, 4] the wanted powers, their squares, and the same of the unwanted
    margin: Array  # [points] in nepers, of the best window
    slack: Array  # [points, 2] changes of wanted and unwanted power that are too small to matter


class Polisher:
    def __init__(self, reception: Reception, choices: Choices) -> None:
        self._reception, self._choices = reception, choices
        order = np.argsort(reception.site, kind="stable")
        point = np.repeat(np.arange(len(reception.weight), dtype=np.int32), np.diff(reception.first_link))
        columns = (
            point,
            reception.direction,
            reception.wanted_gain,
            reception.harmful_gain,
            reception.delay_us,
        )
        first_link = first_rows(reception.site, len(choices.fixed))
        self._by_site = _BySite(first_link, *(column[order] for column in columns))

    def descend(self, level: Array, added_us: Array, deadline: float) -> tuple[Array, float]:
        """Improve `level` [sites, 36] until no move does or `time.perf_counter()` passes the deadline.

        Returns the levels and the weight that they cover.
        """
        ramps = [ramp_db * NEPERS_PER_DB for ramp_db in RAMPS_DB]
        best, most, trial, last = level, -math.inf, level.copy(), -math.inf
        while True:
            ramp, is_sharp = (ramps.pop(0), False) if ramps else (0.0, True)
            standing = self._standing(trial, added_us, ramp)
            covered = float(self._reception.weight[standing.margin >= 0].sum())
            if covered > most:
                best, most = trial.copy(), covered
            if covered <= last or time.perf_counter() >= deadline:
                return best, most
            last = covered if is_sharp else last
            self._sweep(trial, standing, ramp, deadline)

    def _standing(self, level: Array, added_us: Array, ramp: float) -> _Standing:
        """Afresh, so that no rounding carries over from sweep to sweep."""
        choices, points = self._choices, len(self._reception.weight)
        windows = int(self._reception.windows.max(initial=1))
        standing = _Standing(
            sent=np.where(choices.fixed[:, None], choices.fixed_power, choices.power[level]),
            added_us=added_us,
            opens_us=np.empty((points, windows)),
            sums=np.zeros((points, windows, 4)),
            margin=np.empty(points),
            slack=np.empty((points, 2)),
        )
        _add_up(self._reception, standing, ramp)
        return standing

    def _sweep(self, level: Array, standing: _Standing, ramp: float, deadline: float) -> None:
        sites = len(level)
        stride = max(1, sites * _LINKS_BETWEEN_CLOCKS // max(1, len(self._reception.site)))
        for first in range(0, sites, stride):
            if time.perf_counter() < deadline:
                stop = min(first + stride, sites)
                _improve(self._reception, self._by_site, self._choices, standing, ramp, level, first, stop)


@inline
def _margin(spread: Spread, wanted: float, wanted_squares: float, unwanted: float, squares: float) -> float:
    """In nepers, and not negative where the window covers its point. `unwanted` is without the noise."""
    if wanted <= 0:
        return -np.inf
    unwanted = 1 + max(unwanted, 0.0)
    of_wanted = math.log1p(spread.excess * min(max(wanted_squares / wanted**2, 0.0), 1.0))
    of_unwanted = math.log1p(spread.excess * min(max(squares / unwanted**2, 0.0), 1.0))
    median = math.log(wanted / unwanted) + (of_unwanted - of_wanted) / 2
    return median - spread.quantile * math.sqrt(of_wanted + of_unwanted) + TIE


@inline
def _judge(reception: Reception, standing: _Standing, point: int, ramp: float) -> None:
    """Work out a point's margin and slack from its sums."""
    sums, best, wanted_slack, unwanted_slack = standing.sums[point], -np.inf, np.inf, np.inf
    spread = reception.spread
    for window in range(reception.windows[point]):
        margin = _margin(spread, sums[window, 0], sums[window, 1], sums[window, 2], sums[window, 3])
        # No change in a sum moves the margin by much more than this many times its share.
        share = -math.expm1(-max(abs(margin) - ramp, 0.0) / (1.5 + spread.quantile))
        wanted, unwanted = share * sums[window, 0], share * (1 + sums[window, 2])
        if margin > max(best, 0.0):
            wanted_slack, unwanted_slack = wanted, unwanted
        elif best <= 0:
            wanted_slack, unwanted_slack = min(wanted_slack, wanted), min(unwanted_slack, unwanted)
        best = max(best, margin)
    standing.margin[point], standing.slack[point, 0], standing.slack[point, 1] = (
        best,
        wanted_slack,
        unwanted_slack,
    )


@inline
def _changed(sums: Array, wanted: float, harmful: float, old: float, new: float) -> tuple[float, ...]:
    """A window's sums, once a link with these gains in it sends the power `new` in place of `old`."""
    more, more_squared = new - old, new * new - old * old
    return (
        sums[0] + wanted * more,
        sums[1] + wanted * wanted * more_squared,
        sums[2] + harmful * more,
        sums[3] + harmful * harmful * more_squared,
    )


@inline
def _change(
    reception: Reception,
    standing: _Standing,
    point: int,
    link: tuple[float, float, float],
    old: float,
    new: float,
) -> None:
    wanted_gain, harmful_gain, arrival_us = link
    for window in range(reception.windows[point]):
        share = wanted_share(reception.echoes, arrival_us - standing.opens_us[point, window])
        sums = standing.sums[point, window]
        sums[0], sums[1], sums[2], sums[3] = _changed(
            sums, share * wanted_gain, (1 - share) * harmful_gain, old, new
        )


@jit
def _add_up(reception: Reception, standing: _Standing, ramp: float) -> None:
    for point in range(len(reception.weight)):
        first, stop = reception.first_link[point], reception.first_link[point + 1]
        for window in range(reception.windows[point]):
            opener = first + window
            standing.opens_us[point, window] = (
                reception.delay_us[opener] + standing.added_us[reception.site[opener]]
            )
        for link in range(np.uint32(first), np.uint32(stop)):
            site = reception.site[link]
            arrival_us = reception.delay_us[link] + standing.added_us[site]
            signal = reception.wanted_gain[link], reception.harmful_gain[link], arrival_us
            _change(reception, standing, point, signal, 0.0, standing.sent[site, reception.direction[link]])
        _judge(reception, standing, point, ramp)


@inline
def _matters(links: _BySite, standing: _Standing, link: int, change: float) -> bool:
    slack = standing.slack[links.point[link]]
    return bool(links.wanted_gain[link] * change > slack[0] or links.harmful_gain[link] * change > slack[1])


@inline
def _price(
    reception: Reception,
    links: _BySite,
    standing: _Standing,
    ramp: float,
    site: int,
    power: Array,
    gain: Array,
) -> None:
    """Add to `gain` the weight that a site covers at each `power`. Both are [36, CHOICES + 1], off last."""
    for link in range(links.first_link[site], links.first_link[site + 1]):
        point, direction = links.point[link], links.direction[link]
        old = standing.sent[site, direction]
        if not _matters(links, standing, link, max(old, power[direction, CHOICES - 1] - old)):
            continue
        arrival_us = links.delay_us[link] + standing.added_us[site]
        for choice in range(CHOICES + 1):
            new, best = power[direction, choice], -np.inf
            for window in range(reception.windows[point]):
                share = wanted_share(reception.echoes, arrival_us - standing.opens_us[point, window])
                wanted, harmful = share * links.wanted_gain[link], (1 - share) * links.harmful_gain[link]
                sums = _changed(standing.sums[point, window], wanted, harmful, old, new)
                if best < ramp:
                    best = max(best, _margin(reception.spread, sums[0], sums[1], sums[2], sums[3]))
            counts = min(max(0.75 + 0.5 * best / ramp, 0.0), 1.0) if ramp else 1.0 * (best >= 0)
            gain[direction, choice] += reception.weight[point] * counts


@inline
def _move(
    reception: Reception, links: _BySite, standing: _Standing, ramp: float, site: int, sent: Array
) -> None:
    for link in range(links.first_link[site], links.first_link[site + 1]):
        point, old, new = (
            links.point[link],
            standing.sent[site, links.direction[link]],
            sent[links.direction[link]],
        )
        if new != old:
            signal = (
                links.wanted_gain[link],
                links.harmful_gain[link],
                links.delay_us[link] + standing.added_us[site],
            )
            _change(reception, standing, point, signal, old, new)
            if _matters(links, standing, link, 8 * abs(new - old)):
                _judge(reception, standing, point, ramp)
    for direction in range(DIRECTIONS):
        standing.sent[site, direction] = sent[direction]


@jit
def _improve(
    reception: Reception,
    links: _BySite,
    choices: Choices,
    standing: _Standing,
    ramp: float,
    level: Array,
    first: int,
    stop: int,
) -> None:
    """Give sites `first` to `stop` their best diagrams nearby, or switch them off."""
    power, gain = np.zeros((DIRECTIONS, CHOICES + 1)), np.empty((DIRECTIONS, CHOICES + 1))
    around, ring, sent = np.empty(DIRECTIONS, np.int64), np.empty(DIRECTIONS, np.uint8), np.empty(DIRECTIONS)
    least_gain = 1e-12 * reception.weight.sum()
    for site in range(first, stop):
        if choices.fixed[site]:
            continue
        for direction in range(DIRECTIONS):
            around[direction] = level[site, direction] or REACH
            for choice in range(CHOICES):
                option = around[direction] + choice - REACH
                power[direction, choice] = choices.power[min(max(option, 1), choices.limits.levels)]
                gain[direction, choice] = 0 if 1 <= option <= choices.ceiling[site, direction] else -np.inf
            gain[direction, CHOICES], ring[direction] = 0, 0
        _price(reception, links, standing, ramp, site, power, gain)
        now = off = 0.0
        for direction in range(DIRECTIONS):
            now += gain[direction, REACH if level[site, 0] else CHOICES]
            off += gain[direction, CHOICES]
        if (
            best_nearby_ring(gain, around, choices.limits, max(now + least_gain, off), ring)
            > now + least_gain
        ):
            for direction in range(DIRECTIONS):
                level[site, direction], sent[direction] = ring[direction], choices.power[ring[direction]]
            _move(reception, links, standing, ramp, site, sent)
