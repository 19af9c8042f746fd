"""The twin of kernels/power/gradient/penalties.cuh, which describes it. A lane is a replica."""

from gpuplan.backend import simd
from gpuplan.backend.float_math import exp2, log
from gpuplan.backend.jit import float32, inline
from gpuplan.backend.simd import LANES, Lanes, clamp, fma, load, store
from gpuplan.problems.power.anneal.gradient.layout import PARAMETERS, Job
from gpuplan.search.gradient.population import share_of, sharpness_of

LEAST_LOAD = 2.0**-20

_LEAST_PRICE = 2.0**4
_MOST_PRICE = 2.0**32
_PRICE_RATE = 0.1  # octaves a step, at most
_SINKING = 0.25  # of that rate
_FLATTEST, _STEEPEST = -30.0, 3.0  # octaves by which the gradient may differ from the price


@inline
def load_of(job: Job, group: int, point: int) -> Lanes:
    protection, settings = job.protection, job.population.settings[group]
    total = simd.splat(float32(LEAST_LOAD))
    for link in range(protection.first_link[point], protection.first_link[point + 1]):
        total = fma(load(settings, protection.parameter[link] * LANES), protection.gain[link], total)
    return total


@inline
def update_multipliers(job: Job, group: int, part: int) -> None:
    multipliers, sharpness = job.multipliers, sharpness_of(job.population, group)
    for point in share_of(job.population, job.protection.points, part, part + 1):
        total, price = load_of(job, group, point), load(multipliers.price[group], point * LANES)
        x = log(total) * sharpness
        store(multipliers.by_load[group], point * LANES, price * exp2(clamp(x, _FLATTEST, _STEEPEST)) / total)
        price *= exp2(clamp(x, -_SINKING, 1) * _PRICE_RATE)
        store(multipliers.price[group], point * LANES, clamp(price, _LEAST_PRICE, _MOST_PRICE))


@inline
def links_of_parameter(job: Job, site: int, direction: int) -> range:
    parameter = site * PARAMETERS + direction
    return range(
        job.protection.first_of_parameter[parameter], job.protection.first_of_parameter[parameter + 1]
    )


@inline
def penalty_gradient(job: Job, group: int, site: int, direction: int) -> Lanes:
    protection, gradient = job.protection, simd.splat(job.bounds.power_cost[site])
    for link in links_of_parameter(job, site, direction):
        by_load = load(job.multipliers.by_load[group], protection.point[link] * LANES)
        gradient = fma(by_load, protection.parameter_gain[link], gradient)
    return gradient
