"""The numba twin of kernels/power/sweep.cu, which describes the method. A vector stands for half a warp."""

from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.jit import inline, jit, wide
from gpuplan.backend.philox import fill_words
from gpuplan.backend.simd import LANES, Lanes
from gpuplan.instance import DIRECTIONS, Array
from gpuplan.problems.power.anneal.layout import NO_SECTOR, SECTOR, Job, Network
from gpuplan.problems.power.anneal.ring import DRAWS, Trellis, new_trellis, redraw_ring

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
    table: Array  # [36, padded levels]
    flat_table: Array  # the same memory
    old_power: Array  # [36 + SECTOR] by direction, and on round the ring
    new_power: Array
    contested: _Contested
    links: _Links
    trellis: Trellis


@inline
def _units(gain: Lanes, power: Lanes) -> Lanes:
    return simd.convert(gain * power + 0.5, np.int32)


@inline
def _set_ring_power(network: Network, ring: Array, ring_power: Array) -> None:
    for direction in range(DIRECTIONS):
        ring_power[direction] = network.power[ring[direction]]
    for direction in range(SECTOR):
        ring_power[DIRECTIONS + direction] = ring_power[direction]


@inline
def _harmful_gain(network: Network, strip: int) -> Lanes:
    return simd.load(network.harmful_gain, strip * LANES) * network.harm_share


@inline
def _wanted_in(network: Network, strip: int) -> Lanes:
    return simd.convert(simd.load(network.wanted_in, strip * LANES), np.int32)


@inline
def _power_towards(network: Network, strip: int, ring_power: Array) -> Lanes:
    direction, sector = simd.load(network.direction, strip * LANES), network.sector[strip]
    if sector == NO_SECTOR:
        return simd.gather(ring_power, simd.convert(direction, np.int32))
    offset = simd.where(direction < sector, direction + DIRECTIONS, direction) - sector
    return simd.among_eight(ring_power, sector, simd.convert(offset, np.int32))


@inline
def _harmful_strips(network: Network, site: int) -> range:
    return range(np.uint32(network.first_strip[site]), np.uint32(network.first_wanted[site]))


@inline
def _wanted_strips(network: Network, site: int) -> range:
    return range(np.uint32(network.first_wanted[site]), np.uint32(network.first_strip[site + 1]))


@inline
def _best_margin(margin: Array, tile: int, windows: int) -> Lanes:
    best = simd.load(margin, tile * windows * LANES)
    for window in range(1, windows):
        best = simd.maximum(best, simd.load(margin, (tile * windows + window) * LANES))
    return best


@inline
def _shift_margins(network: Network, margin: Array, site: int, old: Array, new: Array, windows: int) -> None:
    for strip in _harmful_strips(network, site):
        before, after = _power_towards(network, strip, old), _power_towards(network, strip, new)
        harmful_gain, at = _harmful_gain(network, strip), network.tile[strip] * windows * LANES
        less_harm = _units(harmful_gain, before) - _units(harmful_gain, after)
        for window in range(windows):
            simd.store(margin, at + window * LANES, simd.load(margin, at + window * LANES) + less_harm)
    for strip in _wanted_strips(network, site):
        before, after = _power_towards(network, strip, old), _power_towards(network, strip, new)
        harmful_gain, at = _harmful_gain(network, strip), network.tile[strip] * windows * LANES
        wanted_gain, wanted_in = simd.load(network.wanted_gain, strip * LANES), _wanted_in(network, strip)
        more_wanted = _units(wanted_gain, after) - _units(wanted_gain, before)
        less_harm = _units(harmful_gain, before) - _units(harmful_gain, after)
        for window in range(windows):
            change = simd.where(wanted_in << (31 - window) < 0, more_wanted, less_harm)
            simd.store(margin, at + window * LANES, simd.load(margin, at + window * LANES) + change)


@inline
def _covered_weight(network: Network, margin: Array) -> int:
    total = simd.splat(np.int32(0))
    for tile in range(network.tiles):
        covered = _best_margin(margin, tile, network.windows) >= 0
        total += simd.where(covered, simd.load(network.weight, tile * LANES), 0)
    return int(simd.lane(simd.running_sum(total), LANES - 1))


