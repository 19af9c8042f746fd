"""The numba twin of kernels/power.cu, which describes the method. A vector stands for half a warp."""

from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.jit import inline, jit
from gpuplan.backend.philox import fill_words
from gpuplan.backend.simd import LANES, Lanes
from gpuplan.instance import DIRECTIONS, Array
from gpuplan.problems.power.layout import Job, Network
from gpuplan.problems.power.ring import DRAWS, Trellis, new_trellis, redraw_ring

_NO_WINDOW = np.int32(-(2**30))


class _Scratch(NamedTuple):
    draws: Array  # [DRAWS]
    table: Array  # [36, padded levels]
    flat_table: Array  # the same memory
    old_power: Array  # [48] by direction
    new_power: Array  # [48]
    contested: Array  # [most strips of a site + 1]
    lanes: Array  # [as many]: a bit for each lane that counts
    cells: Array  # [as many * 2 * 16]: where in the table each lane opens, and where it closes
    trellis: Trellis


@inline
def _units(gain: Lanes, power: Lanes) -> Lanes:
    return simd.convert(gain * power + 0.5, np.int32)


@inline
def _set_ring_power(network: Network, ring: Array, ring_power: Array) -> None:
    for direction in range(DIRECTIONS):
        ring_power[direction] = network.power[ring[direction]]


@inline
def _gains(network: Network, strip: int) -> tuple[Lanes, Lanes]:
    """A strip's gains where it is wanted, and where it interferes."""
    harmful_gain = simd.load(network.harmful_gain, strip * LANES) * network.harm_share
    return simd.load(network.wanted_gain, strip * LANES), harmful_gain


@inline
def _directions(network: Network, strip: int) -> Lanes:
    return simd.convert(simd.load(network.direction, strip * LANES), np.int32)


@inline
def _best_margin(margin: Array, tile: int, windows: int) -> Lanes:
    best = simd.load(margin, tile * windows * LANES)
    for window in range(1, windows):
        best = simd.maximum(best, simd.load(margin, (tile * windows + window) * LANES))
    return best


@inline
def _shift_margins(network: Network, margin: Array, site: int, old: Array, new: Array, windows: int) -> None:
    for strip in range(np.uint32(network.first_strip[site]), np.uint32(network.first_strip[site + 1])):
        direction = _directions(network, strip)
        before, after = simd.lookup(old, direction), simd.lookup(new, direction)
        wanted_gain, harmful_gain = _gains(network, strip)
        more_wanted = _units(wanted_gain, after) - _units(wanted_gain, before)
        less_harm = _units(harmful_gain, before) - _units(harmful_gain, after)
        wanted_in = simd.load(network.wanted_in, strip * LANES)
        at = network.tile[strip] * windows * LANES
        for window in range(windows):
            change = simd.where((wanted_in & (1 << window)) != 0, more_wanted, less_harm)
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
    power = (
        simd.lookup(network.power, level) if network.levels < 3 * LANES else simd.gather(network.power, level)
    )
    level = simd.where(_units(gain, power) < need, level + 1, level)
    return simd.where(need > 0, level, 0)


@inline
def _screen(network: Network, margin: Array, site: int, contested: Array, windows: int) -> int:
    """List the strips with a link strong enough to carry its point's best margin across zero."""
    count = 0
    for strip in range(np.uint32(network.first_strip[site]), np.uint32(network.first_strip[site + 1])):
        best = _best_margin(margin, network.tile[strip], windows)
        wanted_gain, harmful_gain = _gains(network, strip)
        reach = _units(simd.maximum(wanted_gain, harmful_gain), 1)
        # Write always and count only on a hit: a branch here would be mispredicted.
        contested[np.uint64(count)] = strip
        count += simd.bits((best < reach) & (best + reach >= 0)) != 0
    return count


