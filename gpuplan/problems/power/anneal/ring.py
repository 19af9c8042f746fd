"""The heat-bath move that redraws a whole diagram: the twin of kernels/power/ring.cuh, which describes it."""

from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.jit import inline, jit
from gpuplan.backend.philox import below
from gpuplan.backend.simd import LANES, Lanes
from gpuplan.instance import DIRECTIONS, Array
from gpuplan.problems.power.anneal.layout import Network

# What each random word of a visit decides. Words 1 to 35 sample the directions after the pivot.
_PIVOT, _FLOOR, _HELD, _RIVAL_FLOOR, _RIVAL_HELD, _CHOICE, _ACCEPT = 0, 36, 37, 38, 39, 40, 41
DRAWS = 44

_ONE = 1 << 21
_IMPOSSIBLE = -(1 << 29)


class Frame(NamedTuple):
    floor: int  # the band's lowest level
    held: int  # the pivot's place in the band


class Trellis(NamedTuple):
    """Sums over paths as `mantissa * 2**exponent`: [2 frames, 37 steps, `width`], flat.

    A row is a band with `adjacent` impossible cells before it, and at least as many after.
    """

    width: int
    mantissa: Array
    exponent: Array
    inflow: Array  # the sum over a cell's predecessors ...
    inflow_exponent: Array  # ... and its exponent
    choice_mantissa: Array  # [levels + 16]
    choice_exponent: Array
    proposal: Array  # [36]


@jit
def new_trellis(network: Network) -> Trellis:
    width = (network.band + LANES - 1) // LANES * LANES + 2 * network.adjacent
    cells = 2 * (DIRECTIONS + 1) * width
    return Trellis(
        width,
        np.zeros(cells, np.int32),
        np.full(cells, _IMPOSSIBLE, np.int32),
        np.empty(cells, np.int32),
        np.empty(cells, np.int32),
        np.zeros(network.levels + LANES, np.int32),
        np.zeros(network.levels + LANES, np.int32),
        np.empty(DIRECTIONS, np.int64),
    )


@inline
def _weighted(mantissa: Lanes, exponent: Lanes, octaves: Lanes) -> tuple[Lanes, Lanes]:
    whole = simd.convert(octaves, np.int32)
    rest = octaves - simd.convert(whole, np.float32)
    factor = 1 + rest * (0.69183 + rest * (0.23109 + rest * 0.03926))
    product = simd.reinterpret(simd.convert(mantissa, np.float32) * factor, np.int32)
    return ((product & 0x7FFFFF) >> 2) | _ONE, exponent + whole + (product >> 23) - (127 + 21)


@inline
def _octaves(network: Network, gain: Lanes, level: Lanes, coldness: float) -> Lanes:
    return simd.convert(gain, np.float32) * coldness - simd.convert(level, np.float32) * network.tilt


@inline
def _turned(pivot: int, step: int) -> int:
    return pivot + step - DIRECTIONS * (pivot + step >= DIRECTIONS)


@inline
def _row(trellis: Trellis, side: int, step: int) -> int:
    return (side * (DIRECTIONS + 1) + step) * trellis.width


@inline
def _filter_forwards(
    network: Network,
    site: int,
    table: Array,
    coldness: float,
    pivot: int,
    frames: tuple[Frame, Frame],
    trellis: Trellis,
    adjacent: int,
) -> None:
    mantissa, exponent = trellis.mantissa, trellis.exponent
    for side in range(2):
        for start in range(0, network.band, LANES):
            origin = simd.where(
                simd.iota() == frames[side].held - start, 0, simd.splat(np.int32(_IMPOSSIBLE))
            )
            simd.store(mantissa, _row(trellis, side, 0) + adjacent + start, simd.splat(np.int32(_ONE)))
            simd.store(exponent, _row(trellis, side, 0) + adjacent + start, origin)
    for step in range(1, DIRECTIONS + 1):
        direction = _turned(pivot, step)
        # The two frames take turns, so that one's stores land while the other computes.
        for side in range(2):
            floor = frames[side].floor
            highest = min(floor + network.band - 1, np.int64(network.ceiling[site, direction]))
            for start in range(0, network.band, LANES):
                window = _row(trellis, side, step - 1) + start
                top = simd.load(exponent, window)
                for at in range(1, 2 * adjacent + 1):
                    top = simd.maximum(top, simd.load(exponent, window + at))
                inflow = simd.splat(np.int32(0))
                for at in range(2 * adjacent + 1):
                    below_top = top - simd.load(exponent, window + at)
                    inflow += simd.shift_down(simd.load(mantissa, window + at), below_top)
                level = simd.iota() + (floor + start)
                inside = level <= highest
                gain = simd.where(inside, simd.load(table, direction * table.shape[1] + floor + start), 0)
                new_mantissa, new_exponent = _weighted(inflow, top, _octaves(network, gain, level, coldness))
                cell = window + trellis.width + adjacent
                simd.store(trellis.inflow, cell, inflow)
                simd.store(trellis.inflow_exponent, cell, top)
                simd.store(mantissa, cell, simd.where(inside, new_mantissa, 0))
                simd.store(
                    exponent, cell, simd.where(inside, simd.maximum(new_exponent, _IMPOSSIBLE), _IMPOSSIBLE)
                )


