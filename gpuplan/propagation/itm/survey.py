"""From 16 profiles to what Longley-Rice sees of them: the twin of kernels/propagation/itm/survey.cuh.

Places along a path are counted in steps, so that the ends of the fitted lines do not hang on the rounding of
a distance. The passes run in the precision of the heights, and hand on float64. Lengths are in metres.
"""

from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.jit import inline, subroutine
from gpuplan.backend.simd import LANES, Lanes, floor, maximum, minimum, where
from gpuplan.backend.simd_math import exp
from gpuplan.backend.structs import Double
from gpuplan.core.instance import Array
from gpuplan.propagation.profiles import largest, wide

MOST_RANK = 25
"""The terrain's irregularity is the range of some samples without so many at each end, at most."""
SNAP: Double = 2e-6
"""A count of steps that is relatively so near a whole number is that number."""
SCRATCH_ROWS = 10 * MOST_RANK
_MOST_HALVINGS = 32  # only values that tie take so many


class Terminal(NamedTuple):
    mast_m: Lanes
    effective_m: Lanes
    horizon_m: Lanes
    angle: Lanes  # of the horizon, in radians


class Path(NamedTuple):
    length_m: Lanes
    refractivity: Lanes  # at the surface
    earth_m: Lanes  # the effective radius
    irregularity_m: Lanes
    tx: Terminal
    rx: Terminal


class Ground(NamedTuple):
    """A path that is shorter than the longest repeats its last height."""

    height: Array  # [steps + 1, 16] over the ground at the transmitter
    steps: Lanes
    step_m: Lanes
    base_m: Lanes  # of that ground, over sea level


class _Line(NamedTuple):
    middle: Lanes
    height: Lanes  # there
    slope: Lanes


@inline
def _like(array: Array, value: Lanes) -> Lanes:
    return simd.convert(value, array.dtype.type)


@inline
def _at(rows: Array, row: Lanes) -> Lanes:
    """Each lane's own."""
    return simd.gather(rows, simd.convert(row, np.int32) * LANES + simd.iota())


@inline
def _snapped(count: Lanes) -> Lanes:
    whole = floor(count + 0.5)
    return where(simd.absolute(count - whole) <= count * SNAP, whole, count)


@inline
def share_of_irregularity(length_m: Lanes) -> Lanes:
    """What shows of it over so short a stretch."""
    return 1 - 0.8 * exp(length_m * (-1 / 50_000))


@inline
def _mean_height(ground: Ground) -> Lanes:
    """Without a tenth at each end. NaN for a path with a gap anywhere."""
    height, margin = ground.height, floor(ground.steps / 10)
    first, last = _like(height, margin), _like(height, ground.steps - margin)
    inner = everything = at = first * 0
    for step in range(largest(ground.steps) + 1):
        here = simd.load(height, step * LANES)
        inner += where((at >= first) & (at <= last), here, 0)
        everything, at = everything + here, at + 1
    return wide(inner + everything * 0) / (ground.steps - 2 * margin + 1) + ground.base_m


