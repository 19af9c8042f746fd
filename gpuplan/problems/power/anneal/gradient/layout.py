"""The arrays of the gradient search."""

from typing import NamedTuple

import numpy as np

from gpuplan.backend.simd import LANES
from gpuplan.backend.structs import Bytes, Floats, Ints, Long, Longs, Mutable, struct
from gpuplan.instance import DIRECTIONS, Array
from gpuplan.problems.power.reception import Reception

DELAY, KNOBS = DIRECTIONS, DIRECTIONS + 1
"""A site's knobs are its power in each direction, in dB from its maximum, and then its added delay."""
VALUE, MEAN, SQUARE, LAYERS = range(4)
"""Of each knob: where it stands, and Adam's running means of its slope and of that slope's square."""
SMOOTH, COVERED, INTEREST, TOTALS = range(4)
PARENTS = 4
FULL_WEIGHT = 2**28
"""The weight of all points, in fixed point."""
ALWAYS = 2**16
"""The pace of a point that every step visits."""
RUN = 32
"""The parts of a job take the points in turn, in runs of this many."""

_TOP_GAIN = 2.0**24
_LEAST_GAIN, _MOST_GAIN = 2.0**-30, 2.0**50


@struct
class Network(NamedTuple):
    """Each point's links in a row, its windows' openers first. Gains are in a scale of the point's own."""

    first_link: Ints  # [points + 1]
    site: Ints  # [links]
    direction: Bytes  # [links]
    wanted_gain: Floats  # [links] the mean at full power, over the threshold
    harmful_gain: Floats  # [links] the mean at full power
    delay_us: Floats  # [links] after the point's first link
    noise: Floats  # [points]
    weight: Ints  # [points]
    windows: Ints  # [points]
    points: int
    excess: float  # the logarithm of a sum has the variance ln(1 + excess * its squares / its mean^2)
    quantile: float  # the standard deviations of margin that cover a point


@struct
class Window(NamedTuple):
    """A signal's wanted share is the square of a trapezium over its distance from the window's centre."""

    half_us: float  # from the opener to the centre
    apex: float  # where the trapezium's sides would meet
    steepness: float  # a microsecond
    cut_us: float  # nothing further off is wanted


@struct
class Bounds(NamedTuple):
    ceiling_db: Floats  # [sites, 36]
    fixed: Bytes  # [sites]
    fixed_power: Floats  # [sites, 36] as a share of the maximum
    sites: int
    floor_db: float
    adjacent_db: float
    spread_db: float
    bend_db: float
    delay_range_us: float
    delay_step_us: float


@struct
class State(NamedTuple):
    """Sums are whole numbers, so that their order cannot matter. Each of a CPU's threads adds to its own
    part.
    """

    # [groups, sites, 3, 37, 16] the value, and the running means of its slope and square
    knobs: Mutable[Floats]
    # [groups, sites, 37, 16] what the knobs stand for: shares of the maximum, and the delay
    sent: Mutable[Floats]
    slope: Mutable[Ints]  # [parts, groups, sites, 37, 16]
    interest: Mutable[Ints]  # [groups, points] the weight, less where no replica is near the threshold
    credit: Mutable[Ints]  # [parts, groups, sites, 16] the smoothed coverage around each site
    totals: Mutable[Ints]  # [parts, groups, 3, 16] smoothed coverage, true coverage, and interest in lane 0
    clock: Mutable[Longs]  # [1] the steps so far


@struct
class Stride(NamedTuple):
    """How the steps of one round are taken."""

    sharpness: Floats  # [groups, 16] one over the width of the smoothing, in nepers
    rate_db: Floats  # [groups, 16]
    delay_us_per_db: float = 0.0  # 0 while delays stand still
    pace_per_interest: float = 0.0
    least_pace: int = ALWAYS
    survey_sharpness: float = 1.0
    interest_sharpness: float = 1.0
    snaps: int = 0  # whether a site below its lowest power sends that, or nothing
    step_db: float = 0.0  # unless 0, sites send the nearest of such steps


@struct
class Brood(NamedTuple):
    elder_knobs: Floats  # as `knobs`
    parents: Ints  # [replicas, 4]: itself four times for a replica that goes on as it is
    kick_chance: Ints  # [sites] in units of 2^-24
    kick_us: float
    kicks: int
    generation: int


@struct
class Job(NamedTuple):
    network: Network
    window: Window  # for slopes, which a hard guard interval would not give
    true_window: Window
    bounds: Bounds
    state: State
    stride: Stride
    brood: Brood
    seed: Long
    groups: int
    parts: int
    steps: int


def packed(reception: Reception) -> Network:
    """In float32, each point in a scale of its own, so that squares neither overflow nor vanish."""
    links, first = np.diff(reception.first_link), reception.first_link[:-1]
    scale = _TOP_GAIN / reception.wanted_gain[first]
    of_link = scale.repeat(links)

    def gains(gain: Array) -> Array:
        scaled = gain * of_link
        return np.where(scaled < _LEAST_GAIN, 0, np.minimum(scaled, _MOST_GAIN)).astype(np.float32)

    weight = np.maximum(np.rint(reception.weight * (FULL_WEIGHT / (reception.weight.sum() or 1))), 1)
    return Network(
        first_link=reception.first_link,
        site=reception.site,
        direction=reception.direction,
        wanted_gain=gains(reception.wanted_gain),
        harmful_gain=gains(reception.harmful_gain),
        delay_us=(reception.delay_us - reception.delay_us[first].repeat(links)).astype(np.float32),
        noise=scale.clip(_LEAST_GAIN, _MOST_GAIN).astype(np.float32),
        weight=weight.astype(np.int32),
        points=len(weight),
        windows=reception.windows,
        excess=reception.spread.excess,
        quantile=reception.spread.quantile,
    )


def in_lanes(values: Array) -> Array:
    """[replicas, ...] as [groups, ..., 16]. Lanes beyond the last replica repeat it."""
    groups = -(-len(values) // LANES)
    filled = values[np.minimum(np.arange(groups * LANES), len(values) - 1)]
    return np.ascontiguousarray(np.moveaxis(filled.reshape(groups, LANES, *values.shape[1:]), 1, -1))
