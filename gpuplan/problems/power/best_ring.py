"""The best legal diagram through a table of gains, found exactly: the paper's neighbourhood search."""

from typing import NamedTuple

import numpy as np

from gpuplan.backend.jit import jit
from gpuplan.instance import DIRECTIONS, Array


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
    floors = shape.levels - shape.band + 1
    bound = np.zeros(floors)
    for floor in range(floors):
        for direction in range(DIRECTIONS):
            most = -np.inf
            for place in range(shape.band):
                most = max(most, gain[direction, 1 + floor + place])
            bound[floor] += most
    paths = np.full((DIRECTIONS + 1, shape.band + 2 * shape.adjacent), -np.inf)
    while bound.max() > to_beat:
        floor = 1 + int(bound.argmax())
        bound[floor - 1] = -np.inf
        ending_at = _longest_paths(gain, shape, floor, -1, paths).copy()
        while ending_at.max() > to_beat:
            held = int(ending_at.argmax())
            ending_at[held] = -np.inf
            total = _longest_paths(gain, shape, floor, held, paths)[held]
            if total > to_beat:
                to_beat = total
                for step in range(DIRECTIONS, 0, -1):
                    ring[step - 1] = floor + held
                    before = paths[step - 1, held : held + 2 * shape.adjacent + 1]
                    held += int(before.argmax()) - shape.adjacent
    return to_beat


@jit
def _longest_paths(gain: Array, shape: Shape, floor: int, held: int, paths: Array) -> Array:
    """The best gain up to each place of direction 35, from place `held` there, or from any if it is -1."""
    band, adjacent = shape.band, shape.adjacent
    for place in range(band):
        paths[0, adjacent + place] = 0 if held < 0 or held == place else -np.inf
    for step in range(DIRECTIONS):
        for place in range(band):
            most = -np.inf
            for at in range(np.uint64(place), np.uint64(place + 2 * adjacent + 1)):
                most = paths[step, at] if paths[step, at] > most else most
            paths[step + 1, adjacent + place] = most + gain[step, floor + place]
    return paths[DIRECTIONS, adjacent : adjacent + band]


@jit
def nearest_rings(wanted_level: Array, ceiling: Array, shape: Shape) -> Array:
    """The legal diagrams [sites, 36] nearest to fractional levels, by the sum of squares.

    A site is off if it is wanted off all round (-inf), or if its caps leave it no diagram.
    """
    rings = np.zeros(ceiling.shape, np.uint8)
    gain = np.empty((DIRECTIONS, shape.levels + 1))
    for site in range(len(rings)):
        if wanted_level[site].max() == -np.inf:
            continue
        for direction in range(DIRECTIONS):
            wanted = max(wanted_level[site, direction], -float(shape.levels))
            for level in range(shape.levels + 1):
                gain[direction, level] = (
                    -((level - wanted) ** 2) if level <= ceiling[site, direction] else -np.inf
                )
        best_ring(gain, shape, -np.inf, rings[site])
    return rings
