"""The descent that ends a gradient search: each site in turn takes the best diagram near its own.

Rounding to steps tips many of the points that the search held just above their threshold. These exact ring
moves win them back. They run on the host in float64, for either back end, and leave the delays as they are.
A pass keeps the windows' openers as it found them, so only the judging between two passes is exact.
"""

import math
from typing import NamedTuple

import numpy as np

from gpuplan.backend.jit import inline, int64, jit
from gpuplan.core.instance import DIRECTIONS, Array, Instance
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.power.anneal.gradient.bent_rings import CHOICES, REACH, Limits, best_nearby_ring
from gpuplan.problems.power.anneal.gradient.limits import FULL_LOAD
from gpuplan.problems.power.anneal.links import LinkBatches, Links, rows_of
from gpuplan.problems.power.reception import (
    NEPERS_PER_DB,
    Echoes,
    Spread,
    echoes_of,
    mean_over_median_db,
    spread_of,
    wanted_share,
)
from gpuplan.problems.power.rules import Rules, plan_of
from gpuplan.problems.power.scoring.sync import Synchroniser
from gpuplan.search.lateness import IsLate

# A point counts in part within this of its threshold, which lets several sites win it together.
RAMPS_DB = (0.4, 0.2, 0.1)


class Choices(NamedTuple):
    """What the sites may send."""

    limits: Limits
    power: Array  # [levels + 1] as a share of the maximum
    ceiling: Array  # [sites, 36] the highest level allowed
    fixed: Array  # [sites]
    fixed_power: Array  # [sites, 36] of those that are fixed
    fixed_dbw: Array  # the same as ERPs
    power_cost: Array  # [sites] the weight that full power costs in one direction
    protected_gain: Array  # [protected, sites] as in `Loads`
    protected_direction: Array


class _Listeners(NamedTuple):
    weight: Array  # [points]
    total_weight: float
    silence_opens: bool  # whether a site that is off still opens windows
    wanted_scale: float  # from a link's gain to its mean over the threshold
    harmful_scale: float  # and to its mean
    echoes: Echoes
    spread: Spread


class _Standing(NamedTuple):
    """How each point stands under a plan."""

    sent: Array  # [sites, 36] as a share of the maximum
    added_us: Array  # [sites]
    windows: Array  # [points] none for one without weight
    opener: Array  # [points, windows]
    opens_us: Array  # [points, windows]
    sums: Array  # [points, windows, 4] the wanted powers, their squares, and the same of the unwanted
    margin: Array  # [points] in nepers, of the best window
    slack: Array  # [points, 2] changes of wanted and unwanted power that are too small to matter
    load: Array  # [protected]


