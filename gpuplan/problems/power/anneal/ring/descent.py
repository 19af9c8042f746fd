"""The exact descent that ends a search: each site in turn takes its best diagram, until none gains.

It runs on the host in float64 for either back end. It is one short sequential chain, and it settles the
points that the chains' fixed point left within a hair of their threshold.
"""

from collections.abc import Iterable

import numpy as np

from gpuplan.backend.jit import inline, jit
from gpuplan.core.instance import DIRECTIONS, Array
from gpuplan.problems.power.anneal.best_ring import best_ring
from gpuplan.problems.power.anneal.links import Links, rows_of
from gpuplan.problems.power.anneal.model import Model
from gpuplan.search.budget import Budget
from gpuplan.search.lateness import IsLate


def descend(model: Model, batches: Iterable[Links], level: Array, is_late: IsLate) -> tuple[Array, float]:
    """Improve `level` [sites, 36] to a local optimum or until it is late.

    Returns the levels and the weight that they cover.
    """
    least_gain = 1e-12 * float(model.weight.sum())
    margin, covered = measure(model, batches, level)
    while not is_late():
        trial, changes = level.copy(), 0
        for links in batches:
            if is_late():
                break
            changes += _improve(model, links, trial, margin, least_gain)
        if not changes:
            break
        # Afresh, so that no rounding carries over from sweep to sweep.
        margin, trial_covered = measure(model, batches, trial)
        if trial_covered <= covered:
            break
        level, covered = trial, trial_covered
    return level, covered


def steepest(model: Model, links: Links, level: Array, budget: Budget) -> None:
    """The paper's local search, in place. A sweep tries every site, and moves the one that gains most.

    `links` are those of all free sites.
    """
    (margin, covered), ring = measure(model, [links], level), np.empty(DIRECTIONS, np.uint8)
    least_gain = 1e-12 * float(model.weight.sum())
    while not budget.is_spent and budget.take(1):
        budget.note(covered)
        site = _best_move(model, links, level, margin, 0, len(level), least_gain, ring)
        if site < 0:
            return
        before = level[site].copy()
        _move(model, links, level, margin, site, ring)
        covered, earlier = float(model.weight @ (margin.max(axis=1) >= 0)), covered
        if covered <= earlier:  # the gain was rounding, at an exact tie
            level[site] = before
            return


def measure(model: Model, batches: Iterable[Links], level: Array) -> tuple[Array, float]:
    margin, power = model.base_wanted - model.base_harm, model.power[level]
    for links in batches:
        _add_sites(model, links, power, margin)
    return margin, float(model.weight[margin.max(axis=1) >= 0].sum())


@inline
def _shift(model: Model, links: Links, margin: Array, at: int, change: Array) -> None:
    """Move the margins by a change in power [36] of the batch's site `at`."""
    for link in rows_of(links, at):
        power = change[links.direction[link]]
        if power != 0:
            less, more = -links.harmful_gain[link] * power, links.gain[link] * model.per_threshold * power
            point, wanted_in = np.uint32(links.point[link]), links.wanted_in[link]
            for window in range(margin.shape[1]):
                margin[point, window] += more if wanted_in >> window & 1 else less


@jit
def _add_sites(model: Model, links: Links, power: Array, margin: Array) -> None:
    for at, site in enumerate(links.free):
        if site >= 0:
            _shift(model, links, margin, at, power[site])


@inline
def _levels_below(power: Array, limit: float) -> int:
    low, high = 0, len(power)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if power[middle] < limit else (low, middle)
    return low


@inline
def _price_levels(model: Model, links: Links, margin: Array, at: int, ring: Array, gain: Array) -> None:
    """Fill `gain` [36, levels + 2] with the weight that each direction loses at each level, negated."""
    gain[:] = 0
    for link in rows_of(links, at):
        point, direction = np.uint32(links.point[link]), links.direction[link]
        wanted_gain, harmful_gain = links.gain[link] * model.per_threshold, links.harmful_gain[link]
        if margin[point, 0] > wanted_gain + harmful_gain:
            continue
        helped = harmed = -np.inf
        for window in range(margin.shape[1]):
            if links.wanted_in[link] >> window & 1:
                helped = max(helped, margin[point, window])
            else:
                harmed = max(harmed, margin[point, window])
        helped -= wanted_gain * model.power[ring[direction]]
        harmed += harmful_gain * model.power[ring[direction]]
        if helped >= 0 or harmed >= harmful_gain or (harmed < 0 and helped + wanted_gain < 0):
            continue
        opens = _levels_below(model.power, -helped / wanted_gain)
        closes = 0 if harmed < 0 else _levels_below(model.power, np.nextafter(harmed / harmful_gain, 2.0))
        if closes < opens:
            gain[direction, closes] -= model.weight[point]
            gain[direction, opens] += model.weight[point]
    for direction in range(DIRECTIONS):
        for level in range(1, gain.shape[1]):
            gain[direction, level] += gain[direction, level - 1]


@inline
def _price_site(model: Model, links: Links, margin: Array, at: int, ring: Array, gain: Array) -> float:
    """Fill `gain` for a site, and return what its diagram of now gains."""
    _price_levels(model, links, margin, at, ring, gain)
    now = 0.0
    for direction in range(DIRECTIONS):
        now += gain[direction, ring[direction]]
        gain[direction, model.ceiling[links.free[at], direction] + 1 :] = -np.inf
    return now


@jit
def _best_move(
    model: Model,
    links: Links,
    level: Array,
    margin: Array,
    first: int,
    stop: int,
    least_gain: float,
    best: Array,
) -> int:
    """Of the batch's sites `first` to `stop`, the one that gains most, or -1. `best` gets its diagram."""
    gain, ring, chosen = np.empty((DIRECTIONS, model.shape.levels + 2)), np.empty(DIRECTIONS, np.uint8), -1
    for at in range(first, stop):
        now, off = _price_site(model, links, margin, at, level[links.free[at]], gain), 0.0
        for direction in range(DIRECTIONS):
            off, ring[direction] = off + gain[direction, 0], 0
        most = best_ring(gain, model.shape, max(now + least_gain, off), ring)
        if most > now + least_gain:
            chosen, least_gain = at, most - now
            for direction in range(DIRECTIONS):
                best[direction] = ring[direction]
    return chosen


@jit
def _move(model: Model, links: Links, level: Array, margin: Array, at: int, ring: Array) -> None:
    site, change = links.free[at], np.empty(DIRECTIONS)
    for direction in range(DIRECTIONS):
        change[direction] = model.power[ring[direction]] - model.power[level[site, direction]]
        level[site, direction] = ring[direction]
    _shift(model, links, margin, at, change)


@jit
def _improve(model: Model, links: Links, level: Array, margin: Array, least_gain: float) -> int:
    """Give the batch's free sites their best diagrams, and return how many changed."""
    ring, changes = np.empty(DIRECTIONS, np.uint8), 0
    for at, site in enumerate(links.free):
        if site >= 0 and _best_move(model, links, level, margin, at, at + 1, least_gain, ring) >= 0:
            _move(model, links, level, margin, at, ring)
            changes += 1
    return changes
