"""The twin of kernels/power/ring/margins.cu. A vector stands for half a warp.

The twin also keeps each point's `lead`, the largest of its windows' own margins. With that, a strip that only
interferes is priced from two rows and shifts one, however many windows there are.
"""

import math

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.jit import float32, inline, jit
from gpuplan.backend.simd import LANES, Lanes
from gpuplan.core.instance import DIRECTIONS, Array
from gpuplan.problems.power.anneal.ring.layout import COMMON, SECTOR, WINDOWS, Job, TiledLinks

RING = DIRECTIONS + SECTOR
"""A site's powers by direction, and on round the ring. Then come as many again, times the share of harm."""


@inline
def replicas_of(job: Job, start: int, stop: int) -> range:
    """Those of parts `start` to `stop`."""
    return range(job.replicas * start // job.parts, job.replicas * stop // job.parts)


@inline
def units(gain: Lanes, power: Lanes) -> Lanes:
    return simd.convert(simd.fma(gain, power, 0.5), np.int32)


@inline
def set_powers(job: Job, ring: Array, powers: Array) -> None:
    for direction in range(DIRECTIONS):
        powers[direction] = power = job.network.power[ring[direction]]
        powers[RING + direction] = power * float32(job.harm_share)
    for direction in range(SECTOR):
        powers[DIRECTIONS + direction], powers[RING + DIRECTIONS + direction] = (
            powers[direction],
            powers[RING + direction],
        )


@inline
def towards(network: TiledLinks, strip: int, powers: Array, first: int) -> Lanes:
    """Each link's power: `first` is 0 for what it sends, or RING for what counts as harm."""
    turn = simd.convert(simd.load(network.turn, strip * LANES), np.int32)
    return simd.among_eight(powers, first + network.sector[strip], turn)


@inline
def harmful_strips(network: TiledLinks, site: int) -> range:
    return range(np.uint32(network.first_strip[site]), np.uint32(network.first_wanted[site]))


@inline
def wanted_strips(network: TiledLinks, site: int) -> range:
    return range(np.uint32(network.first_wanted[site]), np.uint32(network.first_strip[site + 1]))


@inline
def wanted_in(network: TiledLinks, strip: int) -> Lanes:
    return simd.convert(simd.load(network.wanted_in, strip * LANES), np.int32)


@inline
def cell(network: TiledLinks, row: int, tile: int) -> int:
    return (row * network.tiles + tile) * LANES


@inline
def _lead(network: TiledLinks, margin: Array, tile: int) -> Lanes:
    lead = simd.load(margin, cell(network, WINDOWS, tile))
    for window in range(1, network.windows):
        lead = simd.maximum(lead, simd.load(margin, cell(network, WINDOWS + window, tile)))
    return lead


@inline
def find_leads(network: TiledLinks, margin: Array, lead: Array) -> None:
    for tile in range(network.tiles):
        simd.store(lead, tile * LANES, _lead(network, margin, tile))


@inline
def _less_harm(network: TiledLinks, strip: int, old: Array, new: Array) -> Lanes:
    gain = simd.load(network.harmful_gain, strip * LANES)
    return units(gain, towards(network, strip, old, RING)) - units(gain, towards(network, strip, new, RING))


@inline
def shift(
    network: TiledLinks, margin: Array, lead: Array, site: int, old: Array, new: Array, windows: int
) -> None:
    """Move the margins from a site's old powers to its new."""
    for strip in harmful_strips(network, site):
        at = cell(network, COMMON, network.tile[strip])
        simd.store(margin, at, simd.load(margin, at) + _less_harm(network, strip, old, new))
    for strip in wanted_strips(network, site):
        tile, less_harm = network.tile[strip], _less_harm(network, strip, old, new)
        gain, wanted = simd.load(network.wanted_gain, strip * LANES), wanted_in(network, strip)
        before, after = towards(network, strip, old, 0), towards(network, strip, new, 0)
        more, best = units(gain, after) - units(gain, before) - less_harm, simd.splat(np.int32(-(2**31)))
        at = cell(network, COMMON, tile)
        simd.store(margin, at, simd.load(margin, at) + less_harm)
        for window in range(windows):
            at = cell(network, WINDOWS + window, tile)
            own = simd.load(margin, at) + simd.where(wanted << (31 - window) < 0, more, 0)
            simd.store(margin, at, own)
            best = simd.maximum(best, own)
        simd.store(lead, tile * LANES, best)


@jit
def clear_margins(start: int, stop: int, job: Job) -> None:
    network, share = job.network, job.harm_share * (1 - 1e-6)
    for replica in replicas_of(job, start, stop):
        margin = job.chains.margin[replica]
        for point in range(network.tiles * LANES):
            margin[COMMON, point] = 0
            for window in range(network.windows):
                harm = max(math.floor(network.base_harm[window, point] * share), 1)
                margin[WINDOWS + window, point] = network.base_wanted[window, point] - harm


@jit
def add_sites(start: int, stop: int, job: Job) -> None:
    network, chains = job.network, job.chains
    silence, powers = np.zeros(2 * RING, np.float32), np.empty(2 * RING, np.float32)
    unused = np.empty(network.tiles * LANES, np.int32)
    for site in range(network.sites):
        for replica in replicas_of(job, start, stop):
            set_powers(job, chains.plan[replica, site], powers)
            shift(network, chains.margin[replica], unused, site, silence, powers, network.windows)


@jit
def shift_wave(start: int, stop: int, job: Job, step: int) -> None:
    network, chains = job.network, job.chains
    old, new = np.empty(2 * RING, np.float32), np.empty(2 * RING, np.float32)
    unused = np.empty(network.tiles * LANES, np.int32)
    for place, site in enumerate(network.wave_site[step % network.waves]):
        for replica in replicas_of(job, start, stop if site >= 0 else start):
            set_powers(job, chains.former[replica, place], old)
            set_powers(job, chains.plan[replica, site], new)
            shift(network, chains.margin[replica], unused, site, old, new, network.windows)


@inline
def _covered_weight(network: TiledLinks, margin: Array, tile: int) -> Lanes:
    covered = _lead(network, margin, tile) + simd.load(margin, cell(network, COMMON, tile)) >= 0
    return simd.where(covered, simd.load(network.weight, tile * LANES), 0)


@inline
def _total(lanes: Lanes) -> int:
    return int(simd.lane(simd.running_sum(lanes), LANES - 1))


@jit
def count_covered(start: int, stop: int, job: Job) -> None:
    network, chains = job.network, job.chains
    for replica in range(start, stop):
        covered = simd.splat(np.int32(0))
        for tile in range(network.tiles):
            covered += _covered_weight(network, chains.margin[replica], tile)
        chains.energy[replica] = -_total(covered)
        if job.harm_share == 1 and chains.energy[replica] < chains.best_energy[replica]:
            chains.best_energy[replica] = chains.energy[replica]
            for site in range(network.sites):
                for direction in range(DIRECTIONS):
                    chains.best_plan[replica, site, direction] = chains.plan[replica, site, direction]


@jit
def splice_plans(start: int, stop: int, job: Job) -> None:
    network, chains, lead = job.network, job.chains, np.empty(job.network.tiles, np.int64)
    for child in range(job.restarts * start // job.parts, job.restarts * stop // job.parts):
        first, second = job.ranking[child], job.ranking[child + 1]
        own = job.ranking[job.replicas - job.restarts + child]
        for tile in range(network.tiles):
            theirs = _covered_weight(network, chains.margin[second], tile)
            lead[tile] = _total(theirs - _covered_weight(network, chains.margin[first], tile))
        for site in range(network.sites):
            vote = 0
            for strip in range(network.first_strip[site], network.first_strip[site + 1]):
                vote += network.say[strip] * lead[network.tile[strip]]
            for direction in range(DIRECTIONS):
                chains.plan[own, site, direction] = chains.plan[
                    second if vote > 0 else first, site, direction
                ]
