"""The links that open a point's windows: the twin of kernels/power/gradient/sync.cuh. A lane is a replica."""

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.jit import inline, single
from gpuplan.backend.simd import LANES, Lanes, load, maximum, minimum, where
from gpuplan.core.instance import Array
from gpuplan.problems.power.anneal.gradient.layout import DELAY, EARLIEST, KNOBS, NOMINAL, Network

WINDOWS_AT_ONCE = 4

_HIGHEST_KEY = 2**31 - 1


@inline
def links_of(network: Network, point: int) -> range:
    return range(np.uint32(network.first_link[point]), np.uint32(network.first_link[point + 1]))


@inline
def knob_at(network: Network, link: int, knob: int) -> int:
    return int((network.site[np.uint64(link)] * KNOBS + knob) * LANES)


@inline
def arrival_us_of(network: Network, sent: Array, link: int) -> Lanes:
    return load(sent, knob_at(network, link, DELAY)) + network.delay_us[np.uint64(link)]


@inline
def opens_us_of(network: Network, sent: Array, opener: Lanes) -> Lanes:
    """The arrival of a link that may differ from lane to lane."""
    link = simd.lane(opener, 0)
    if not simd.bits(opener != link):
        return arrival_us_of(network, sent, link)
    at = (simd.gather(network.site, opener) * KNOBS + DELAY) * LANES + simd.iota()
    return simd.gather(sent, at) + simd.gather(network.delay_us, opener)


@inline
def _strength(network: Network, sent: Array, link: int) -> Lanes:
    return load(sent, knob_at(network, link, network.direction[link])) * network.wanted_gain[link]


@inline
def _earliest(network: Network, sent: Array, point: int) -> Lanes:
    strongest = simd.splat(single(0))
    for link in links_of(network, point):
        strongest = maximum(strongest, _strength(network, sent, link))
    least = strongest * network.sync_ratio
    opener, opens_us = simd.splat(network.first_link[point]), simd.splat(single(np.inf))
    for link in links_of(network, point):
        arrival_us = arrival_us_of(network, sent, link) - network.shift_us[network.site[link]]
        wins = (_strength(network, sent, link) >= least) & (arrival_us < opens_us)
        opener, opens_us = where(wins, link, opener), where(wins, arrival_us, opens_us)
    return opener


@inline
def _strongest(network: Network, sent: Array, point: int, first_window: int) -> tuple[Lanes, ...]:
    """A link's key is the bits of its strength, with its place in the lowest ones."""
    first, place_mask = network.first_link[point], 1
    while place_mask < network.first_link[point + 1] - first:
        place_mask = 2 * place_mask + 1
    top = a = b = c = none = simd.splat(np.int32(0))
    d = none + _HIGHEST_KEY
    for _ in range(0, first_window + 1, WINDOWS_AT_ONCE):
        ranked, a, b, c, d = d, none, none, none, none
        for link in links_of(network, point):
            key = (simd.reinterpret(_strength(network, sent, link), np.int32) | place_mask) - (link - first)
            key = where(key < ranked, key, 0)
            a, key = maximum(a, key), minimum(a, key)
            b, key = maximum(b, key), minimum(b, key)
            c, key = maximum(c, key), minimum(c, key)
            d = maximum(d, key)
        top = maximum(top, a)
    # A silent link opens no window, so the strongest opens its own again.
    last, windows = first + place_mask, network.windows[point] - first_window
    return (
        last - (where(a > place_mask, a, top) & place_mask),
        last - (where(b > place_mask, b if windows > 1 else top, top) & place_mask),
        last - (where(c > place_mask, c if windows > 2 else top, top) & place_mask),
        last - (where(d > place_mask, d if windows > 3 else top, top) & place_mask),
    )


@inline
def openers_of(network: Network, sent: Array, point: int, first_window: int) -> tuple[Lanes, ...]:
    """The links that open four windows. One beyond the point's last repeats another."""
    if network.sync == NOMINAL:
        first = simd.splat(network.first_link[point]) + first_window
        last = network.first_link[point] + network.windows[point] - 1
        return first, minimum(first + 1, last), minimum(first + 2, last), minimum(first + 3, last)
    if network.sync == EARLIEST:
        opener = _earliest(network, sent, point)
        return opener, opener, opener, opener
    return _strongest(network, sent, point, first_window)
