"""The links that open a point's windows: the twin of kernels/power/gradient/sync.cuh. A lane is a replica."""

from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.jit import float32, inline
from gpuplan.backend.simd import LANES, Lanes, load, maximum, minimum, where
from gpuplan.core.instance import Array
from gpuplan.problems.power.anneal.gradient.layout import (
    DELAY,
    EARLIEST,
    FIRST_LINKS,
    NOMINAL,
    PARAMETERS,
    Job,
    PointLinks,
)
from gpuplan.search.gradient.errors import Draw, draw_of, path_factor

WINDOWS_AT_ONCE = 4

_HIGHEST_KEY = 2**31 - 1


class Visit(NamedTuple):
    """A place in one group, under one draw of errors."""

    links: PointLinks
    settings: Array
    draw: Draw
    first: int  # of its links
    stop: int
    windows: int
    noise: float


@inline
def visit_of(job: Job, step: int, group: int, point: int) -> Visit:
    links, draw = job.links, draw_of(job.population, step, point)
    first, stop = links.first_link[draw.place], links.first_link[draw.place + 1]
    noise = links.noise[draw.place] * draw.of_place
    return Visit(links, job.population.settings[group], draw, first, stop, links.windows[draw.place], noise)


@inline
def links_of(visit: Visit) -> range:
    return range(np.uint32(visit.first), np.uint32(visit.stop))


@inline
def gains_of(visit: Visit, link: int) -> tuple[float, float]:
    """The wanted and the harmful one, with their error."""
    factor = path_factor(visit.draw, visit.links.site[link])
    return visit.links.wanted_gain[link] * factor, visit.links.harmful_gain[link] * factor


@inline
def parameter_at(visit: Visit, link: int, parameter: int) -> int:
    return int((visit.links.site[np.uint64(link)] * PARAMETERS + parameter) * LANES)


@inline
def arrival_us_of(visit: Visit, link: int) -> Lanes:
    return load(visit.settings, parameter_at(visit, link, DELAY)) + visit.links.delay_us[np.uint64(link)]


@inline
def opens_us_of(visit: Visit, opener: Lanes) -> Lanes:
    """The arrival of a link that may differ from lane to lane."""
    link = simd.lane(opener, 0)
    if not simd.bits(opener != link):
        return arrival_us_of(visit, link)
    at = (simd.gather(visit.links.site, opener) * PARAMETERS + DELAY) * LANES + simd.iota()
    return simd.gather(visit.settings, at) + simd.gather(visit.links.delay_us, opener)


@inline
def _strength(visit: Visit, link: int) -> Lanes:
    gain = gains_of(visit, link)[0]
    if visit.links.sync == NOMINAL:
        return simd.splat(gain)
    return load(visit.settings, parameter_at(visit, link, visit.links.direction[link])) * gain


@inline
def _earliest(visit: Visit) -> Lanes:
    strongest = simd.splat(float32(0))
    for link in links_of(visit):
        strongest = maximum(strongest, _strength(visit, link))
    least = strongest * visit.links.sync_ratio
    opener, opens_us = simd.splat(visit.first), simd.splat(float32(np.inf))
    for link in links_of(visit):
        arrival_us = arrival_us_of(visit, link) - visit.links.shift_us[visit.links.site[link]]
        wins = (_strength(visit, link) >= least) & (arrival_us < opens_us)
        opener, opens_us = where(wins, link, opener), where(wins, arrival_us, opens_us)
    return opener


@inline
def _strongest(visit: Visit, first_window: int) -> tuple[Lanes, ...]:
    """A link's key is the bits of its strength, with its place in the lowest ones."""
    first, place_mask = visit.first, 1
    while place_mask < visit.stop - first:
        place_mask = 2 * place_mask + 1
    top = a = b = c = none = simd.splat(np.int32(0))
    d = none + _HIGHEST_KEY
    for _ in range(0, first_window + 1, WINDOWS_AT_ONCE):
        ranked, a, b, c, d = d, none, none, none, none
        for link in links_of(visit):
            key = (simd.reinterpret(_strength(visit, link), np.int32) | place_mask) - (link - first)
            key = where(key < ranked, key, 0)
            a, key = maximum(a, key), minimum(a, key)
            b, key = maximum(b, key), minimum(b, key)
            c, key = maximum(c, key), minimum(c, key)
            d = maximum(d, key)
        top = maximum(top, a)
    # A silent link opens no window, so the strongest opens its own again.
    last, windows = first + place_mask, visit.windows - first_window
    return (
        last - (where(a > place_mask, a, top) & place_mask),
        last - (where(b > place_mask, b if windows > 1 else top, top) & place_mask),
        last - (where(c > place_mask, c if windows > 2 else top, top) & place_mask),
        last - (where(d > place_mask, d if windows > 3 else top, top) & place_mask),
    )


@inline
def openers_of(visit: Visit, first_window: int) -> tuple[Lanes, ...]:
    """The links that open four windows. One beyond the point's last repeats another."""
    if visit.links.sync == FIRST_LINKS:
        first = simd.splat(visit.first) + first_window
        last = visit.first + visit.windows - 1
        return first, minimum(first + 1, last), minimum(first + 2, last), minimum(first + 3, last)
    if visit.links.sync == EARLIEST:
        opener = _earliest(visit)
        return opener, opener, opener, opener
    return _strongest(visit, first_window)
