"""The move that redraws a whole diagram: the twin of kernels/power/ring/heat_bath.cuh."""

from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.jit import inline, int64, jit
from gpuplan.backend.philox import below
from gpuplan.backend.simd import LANES, Lanes
from gpuplan.core.instance import DIRECTIONS, Array
from gpuplan.problems.power.anneal.ring.layout import TiledLinks

# What each random word of a visit decides. Words 1 to 34 sample the directions along the two arms.
_PIVOT, _FLOOR, _HELD, _RIVAL_FLOOR, _RIVAL_HELD, _CHOICE, _ACCEPT = 0, 36, 37, 38, 39, 40, 41
DRAWS = 44

_ARM = DIRECTIONS // 2
_ONE = 1 << 21
_IMPOSSIBLE = -(1 << 29)


class Visit(NamedTuple):
    table: Array  # [36, padded levels]
    ceiling: Array  # [36]
    draws: Array  # [DRAWS]
    coldness: float
    frames: int


class Frame(NamedTuple):
    floor: int  # the band's lowest level
    held: int  # the pivot's place in the band


class Trellis(NamedTuple):
    """Sums over paths as `mantissa * 2**exponent`: [2 frames, 2 arms, 19 steps, `width`], flat.

    A row is a band with `adjacent` impossible cells before it, and at least as many after.
    """

    width: int
    mantissa: Array
    exponent: Array
    inflow: Array  # the sum over a cell's predecessors ...
    inflow_exponent: Array  # ... and its exponent
    choice_mantissa: Array  # [2 * levels + 32]
    choice_exponent: Array
    proposal: Array  # [36]


@jit
def new_trellis(network: TiledLinks) -> Trellis:
    width = (network.band + LANES - 1) // LANES * LANES + 2 * network.adjacent
    cells = 4 * (_ARM + 1) * width
    return Trellis(
        width,
        np.zeros(cells, np.int32),
        np.full(cells, _IMPOSSIBLE, np.int32),
        np.empty(cells, np.int32),
        np.empty(cells, np.int32),
        np.zeros(2 * (network.levels + LANES), np.int32),
        np.zeros(2 * (network.levels + LANES), np.int32),
        np.empty(DIRECTIONS, np.int64),
    )


@inline
def _weighted(mantissa: Lanes, exponent: Lanes, octaves: Lanes) -> tuple[Lanes, Lanes]:
    """`mantissa` comes as a float."""
    whole = simd.convert(octaves, np.int32)
    rest = octaves - simd.convert(whole, np.float32)
    factor = simd.fma(rest, simd.fma(rest, simd.fma(rest, 0.03926, 0.23109), 0.69183), 1)
    product = simd.reinterpret(mantissa * factor, np.int32)
    return ((product & 0x7FFFFF) >> 2) | _ONE, exponent + whole + (product >> 23) - (127 + 21)


@inline
def _octaves(network: TiledLinks, gain: Lanes, level: Lanes, coldness: float) -> Lanes:
    return simd.fma(simd.convert(gain, np.float32), coldness, simd.convert(level, np.float32) * -network.tilt)


@inline
def _turned(pivot: int, arm: int, step: int) -> int:
    direction = pivot + (DIRECTIONS - step if arm else step)
    return direction - DIRECTIONS * (direction >= DIRECTIONS)


@inline
def _row(trellis: Trellis, side: int, arm: int, step: int) -> int:
    return ((2 * side + arm) * (_ARM + 1) + step) * trellis.width


@inline
def _weighed(
    network: TiledLinks,
    visit: Visit,
    frame: Frame,
    direction: int,
    start: int,
    mantissa: Lanes,
    exponent: Lanes,
) -> tuple[Lanes, Lanes]:
    """Times the weights of a direction's 16 places from `start` on."""
    level = simd.iota() + (frame.floor + start)
    inside = level <= min(frame.floor + network.band - 1, np.int64(visit.ceiling[np.uint32(direction)]))
    gain = simd.load(visit.table, direction * visit.table.shape[1] + frame.floor + start)
    octaves = simd.where(inside, _octaves(network, gain, level, visit.coldness), _IMPOSSIBLE)
    mantissa, exponent = _weighted(mantissa, exponent, octaves)
    return mantissa, simd.maximum(exponent, _IMPOSSIBLE)


