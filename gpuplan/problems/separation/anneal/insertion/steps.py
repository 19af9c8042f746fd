"""The numba twin of kernels/separation/insertion/steps.cu, which describes the method.

It keeps the slots sorted by rank, so that one pass finds all windows.
"""

from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.jit import inline, jit
from gpuplan.backend.philox import pick, scrambled, sweep_key
from gpuplan.backend.simd import LANES
from gpuplan.core.instance import Array
from gpuplan.problems.separation.anneal.energy import LEVEL
from gpuplan.problems.separation.anneal.insertion.layout import (
    AGE,
    AIM,
    HEAD,
    NEWEST,
    OUT,
    SECOND_NEWEST,
    Distances,
    Job,
)
from gpuplan.problems.separation.anneal.table import at

STEPS_A_SWEEP, DECAY_PERIOD = 4, 8192
MOST_WEIGHT, BARRED = 2**16, 2**28
_SLOT_BITS = 11


class Chain(NamedTuple):
    head: Array
    rank: Array
    weight: Array


class Scratch(NamedTuple):
    order: Array  # [slots + 1] those that are in, each under its rank
    earliest: Array  # [slots]
    latest: Array
    below: Array  # [slots, up to whole vectors] the room that those passed so far take up
    above: Array
    price: Array  # [values]


@inline
def _sort(chain: Chain, order: Array, count: int) -> int:
    """By insertion, since a step upsets little. Drops those that are out, and returns how many are left."""
    kept = 0
    for place in range(count):
        slot = order[place] & (1 << _SLOT_BITS) - 1
        if chain.rank[at(slot)] != OUT:
            key, gap = chain.rank[at(slot)] << _SLOT_BITS | slot, kept
            while gap and order[at(gap - 1)] > key:
                order[at(gap)] = order[at(gap - 1)]
                gap -= 1
            order[at(gap)], kept = key, kept + 1
    return kept


@inline
def _push(network: Distances, taken: Array, slot: int) -> int:
    """Pack a slot against those before it, and its neighbours against it."""
    value = taken[at(slot)]
    for strip in range(network.first_strip[at(slot)], network.first_strip[at(slot + 1)]):
        start, pushed = network.start[at(strip)], simd.load(network.distance, strip * LANES) + value
        simd.store(taken, start, simd.maximum(simd.load(taken, start), pushed))
    return int(value)


@inline
def _find_windows(network: Distances, aim: int, count: int, scratch: Scratch) -> int:
    """Returns the span."""
    for start in range(0, len(scratch.below), LANES):
        simd.store(scratch.below, start, simd.splat(np.int32(0)))
        simd.store(scratch.above, start, simd.splat(np.int32(0)))
    span, mask = 0, (1 << _SLOT_BITS) - 1
    for place in range(count):
        low, high = scratch.order[place] & mask, scratch.order[at(count - 1 - place)] & mask
        scratch.earliest[at(low)] = earliest = _push(network, scratch.below, low)
        scratch.latest[at(high)] = aim - _push(network, scratch.above, high)
        span = max(span, earliest)
    return span


@inline
def _heaviest_out(network: Distances, chain: Chain, turn: int) -> int:
    """The last before `turn` wins a tie. -1 if all are in."""
    most = -1
    for slot in range(network.slots):
        place = slot - turn + (network.slots if slot < turn else 0)
        most = max(most, chain.weight[slot] << _SLOT_BITS | place if chain.rank[slot] == OUT else -1)
    return -1 if most < 0 else ((most & (1 << _SLOT_BITS) - 1) + turn) % network.slots


@inline
def _blocking(network: Distances, chain: Chain, scratch: Scratch, strip: int) -> int:
    """A bit for each slot of a strip that leaves its owner some value at which it fits on neither side."""
    start, distance = network.start[at(strip)], simd.load(network.distance, strip * LANES)
    slack = simd.load(scratch.latest, start) - simd.load(scratch.earliest, start)
    return int(simd.bits(slack + 1 < distance + distance))


