"""The limit on overspill: the twin of kernels/power/gradient/overspill.cuh. A lane is a replica."""

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.float_math import exp2, log
from gpuplan.backend.jit import float32, inline
from gpuplan.backend.simd import LANES, Lanes, clamp, load, store, where
from gpuplan.problems.power.anneal.gradient.layout import INSIDE, Job
from gpuplan.search.gradient.objective import charge
from gpuplan.search.gradient.population import take_sum

_LEAST_OVERSPILL_PRICE = 2.0**-4
_OCTAVES_A_NEPER = 0.5  # by which a survey moves the price, for each neper of overspill beyond the limit
_MOST_FALL, _MOST_RISE = 0.1, 0.25
_EXCESS_PRICE = 2.0  # on top of the price, in a replica's energy


@inline
def worth_of(job: Job, group: int, place: int) -> Lanes:
    """Of serving a person there."""
    network = job.links.overspill_of[place]
    if network == INSIDE:
        return simd.splat(float32(1))
    return 0 - load(job.multipliers.overspill_price[group], network * LANES)


@inline
def charge_overspill(job: Job, group: int, network: int) -> None:
    limit, prices, at = job.overspill.limit[network], job.multipliers.overspill_price[group], network * LANES
    served = simd.convert(take_sum(job.population, job.multipliers.overspill, group, at), np.float32)
    price = load(prices, at)
    cost = (served - limit) * (price + _EXCESS_PRICE) + job.overspill.penalty
    charge(job.population, group, where(served > limit, cost, 0))
    octaves = clamp(log((served + 1) / (limit + float32(2))) * _OCTAVES_A_NEPER, -_MOST_FALL, _MOST_RISE)
    store(prices, at, clamp(price * exp2(octaves), _LEAST_OVERSPILL_PRICE, job.overspill.most_price))
