"""The exact descent that ends a search: each site in turn takes its best diagram, until none gains.

It runs on the host in float64 for either back end. It is one short sequential chain, and it settles the
points that the chains' fixed point left within a hair of their threshold.
"""

import time

import numpy as np

from gpuplan.backend.jit import inline, jit
from gpuplan.instance import DIRECTIONS, Array
from gpuplan.problems.power.best_ring import best_ring
from gpuplan.problems.power.model import Model
from gpuplan.search.budget import Budget

_LINKS_BETWEEN_CLOCKS = 200_000


def descend(model: Model, level: Array, deadline: float) -> tuple[Array, float]:
    """Improve `level` [sites, 36] to a local optimum or until `time.perf_counter()` passes the deadline.

    Returns the levels and the weight that they cover.
    """
    sites = len(level)
    stride = max(1, sites * _LINKS_BETWEEN_CLOCKS // max(1, len(model.point)))
    least_gain = 1e-12 * float(model.weight.sum())
    margin, covered = measure(model, level)
    while time.perf_counter() < deadline:
        trial, changes = level.copy(), 0
        for first in range(0, sites, stride):
            if time.perf_counter() < deadline:
                changes += _improve(model, trial, margin, first, min(first + stride, sites), least_gain)
        if not changes:
            break
        # Afresh, so that no rounding carries over from sweep to sweep.
        margin, trial_covered = measure(model, trial)
        if trial_covered <= covered:
            break
        level, covered = trial, trial_covered
    return level, covered


def steepest(model: Model, level: Array, budget: Budget) -> None:
    """The paper's local search, in place. A sweep tries every site, and moves the one that gains most."""
    (margin, covered), ring = measure(model, level), np.empty(DIRECTIONS, np.uint8)
    least_gain = 1e-12 * float(model.weight.sum())
    while not budget.is_spent and budget.take(1):
        budget.note(covered)
        site = _best_move(model, level, margin, 0, len(level), least_gain, ring)
        if site < 0:
            return
        before = level[site].copy()
        _move(model, level, margin, site, ring)
        covered, earlier = float(model.weight @ (margin.max(axis=1) >= 0)), covered
        if covered <= earlier:  # the gain was rounding, at an exact tie
            level[site] = before
            return


def measure(model: Model, level: Array) -> tuple[Array, float]:
    margin = model.base_wanted - model.base_harm
    _add_sites(model, level, margin)
    return margin, float(model.weight[margin.max(axis=1) >= 0].sum())


@inline
def _shift(model: Model, margin: Array, site: int, change: Array) -> None:
    """Move the margins by a change in a site's power [36]."""
    for link in range(model.first_link[site], model.first_link[site + 1]):
        power = change[model.direction[link]]
        if power != 0:
            steps = (-model.harmful_gain[link] * power, model.wanted_gain[link] * power)
            point, wanted_in = np.uint64(model.point[link]), model.wanted_in[link]
            for window in range(margin.shape[1]):
                margin[point, window] += steps[1] if wanted_in >> window & 1 else steps[0]


@jit
def _add_sites(model: Model, level: Array, margin: Array) -> None:
    power = np.empty(DIRECTIONS)
    for site in range(len(level)):
        for direction in range(DIRECTIONS):
            power[direction] = model.power[level[site, direction]]
        _shift(model, margin, site, power)


@inline
def _levels_below(power: Array, limit: float) -> int:
    low, high = 0, len(power)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if power[middle] < limit else (low, middle)
    return low


@inline
def _price_levels(model: Model, margin: Array, site: int, ring: Array, gain: Array) -> None:
    """Fill `gain` [36, levels + 2] with the weight that each direction loses at each level, negated."""
    gain[:] = 0
    for link in range(model.first_link[site], model.first_link[site + 1]):
        point, direction = np.uint64(model.point[link]), model.direction[link]
        wanted_gain, harmful_gain = model.wanted_gain[link], model.harmful_gain[link]
        if margin[point, 0] > wanted_gain + harmful_gain:
            continue
        helped = harmed = -np.inf
        for window in range(margin.shape[1]):
            if model.wanted_in[link] >> window & 1:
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
        for at in range(1, gain.shape[1]):
            gain[direction, at] += gain[direction, at - 1]


@inline
def _price_site(model: Model, margin: Array, site: int, ring: Array, gain: Array) -> float:
    """Fill `gain` for a site, and return what its diagram of now gains."""
    _price_levels(model, margin, site, ring, gain)
    now = 0.0
    for direction in range(DIRECTIONS):
        now += gain[direction, ring[direction]]
        gain[direction, model.ceiling[site, direction] + 1 :] = -np.inf
    return now


@jit
def _best_move(
    model: Model, level: Array, margin: Array, first: int, stop: int, least_gain: float, best: Array
) -> int:
    """The site from `first` to `stop` that can gain most, or -1. `best` gets its diagram."""
    gain, ring, chosen = np.empty((DIRECTIONS, model.shape.levels + 2)), np.empty(DIRECTIONS, np.uint8), -1
    for site in range(first, stop):
        now, off = _price_site(model, margin, site, level[site], gain), 0.0
        for direction in range(DIRECTIONS):
            off, ring[direction] = off + gain[direction, 0], 0
        most = best_ring(gain, model.shape, max(now + least_gain, off), ring)
        if most > now + least_gain:
            chosen, least_gain = site, most - now
            for direction in range(DIRECTIONS):
                best[direction] = ring[direction]
    return chosen


@jit
def _move(model: Model, level: Array, margin: Array, site: int, ring: Array) -> None:
    change = np.empty(DIRECTIONS)
    for direction in range(DIRECTIONS):
        change[direction] = model.power[ring[direction]] - model.power[level[site, direction]]
        level[site, direction] = ring[direction]
    _shift(model, margin, site, change)


@jit
def _improve(model: Model, level: Array, margin: Array, first: int, stop: int, least_gain: float) -> int:
    """Give sites `first` to `stop` their best diagrams, and return how many changed."""
    ring, changes = np.empty(DIRECTIONS, np.uint8), 0
    for site in range(first, stop):
        if _best_move(model, level, margin, site, site + 1, least_gain, ring) >= 0:
            _move(model, level, margin, site, ring)
            changes += 1
    return changes