@inline
def _filter_arms(
    network: TiledLinks, visit: Visit, pivot: int, side: int, frame: Frame, trellis: Trellis, adjacent: int
) -> None:
    mantissa, exponent = trellis.mantissa, trellis.exponent
    for start in range(0, network.band, LANES):
        origin = simd.where(simd.iota() == frame.held - start, 0, simd.splat(np.int32(_IMPOSSIBLE)))
        with_pivot = _weighed(network, visit, frame, pivot, start, simd.splat(np.float32(_ONE)), origin)
        for arm, cells in enumerate((with_pivot, (simd.splat(np.int32(_ONE)), origin))):
            simd.store(mantissa, _row(trellis, side, arm, 0) + adjacent + start, cells[0])
            simd.store(exponent, _row(trellis, side, arm, 0) + adjacent + start, cells[1])
    for step in range(1, _ARM + 1):
        # The two arms take turns, so that one's stores land while the other computes.
        for arm in range(2):
            direction = _turned(pivot, arm, step)
            for start in range(0, network.band, LANES):
                window = _row(trellis, side, arm, step - 1) + start
                top = simd.load(exponent, window)
                for at in range(1, 2 * adjacent + 1):
                    top = simd.maximum(top, simd.load(exponent, window + at))
                inflow = simd.splat(np.int32(0))
                for at in range(2 * adjacent + 1):
                    below_top = top - simd.load(exponent, window + at)
                    inflow += simd.shift_down(simd.load(mantissa, window + at), below_top)
                cells = _weighed(
                    network, visit, frame, direction, start, simd.convert(inflow, np.float32), top
                )
                cell = window + trellis.width + adjacent
                simd.store(trellis.inflow, cell, inflow)
                simd.store(trellis.inflow_exponent, cell, top)
                simd.store(mantissa, cell, cells[0])
                simd.store(exponent, cell, cells[1])


@inline
def _join_arms(network: TiledLinks, side: int, trellis: Trellis) -> None:
    """Make a choice of each place at which they can meet. The first arm has weighed it."""
    for start in range(0, network.band, LANES):
        one = _row(trellis, side, 0, _ARM) + network.adjacent + start
        other = _row(trellis, side, 1, _ARM) + network.adjacent + start
        product = simd.convert(simd.load(trellis.mantissa, one), np.float32)
        product *= simd.convert(simd.load(trellis.inflow, other), np.float32)
        octaves = simd.load(trellis.exponent, one) + simd.load(trellis.inflow_exponent, other) - 21
        mantissa, exponent = _weighted(product, octaves, simd.splat(np.float32(0)))
        simd.store(trellis.choice_mantissa, 1 + side * network.band + start, mantissa)
        simd.store(trellis.choice_exponent, 1 + side * network.band + start, exponent)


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
def _weigh_flat_rings(network: TiledLinks, visit: Visit, start: int, trellis: Trellis) -> None:
    """Make choices of the 16 levels from `start` on, each all round. Level 0, off, gets its prior."""
    gain, level = simd.splat(np.int32(0)), simd.iota() + start
    for direction in range(DIRECTIONS):
        gain += simd.load(visit.table, direction * visit.table.shape[1] + start)
    gain = simd.where(level <= network.levels, gain, 0)
    off_octaves = network.off_octaves - (network.band > 1 and visit.frames == 1)
    prior = simd.where(level == 0, off_octaves, simd.splat(np.int32(0)))
    octaves = _octaves(network, gain, level * DIRECTIONS, visit.coldness)
    mantissa, exponent = _weighted(simd.splat(np.float32(_ONE)), prior, octaves)
    simd.store(trellis.choice_mantissa, start, mantissa)
    simd.store(trellis.choice_exponent, start, exponent)