@inline
def _find_needs(network: Network, margin: Array, screened: int, scratch: _Scratch, windows: int) -> int:
    """Keep the strips where this site decides a point, with the units that open and close each lane."""
    count = 0
    for strip in scratch.contested[:screened]:
        wanted_in = simd.load(network.wanted_in, strip * LANES)
        helped = harmed = simd.splat(_NO_WINDOW)
        for window in range(windows):
            value = simd.load(margin, (network.tile[strip] * windows + window) * LANES)
            wanted = (wanted_in & (1 << window)) != 0
            helped = simd.where(wanted, simd.maximum(helped, value), helped)
            harmed = simd.where(wanted, harmed, simd.maximum(harmed, value))
        power = simd.lookup(scratch.old_power, _directions(network, strip))
        wanted_gain, harmful_gain = _gains(network, strip)
        to_open = _units(wanted_gain, power) - helped
        to_close = harmed + _units(harmful_gain, power) + 1
        can_fail = (to_open > 0) & (to_close <= _units(harmful_gain, 1))
        can_work = (to_close > 0) | (to_open <= _units(wanted_gain, 1))
        lanes = simd.bits(can_fail & can_work)
        scratch.contested[np.uint64(count)], scratch.lanes[np.uint64(count)] = strip, lanes
        simd.store(scratch.cells, count * 2 * LANES, to_open)
        simd.store(scratch.cells, (count * 2 + 1) * LANES, to_close)
        count += lanes != 0
    return count


@inline
def _price_levels(network: Network, count: int, scratch: _Scratch) -> None:
    """Fill the table with the weight that each direction loses at each level, as a negative number."""
    cells, width = scratch.cells, scratch.table.shape[1]
    table = scratch.flat_table
    for entry in range(count):
        strip, at = scratch.contested[entry], entry * 2 * LANES
        wanted_gain, harmful_gain = _gains(network, strip)
        opens = _first_level(network, wanted_gain, simd.load(cells, at))
        closes = _first_level(network, harmful_gain, simd.load(cells, at + LANES))
        row = _directions(network, strip) * width
        simd.store(cells, at, row + simd.maximum(opens, closes))
        simd.store(cells, at + LANES, row + closes)
    table[:] = 0
    for entry in range(count):
        lanes, first_point = scratch.lanes[entry], network.tile[scratch.contested[entry]] * LANES
        while lanes:
            lane = simd.lowest_bit(lanes)
            lanes &= lanes - 1
            weight = network.weight[np.uint64(first_point + lane)]
            table[np.uint32(cells[np.uint64(entry * 2 * LANES + lane)])] += weight
            table[np.uint32(cells[np.uint64((entry * 2 + 1) * LANES + lane)])] -= weight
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
    screened = _screen(network, margin, site, scratch.contested, windows)
    _price_levels(network, _find_needs(network, margin, screened, scratch, windows), scratch)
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
    silence, ring_power = np.zeros(3 * LANES, np.float32), np.zeros(3 * LANES, np.float32)
    for replica in range(start, stop):
        margin = chains.margin[replica]
        for at in range(len(margin)):
            margin[at] = network.base_margin[at]
        for site in range(network.sites):
            _set_ring_power(network, chains.plan[replica, site], ring_power)
            _shift_margins(network, margin, site, silence, ring_power, network.windows)
        _record(job, replica)


@jit
def anneal_power(start: int, stop: int, job: Job) -> None:
    """Advance chains `start` to `stop` by the job's sweeps."""
    network = job.network
    strips = 1
    for site in range(network.sites):
        strips = max(strips, 1 + network.first_strip[site + 1] - network.first_strip[site])
    table = np.empty((DIRECTIONS, (network.levels // LANES + 2) * LANES), np.int32)
    scratch = _Scratch(
        np.empty(DRAWS, np.int64),
        table,
        table.ravel(),
        np.zeros(3 * LANES, np.float32),
        np.zeros(3 * LANES, np.float32),
        np.empty(strips, np.uint32),
        np.empty(strips, np.int64),
        np.empty(strips * 2 * LANES, np.int32),
        new_trellis(network),
    )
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
