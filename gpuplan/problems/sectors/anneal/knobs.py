"""The numba twin of kernels/sectors/knobs.cuh."""

from gpuplan.backend import simd
from gpuplan.backend.jit import inline, single
from gpuplan.backend.simd import LANES, Lanes, load, store, where
from gpuplan.core.instance import Array
from gpuplan.problems.sectors.anneal.hearing import is_changed
from gpuplan.problems.sectors.anneal.layout import VALUE, Job
from gpuplan.problems.sectors.model import KNOBS


@inline
def taken(job: Job, sums: Array, group: int, at: int) -> Lanes:
    """The sum over all parts, which it clears."""
    total = zero = load(sums[0, group], at) * 0
    for part in range(job.parts):
        total += load(sums[part, group], at)
        store(sums[part, group], at, zero)
    return total


@inline
def send(job: Job, group: int, sector: int) -> None:
    sectors = job.sectors
    for knob in range(KNOBS):
        value = load(job.state.knobs[group, sector, VALUE], knob * LANES)
        steps = simd.floor(value + 0.5) if job.turn.snaps else value
        setting = simd.fma(steps, sectors.step[knob], sectors.origin[sector, knob])
        store(
            job.state.sent[group, sector],
            knob * LANES,
            where(is_changed(job, group, sector), setting, sectors.today[sector, knob]),
        )


@inline
def kick(job: Job, replica: int, sector: int, which: int, place: int) -> None:
    for knob in range(KNOBS):
        if which >> knob & 1:
            share = single(place >> 10 * knob & 1023) * single(1 / 1023)
            job.state.knobs[replica // LANES, sector, VALUE, knob, replica % LANES] = (
                share * job.sectors.top[knob]
            )