@inline
def _step_back(
    network: TiledLinks, draws: Array, side: int, arm: int, step: int, place: int, trellis: Trellis
) -> int:
    """The place at a step, given that at the next."""
    window, adjacent = _row(trellis, side, arm, step) + place, network.adjacent
    after = np.uint64(window + trellis.width + adjacent)
    target = below(draws[np.uint64(arm * (_ARM - 1) + step)], trellis.inflow[after])
    top = trellis.inflow_exponent[after]
    return place + _pick(trellis.mantissa, trellis.exponent, window, 2 * adjacent + 1, top, target) - adjacent


@inline
def _sample_backwards(
    network: TiledLinks, pivot: int, side: int, frame: Frame, meeting: int, draws: Array, trellis: Trellis
) -> None:
    trellis.proposal[pivot] = frame.floor + frame.held
    trellis.proposal[_turned(pivot, 0, _ARM)] = frame.floor + meeting
    one = other = meeting
    for step in range(_ARM - 1, 0, -1):
        one = _step_back(network, draws, side, int64(0), step, one, trellis)
        other = _step_back(network, draws, side, int64(1), step, other, trellis)
        trellis.proposal[np.uint64(_turned(pivot, 0, step))] = frame.floor + one
        trellis.proposal[np.uint64(_turned(pivot, 1, step))] = frame.floor + other


@inline
def _bands_holding(network: TiledLinks, ring: Array) -> tuple[int, int]:
    """The lowest floor of a band that holds the ring, and how many bands do."""
    least, most = network.levels, 1
    for direction in range(DIRECTIONS):
        least, most = min(least, ring[direction]), max(most, ring[direction])
    lowest = max(1, most - network.band + 1)
    return lowest, min(least, network.levels - network.band + 1) - lowest + 1


@inline
def _any_frame(network: TiledLinks, floor_word: int, held_word: int) -> Frame:
    return Frame(1 + below(floor_word, network.levels - network.band + 1), below(held_word, network.band))


@inline
def _redraw_flat(network: TiledLinks, visit: Visit, ring: Array, trellis: Trellis) -> bool:
    highest = network.levels
    for direction in range(DIRECTIONS):
        highest = min(highest, visit.ceiling[direction])
    for start in range(0, highest + 1, LANES):
        _weigh_flat_rings(network, visit, start, trellis)
    old, new = ring[0], _choose(trellis, highest + 1, visit.draws[_CHOICE])
    ring[:] = new
    return bool(new != old)


@inline
def redraw_ring(network: TiledLinks, visit: Visit, ring: Array, trellis: Trellis) -> bool:
    """Redraw `ring` [36] in place. Return whether it may have changed."""
    if network.band == 1:
        return _redraw_flat(network, visit, ring, trellis)
    draws = visit.draws
    pivot, was_on = below(draws[_PIVOT], DIRECTIONS), ring[0] > 0
    frame, old_bands = _any_frame(network, draws[_FLOOR], draws[_HELD]), 1
    if was_on:
        lowest, old_bands = _bands_holding(network, ring)
        floor = lowest + below(draws[_FLOOR], old_bands)
        frame = Frame(floor, ring[pivot] - floor)
    frames = (frame, _any_frame(network, draws[_RIVAL_FLOOR], draws[_RIVAL_HELD]))
    _weigh_flat_rings(network, visit, int64(0), trellis)
    for side in range(visit.frames):
        # A constant lets the compiler unroll the loops over the usual number of predecessors.
        if network.adjacent == 5:
            _filter_arms(network, visit, pivot, side, frames[side], trellis, 5)
        else:
            _filter_arms(network, visit, pivot, side, frames[side], trellis, network.adjacent)
        _join_arms(network, side, trellis)
    choice = _choose(trellis, 1 + visit.frames * network.band, draws[_CHOICE])
    if choice == 0:
        ring[:] = 0
        return bool(was_on)
    side, meeting = divmod(choice - 1, network.band)
    _sample_backwards(network, pivot, side, frames[side], meeting, draws, trellis)
    if below(draws[_ACCEPT], _bands_holding(network, trellis.proposal)[1]) >= old_bands:
        return False
    for direction in range(DIRECTIONS):
        ring[direction] = trellis.proposal[direction]
    return True
