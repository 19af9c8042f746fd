"""Which channels each replica may use, where the objective counts channels: the twin of bands.cu.

A chain only looks for a plan that breaks nothing within its open channels. Between rounds, one that has
found such a plan gets fewer of them, and one that is stuck gets others. A plan's tail holds a flag and a
count of failures for each channel, and then its notes.
"""

from typing import NamedTuple

import numpy as np

from gpuplan.backend.jit import NONE, float32, inline, int64, jit
from gpuplan.backend.philox import below, philox
from gpuplan.backend.structs import Ints, Mutable, struct
from gpuplan.core.instance import Array
from gpuplan.problems.separation.anneal.layout import (
    CLOSED,
    MOST_COST,
    NOTES,
    REACH,
    SINCE,
    STEP,
    Constraints,
    Job,
)
from gpuplan.problems.separation.anneal.table import Chain, chain_of, slot_cost
from gpuplan.problems.separation.model import Model
from gpuplan.search.space import INFEASIBLE

ORDER, SPAN, HIGHEST, PENALTY = range(4)
_OBJECTIVES = ("order", "span", "highest", "penalty")
_MOST_PATIENCE, _PATIENCE_PER_SLOT = 1000, 15
_KICKS = 2  # slots that are put on random values when a set is given up
_FAILURE = 0.1  # each failure to close a channel counts as this share of the mean use
_STEP_DIVISOR = 50  # a step takes no more than this part off a window
_NO_END = 2**30
_NO_KEY = 2**63 - 1
_STREAM = 2**32 - 2


@struct
class Bands(NamedTuple):
    channel: Ints  # [channels]
    least_end: Ints  # [channels] of a window that starts there, and leaves each unit a value
    objective: int
    slides: int  # whether a window may start above the lowest channel
    patience: int  # sweeps on one set of channels


@struct
class Narrowing(NamedTuple):
    job: Job
    bands: Bands
    workspace: Mutable[Ints]  # [replicas, channels] how many carriers use each
    replicas: int


def bands_of(model: Model) -> Bands:
    return Bands(
        channel=model.channels.astype(np.int32),
        least_end=_least_ends(model),
        objective=_OBJECTIVES.index(model.objective),
        slides=int(model.objective == "span" and not model.interchangeable),
        patience=min(_MOST_PATIENCE, _PATIENCE_PER_SLOT * int(model.first_slot[-1])),
    )


def _least_ends(model: Model) -> Array:
    ends = np.zeros(len(model.channels), np.int32)
    if model.objective in ("span", "highest"):
        by_unit = np.argsort(model.unit_of_part, kind="stable")
        members = np.split(by_unit, np.flatnonzero(np.diff(model.unit_of_part[by_unit])) + 1)
        for parts, cost in zip(members, model.own_cost, strict=True):
            choices, own = model.choice[parts][:, np.isfinite(cost)], np.full_like(ends, _NO_END)
            np.minimum.at(own, choices.min(axis=0), model.channels[choices.max(axis=0)].astype(np.int32))
            ends = np.maximum(ends, np.minimum.accumulate(own[::-1])[::-1])
    return ends


def open_tail(bands: Bands) -> Array:
    """That of a plan with every channel open."""
    channel, notes = bands.channel, np.zeros(NOTES, np.int32)
    notes[REACH] = (len(channel), np.ptp(channel), channel[-1], 0)[bands.objective]
    notes[CLOSED] = -1
    return np.concatenate([np.ones_like(channel), np.zeros_like(channel), notes])


class _Replica(NamedTuple):
    index: int  # type: ignore[assignment]
    chain: Chain
    failures: Array  # [channels]
    notes: Array
    use: Array  # [channels]


@inline
def _draw(job: Job, replica: _Replica, item: int) -> tuple[int, int, int, int]:
    return philox(job.seed, job.first_sweep, replica.index, _STREAM, item)


@inline
def _channel_index(network: Constraints, member: int, value: int) -> int:
    return int(network.channel_index[network.axis_of_member[member] + value])


@inline
def _members(network: Constraints, slot: int) -> range:
    unit = network.unit_of_slot[slot]
    return range(network.first_member[unit], network.first_member[unit + 1])


@inline
def _may_take(network: Constraints, slot: int, value: int) -> bool:
    return bool(network.own_cost[network.unit_of_slot[slot] * network.width + value] < MOST_COST)


@inline
def _count_use(network: Constraints, values: Array, use: Array) -> None:
    use[:] = 0
    for slot in range(network.slots):
        for member in _members(network, slot):
            use[_channel_index(network, member, values[slot])] += 1


@inline
def _reach_of(bands: Bands, is_used: Array) -> int:
    """The objective of a plan on these channels."""
    count, lowest, highest = 0, _NO_END, 0
    for at, channel in enumerate(bands.channel):
        if is_used[at]:
            count, lowest, highest = count + 1, min(lowest, channel), channel
    return count if bands.objective == ORDER else highest - (lowest if bands.objective == SPAN else 0)


@inline
def _fits(network: Constraints, slot: int, value: int, is_open: Array, closed: int) -> bool:
    for member in _members(network, slot):
        channel = _channel_index(network, member, value)
        if channel == closed or not is_open[channel]:
            return False
    return _may_take(network, slot, value)


@inline
def _is_needed(network: Constraints, chain: Chain, channel: int) -> bool:
    """Whether a slot would have no value left without it."""
    for slot in range(network.slots):
        if not _fits(network, slot, chain.value[slot], chain.is_open, channel):
            value = 0
            while value < network.width and not _fits(network, slot, value, chain.is_open, channel):
                value += 1
            if value == network.width:
                return True
    return False


