"""The numba twin of kernels/common/exchange.cu, which describes the method."""

import math
from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.float_math import exp2
from gpuplan.backend.jit import float32, inline, jit
from gpuplan.backend.philox import philox
from gpuplan.backend.structs import Double, Doubles, Floats, Ints, Long, Longs, Mutable, struct

BEST_ENERGY, CHANCES, PAIRS, REPORT = range(4)
"""What the host reads of a round. CHANCES is the sum over the PAIRS that were offered a swap."""
CERTAIN = 2**24

_TARGET_RATE: Double = 0.4
_EAGERNESS: Double = 0.3
_STREAM = 2**32 - 1  # no replica has it
_OCTAVES_PER_NEPER = 1 / math.log(2)


@struct
class Rungs(NamedTuple):
    occupant: Mutable[Ints]  # [replicas] the replica on each, coldest first
    spacing: Mutable[Doubles]  # [1] the logarithm of the ratio of neighbours
    temperature_ratio: Mutable[
        Floats
    ]  # [replicas, up to whole vectors] each one's temperature over the lowest
    recent_energy: Mutable[Doubles]  # [replicas] summed over the rounds since the last ranking
    ranking: Mutable[Ints]  # [replicas] the best first
    place: Mutable[Ints]  # [replicas] each one's in the ranking
    widest: Double  # the logarithm of the most that the highest rung may be over the lowest
    replicas: int


@struct
class Exchange(NamedTuple):
    rungs: Rungs
    energy: Longs  # [replicas]
    best_energy: Longs  # [best_count]
    reports: Mutable[Longs]  # [searches, REPORT] of all that share the launch, to be read at once
    search: int
    best_count: int
    lowest: Double  # the temperature of the lowest rung
    seed: Long
    turn: int
    forgets: int  # whether earlier rounds drop out of `recent_energy`


@struct
class Restart(NamedTuple):
    ranking: Ints
    plan: Mutable[Ints]  # [replicas, length]
    length: int
    replicas: int
    restarts: int


@struct
class Offer(NamedTuple):
    plan: Ints  # [replicas, length]
    offer: Mutable[Ints]
    length: int
    replicas: int
    stride: int


@inline
def _exp(x: float) -> float:
    return float(simd.lane(exp2(simd.splat(float32(x * _OCTAVES_PER_NEPER))), 0))


@inline
def _offer_swap(job: Exchange, rung: int) -> int:
    """Returns its chance."""
    rungs = job.rungs
    colder, hotter = rungs.occupant[rung], rungs.occupant[rung + 1]
    step = (
        1 / np.float64(rungs.temperature_ratio[colder]) - 1 / np.float64(rungs.temperature_ratio[hotter])
    ) / job.lowest
    chance = int(_exp(min(0.0, step * float(job.energy[colder] - job.energy[hotter]))) * CERTAIN)
    if philox(job.seed, job.turn, 0, _STREAM, rung // 4)[rung % 4] >> 8 < chance:
        rungs.occupant[rung], rungs.occupant[rung + 1] = hotter, colder
    return chance


@jit
def exchange_replicas(start: int, stop: int, job: Exchange) -> None:
    rungs, count = job.rungs, job.rungs.replicas
    best, chances, pairs = job.best_energy[0], 0, 0
    for at in range(job.best_count):
        best = min(best, job.best_energy[at])
    for rung in range(job.turn % 2 if count > 2 else 0, count - 1, 2):
        chances, pairs = chances + _offer_swap(job, rung), pairs + 1
    report = job.reports[job.search]
    report[BEST_ENERGY], report[CHANCES], report[PAIRS] = best, chances, pairs
    if pairs:
        widest, rate = rungs.widest / (count - 1), chances / (pairs * CERTAIN)
        spacing = rungs.spacing[0] * _exp(_EAGERNESS * (rate - _TARGET_RATE))
        rungs.spacing[0] = min(max(spacing, widest / 100), widest)
    for at in range(count):
        rungs.recent_energy[at] = (0.0 if job.forgets else rungs.recent_energy[at]) + job.energy[at]
    warm_rungs(0, 1, rungs)


@jit
def warm_rungs(start: int, stop: int, rungs: Rungs) -> None:
    for rung in range(rungs.replicas):
        rungs.temperature_ratio[rungs.occupant[rung]] = _exp(rungs.spacing[0] * rung)


@jit
def rank_replicas(start: int, stop: int, rungs: Rungs) -> None:
    recent = rungs.recent_energy
    for replica in range(rungs.replicas):
        place = 0
        for other in range(rungs.replicas):
            place += recent[other] < recent[replica] or (recent[other] == recent[replica] and other < replica)
        rungs.place[replica], rungs.ranking[place] = place, replica
    for replica in range(rungs.replicas):
        recent[replica] = 0


@jit
def copy_plans(start: int, stop: int, job: Restart) -> None:
    for place in range(job.restarts):
        source, target = job.ranking[place], job.ranking[job.replicas - job.restarts + place]
        for at in range(job.length):
            job.plan[target, at] = job.plan[source, at]


@jit
def offer_plans(start: int, stop: int, job: Offer) -> None:
    for replica in range(start, stop):
        for at in range(job.length):
            job.offer[replica, at] = job.plan[(replica + job.stride) % job.replicas, at]