@inline
def _pick(mantissa: Array, exponent: Array, first: int, count: int, top: int, target: int) -> int:
    """How many of `count` wide numbers from `first` on fit, added up, within `target`."""
    passed = 0
    for start in range(0, count, LANES):
        below_top = simd.where(simd.iota() < count - start, top - simd.load(exponent, first + start), 31)
        sums = simd.running_sum(simd.shift_down(simd.load(mantissa, first + start), below_top))
        passed += simd.lowest_bit(simd.bits(sums > target) | (1 << LANES))
        target -= simd.lane(sums, LANES - 1)
    return passed


@inline
def _choose(trellis: Trellis, count: int, word: int) -> int:
    """Draw one of the first `count` choices, in proportion to their weights."""
    mantissa, exponent = trellis.choice_mantissa, trellis.choice_exponent
    top, total = _IMPOSSIBLE, 0
    for at in range(count):
        top = max(top, exponent[at])
    for at in range(count):
        total += mantissa[at] >> min(top - exponent[at], 31)
    return _pick(mantissa, exponent, 0, count, top, below(word, total))


@inline
def _weigh_flat_rings(network: Network, table: Array, coldness: float, start: int, trellis: Trellis) -> None:
    """Make choices of the 16 levels from `start` on, each all round. Level 0, off, gets its prior."""
    gain, level = simd.splat(np.int32(0)), simd.iota() + start
    for direction in range(DIRECTIONS):
        gain += simd.load(table, direction * table.shape[1] + start)
    octaves = _octaves(network, simd.where(level <= network.levels, gain, 0), level * DIRECTIONS, coldness)
    prior = simd.where(level == 0, network.off_octaves, simd.splat(np.int32(0)))
    mantissa, exponent = _weighted(simd.splat(np.int32(_ONE)), prior, octaves)
    simd.store(trellis.choice_mantissa, start, mantissa)
    simd.store(trellis.choice_exponent, start, exponent)


@inline
def _sample_backwards(
    network: Network, pivot: int, side: int, frame: Frame, draws: Array, trellis: Trellis
) -> None:
    place, adjacent = frame.held, network.adjacent
    trellis.proposal[pivot] = frame.floor + place
    for step in range(DIRECTIONS - 1, 0, -1):
        window = _row(trellis, side, step) + place
        after = np.uint64(window + trellis.width + adjacent)
        top, target = trellis.inflow_exponent[after], below(draws[step], trellis.inflow[after])
        place += _pick(trellis.mantissa, trellis.exponent, window, 2 * adjacent + 1, top, target) - adjacent
        trellis.proposal[_turned(pivot, step)] = frame.floor + place


@inline
def _bands_holding(network: Network, ring: Array) -> tuple[int, int]:
    """The lowest floor of a band that holds the ring, and how many bands do."""
    least, most = network.levels, 1
    for direction in range(DIRECTIONS):
        least, most = min(least, ring[direction]), max(most, ring[direction])
    lowest = max(1, most - network.band + 1)
    return lowest, min(least, network.levels - network.band + 1) - lowest + 1


@inline
def _any_frame(network: Network, floor_word: int, held_word: int) -> Frame:
    return Frame(1 + below(floor_word, network.levels - network.band + 1), below(held_word, network.band))


@inline
def _redraw_flat(
    network: Network, site: int, table: Array, coldness: float, draws: Array, ring: Array, trellis: Trellis
) -> bool:
    highest = network.levels
    for direction in range(DIRECTIONS):
        highest = min(highest, network.ceiling[site, direction])
    for start in range(0, highest + 1, LANES):
        _weigh_flat_rings(network, table, coldness, start, trellis)
    old, new = ring[0], _choose(trellis, highest + 1, draws[_CHOICE])
    ring[:] = new
    return bool(new != old)


@inline
def redraw_ring(
    network: Network, site: int, table: Array, coldness: float, draws: Array, ring: Array, trellis: Trellis
) -> bool:
    """Redraw `ring` [36] in place from `table` [36, padded levels]. Return whether it may have changed."""
    if network.band == 1:
        return _redraw_flat(network, site, table, coldness, draws, ring, trellis)
    pivot, was_on = below(draws[_PIVOT], DIRECTIONS), ring[0] > 0
    frame, old_bands = _any_frame(network, draws[_FLOOR], draws[_HELD]), 1
    if was_on:
        lowest, old_bands = _bands_holding(network, ring)
        floor = lowest + below(draws[_FLOOR], old_bands)
        frame = Frame(floor, ring[pivot] - floor)
    frames = (frame, _any_frame(network, draws[_RIVAL_FLOOR], draws[_RIVAL_HELD]))
    # A constant lets the compiler unroll the loops over the usual number of predecessors.
    if network.adjacent == 5:
        _filter_forwards(network, site, table, coldness, pivot, frames, trellis, 5)
    else:
        _filter_forwards(network, site, table, coldness, pivot, frames, trellis, network.adjacent)

    _weigh_flat_rings(network, table, coldness, 0, trellis)
    for side in range(2):
        closed = _row(trellis, side, DIRECTIONS) + network.adjacent + frames[side].held
        trellis.choice_mantissa[1 + side] = trellis.mantissa[closed]
        trellis.choice_exponent[1 + side] = trellis.exponent[closed]
    side = _choose(trellis, 3, draws[_CHOICE]) - 1
    if side < 0:
        ring[:] = 0
        return bool(was_on)
    _sample_backwards(network, pivot, side, frames[side], draws, trellis)
    if below(draws[_ACCEPT], _bands_holding(network, trellis.proposal)[1]) >= old_bands:
        return False
    for direction in range(DIRECTIONS):
        ring[direction] = trellis.proposal[direction]
    return True
