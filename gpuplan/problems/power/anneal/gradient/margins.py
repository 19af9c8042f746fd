"""A point's margin by k-LNM: the twin of kernels/power/gradient/margins.cuh. A lane is a replica."""

from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.float_math import log
from gpuplan.backend.jit import float32, inline
from gpuplan.backend.simd import Lanes, fma, load, minimum, where
from gpuplan.problems.power.anneal.gradient.layout import Window
from gpuplan.problems.power.anneal.gradient.sync import (
    WINDOWS_AT_ONCE,
    Visit,
    arrival_us_of,
    gains_of,
    links_of,
    openers_of,
    opens_us_of,
    parameter_at,
)

NO_SIGNAL = 2.0**-30
LEAST_VARIANCE = 1e-12


class Signal(NamedTuple):
    wanted: Lanes
    harmful: Lanes
    arrival_us: Lanes


class Sums(NamedTuple):
    centre_us: Lanes
    wanted: Lanes
    wanted_squares: Lanes
    unwanted: Lanes
    unwanted_squares: Lanes


class Verdict(NamedTuple):
    margin: Lanes
    opener: Lanes
    centre_us: Lanes
    per_wanted: Lanes
    wanted_excess: Lanes
    per_unwanted: Lanes
    unwanted_excess: Lanes


@inline
def signal_of(visit: Visit, link: int) -> Signal:
    power = load(visit.settings, parameter_at(visit, link, visit.links.direction[link]))
    wanted_gain, harmful_gain = gains_of(visit, link)
    return Signal(power * wanted_gain, power * harmful_gain, arrival_us_of(visit, link))


@inline
def root_of_share(window: Window, off_us: Lanes) -> Lanes:
    distance_us = simd.absolute(off_us)
    root = minimum(fma(distance_us, -window.steepness, window.apex), 1)
    return where(distance_us > window.cut_us, 0, root)


@inline
def parted(signal: Signal, root: Lanes) -> tuple[Lanes, Lanes]:
    """What helps, and what harms."""
    share = root * root
    return share * signal.wanted, fma(share * -1, signal.harmful, signal.harmful)


@inline
def opened(visit: Visit, shape: Window, opener: Lanes) -> Sums:
    zero = simd.splat(float32(0))
    centre_us = opens_us_of(visit, opener) + shape.half_us
    return Sums(centre_us, zero + NO_SIGNAL, zero, zero + visit.noise, zero)


@inline
def plus(window: Window, sums: Sums, signal: Signal) -> Sums:
    helps, harms = parted(signal, root_of_share(window, signal.arrival_us - sums.centre_us))
    return Sums(
        sums.centre_us,
        sums.wanted + helps,
        fma(helps, helps, sums.wanted_squares),
        sums.unwanted + harms,
        fma(harms, harms, sums.unwanted_squares),
    )


@inline
def verdict_of(visit: Visit, sums: Sums, opener: Lanes) -> Verdict:
    per_wanted, per_unwanted = 1 / sums.wanted, 1 / sums.unwanted
    wanted_excess = sums.wanted_squares * per_wanted * per_wanted * visit.links.excess
    unwanted_excess = sums.unwanted_squares * per_unwanted * per_unwanted * visit.links.excess
    of_wanted, of_unwanted = log(wanted_excess + 1), log(unwanted_excess + 1)
    median = log(sums.wanted * per_unwanted) + (of_unwanted - of_wanted) * 0.5
    margin = median - simd.sqrt(of_wanted + of_unwanted + LEAST_VARIANCE) * visit.links.quantile
    margin = where(sums.wanted > NO_SIGNAL, margin, -100)
    return Verdict(margin, opener, sums.centre_us, per_wanted, wanted_excess, per_unwanted, unwanted_excess)


@inline
def _better(best: Verdict, other: Verdict) -> Verdict:
    wins = other.margin > best.margin
    return Verdict(
        where(wins, other.margin, best.margin),
        where(wins, other.opener, best.opener),
        where(wins, other.centre_us, best.centre_us),
        where(wins, other.per_wanted, best.per_wanted),
        where(wins, other.wanted_excess, best.wanted_excess),
        where(wins, other.per_unwanted, best.per_unwanted),
        where(wins, other.unwanted_excess, best.unwanted_excess),
    )


@inline
def judge(visit: Visit, shape: Window) -> Verdict:
    """Four windows at a time, whose sums fit in the registers."""
    none = simd.splat(float32(-np.inf))
    best = Verdict(none, simd.splat(np.int32(0)), none, none, none, none, none)
    for first in range(0, visit.windows, WINDOWS_AT_ONCE):
        openers = openers_of(visit, first)
        a = opened(visit, shape, openers[0])
        b = opened(visit, shape, openers[1])
        c = opened(visit, shape, openers[2])
        d = opened(visit, shape, openers[3])
        for link in links_of(visit):
            signal = signal_of(visit, link)
            a, b = plus(shape, a, signal), plus(shape, b, signal)
            c, d = plus(shape, c, signal), plus(shape, d, signal)
        for at, sums in enumerate((a, b, c, d)):
            best = _better(best, verdict_of(visit, sums, openers[at]))
    return best
