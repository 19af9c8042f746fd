"""The arrays that the chains work on.

The chains see only the active points. Loads are whole numbers, so that they add alike in any order, and each
limit is lowered by all that rounding can lose: what a chain calls covered, is.
"""

from typing import NamedTuple

import numpy as np

from gpuplan.backend.simd import LANES
from gpuplan.backend.structs import Bytes, Floats, Ints, Long, Longs, Mutable, struct
from gpuplan.core.instance import Array
from gpuplan.problems.frequency.model import Model

FINE, MOST_GRADE = 16, 64
"""Where weights guide, an uncovered point costs its weight times FINE and a grade for its excess."""
MOST_PRICE = 2**29
LOW, HIGH, HEAD = range(3)
"""A plan starts with the ends of its band. Then come each site's channel, and each active point's weight."""


@struct
class Points(NamedTuple):
    share: Floats  # [sites, capacity], in units of load
    server: Ints
    weight: Ints  # 0 for a place that is not in use
    bin_scale: Floats  # from units of load to those of the point's bins
    first_own: Ints  # [sites + 1]
    own: Ints  # the points, server by server


@struct
class Interference(NamedTuple):
    leak: Floats  # [2 * width + 16]: by the difference between channels, plus `width`
    allowed: Bytes  # [sites, width]
    sites: int
    width: int
    capacity: int
    active: int  # rounded up to whole vectors
    limit: int
    most_load: float  # of one site on one point
    guided: int  # weights rise on uncovered points, and the search goes where they are
    grade_shift: int  # from an excess of load to its grade
    spare_weight: Long  # a chain halts once no more than this is uncovered
    rank_offset: Long  # added to the uncovered weight, for the best energy


@struct
class State(NamedTuple):
    plan: Mutable[Ints]  # [replicas, plan_length]
    best_plan: Mutable[Ints]  # [replicas, sites]
    energy: Mutable[Longs]  # the uncovered weight
    best_energy: Mutable[Longs]
    load: Mutable[Ints]  # [replicas, capacity]
    bins: Mutable[Ints]  # [replicas, width, capacity]: the shares of the sites on each channel
    leak_at: Mutable[Floats]  # [replicas, width, capacity]: from each channel to the point's server's


@struct
class Job(NamedTuple):
    network: Interference
    points: Points
    chains: State
    temperature_ratio: Floats  # [replicas] see `Ladder`
    temperature: float  # of the lowest rung, times 256 ln 2
    plan_length: int
    seed: Long
    replicas: int
    first_sweep: int
    sweeps: int
    shared_bytes: int


def whole_vectors(count: int) -> int:
    return max(1, -(-count // LANES)) * LANES


def full_load(model: Model) -> float:
    """The load of a point that is just covered. No site adds over twice that, so no sum overflows."""
    return float(min(2**22, 2**30 // (len(model.share) + 1)))


def blank_points(model: Model, capacity: int) -> Points:
    sites = len(model.share)
    return Points(
        share=np.zeros((sites, capacity), np.float32),
        server=np.zeros(capacity, np.int32),
        weight=np.zeros(capacity, np.int32),
        bin_scale=np.ones(capacity, np.float32),
        first_own=np.zeros(sites + 1, np.int32),
        own=np.zeros(capacity, np.int32),
    )


def activate(points: Points, model: Model, places: Array, chosen: Array, weight: Array) -> None:
    """Put the model's `chosen` points, with their weights, in some places of the active ones."""
    for part in np.array_split(np.arange(len(places)), len(places) // 2000 + 1):
        share = model.share[:, chosen[part]] * np.float32(full_load(model))
        points.share[:, places[part]] = share
        points.bin_scale[places[part]] = 2**30 / np.maximum(share.sum(axis=0, dtype=np.float64), 2**30)
    points.server[places], points.weight[places] = model.server[chosen], weight
    used = np.flatnonzero(points.weight)
    points.own[: len(used)] = used[np.argsort(points.server[used], kind="stable")]
    points.first_own[1:] = np.cumsum(np.bincount(points.server[used], minlength=len(model.share)))
