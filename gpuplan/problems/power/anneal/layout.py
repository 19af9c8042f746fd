"""The arrays of the gradient search. The named tuples mirror the structs of kernels/power/layout.cuh."""

from typing import NamedTuple

import numpy as np

from gpuplan.backend.simd import LANES
from gpuplan.instance import DIRECTIONS, Array
from gpuplan.problems.power.anneal.reception import Reception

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


class Network(NamedTuple):
    first_link: Array
    site: Array
    direction: Array
    wanted_gain: Array
    harmful_gain: Array
    delay_us: Array
    noise: Array
    weight: Array
    windows: Array
    points: int
    excess: float
    quantile: float


class Window(NamedTuple):
    half_us: float
    apex: float
    steepness: float
    cut_us: float


class Bounds(NamedTuple):
    ceiling_db: Array
    fixed: Array
    fixed_power: Array
    sites: int
    floor_db: float
    adjacent_db: float
    spread_db: float
    bend_db: float
    delay_range_us: float
    delay_step_us: float


class State(NamedTuple):
    knobs: Array
    sent: Array
    slope: Array
    interest: Array
    credit: Array
    totals: Array
    clock: Array


class Stride(NamedTuple):
    sharpness: Array
    rate_db: Array
    delay_us_per_db: float = 0.0
    pace_per_interest: float = 0.0
    least_pace: int = ALWAYS
    survey_sharpness: float = 1.0
    interest_sharpness: float = 1.0
    snaps: int = 0
    step_db: float = 0.0


class Brood(NamedTuple):
    elder_knobs: Array
    parents: Array
    kick_chance: Array
    kick_us: float
    kicks: int
    generation: int


class Job(NamedTuple):
    network: Network
    window: Window
    true_window: Window
    bounds: Bounds
    state: State
    stride: Stride
    brood: Brood
    seed: int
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