@inline
def _first_level(network: Network, gain: Lanes, need: Lanes) -> Lanes:
    """The lowest level at which a link delivers `need` units; one past the top if none does."""
    ratio = simd.reinterpret((simd.convert(simd.maximum(need, 1), np.float32) - 0.5) / gain, np.int32)
    # A float's bits are its logarithm, but for an arch between powers of two; a parabola mends that.
    fraction = simd.convert(ratio & 0x7FFFFF, np.float32) * 2.0**-23
    octaves = simd.convert(ratio, np.float32) * 2.0**-23 - 127 + fraction * (1 - fraction) * 0.3466
    guess = octaves * network.levels_per_octave + (network.levels + 0.5)
    level = simd.convert(simd.minimum(simd.maximum(guess, 0), network.levels), np.int32)
    level = simd.where(_units(gain, simd.gather(network.power, level)) < need, level + 1, level)
    return simd.where(need > 0, level, 0)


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
def _find_contested(network: Network, margin: Array, site: int, scratch: _Scratch, windows: int) -> int:
    contested, count = scratch.contested, wide(0)
    for strip in _harmful_strips(network, site):
        power, harmful_gain = _power_towards(network, strip, scratch.old_power), _harmful_gain(network, strip)
        to_close = _best_margin(margin, network.tile[strip], windows) + _units(harmful_gain, power) + 1
        decides = (to_close > 0) & (to_close <= _units(harmful_gain, 1))
        count = _note(contested, count, strip, decides, simd.splat(np.int32(-_NO_WINDOW)), to_close)
    for strip in _wanted_strips(network, site):
        power, harmful_gain = _power_towards(network, strip, scratch.old_power), _harmful_gain(network, strip)
        wanted_gain, wanted_in = simd.load(network.wanted_gain, strip * LANES), _wanted_in(network, strip)
        helped = harmed = nothing = simd.splat(_NO_WINDOW)
        for window in range(windows):
            value = simd.load(margin, (network.tile[strip] * windows + window) * LANES)
            wanted = wanted_in << (31 - window) < 0
            helped = simd.maximum(helped, simd.where(wanted, value, nothing))
            harmed = simd.maximum(harmed, simd.where(wanted, nothing, value))
        to_open = _units(wanted_gain, power) - helped
        to_close = harmed + _units(harmful_gain, power) + 1
        can_fail = (to_open > 0) & (to_close <= _units(harmful_gain, 1))
        can_work = (to_close > 0) | (to_open <= _units(wanted_gain, 1))
        count = _note(contested, count, strip, can_fail & can_work, to_open, to_close)
    return count


@inline
def _collect_links(network: Network, contested: _Contested, strips: int, links: _Links) -> int:
    count = np.uint64(0)
    for entry in range(np.uint32(strips)):
        strip, lanes = contested.strip[entry], contested.lanes[entry]
        first_point = network.tile[strip] * LANES
        while lanes:
            lane = simd.lowest_bit(lanes)
            lanes &= lanes - 1
            link, noted = np.uint64(strip * LANES + lane), np.uint64(entry * LANES + lane)
            links.wanted_gain[count] = network.wanted_gain[link]
            links.harmful_gain[count] = network.harmful_gain[link]
            links.opens[count], links.closes[count] = contested.to_open[noted], contested.to_close[noted]
            links.row[count] = network.direction[link]
            links.weight[count] = network.weight[np.uint64(first_point + lane)]
            count += np.uint64(1)
    return wide(count)


@inline
def _price_levels(network: Network, count: int, scratch: _Scratch) -> None:
    """Fill the table with the weight that each direction loses at each level, as a negative number."""
    links, table, width = scratch.links, scratch.flat_table, scratch.table.shape[1]
    for at in range(0, count, LANES):
        harmful_gain = simd.load(links.harmful_gain, at) * network.harm_share
        opens = _first_level(network, simd.load(links.wanted_gain, at), simd.load(links.opens, at))
        closes = _first_level(network, harmful_gain, simd.load(links.closes, at))
        row = simd.load(links.row, at) * width
        simd.store(links.opens, at, row + simd.maximum(opens, closes))
        simd.store(links.closes, at, row + closes)
    table[:] = 0
    for at in range(count):
        table[np.uint32(links.opens[at])] += links.weight[at]
        table[np.uint32(links.closes[at])] -= links.weight[at]
    for direction in range(DIRECTIONS):
        carry = np.int32(0)
        for at in range(direction * width, direction * width + network.levels + 1, LANES):
            sums = simd.running_sum(simd.load(table, at)) + carry
            simd.store(table, at, sums)
            carry = simd.lane(sums, LANES - 1)


