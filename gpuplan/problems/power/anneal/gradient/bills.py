"""The numba twin of kernels/power/gradient/bills.cu. A lane is a replica."""

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.float_math import log
from gpuplan.backend.jit import inline, jit, single
from gpuplan.backend.simd import LANES, Lanes, load, where
from gpuplan.backend.sums import add_to
from gpuplan.core.instance import DIRECTIONS
from gpuplan.problems.power.anneal.gradient.guards import load_of
from gpuplan.problems.power.anneal.gradient.layout import BILL, CHANGES, DELAY, UNCHANGED, VALUE, Job

_DEAREST, _MOST_DEBIT = 2.0**40, 2.0**29


@inline
def is_changed(job: Job, group: int, site: int) -> Lanes:
    return load(job.state.knobs[group, site, VALUE], DELAY * LANES) < UNCHANGED


@inline
def _bill_site(job: Job, group: int, site: int) -> None:
    power = zero = simd.splat(single(0))
    for direction in range(DIRECTIONS):
        power += load(job.state.sent[group, site], direction * LANES)
    changed, tallies = is_changed(job, group, site), job.state.tallies[group]
    cost = simd.minimum(
        power * job.costs.of_power[site] + where(changed, job.costs.of_change, zero), _DEAREST
    )
    add_to(tallies, BILL * LANES, simd.convert(cost, np.int64))
    add_to(tallies, CHANGES * LANES, simd.convert(where(changed, 1, zero), np.int64))
    add_to(
        job.state.credit[0, group], site * LANES, 0 - simd.convert(simd.minimum(cost, _MOST_DEBIT), np.int32)
    )


@inline
def _bill_guard(job: Job, group: int, guard: int) -> None:
    total, price = load_of(job, group, guard), load(job.state.price[group], guard * LANES)
    simd.store(job.state.load[group], guard * LANES, total)
    penalty = simd.maximum(log(total), 0) * (price + job.guards.fine)
    add_to(job.state.tallies[group], BILL * LANES, simd.convert(penalty, np.int64))


@jit
def add_bills(start: int, stop: int, job: Job) -> None:
    for group in range(job.groups * start // job.parts, job.groups * stop // job.parts):
        for site in range(job.bounds.sites):
            _bill_site(job, group, site)
        for guard in range(job.guards.count):
            _bill_guard(job, group, guard)
