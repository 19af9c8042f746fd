"""Narrows the replicas' bands to below the best span: the twin of kernels/frequency/bands.cu."""

from typing import NamedTuple

import numpy as np

from gpuplan.backend.jit import inline, jit
from gpuplan.backend.philox import below, philox
from gpuplan.backend.structs import Ints, struct
from gpuplan.core.instance import Array
from gpuplan.problems.frequency.anneal.layout import HEAD, HIGH, LOW, Job

_NO_END = 2**30
_STREAM = 2**32 - 2


@struct
class Narrowing(NamedTuple):
    job: Job
    least_end: Ints  # [channels] of a band that starts there, and leaves each site a channel
    channels: int
    span: int  # that no band may exceed
    anywhere: int  # all bands move, to random places
    replicas: int


def least_ends(allowed: Array) -> Array:
    """Given [sites, channels] whether each site may take each."""
    channel = np.where(allowed, np.arange(allowed.shape[1], dtype=np.int32), _NO_END)
    return np.asarray(np.minimum.accumulate(channel[:, ::-1], axis=1).max(axis=0)[::-1], order="C")


@inline
def _word(job: Job, replica: int, item: int) -> int:
    return philox(job.seed, job.first_sweep, replica, _STREAM, item)[0]


@inline
def _best_low(narrowing: Narrowing, replica: int, channels: Array) -> int:
    """Of the band that keeps most sites where they are, or of any. -1 if there is none."""
    best, most = -1, -1
    for low in range(narrowing.channels - narrowing.span):
        high, merit = low + narrowing.span, 0
        if narrowing.least_end[low] > high:
            continue
        if narrowing.anywhere:
            merit = _word(narrowing.job, replica, len(channels) + low) >> 1
        else:
            for channel in channels:
                merit += low <= channel <= high
        if merit > most:
            best, most = low, merit
    return best


@inline
def _any_channel(job: Job, replica: int, site: int, low: int, high: int) -> int:
    allowed, choices = job.network.allowed[site], 0
    for channel in range(low, high + 1):
        choices += int(allowed[channel] != 0)
    rank, channel = below(_word(job, replica, site), choices), low - 1
    while rank >= 0:
        channel += 1
        rank -= int(allowed[channel] != 0)
    return channel


@jit
def narrow_spans(start: int, stop: int, narrowing: Narrowing) -> None:
    """Sites that a new band leaves out get random channels in it. The chains must then be evaluated."""
    job = narrowing.job
    for replica in range(start, stop):
        plan = job.chains.plan[replica]
        channels = plan[HEAD : HEAD + job.network.sites]
        if plan[HIGH] - plan[LOW] <= narrowing.span and not narrowing.anywhere:
            continue
        low = _best_low(narrowing, replica, channels)
        if low < 0:
            continue
        plan[LOW], plan[HIGH] = low, low + narrowing.span
        for site, channel in enumerate(channels):
            if not low <= channel <= plan[HIGH]:
                channels[site] = _any_channel(job, replica, site, low, plan[HIGH])
