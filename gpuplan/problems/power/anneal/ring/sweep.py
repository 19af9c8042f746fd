"""The twin of kernels/power/ring/sweep.cu. A vector stands for half a warp."""

from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.float_math import log
from gpuplan.backend.jit import float32, inline, int64, jit
from gpuplan.backend.philox import fill_words
from gpuplan.backend.relay import claim
from gpuplan.backend.simd import LANES, Lanes
from gpuplan.core.instance import DIRECTIONS, Array
from gpuplan.problems.power.anneal.ring.heat_bath import DRAWS, Trellis, Visit, new_trellis, redraw_ring
from gpuplan.problems.power.anneal.ring.layout import COMMON, WINDOWS, Job, TiledLinks
from gpuplan.problems.power.anneal.ring.margins import (
    RING,
    cell,
    find_leads,
    harmful_strips,
    replicas_of,
    set_powers,
    shift,
    towards,
    units,
    wanted_in,
    wanted_strips,
)

_COLDEST = 0.125  # octaves a unit of energy: more could overflow the ring's exponents
_RIVAL_PERIOD = 2  # one visit in so many weighs a rival frame
_LEAST_GAIN = 2.0**-10
_NO_WINDOW = np.int32(-(2**30))


class _Contested(NamedTuple):
    """The strips in which a site decides some point."""

    strip: Array  # [most strips of a site + 1]
    lanes: Array  # [as many]: a bit for each such point
    to_open: Array  # [as many * 16]: the units of wanted power that open a window
    to_close: Array  # the units of harm that close the last


class _Links(NamedTuple):
    """The links to those points, side by side: they are few of their strips' lanes."""

    wanted_gain: Array
    harmful_gain: Array
    opens: Array  # first in units, then as a cell of the table
    closes: Array
    row: Array
    weight: Array


class _Scratch(NamedTuple):
    draws: Array  # [DRAWS]
    table: Array  # [37, padded levels]
    flat_table: Array  # the same memory
    old_power: Array  # [2 * RING]
    new_power: Array
    lead: Array  # [replicas, tiles * 16]
    moved: Array  # [replicas, wave_size]
    contested: _Contested
    links: _Links
    trellis: Trellis


@inline
def _first_level(network: TiledLinks, gain: Lanes, need: Lanes) -> Lanes:
    """The lowest level at which a link delivers `need` units; one past the top if none does."""
    ratio = (simd.convert(simd.maximum(need, 1), np.float32) - 0.5) / simd.maximum(gain, _LEAST_GAIN)
    below_top = simd.convert(simd.floor(log(ratio) * -network.levels_per_neper), np.int32)
    return simd.where(need > 0, simd.clamp(network.levels - below_top, 1, network.levels + 1), 0)


@inline
def _note(
    contested: _Contested, count: int, strip: int, decides: Lanes, to_open: Lanes, to_close: Lanes
) -> int:
    """Write always and count only on a hit: a branch here would be mispredicted."""
    lanes = simd.bits(decides)
    contested.strip[np.uint64(count)], contested.lanes[np.uint64(count)] = strip, lanes
    simd.store(contested.to_open, count * LANES, to_open)
    simd.store(contested.to_close, count * LANES, to_close)
    return int(count + (lanes != 0))


@inline
def _best_margin(network: TiledLinks, margin: Array, lead: Array, strip: int) -> Lanes:
    at = cell(network, COMMON, network.tile[strip])
    return simd.load(margin, at) + simd.load(lead, at)


@inline
def _find_harmed(job: Job, margin: Array, lead: Array, site: int, scratch: _Scratch) -> int:
    """Among the strips that only interfere. Most are ruled out without a look at their directions."""
    network, contested, near, count = job.network, scratch.contested, int64(0), int64(0)
    share = float32(job.harm_share)
    for strip in harmful_strips(network, site):
        best = simd.convert(_best_margin(network, margin, lead, strip), np.float32)
        most = simd.fma(simd.load(network.harmful_gain, strip * LANES), share * float32(1.001), 1)
        contested.strip[np.uint64(near)] = strip
        near += simd.bits(simd.absolute(best) < most) != 0
    for at in range(near):
        strip = contested.strip[at]
        gain = simd.load(network.harmful_gain, strip * LANES)
        to_close = _best_margin(network, margin, lead, strip) + 1
        to_close += units(gain, towards(network, strip, scratch.old_power, RING))
        decides = (0 - to_close) & (to_close - 1 - units(gain, share)) < 0
        count = _note(contested, count, strip, decides, simd.splat(np.int32(-_NO_WINDOW)), to_close)
    return count


