"""The numba twin of kernels/power/gradient/guards.cuh, which describes the method. A lane is a replica."""

from gpuplan.backend import simd
from gpuplan.backend.float_math import exp2, log
from gpuplan.backend.jit import inline, single
from gpuplan.backend.simd import LANES, Lanes, clamp, fma, load, store
from gpuplan.problems.power.anneal.gradient.layout import KNOBS, Job

LEAST_LOAD = 2.0**-20

_LEAST_PRICE, _MOST_PRICE = 2.0**4, 2.0**32
_PRICE_RATE, _SINKING, _STEEPEST_PULL = 0.1, 0.25, 3


@inline
def load_of(job: Job, group: int, guard: int) -> Lanes:
    guards, sent, total = job.guards, job.state.sent[group], simd.splat(single(LEAST_LOAD))
    for link in range(guards.first_link[guard], guards.first_link[guard + 1]):
        total = fma(load(sent, guards.knob[link] * LANES), guards.gain[link], total)
    return total


@inline
def press_guards(job: Job, group: int, part: int) -> None:
    sharpness, count = job.stride.sharpness / load(job.stride.warmth, group * LANES), job.guards.count
    for guard in range(count * part // job.parts, count * (part + 1) // job.parts):
        total, price = load_of(job, group, guard), load(job.state.price[group], guard * LANES)
        x = log(total) * sharpness
        store(job.state.pull[group], guard * LANES, price * exp2(clamp(x, -30, _STEEPEST_PULL)) / total)
        price *= exp2(clamp(x, -_SINKING, 1) * _PRICE_RATE)
        store(job.state.price[group], guard * LANES, clamp(price, _LEAST_PRICE, _MOST_PRICE))


@inline
def links_of_knob(job: Job, site: int, direction: int) -> range:
    knob = site * KNOBS + direction
    return range(job.guards.first_of_knob[knob], job.guards.first_of_knob[knob + 1])


@inline
def toll_of(job: Job, group: int, site: int, direction: int) -> Lanes:
    guards, toll = job.guards, simd.splat(job.costs.of_power[site])
    for link in links_of_knob(job, site, direction):
        toll = fma(load(job.state.pull[group], guards.guard[link] * LANES), guards.knob_gain[link], toll)
    return toll
