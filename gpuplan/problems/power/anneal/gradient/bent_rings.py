"""The best legal diagram within a few levels of a given one, as a longest path over pairs of neighbours.

A limit on bends ties three directions together, so a path's state is the levels of the last two. Looking only
near the given diagram keeps the states few, however fine the steps are.
"""

from typing import NamedTuple

import numpy as np

from gpuplan.backend.jit import inline, jit
from gpuplan.instance import DIRECTIONS, Array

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
    lowest, highest = around.min(), around.max()
    first_floor = max(lowest - REACH, highest - REACH - limits.band + 1)
    last_floor = max(first_floor, min(lowest + REACH, highest + REACH - limits.band + 1))
    for floor in range(first_floor, last_floor + 1):
        if _keep_band(gain, around, floor, limits.band, banded) <= to_beat:
            continue
        paths[0] = 0
        _longest_paths(banded, around, limits, paths, came_from)
        bound = paths[DIRECTIONS].copy().ravel()
        while bound.max() > to_beat:
            before, last = divmod(bound.argmax(), CHOICES)
            bound[before * CHOICES + last] = -np.inf
            paths[0] = -np.inf
            paths[0, before, last] = 0
            _longest_paths(banded, around, limits, paths, came_from)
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


@jit
def _longest_paths(gain: Array, around: Array, limits: Limits, paths: Array, came_from: Array) -> None:
    """`paths[d + 1, b, c]` gets the best gain that ends in choice b of direction d - 1 and c of d."""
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


@jit
def rounded_rings(wanted_level: Array, ceiling: Array, limits: Limits) -> Array:
    """Legal diagrams [sites, 36] near fractional levels, by the sum of squares.

    One that is far from legal is flattened until it has a legal neighbour. A site is off if it is wanted off
    all round (-inf), or if its caps leave it no diagram.
    """
    rings = np.zeros(ceiling.shape, np.uint8)
    wanted, gain, around = (
        np.empty(DIRECTIONS),
        np.empty((DIRECTIONS, CHOICES)),
        np.empty(DIRECTIONS, np.int64),
    )
    for site in range(len(rings)):
        if wanted_level[site].max() == -np.inf or ceiling[site].min() == 0:
            continue
        for direction in range(DIRECTIONS):
            wanted[direction] = max(1.0, min(wanted_level[site, direction], ceiling[site, direction]))
        while True:
            for direction in range(DIRECTIONS):
                around[direction] = round(wanted[direction])
                for choice in range(CHOICES):
                    level = around[direction] + choice - REACH
                    allowed = 1 <= level <= ceiling[site, direction]
                    gain[direction, choice] = -((level - wanted[direction]) ** 2) if allowed else -np.inf
            if best_nearby_ring(gain, around, limits, -np.inf, rings[site]) > -np.inf:
                break
            lowest = wanted.min()
            for direction in range(DIRECTIONS):
                wanted[direction] = lowest + 0.85 * (wanted[direction] - lowest)
    return rings