@inline
def _find_contested(job: Job, margin: Array, lead: Array, site: int, scratch: _Scratch, windows: int) -> int:
    network, count = job.network, _find_harmed(job, margin, lead, site, scratch)
    for strip in wanted_strips(network, site):
        tile, wanted = network.tile[strip], wanted_in(network, strip)
        common = simd.load(margin, cell(network, COMMON, tile))
        helped = harmed = nothing = simd.splat(_NO_WINDOW)
        for window in range(windows):
            value = simd.load(margin, cell(network, WINDOWS + window, tile)) + common
            is_wanted = wanted << (31 - window) < 0
            helped = simd.maximum(helped, simd.where(is_wanted, value, nothing))
            harmed = simd.maximum(harmed, simd.where(is_wanted, nothing, value))
        wanted_gain = simd.load(network.wanted_gain, strip * LANES)
        harmful_gain = simd.load(network.harmful_gain, strip * LANES)
        power = towards(network, strip, scratch.old_power, 0)
        to_open = units(wanted_gain, power) - helped
        to_close = harmed + units(harmful_gain, power * job.harm_share) + 1
        # Negative for true, since masks are slow to combine under AVX2.
        can_fail = (0 - to_open) & (to_close - 1 - units(harmful_gain, job.harm_share))
        can_work = (0 - to_close) | (to_open - 1 - units(wanted_gain, 1))
        count = _note(scratch.contested, count, strip, can_fail & can_work < 0, to_open, to_close)
    return count


@inline
def _collect_links(network: TiledLinks, contested: _Contested, strips: int, links: _Links) -> int:
    count = int64(0)
    for entry in range(np.uint32(strips)):
        strip, lanes = contested.strip[entry], contested.lanes[entry]
        at, direction = strip * LANES, simd.convert(simd.load(network.turn, strip * LANES), np.int32)
        simd.store_selected(links.wanted_gain, count, simd.load(network.wanted_gain, at), lanes)
        simd.store_selected(links.harmful_gain, count, simd.load(network.harmful_gain, at), lanes)
        simd.store_selected(links.opens, count, simd.load(contested.to_open, entry * LANES), lanes)
        simd.store_selected(links.closes, count, simd.load(contested.to_close, entry * LANES), lanes)
        simd.store_selected(links.row, count, direction + network.sector[strip], lanes)
        simd.store_selected(
            links.weight, count, simd.load(network.weight, network.tile[strip] * LANES), lanes
        )
        count += simd.count_bits(lanes)
    return count


@inline
def _price_levels(network: TiledLinks, harm_share: float, count: int, scratch: _Scratch) -> None:
    """Fill the table with the weight that each direction loses at each level, as a negative number."""
    links, table, width = scratch.links, scratch.flat_table, scratch.table.shape[1]
    for at in range(0, count, LANES):
        harmful_gain, row = simd.load(links.harmful_gain, at) * harm_share, simd.load(links.row, at)
        opens = _first_level(network, simd.load(links.wanted_gain, at), simd.load(links.opens, at))
        closes = _first_level(network, harmful_gain, simd.load(links.closes, at))
        row = simd.where(row < DIRECTIONS, row, row - DIRECTIONS)
        simd.store(links.row, at, row)
        simd.store(links.opens, at, row * width + simd.maximum(opens, closes))
        simd.store(links.closes, at, row * width + closes)
    for at in range(0, len(table), LANES):
        simd.store(table, at, simd.splat(np.int32(0)))
    directions = int64(0)
    for link in range(np.uint32(count)):
        table[np.uint32(links.opens[link])] += links.weight[link]
        table[np.uint32(links.closes[link])] -= links.weight[link]
        directions |= 1 << links.row[link]
    while directions:
        first, carry = simd.lowest_bit(directions) * width, np.int32(0)
        directions &= directions - 1
        for at in range(first, first + width, LANES):
            sums = simd.running_sum(simd.load(table, at)) + carry
            simd.store(table, at, sums)
            carry = simd.lane(sums, LANES - 1)


