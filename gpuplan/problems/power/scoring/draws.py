"""The numba twin of kernels/power/scoring/draws.cu, which describes the method. A lane is a draw."""

from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.jit import float32, inline, jit
from gpuplan.backend.kernel import WARP, Kernel
from gpuplan.backend.philox import scrambled, sweep_key
from gpuplan.backend.simd import LANES, fma, maximum
from gpuplan.backend.structs import Double, Doubles, Floats, Ints, struct
from gpuplan.core.instance import Array
from gpuplan.problems.power.reception import Echoes, wanted_share

BATCH, MOST_BATCHES = 256, 32
POOL = 2**16
WINDOWS_AT_ONCE = 4

_SURE_DEVIATIONS: Double = 3.5


@struct
class Signals(NamedTuple):
    """The medians that some points receive under a plan, each point's in a row and in a scale of its own."""

    first_link: Ints  # [points + 1]
    site: Ints  # [links]
    wanted: Floats  # [links] over the threshold
    harmful: Floats  # [links]
    arrival_us: Doubles  # [links]
    noise: Floats  # [points]
    number: Ints  # [points] with the site, this decides a link's draws
    opens_us: Doubles  # [points, windows] infinite where there is none
    wants: Ints  # [points, windows] the opener's network
    network: Ints  # [sites]
    points: int
    windows: int
    echoes: Echoes


@struct
class Sampling(NamedTuple):
    pool: Floats  # [POOL + BATCH] log-normal factors, in random order
    enough: Double  # the share of locations that covers a point
    least_draws: int
    seed: int


@inline
def _term(signals: Signals, point: int, window: int, link: int) -> float:
    """What a link's median adds to a window's wanted less unwanted power. Past the last, that one repeats."""
    window, share = min(window, signals.windows - 1), float32(0)
    if signals.network[signals.site[link]] == signals.wants[point, window]:
        share = float32(
            wanted_share(signals.echoes, signals.arrival_us[link] - signals.opens_us[point, window])
        )
    return float32(share * signals.wanted[link] - (float32(1) - share) * signals.harmful[link])


@inline
def _served_draws(terms: Array, starts: Array, links: int, noise: float, pool: Array) -> int:
    """Of one batch. `terms` is [groups of windows, links, 4]."""
    served = 0
    for draw in range(0, BATCH, 2 * LANES):
        low = high = nothing = simd.splat(-noise)
        for group in range(len(terms)):
            a = b = c = d = e = f = g = h = nothing
            for link in range(links):
                term, start = terms[group, link], starts[link] + draw
                field = simd.load(pool, start)
                a, b = fma(field, term[0], a), fma(field, term[1], b)
                c, d = fma(field, term[2], c), fma(field, term[3], d)
                field = simd.load(pool, start + LANES)
                e, f = fma(field, term[0], e), fma(field, term[1], f)
                g, h = fma(field, term[2], g), fma(field, term[3], h)
            low = maximum(low, maximum(maximum(a, b), maximum(c, d)))
            high = maximum(high, maximum(maximum(e, f), maximum(g, h)))
        served += simd.count_bits(simd.bits(low >= 0)) + simd.count_bits(simd.bits(high >= 0))
    return served


@inline
def _is_settled(sampling: Sampling, served: int, draws: int) -> bool:
    lead = served - sampling.enough * draws
    variance = draws * sampling.enough * (1 - sampling.enough)
    return draws >= sampling.least_draws and lead * lead > _SURE_DEVIATIONS**2 * variance


@jit
def draw_fields(start: int, stop: int, signals: Signals, sampling: Sampling, tallies: Array) -> None:
    most_links, groups = len(signals.network), -(-signals.windows // WINDOWS_AT_ONCE)
    terms = np.empty((groups, most_links, WINDOWS_AT_ONCE), np.float32)
    starts = np.empty(most_links, np.int64)
    for point in range(start // WARP, stop // WARP):
        first, links = signals.first_link[point], signals.first_link[point + 1] - signals.first_link[point]
        for window in range(groups * WINDOWS_AT_ONCE):
            group, place = divmod(window, WINDOWS_AT_ONCE)
            for link in range(links):
                terms[group, link, place] = _term(signals, point, window, first + link)
        served = draws = 0
        for batch in range(MOST_BATCHES):
            key = sweep_key(sampling.seed, batch, signals.number[point])
            for link in range(links):
                starts[link] = scrambled(key, signals.site[first + link]) & (POOL - 1)
            served += _served_draws(terms, starts, links, signals.noise[point], sampling.pool)
            draws += BATCH
            if _is_settled(sampling, served, draws):
                break
        tallies[point, 0], tallies[point, 1] = served, draws


DRAW_FIELDS = Kernel("power/scoring/draws.cu", draw_fields, block=128, grain=WARP)