@inline
def _horizons(ground: Ground, tx: Lanes, rx: Lanes, bend: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """From each antenna: the steepest rise for a step, and the steps to it. `bend` is the Earth's."""
    height = ground.height
    tx, rx, bend, steps = (
        _like(height, tx),
        _like(height, rx),
        _like(height, bend),
        _like(height, ground.steps),
    )
    tx_steps = rx_steps = out = steps * 0
    tx_rise = rx_rise = out - np.inf
    for step in range(1, largest(ground.steps)):
        here, out = simd.load(height, step * LANES), out + 1
        back = steps - out
        from_tx, from_rx = (here - tx) * (1 / step) - out * bend, (here - rx) / back - back * bend
        beats_tx, beats_rx = (from_tx > tx_rise) & (back > 0), (from_rx > rx_rise) & (back > 0)
        tx_rise, tx_steps = where(beats_tx, from_tx, tx_rise), where(beats_tx, out, tx_steps)
        rx_rise, rx_steps = where(beats_rx, from_rx, rx_rise), where(beats_rx, back, rx_steps)
    return wide(tx_rise), wide(tx_steps), wide(rx_rise), wide(rx_steps)


@subroutine
def _fitted(rows: Array, first: Lanes, last: Lanes) -> _Line:
    """By least squares, in which both ends count half."""
    middle, span, start = (first + last) / 2, last - first, -largest(0 - first)
    aside, reach = _like(rows, start - middle), _like(rows, span / 2)
    total = moment = aside * 0
    for row in range(start, largest(last) + 1):
        counted = where(simd.absolute(aside) <= reach, simd.load(rows, row * LANES), 0)
        total, moment, aside = total + counted, moment + counted * aside, aside + 1
    at_first, at_last = wide(_at(rows, first)), wide(_at(rows, last))
    mean = (wide(total) - (at_first + at_last) / 2) / span
    slope = 12 * (wide(moment) - (at_last - at_first) * span / 4) / (span * (span * span + 2))
    return _Line(middle, mean, slope)


@inline
def _on(line: _Line, at: Lanes) -> Lanes:
    return line.height + (at - line.middle) * line.slope


@inline
def _ranked_range(rows: Array, count: int, rank: Lanes, least: Lanes, most: Lanes) -> Lanes:
    """The largest but `rank - 1` less the smallest but as many, of values from `least` to `most`, or NaN.

    Each is found by bisection, until just `rank` values lie beyond a bound. Counting is so much cheaper in
    vectors than sorting that a dozen passes cost a tenth of it.
    """
    high_in, high_out, low_in, low_out = least, most, most, least
    is_high_open = is_low_open = most > least
    one = simd.splat(np.int32(1))
    for _ in range(_MOST_HALVINGS):
        if not simd.bits(is_high_open | is_low_open):
            break
        high, low = (high_in + high_out) * 0.5, (low_in + low_out) * 0.5
        above = below = simd.splat(np.int32(0))
        for at in range(0, count * LANES, LANES):
            value = simd.load(rows, at)
            above, below = above + where(value >= high, one, 0), below + where(value <= low, one, 0)
        high_in, high_out = where(above >= rank, high, high_in), where(above >= rank, high_out, high)
        low_in, low_out = where(below >= rank, low, low_in), where(below >= rank, low_out, low)
        is_high_open, is_low_open = is_high_open & (above != rank), is_low_open & (below != rank)
    high, low = most, least
    for at in range(0, count * LANES, LANES):
        value = simd.load(rows, at)
        high = minimum(where(value >= high_in, value, most), high)
        low = maximum(where(value <= low_in, value, least), low)
    return high - low


@inline
def _irregularity_m(ground: Ground, tx_margin: Lanes, rx_margin: Lanes, scratch: Array) -> Lanes:
    """The margins are in tenths of a step."""
    height = ground.height
    tenths = 10 * ground.steps - _snapped(tx_margin + rx_margin)
    rank = simd.clamp(floor((floor(tenths) + 80) / 100), 4, MOST_RANK)
    last, most_rank = 10 * rank - 6, largest(rank)
    start, stride = _like(height, tx_margin / 10), _like(height, tenths / (10 * last))
    final, top, count = _like(height, last), _like(height, ground.steps - 1), 10 * most_rank - 5
    for sample in range(count):
        place = start + stride * minimum(final, sample)
        below = minimum(floor(place), top)
        lower, upper = _at(height, below), _at(height[LANES:], below)
        simd.store(scratch, sample * LANES, lower + (upper - lower) * (place - below))
    line = _fitted(scratch, last * 0, last)
    level, slope = _like(height, _on(line, last * 0)), _like(height, line.slope)
    least = most = simd.load(scratch, 0) - level
    for sample in range(count):
        residual = where(final >= sample, simd.load(scratch, sample * LANES) - level - slope * sample, np.nan)
        least, most = minimum(residual, least), maximum(residual, most)
        simd.store(scratch, sample * LANES, residual)
    spread = wide(_ranked_range(scratch, count, simd.convert(rank, np.int32), least, most))
    return where(floor(tenths) < 20, 0, spread / share_of_irregularity(tenths * ground.step_m / 10))


@inline
def _open_horizon_m(effective_m: Lanes, earth_m: Lanes, irregularity_m: Lanes) -> Lanes:
    roughness = simd.sqrt(irregularity_m / maximum(effective_m, 5))
    return simd.sqrt(2 * earth_m * effective_m) * exp(-0.07 * roughness)


@inline
def _opened(end: Terminal, is_open: Lanes, lift: Lanes, earth_m: Lanes, irregularity_m: Lanes) -> Terminal:
    """An open path has no horizons, so the model makes some up."""
    effective_m = end.effective_m * lift
    horizon_m, smooth_m = (
        _open_horizon_m(effective_m, earth_m, irregularity_m),
        simd.sqrt(2 * earth_m * effective_m),
    )
    angle = (0.65 * irregularity_m * (smooth_m / horizon_m - 1) - 2 * effective_m) / smooth_m
    return Terminal(
        end.mast_m,
        where(is_open, effective_m, end.effective_m),
        where(is_open, horizon_m, end.horizon_m),
        where(is_open, angle, end.angle),
    )


@inline
def surveyed(ground: Ground, tx_m: Lanes, rx_m: Lanes, n0: float, scratch: Array) -> Path:
    """`scratch` has `SCRATCH_ROWS` rows like the heights'. A path with a gap gets a refractivity of NaN."""
    steps, step_m, end = ground.steps, ground.step_m, wide(_at(ground.height, ground.steps))
    mean_m = _mean_height(ground)
    refractivity = n0 * exp(mean_m * (-1 / 9460))
    earth_m = 1 / (157e-9 * (1 - 0.04665 * exp(refractivity * (1 / 179.3))))
    bend = step_m * step_m / (2 * earth_m)
    tx_rise, tx_steps, rx_rise, rx_steps = _horizons(ground, tx_m, end + rx_m, bend)
    is_open = where(tx_rise > (end + rx_m - tx_m) / steps - steps * bend, steps * 0, 1) > 0
    tx_steps, rx_steps = where(is_open, steps, tx_steps), where(is_open, steps, rx_steps)

    # The ground within 15 masts of an antenna is left out, or within a tenth of the way to its horizon.
    tx_margin = minimum(_snapped(150 * tx_m / step_m), tx_steps)
    rx_margin = minimum(_snapped(150 * rx_m / step_m), rx_steps)
    irregularity_m = _irregularity_m(ground, tx_margin, rx_margin, scratch)
    first, last = floor(floor(tx_margin) / 10), steps - floor(floor(rx_margin) / 10)
    tx_line = _fitted(ground.height, first, where(is_open, last, tx_steps - floor(tx_steps / 10)))
    rx_line = _fitted(ground.height, where(is_open, first, steps - rx_steps + floor(rx_steps / 10)), last)
    tx = Terminal(tx_m, tx_m + maximum(0 - _on(tx_line, steps * 0), 0), tx_steps * step_m, tx_rise / step_m)
    rx = Terminal(rx_m, rx_m + maximum(end - _on(rx_line, steps), 0), rx_steps * step_m, rx_rise / step_m)

    length_m = steps * step_m
    if simd.bits(is_open):
        reach_m = _open_horizon_m(tx.effective_m, earth_m, irregularity_m)
        reach_m += _open_horizon_m(rx.effective_m, earth_m, irregularity_m)
        lift = maximum(length_m / reach_m, 1)
        tx = _opened(tx, is_open, lift * lift, earth_m, irregularity_m)
        rx = _opened(rx, is_open, lift * lift, earth_m, irregularity_m)
    return Path(length_m, refractivity + mean_m * 0, earth_m, irregularity_m, tx, rx)