@inline
def _cheapest(network: Distances, chain: Chain, slot: int, draw: int, scratch: Scratch) -> int:
    """The value at which a slot puts out least weight, or any of several."""
    price, aim, tenure = scratch.price, chain.head[AIM], pick(draw, 0, 3)
    for value in range(aim + 1):
        price[value] = 0
    for strip in range(network.first_strip[slot], network.first_strip[slot + 1]):
        lanes = _blocking(network, chain, scratch, strip)
        while lanes:
            lane, lanes = simd.lowest_bit(lanes), lanes & lanes - 1
            other, distance = network.start[strip] + lane, network.distance[strip * LANES + lane]
            if chain.rank[other] != OUT:
                is_barred = (tenure > 0 and other == chain.head[NEWEST]) or (
                    tenure > 1 and other == chain.head[SECOND_NEWEST]
                )
                first, stop = scratch.latest[other] - distance + 1, scratch.earliest[other] + distance
                for value in range(max(first, 0), min(stop, aim + 1)):
                    price[at(value)] += chain.weight[other] + BARRED * is_barred
    least, ties = price[0], 0
    for value in range(aim + 1):
        least = min(least, price[value])
    for value in range(aim + 1):
        ties += price[value] == least
    value, left = -1, pick(draw, 40, ties)
    while left >= 0:
        value += 1
        left -= price[at(value)] == least
    return value


@inline
def _insert(network: Distances, chain: Chain, slot: int, value: int, scratch: Scratch) -> None:
    for other in range(network.slots):
        middle = scratch.earliest[other] + scratch.latest[other]
        chain.rank[other] = OUT if chain.rank[other] == OUT else middle
    for strip in range(network.first_strip[slot], network.first_strip[slot + 1]):
        start, distance = network.start[strip], simd.load(network.distance, strip * LANES)
        lanes = simd.bits(simd.load(scratch.latest, start) - distance < value)
        lanes &= simd.bits(simd.load(scratch.earliest, start) + distance > value)
        while lanes:
            other, lanes = start + simd.lowest_bit(lanes), lanes & lanes - 1
            if chain.rank[other] != OUT:
                chain.rank[other], chain.weight[other] = OUT, min(chain.weight[other] + 1, MOST_WEIGHT)
    chain.rank[slot], head = 2 * value, chain.head
    head[SECOND_NEWEST], head[NEWEST], head[AGE] = head[NEWEST], slot, (head[AGE] + 1) % DECAY_PERIOD
    for other in range(0 if head[AGE] else network.slots):
        chain.weight[other] = (chain.weight[other] + 1) >> 1


@inline
def _advance(job: Job, replica: int, scratch: Scratch) -> None:
    network, plan, slots = job.network, job.chains.plan[replica], job.network.slots
    chain = Chain(plan, plan[HEAD : HEAD + slots], plan[HEAD + slots :])
    chain.head[AIM] = min(chain.head[AIM], job.most_aim)
    for slot in range(slots):
        scratch.order[slot] = slot
    count = _sort(chain, scratch.order, slots)
    for sweep in range(job.first_sweep, job.first_sweep + job.sweeps):
        key = sweep_key(job.seed, sweep, replica)
        for step in range(STEPS_A_SWEEP):
            if chain.head[AIM] < 0:
                break
            span, draw = _find_windows(network, chain.head[AIM], count, scratch), scrambled(key, step)
            if span > chain.head[AIM]:
                for slot in range(slots):
                    chain.rank[slot] = OUT if scratch.earliest[slot] > chain.head[AIM] else chain.rank[slot]
            elif count == slots:
                chain.head[AIM] = span - 1
                job.chains.best_energy[replica] = network.least_energy + LEVEL * span
                for slot in range(slots):
                    job.chains.best_plan[replica, network.carrier[slot]] = scratch.earliest[slot]
            else:
                slot = _heaviest_out(network, chain, pick(draw, 16, slots))
                _insert(network, chain, slot, _cheapest(network, chain, slot, draw, scratch), scratch)
                scratch.order[count], count = slot, count + 1
            count = _sort(chain, scratch.order, count)
    job.chains.energy[replica] = slots - count


@jit
def insert_carriers(start: int, stop: int, job: Job) -> None:
    """Advance chains `start` to `stop` by the job's sweeps."""
    windows = np.zeros((4, -(-job.network.slots // LANES) * LANES), np.int32)
    order, price = np.empty(job.network.slots + 1, np.int32), np.empty(job.network.values, np.int32)
    scratch = Scratch(order, windows[0], windows[1], windows[2], windows[3], price)
    for replica in range(start, stop):
        _advance(job, replica, scratch)