class Polisher:
    def __init__(self, instance: Instance, rules: Rules) -> None:
        self._batches, self._rules = LinkBatches(instance, rules), rules
        self._max_dbw, self._synchroniser = instance.sites["max_dbw"], Synchroniser(instance, rules)
        weight, mean_db = instance.points["weight"], mean_over_median_db(rules)
        self._listeners = _Listeners(
            weight=weight,
            total_weight=float(weight.sum()),
            silence_opens=rules.sync == "nominal",
            wanted_scale=10 ** ((mean_db - rules.sir_db) / 10),
            harmful_scale=10 ** (mean_db / 10),
            echoes=echoes_of(rules),
            spread=spread_of(rules),
        )

    def descend(
        self, choices: Choices, level: Array, added_us: Array, is_late: IsLate
    ) -> tuple[Array, Array]:
        """Improve `level` [sites, 36] until no move does or it is late.

        Returns the levels, and which points they cover. No move adds to a load beyond its limit.
        """
        ramps = [ramp_db * NEPERS_PER_DB for ramp_db in RAMPS_DB]
        best, most, trial, last = (level, np.zeros(0, bool)), -math.inf, level.copy(), -math.inf
        while True:
            ramp, is_sharp = (ramps.pop(0), False) if ramps else (0.0, True)
            standing = self._standing(choices, trial, added_us, ramp)
            worth = self._worth(choices, standing)
            if worth > most:
                best, most = (trial.copy(), standing.margin >= 0), worth
            if worth <= last or is_late():
                return best
            last = worth if is_sharp else last
            for links in self._batches:
                if not is_late():
                    _improve(self._listeners, links, choices, standing, ramp, trial)

    def simplify(self, choices: Choices, level: Array, added_us: Array, plain: Array) -> Array:
        """Give each site its `plain` diagram, as it is or shifted as a whole, where that loses nothing."""
        simple, standing = level.copy(), self._standing(choices, level, added_us, 0.0)
        least_worth = self._worth(choices, standing) - TIE * self._listeners.total_weight
        for links in self._batches:
            _simplify(self._listeners, links, choices, standing, plain, simple)
        return (
            simple
            if self._worth(choices, self._standing(choices, simple, added_us, 0.0)) >= least_worth
            else level
        )

    def _worth(self, choices: Choices, standing: _Standing) -> float:
        covered = self._listeners.weight[standing.margin >= 0].sum()
        return float(covered - choices.power_cost @ standing.sent.sum(axis=1))

    def _openers(self, choices: Choices, level: Array, added_us: Array) -> tuple[Array, Array]:
        """[points, windows]: their sites, and when they arrive. Ties must fall as they do for the scorer."""
        if self._rules.sync == "nominal":
            return self._batches.opener, self._batches.opens_us + added_us[self._batches.opener]
        free_dbw = self._rules.dbw_of(level, self._max_dbw[:, None])
        erp_dbw = np.where(choices.fixed[:, None], choices.fixed_dbw, free_dbw)
        openers = self._synchroniser.openers(plan_of(erp_dbw, added_us))
        return openers.site.astype(np.int64), openers.opens_us(added_us)

    def _standing(self, choices: Choices, level: Array, added_us: Array, ramp: float) -> _Standing:
        """Afresh, so that no rounding carries over from sweep to sweep."""
        sent, (opener, opens_us) = sent_by(choices, level), self._openers(choices, level, added_us)
        points, windows = opener.shape
        standing = _Standing(
            sent=sent,
            added_us=added_us,
            windows=(opener >= 0).sum(axis=1) * (self._listeners.weight > 0),
            opener=opener,
            opens_us=opens_us,
            sums=np.zeros((points, windows, 4)),
            margin=np.empty(points),
            slack=np.empty((points, 2)),
            load=(choices.protected_gain * sent[np.arange(len(sent)), choices.protected_direction]).sum(
                axis=1
            ),
        )
        for links in self._batches:
            _add_up(self._listeners, links, standing)
        _judge_all(self._listeners, standing, ramp)
        return standing


def sent_by(choices: Choices, level: Array) -> Array:
    return np.where(choices.fixed[:, None], choices.fixed_power, choices.power[level])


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
def _judge(listeners: _Listeners, standing: _Standing, point: int, ramp: float) -> None:
    """Work out a point's margin and slack from its sums."""
    sums, best, wanted_slack, unwanted_slack = standing.sums[point], -np.inf, np.inf, np.inf
    spread = listeners.spread
    for window in range(standing.windows[point]):
        margin = _margin(spread, sums[window, 0], sums[window, 1], sums[window, 2], sums[window, 3])
        # No change in a sum moves the margin by much more than this many times its share.
        share = -math.expm1(-max(abs(margin) - ramp, 0.0) / (1.5 + spread.quantile))
        wanted, unwanted = share * sums[window, 0], share * (1 + sums[window, 2])
        if margin > max(best, 0.0):
            wanted_slack, unwanted_slack = wanted, unwanted
        elif best <= 0:
            wanted_slack, unwanted_slack = min(wanted_slack, wanted), min(unwanted_slack, unwanted)
        best = max(best, margin)
    standing.margin[point] = best
    standing.slack[point, 0] = wanted_slack
    standing.slack[point, 1] = unwanted_slack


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
    listeners: _Listeners,
    standing: _Standing,
    point: int,
    link: tuple[float, float, float],
    old: float,
    new: float,
) -> None:
    wanted_gain, harmful_gain, arrival_us = link
    for window in range(standing.windows[point]):
        share = wanted_share(listeners.echoes, arrival_us - standing.opens_us[point, window])
        sums = standing.sums[point, window]
        sums[0], sums[1], sums[2], sums[3] = _changed(
            sums, share * wanted_gain, (1 - share) * harmful_gain, old, new
        )