@inline
def _close_one(job: Job, replica: _Replica) -> None:
    """Besides the unused channels: one that is little used, and that has seldom resisted."""
    network, chain, use = job.network, replica.chain, replica.use
    used = carriers = 0
    for channel in range(network.channels):
        chain.is_open[channel] = use[channel] > 0
        used, carriers = used + (use[channel] > 0), carriers + use[channel]
    per_failure, tried = float32(_FAILURE) * float32(carriers) / float32(used), -1
    for _ in range(used):
        cheapest = _NO_KEY
        for channel in range(network.channels):
            if use[channel]:
                luck = float32((_draw(job, replica, channel)[0] >> 9) + 2**22)
                price = (float32(use[channel]) + per_failure * float32(replica.failures[channel])) * luck
                key = int(np.float32(price).view(np.int32)) << 32 | channel
                cheapest = min(cheapest, key) if key > tried else cheapest
        tried, channel = cheapest, cheapest & 0xFFFFFFFF
        if not _is_needed(network, chain, channel):
            chain.is_open[channel], replica.notes[CLOSED] = 0, channel
            return


@inline
def _open_again(job: Job, replica: _Replica) -> None:
    """The channel that was last closed, and those of a few slots that jump to random values."""
    network, chain, closed = job.network, replica.chain, replica.notes[CLOSED]
    for channel in range(network.channels):
        chain.is_open[channel] |= replica.use[channel] > 0 or channel == closed
    if closed >= 0:
        replica.failures[closed] += 1
    replica.notes[CLOSED] = -1
    for kick in range(_KICKS):
        of_slot, of_value, _, _ = _draw(job, replica, network.channels + kick)
        slot, choices = below(of_slot, network.slots), 0
        for value in range(network.width):
            choices += _may_take(network, slot, value)
        rank, value = below(of_value, choices), -1
        while rank >= 0:
            value += 1
            rank -= _may_take(network, slot, value)
        chain.value[slot] = value
        for member in _members(network, slot):
            chain.is_open[_channel_index(network, member, value)] = 1


@inline
def _low_end(bands: Bands, start: int) -> int:
    return 0 if bands.objective == HIGHEST else int(bands.channel[start])


@inline
def _best_start(job: Job, bands: Bands, replica: _Replica, width: int, is_random: bool) -> int:
    """Of a window that leaves each unit a value: the one that keeps most carriers, or any. -1 for none."""
    channel, starts = bands.channel, 1
    while bands.slides and starts < len(channel) and channel[starts - 1] < channel[-1] - width:
        starts += 1
    turn, best = below(_draw(job, replica, 0)[0], starts), _NO_KEY
    for start in range(starts):
        high = _low_end(bands, start) + width
        if bands.least_end[start] <= high:
            kept, at = 0, start
            while at < len(channel) and channel[at] <= high:
                kept, at = kept + replica.use[at], at + 1
            best = min(best, ((start + turn) % starts if is_random else -kept) << 32 | start)
    return -1 if best == _NO_KEY else best & 0xFFFFFFFF


@inline
def _move_window(job: Job, bands: Bands, replica: _Replica, reached: int, solved: bool, stuck: bool) -> bool:
    """Aim below the best of all replicas, in steps that grow while they come easily."""
    notes, is_open = replica.notes, replica.chain.is_open
    if notes[REACH] < reached and not (stuck and (bands.slides or notes[STEP] > 1)):
        return False
    eager, start = int64(1), NONE
    if solved and not stuck:
        eager = max(1, min(2 * notes[STEP], 1 + reached // _STEP_DIVISOR))
    # A step of 0 is for a plan that no window can beat: its chain then reports its true level.
    for step in (eager, int64(1), int64(0)):
        start = _best_start(job, bands, replica, reached - step, stuck)
        if start >= 0:
            break
    if start < 0:
        return False
    notes[STEP], low, differs = step, _low_end(bands, start), stuck
    for at, channel in enumerate(bands.channel):
        is_within = low <= channel <= low + reached - step
        differs |= is_open[at] != is_within
        is_open[at] = is_within
    return differs


@inline
def _narrow(narrowing: Narrowing, index: int, leader: int) -> None:
    job, bands, use = narrowing.job, narrowing.bands, narrowing.workspace[index]
    network, chain, count = job.network, chain_of(job, index), job.network.channels
    replica = _Replica(index, chain, chain.is_open[count : 2 * count], chain.is_open[2 * count :], use)
    stuck, solved = (job.first_sweep - replica.notes[SINCE]) % 2**30 >= bands.patience, True
    for slot in range(network.slots):
        solved &= slot_cost(network, chain, slot) == 0
    _count_use(network, job.chains.best_plan[leader], use)
    reached = _reach_of(bands, use)
    _count_use(network, chain.value, use)
    if bands.objective != ORDER:
        if not _move_window(job, bands, replica, reached, solved, stuck):
            return
    elif solved:
        _close_one(job, replica)
    elif stuck:
        _open_again(job, replica)
    else:
        return
    replica.notes[REACH], replica.notes[SINCE] = _reach_of(bands, chain.is_open), job.first_sweep


@jit
def narrow_bands(start: int, stop: int, narrowing: Narrowing) -> None:
    """Revise the tails of replicas `start` to `stop`. Those that change must then be evaluated."""
    best_energy = narrowing.job.chains.best_energy
    leader = int(best_energy.argmin())
    for replica in range(start, stop if best_energy[leader] < INFEASIBLE else start):
        _narrow(narrowing, replica, leader)
