"""The best legal diagram through a table of gains, found exactly: the paper's neighbourhood search."""

from typing import NamedTuple

import numpy as np

from gpuplan.backend.extremes import where_highest
from gpuplan.backend.jit import NONE, jit, subroutine
from gpuplan.core.instance import DIRECTIONS, Array


class Shape(NamedTuple):
    """The legal diagrams. Level 0 is off; level `levels` is a site's maximum."""

    levels: int
    band: int  # how many consecutive levels one diagram may use
    adjacent: int  # the largest change from one direction to the next


@jit
def best_ring(gain: Array, shape: Shape, to_beat: float, ring: Array) -> float:
    """Write into `ring` the diagram that gains most, if more than `to_beat`; return the higher of the two.

    `gain` [36, levels + 1] is -inf where a level is not allowed. Off, level 0, is not considered. The
    paper solves a longest path for each band and each level of one direction. Nearly all are spared
    here, by the bound that the ring gives when cut open.
    """
    floors, band, adjacent = shape.levels - shape.band + 1, shape.band, shape.adjacent
    bound = np.empty(floors)
    ending_at = np.empty(band)
    paths = np.empty((DIRECTIONS + 1, band + 2 * adjacent))
    for floor in range(floors):
        bound[floor] = 0
        for direction in range(DIRECTIONS):
            most = -np.inf
            for level in range(np.uint64(1 + floor), np.uint64(1 + floor + band)):
                most = gain[direction, level] if gain[direction, level] > most else most
            bound[floor] += most
    for _ in range(floors):
        floor = 1 + where_highest(bound)
        if bound[floor - 1] <= to_beat:
            break
        bound[floor - 1] = -np.inf
        _longest_paths(gain, shape, floor, NONE, paths)
        for place in range(band):
            ending_at[place] = paths[DIRECTIONS, adjacent + place]
        for _ in range(band):
            held = where_highest(ending_at)
            if ending_at[held] <= to_beat:
                break
            ending_at[held] = -np.inf
            _longest_paths(gain, shape, floor, held, paths)
            if paths[DIRECTIONS, adjacent + held] > to_beat:
                to_beat = paths[DIRECTIONS, adjacent + held]
                for step in range(DIRECTIONS, 0, -1):
                    ring[step - 1] = floor + held
                    held += where_highest(paths[step - 1, held : held + 2 * adjacent + 1]) - adjacent
    return to_beat


@subroutine
def _longest_paths(gain: Array, shape: Shape, floor: int, held: int, paths: Array) -> None:
    """The best gain up to each place of each direction, from place `held` of the last, or any if it is -1."""
    band, adjacent = shape.band, shape.adjacent
    for step in range(DIRECTIONS + 1):
        for at in range(adjacent):
            paths[step, at] = paths[step, adjacent + band + at] = -np.inf
    for place in range(band):
        paths[0, adjacent + place] = 0 if held < 0 or held == place else -np.inf
    for step in range(DIRECTIONS):
        for place in range(band):
            most = -np.inf
            for at in range(np.uint64(place), np.uint64(place + 2 * adjacent + 1)):
                most = paths[step, at] if paths[step, at] > most else most
            paths[step + 1, adjacent + place] = most + gain[step, floor + place]


def nearest_rings(wanted_level: Array, ceiling: Array, shape: Shape) -> Array:
    """The legal diagrams [sites, 36] nearest to fractional levels, by the sum of squares.

    A site is off if it is wanted off all round (-inf), or if its caps leave it no diagram.
    """
    rings, level = np.zeros(ceiling.shape, np.uint8), np.arange(shape.levels + 1)
    for site in np.flatnonzero(wanted_level.max(axis=1) > -np.inf):
        distance = level - np.maximum(wanted_level[site, :, None], -shape.levels)
        best_ring(
            np.where(level <= ceiling[site, :, None], -(distance**2), -np.inf), shape, -np.inf, rings[site]
        )
    return rings