@inline
def _signal(
    listeners: _Listeners, links: Links, standing: _Standing, at: int, link: int
) -> tuple[float, float, float]:
    """The wanted and the harmful gain, and the arrival, of a link of the batch's site `at`."""
    return (
        links.gain[link] * listeners.wanted_scale,
        links.harmful_gain[link] * listeners.harmful_scale,
        links.delay_us[link] + standing.added_us[links.site[at]],
    )


@jit
def _add_up(listeners: _Listeners, links: Links, standing: _Standing) -> None:
    for at, site in enumerate(links.site):
        for link in rows_of(links, at):
            signal = _signal(listeners, links, standing, at, link)
            power = standing.sent[site, links.direction[link]]
            _change(listeners, standing, links.point[link], signal, 0.0, power)


@jit
def _judge_all(listeners: _Listeners, standing: _Standing, ramp: float) -> None:
    for point in range(len(listeners.weight)):
        _judge(listeners, standing, point, ramp)


@inline
def _matters(standing: _Standing, point: int, signal: tuple[float, float, float], change: float) -> bool:
    return bool(
        signal[0] * change > standing.slack[point, 0] or signal[1] * change > standing.slack[point, 1]
    )


@inline
def _price(
    listeners: _Listeners, links: Links, standing: _Standing, ramp: float, at: int, power: Array, gain: Array
) -> None:
    """Add to `gain` the weight that a site covers at each `power`. Both are [36, CHOICES + 1], off last."""
    for link in rows_of(links, at):
        point, direction = links.point[link], links.direction[link]
        old, signal = standing.sent[links.site[at], direction], _signal(listeners, links, standing, at, link)
        if not _matters(
            standing,
            point,
            signal,
            max(old, max(power[direction, CHOICES - 2], power[direction, CHOICES - 1]) - old),
        ):
            continue
        wanted_gain, harmful_gain, arrival_us = signal
        for choice in range(CHOICES + 1):
            new, best = power[direction, choice], -np.inf
            for window in range(standing.windows[point]):
                if (
                    new == 0
                    and standing.opener[point, window] == links.site[at]
                    and not listeners.silence_opens
                ):
                    continue
                share = wanted_share(listeners.echoes, arrival_us - standing.opens_us[point, window])
                wanted, harmful = share * wanted_gain, (1 - share) * harmful_gain
                sums = _changed(standing.sums[point, window], wanted, harmful, old, new)
                if best < ramp:
                    best = max(best, _margin(listeners.spread, sums[0], sums[1], sums[2], sums[3]))
            counts = min(max(0.75 + 0.5 * best / ramp, 0.0), 1.0) if ramp else 1.0 * (best >= 0)
            gain[direction, choice] += listeners.weight[point] * counts


@inline
def _charge(choices: Choices, standing: _Standing, site: int, power: Array, gain: Array) -> None:
    """Take the watts off `gain`, and rule out what a limit has no room for."""
    for direction in range(DIRECTIONS):
        for choice in range(CHOICES + 1):
            gain[direction, choice] -= choices.power_cost[site] * power[direction, choice]
    for limit in range(len(standing.load)):
        direction, room = choices.protected_direction[limit, site], max(FULL_LOAD - standing.load[limit], 0.0)
        for choice in range(CHOICES):
            if (power[direction, choice] - standing.sent[site, direction]) * choices.protected_gain[
                limit, site
            ] > room:
                gain[direction, choice] = -np.inf


