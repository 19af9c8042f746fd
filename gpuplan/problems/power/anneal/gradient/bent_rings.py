"""The best legal diagram within a few levels of a given one, as a longest path over pairs of neighbours.

A limit on bends ties three directions together, so a path's state is the levels of the last two. Looking only
near the given diagram keeps the states few, however fine the steps are.
"""

from typing import NamedTuple

import numpy as np

from gpuplan.backend.extremes import ends_of, where_highest
from gpuplan.backend.jit import NONE, inline, jit, subroutine
from gpuplan.core.instance import DIRECTIONS, Array

REACH = 3
CHOICES = 2 * REACH + 1
"""Choice c of a direction is its given level + c - REACH."""


class Limits(NamedTuple):
    """The legal diagrams, in steps. Level 0 is off; level `levels` is a site's maximum."""

    levels: int
    band: int  # how many consecutive levels one diagram may use
    adjacent: int
    bend: int


@jit
def best_nearby_ring(gain: Array, around: Array, limits: Limits, to_beat: float, ring: Array) -> float:
    """Write into `ring` the diagram that gains most, if more than `to_beat`; return the higher of the two.

    `gain` [36, CHOICES] is -inf where a choice is not allowed. The ring cut open gives a bound for each way
    of closing it, which spares nearly all of them.
    """
    banded = np.empty((DIRECTIONS, CHOICES))
    paths = np.empty((DIRECTIONS + 1, CHOICES, CHOICES))
    came_from = np.empty((DIRECTIONS + 1, CHOICES, CHOICES), np.int64)
    bound, (lowest, highest) = np.empty(CHOICES**2), ends_of(around)
    first_floor = int(max(lowest - REACH, highest - REACH - limits.band + 1))
    last_floor = int(max(first_floor, min(lowest + REACH, highest + REACH - limits.band + 1)))
    for floor in range(first_floor, last_floor + 1):
        if _keep_band(gain, around, floor, limits.band, banded) <= to_beat:
            continue
        _longest_paths(banded, around, limits, NONE, paths, came_from)
        for pair in range(CHOICES**2):
            bound[pair] = paths[DIRECTIONS, pair // CHOICES, pair % CHOICES]
        for _ in range(CHOICES**2):
            pair = where_highest(bound)
            if bound[pair] <= to_beat:
                break
            before, last, bound[pair] = pair // CHOICES, pair % CHOICES, -np.inf
            _longest_paths(banded, around, limits, pair, paths, came_from)
            if paths[DIRECTIONS, before, last] > to_beat:
                to_beat = paths[DIRECTIONS, before, last]
                for step in range(DIRECTIONS, 0, -1):
                    ring[step - 1] = around[step - 1] + last - REACH
                    before, last = came_from[step, before, last], before
    return to_beat


@inline
def _keep_band(gain: Array, around: Array, floor: int, band: int, banded: Array) -> float:
    """Copy the gains of the levels from `floor` on, and return a bound on any diagram among them."""
    bound = 0.0
    for direction in range(DIRECTIONS):
        most = -np.inf
        for choice in range(CHOICES):
            inside = 0 <= around[direction] + choice - REACH - floor < band
            banded[direction, choice] = gain[direction, choice] if inside else -np.inf
            most = max(most, banded[direction, choice])
        bound += most
    return bound


@subroutine
def _longest_paths(
    gain: Array, around: Array, limits: Limits, start: int, paths: Array, came_from: Array
) -> None:
    """`paths[d + 1, b, c]` gets the best gain that ends in choice b of direction d - 1 and c of d.

    The paths start from one such pair of the last two directions, or from any if `start` is -1.
    """
    for pair in range(CHOICES**2):
        paths[0, pair // CHOICES, pair % CHOICES] = 0 if start < 0 or start == pair else -np.inf
    for direction in range(DIRECTIONS):
        turn = around[direction] - around[direction - 1]
        bend = turn - around[direction - 1] + around[direction - 2]
        for before in range(CHOICES):
            for choice in range(CHOICES):
                most, straight = -np.inf, 2 * before - choice - bend
                if abs(turn + choice - before) <= limits.adjacent:
                    for earlier in range(
                        max(0, straight - limits.bend), min(CHOICES, straight + limits.bend + 1)
                    ):
                        if paths[direction, earlier, before] > most:
                            most = paths[direction, earlier, before]
                            came_from[direction + 1, before, choice] = earlier
                paths[direction + 1, before, choice] = most + gain[direction, choice]


def rounded_rings(wanted_level: Array, ceiling: Array, limits: Limits) -> Array:
    """Legal diagrams [sites, 36] near fractional levels, by the sum of squares.

    One that is far from legal is flattened until it has a legal neighbour. A site is off if it is wanted off
    all round (-inf), or if its caps leave it no diagram.
    """
    rings = np.zeros(ceiling.shape, np.uint8)
    site = np.flatnonzero((wanted_level.max(axis=1) > -np.inf) & (ceiling.min(axis=1) > 0))
    wanted = np.clip(wanted_level[site], 1, ceiling[site])
    while len(site):
        around = np.rint(wanted).astype(np.int64)
        level = around[..., None] + np.arange(-REACH, REACH + 1)
        is_allowed = (level >= 1) & (level <= ceiling[site, :, None])
        gain = np.where(is_allowed, -((level - wanted[..., None]) ** 2), -np.inf)
        best = [
            best_nearby_ring(gain[at], around[at], limits, -np.inf, rings[own]) for at, own in enumerate(site)
        ]
        site, wanted = site[np.isinf(best)], wanted[np.isinf(best)]
        lowest = wanted.min(axis=1, keepdims=True)
        wanted = lowest + 0.85 * (wanted - lowest)
    return rings