@inline
def _redraw_site(job: Job, replica: int, sweep: int, site: int, lead: Array, scratch: _Scratch) -> bool:
    """Returns whether its diagram may have changed."""
    network, margin, ring = job.network, job.chains.margin[replica], job.chains.plan[replica, site]
    set_powers(job, ring, scratch.old_power)
    # A constant lets the compiler unroll the loops over the usual number of windows.
    if network.windows == 4:
        strips = _find_contested(job, margin, lead, site, scratch, 4)
    else:
        strips = _find_contested(job, margin, lead, site, scratch, network.windows)
    count = _collect_links(network, scratch.contested, strips, scratch.links)
    _price_levels(network, float32(job.harm_share), count, scratch)
    fill_words(scratch.draws, job.seed, sweep, site, replica)
    coldness = min(
        float32(1) / (float32(job.temperature) * job.temperature_ratio[replica]), float32(_COLDEST)
    )
    frames = 1 + ((sweep + site) % _RIVAL_PERIOD == 0)
    visit = Visit(scratch.table, network.ceiling[site], scratch.draws, coldness, frames)
    return redraw_ring(network, visit, ring, scratch.trellis)


@inline
def _redraw_wave(job: Job, step: int, replicas: range, scratch: _Scratch) -> None:
    """Replicas visit a site one after the other, while its links are in the cache."""
    chains, (sweeps, wave) = job.chains, divmod(step, job.network.waves)
    for place, site in enumerate(job.network.wave_site[wave]):
        for own, replica in enumerate(replicas):
            for direction in range(DIRECTIONS if site >= 0 else 0):
                chains.former[replica, place, direction] = chains.plan[replica, site, direction]
            scratch.moved[own, place] = site >= 0 and _redraw_site(
                job, replica, job.first_sweep + sweeps, site, scratch.lead[own], scratch
            )


@inline
def _shift_wave(job: Job, step: int, replicas: range, scratch: _Scratch) -> None:
    network, chains, old, new = job.network, job.chains, scratch.old_power, scratch.new_power
    for place, site in enumerate(network.wave_site[step % network.waves]):
        for own, replica in enumerate(replicas):
            if scratch.moved[own, place]:
                set_powers(job, chains.former[replica, place], old)
                set_powers(job, chains.plan[replica, site], new)
                if network.windows == 4:
                    shift(network, chains.margin[replica], scratch.lead[own], site, old, new, 4)
                else:
                    shift(network, chains.margin[replica], scratch.lead[own], site, old, new, network.windows)


@jit
def _new_scratch(job: Job, start: int, stop: int) -> _Scratch:
    network, replicas, strips = job.network, replicas_of(job, start, stop), 1
    for site in range(network.sites):
        strips = max(strips, 1 + network.first_strip[site + 1] - network.first_strip[site])
    # With a row to spare, for vectors that reach beyond the last.
    table = np.zeros((DIRECTIONS + 1, ((network.levels + 1) // LANES + 1) * LANES), np.int32)
    powers = np.empty((2, 2 * RING), np.float32)
    lead = np.empty((len(replicas), network.tiles * LANES), np.int32)
    for own, replica in enumerate(replicas):
        find_leads(network, job.chains.margin[replica], lead[own])
    gains, whole = np.zeros((2, strips * LANES), np.float32), np.zeros((6, strips * LANES), np.int32)
    return _Scratch(
        np.empty(DRAWS, np.int64),
        table,
        table.ravel(),
        powers[0],
        powers[1],
        lead,
        np.empty((len(replicas), network.wave_size), np.bool_),
        _Contested(np.empty(strips, np.uint32), np.empty(strips, np.int64), whole[0], whole[1]),
        _Links(gains[0], gains[1], whole[2], whole[3], whole[4], whole[5]),
        new_trellis(network),
    )


@jit
def redraw_wave(start: int, stop: int, job: Job, step: int) -> None:
    _redraw_wave(job, step, replicas_of(job, start, stop), _new_scratch(job, start, stop))


@jit
def take_waves(job: Job, relay: Array) -> None:
    """A thread takes its own replicas through all steps, and waits for no other."""
    part = claim(relay, 1, job.parts)[1]
    replicas, scratch = replicas_of(job, part, part + 1), _new_scratch(job, part, part + 1)
    for step in range(job.steps):
        _redraw_wave(job, step, replicas, scratch)
        _shift_wave(job, step, replicas, scratch)