@inline
def _move(
    listeners: _Listeners,
    links: Links,
    choices: Choices,
    standing: _Standing,
    ramp: float,
    at: int,
    sent: Array,
) -> None:
    before = standing.sent[links.site[at]]
    for link in rows_of(links, at):
        point, old, new = links.point[link], before[links.direction[link]], sent[links.direction[link]]
        if new != old:
            signal = _signal(listeners, links, standing, at, link)
            _change(listeners, standing, point, signal, old, new)
            if _matters(standing, point, signal, 8 * abs(new - old)):
                _judge(listeners, standing, point, ramp)
    for limit in range(len(standing.load)):
        direction = choices.protected_direction[limit, links.site[at]]
        standing.load[limit] += (sent[direction] - before[direction]) * choices.protected_gain[
            limit, links.site[at]
        ]
    for direction in range(DIRECTIONS):
        before[direction] = sent[direction]


@jit
def _improve(
    listeners: _Listeners, links: Links, choices: Choices, standing: _Standing, ramp: float, level: Array
) -> None:
    """Give the batch's sites their best diagrams nearby, or switch them off."""
    power, gain = np.zeros((DIRECTIONS, CHOICES + 1)), np.empty((DIRECTIONS, CHOICES + 1))
    around, ring, sent = np.empty(DIRECTIONS, np.int64), np.empty(DIRECTIONS, np.uint8), np.empty(DIRECTIONS)
    least_gain = 1e-12 * listeners.total_weight
    for at, site in enumerate(links.site):
        if choices.fixed[site]:
            continue
        for direction in range(DIRECTIONS):
            around[direction] = level[site, direction] or REACH
            for choice in range(CHOICES):
                option = around[direction] + choice - REACH
                power[direction, choice] = choices.power[min(max(option, 1), choices.limits.levels)]
                gain[direction, choice] = 0 if 1 <= option <= choices.ceiling[site, direction] else -np.inf
            gain[direction, CHOICES], ring[direction] = 0, 0
        _price(listeners, links, standing, ramp, at, power, gain)
        _charge(choices, standing, site, power, gain)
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
            _move(listeners, links, choices, standing, ramp, at, sent)


@jit
def _simplify(
    listeners: _Listeners, links: Links, choices: Choices, standing: _Standing, plain: Array, level: Array
) -> None:
    """The shifts are those around the diagram's mean over its links, and none at all, which wins a tie."""
    power, gain = np.zeros((DIRECTIONS, CHOICES + 1)), np.empty((DIRECTIONS, CHOICES + 1))
    shifts, sent = np.zeros(CHOICES, np.int64), np.empty(DIRECTIONS)
    for at, site in enumerate(links.site):
        if choices.fixed[site] or not (plain[site, 0] and level[site, 0]):
            continue
        apart = 0
        for link in rows_of(links, at):
            apart += int64(level[site, links.direction[link]]) - int64(plain[site, links.direction[link]])
        apart //= max(1, len(rows_of(links, at)))
        for choice in range(CHOICES):
            shifts[choice] = (apart + choice - REACH) * (choice != (CHOICES - 1) * (apart < 0))
            for direction in range(DIRECTIONS):
                option = plain[site, direction] + shifts[choice]
                power[direction, choice] = choices.power[min(max(option, 1), choices.limits.levels)]
                gain[direction, choice] = 0 if 1 <= option <= choices.ceiling[site, direction] else -np.inf
                power[direction, CHOICES], gain[direction, CHOICES] = standing.sent[site, direction], 0
        _price(listeners, links, standing, 0.0, at, power, gain)
        _charge(choices, standing, site, power, gain)
        best, most = CHOICES, -np.inf
        for choice in range(CHOICES):
            lead = 0.0
            for direction in range(DIRECTIONS):
                lead += gain[direction, choice] - gain[direction, CHOICES]
            if lead >= 0 and (lead > most or (lead == most and shifts[choice] == 0)):
                best, most = choice, lead
        if best < CHOICES:
            for direction in range(DIRECTIONS):
                level[site, direction] = plain[site, direction] + shifts[best]
                sent[direction] = power[direction, best]
            _move(listeners, links, choices, standing, 0.0, at, sent)