@inline
def _visit(job: Job, replica: int, sweep: int, site: int, scratch: _Scratch, windows: int) -> None:
    network = job.network
    margin, ring = job.chains.margin[replica], job.chains.plan[replica, site]
    _set_ring_power(network, ring, scratch.old_power)
    strips = _find_contested(network, margin, site, scratch, windows)
    _price_levels(network, _collect_links(network, scratch.contested, strips, scratch.links), scratch)
    fill_words(scratch.draws, job.seed, sweep, site, replica)
    if redraw_ring(network, site, scratch.table, job.coldness[replica], scratch.draws, ring, scratch.trellis):
        _set_ring_power(network, ring, scratch.new_power)
        _shift_margins(network, margin, site, scratch.old_power, scratch.new_power, windows)


@inline
def _record(job: Job, replica: int) -> None:
    """Note a chain's energy, and keep its plan if that is its best under the true rules."""
    network, chains = job.network, job.chains
    chains.energy[replica] = -_covered_weight(network, chains.margin[replica])
    if network.harm_share == 1 and chains.energy[replica] < chains.best_energy[replica]:
        chains.best_energy[replica] = chains.energy[replica]
        for site in range(network.sites):
            for direction in range(DIRECTIONS):
                chains.best_plan[replica, site, direction] = chains.plan[replica, site, direction]


@jit
def evaluate_power(start: int, stop: int, job: Job) -> None:
    """Work out the margins and energies of chains `start` to `stop` from their levels alone."""
    network, chains = job.network, job.chains
    silence, ring_power = np.zeros((2, DIRECTIONS + SECTOR), np.float32)
    for replica in range(start, stop):
        margin = chains.margin[replica]
        for at in range(len(margin)):
            margin[at] = network.base_margin[at]
    for site in range(network.sites):
        for replica in range(start, stop):
            _set_ring_power(network, chains.plan[replica, site], ring_power)
            if network.windows == 4:
                _shift_margins(network, chains.margin[replica], site, silence, ring_power, 4)
            else:
                _shift_margins(network, chains.margin[replica], site, silence, ring_power, network.windows)
    for replica in range(start, stop):
        _record(job, replica)


@jit
def _new_scratch(network: Network) -> _Scratch:
    strips = 1
    for site in range(network.sites):
        strips = max(strips, 1 + network.first_strip[site + 1] - network.first_strip[site])
    table = np.empty((DIRECTIONS, (network.levels // LANES + 2) * LANES), np.int32)
    powers = np.empty((2, DIRECTIONS + SECTOR), np.float32)
    gains, whole = np.zeros((2, strips * LANES), np.float32), np.zeros((6, strips * LANES), np.int32)
    return _Scratch(
        np.empty(DRAWS, np.int64),
        table,
        table.ravel(),
        powers[0],
        powers[1],
        _Contested(np.empty(strips, np.uint32), np.empty(strips, np.int64), whole[0], whole[1]),
        _Links(gains[0], gains[1], whole[2], whole[3], whole[4], whole[5]),
        new_trellis(network),
    )


@jit
def anneal_power(start: int, stop: int, job: Job) -> None:
    """Advance chains `start` to `stop` by the job's sweeps."""
    network, scratch = job.network, _new_scratch(job.network)
    for sweep in range(job.first_sweep, job.first_sweep + job.sweeps):
        # Chains visit a site one after the other, while its links are in the cache.
        for site in range(network.sites):
            for replica in range(start, stop):
                # A constant lets the compiler unroll the loops over the usual number of windows.
                if network.windows == 4:
                    _visit(job, replica, sweep, site, scratch, 4)
                else:
                    _visit(job, replica, sweep, site, scratch, network.windows)
        for replica in range(start, stop):
            _record(job, replica)
