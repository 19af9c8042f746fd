"""The numba twin of kernels/frequency/sweep.cu."""

from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.jit import inline, jit, subroutine
from gpuplan.backend.philox import exponential, scrambled, sweep_key
from gpuplan.backend.simd import LANES, Lanes
from gpuplan.core.instance import Array
from gpuplan.problems.frequency.anneal.layout import (
    FINE,
    HEAD,
    HIGH,
    LOW,
    MOST_GRADE,
    MOST_PRICE,
    Interference,
    Job,
    Points,
)
from gpuplan.search.metropolis import whole_temperature_of

DECAY_PERIOD = 256


class Chain(NamedTuple):
    low: int
    high: int
    channel: Array
    weight: Array
    load: Array
    bins: Array
    leak_at: Array


@inline
def _chain_of(job: Job, replica: int) -> Chain:
    state, plan, weights = job.chains, job.chains.plan[replica], HEAD + job.network.sites
    return Chain(
        int(plan[LOW]),
        int(plan[HIGH]),
        plan[HEAD:weights],
        plan[weights:],
        state.load[replica],
        state.bins[replica],
        state.leak_at[replica],
    )


@inline
def _loads(network: Interference, share: Lanes, leak: Lanes) -> Lanes:
    return simd.convert(simd.minimum(share * leak, network.most_load), np.int32)


@inline
def _load(network: Interference, share: float, leak: float) -> int:
    return int(np.minimum(share * leak, np.float32(network.most_load)))


@inline
def _enter(network: Interference, points: Points, chain: Chain, site: int, sign: int) -> None:
    """Add a site on its channel to all loads and bins, or take it out."""
    row = chain.channel[site] * network.capacity
    for first in range(0, network.active, LANES):
        share = simd.load(points.share, site * network.capacity + first)
        load = _loads(network, share, simd.load(chain.leak_at, row + first))
        binned = simd.convert(share * simd.load(points.bin_scale, first), np.int32)
        if sign < 0:
            load, binned = 0 - load, 0 - binned
        simd.store(chain.load, first, simd.load(chain.load, first) + load)
        simd.store(chain.bins, row + first, simd.load(chain.bins, row + first) + binned)


@inline
def _tune(network: Interference, chain: Chain, point: int, channel: int) -> None:
    for other in range(chain.low, chain.high + 1):
        chain.leak_at[other, point] = network.leak[network.width + other - channel]


@inline
def _move(network: Interference, points: Points, chain: Chain, site: int, channel: int) -> None:
    _enter(network, points, chain, site, -1)
    chain.channel[site] = channel
    _enter(network, points, chain, site, 1)
    for own in range(points.first_own[site], points.first_own[site + 1]):
        _tune(network, chain, points.own[own], channel)
        chain.load[points.own[own]] = 0
    for other in range(network.sites):
        leak = network.leak[network.width + chain.channel[other] - channel]
        for own in range(points.first_own[site], points.first_own[site + 1]):
            chain.load[points.own[own]] += _load(network, points.share[other, points.own[own]], leak)


@inline
def _fine(network: Interference, load: int) -> int:
    """How often a point's weight counts. Grades let several small moves win a point that none wins alone."""
    if load <= network.limit:
        return 0
    return FINE + min((load - network.limit) >> network.grade_shift, MOST_GRADE) if network.guided else 1


@inline
def _price_for_others(network: Interference, points: Points, chain: Chain, site: int, price: Array) -> None:
    """What this site would add to the cost of other sites' points, from each channel."""
    row = chain.channel[site] * network.capacity
    for first in range(0, network.active, LANES):
        share = simd.load(points.share, site * network.capacity + first)
        rests = simd.load(chain.load, first) - _loads(network, share, simd.load(chain.leak_at, row + first))
        at_risk = simd.bits(rests + _loads(network, share, 1) > network.limit)
        if not network.guided:
            at_risk &= simd.bits(rests <= network.limit)
        while at_risk:
            lane = simd.lowest_bit(at_risk)
            at_risk &= at_risk - 1
            point, rest = first + lane, simd.lane(rests, lane)
            theirs, anyway = chain.channel[points.server[point]], _fine(network, rest)
            for apart in range(chain.high - chain.low + 1):
                load = rest + _load(network, points.share[site, point], network.leak[network.width + apart])
                added = chain.weight[point] * (_fine(network, load) - anyway)
                if added == 0:
                    break
                if theirs + apart <= chain.high:
                    price[theirs + apart] += added
                if apart > 0 and theirs - apart >= chain.low:
                    price[theirs - apart] += added


@inline
def _price_for_own(network: Interference, points: Points, chain: Chain, site: int, price: Array) -> None:
    """Add the cost of its own points. Bins give their loads on other channels, nearly."""
    for own in range(points.first_own[site], points.first_own[site + 1]):
        point = points.own[own]
        for first in range(chain.low & -LANES, chain.high + 1, LANES):
            heard = simd.splat(np.float32(0))
            for other in range(chain.low, chain.high + 1):
                heard += simd.load(network.leak, network.width + first - other) * chain.bins[other, point]
            load = simd.convert(simd.minimum(heard / points.bin_scale[point], 2**30), np.int32)
            excess = (
                simd.where(simd.iota() + first == chain.channel[site], chain.load[point], load)
                - network.limit
            )
            fine = simd.splat(np.int32(1))
            if network.guided:
                fine = simd.minimum(excess >> network.grade_shift, MOST_GRADE) + FINE
            simd.store(
                price, first, simd.load(price, first) + simd.where(excess > 0, fine, 0) * chain.weight[point]
            )


@subroutine
def _visit(
    network: Interference, points: Points, chain: Chain, site: int, draw: int, temperature: int, price: Array
) -> None:
    """Price all of a site's channels, draw a threshold above its own, and take any that stays within it."""
    for channel in range(network.width):
        price[channel] = 0
    _price_for_others(network, points, chain, site, price)
    _price_for_own(network, points, chain, site, price)
    threshold, count = price[chain.channel[site]] + (temperature * exponential(draw) >> 24), 0
    for channel in range(chain.low, chain.high + 1):
        if network.allowed[site, channel] and price[channel] <= threshold:
            price[count] = channel
            count += 1
    chosen = price[(draw >> 40 & 0xFFFFFF) * count >> 24]
    if chosen != chain.channel[site]:
        _move(network, points, chain, site, chosen)


@inline
def _culprit(network: Interference, points: Points, chain: Chain, point: int, die: int) -> int:
    """One of a point's interferers, by their shares in its load."""
    left, tuned = die * chain.load[point] >> 16, chain.channel[points.server[point]]
    for site in range(network.sites):
        left -= _load(
            network, points.share[site, point], network.leak[network.width + chain.channel[site] - tuned]
        )
        if left < 0:
            return site
    return 0


@inline
def _next_uncovered(network: Interference, chain: Chain, point: int) -> int:
    """The first from `point` on, or the number of active points."""
    for first in range(point & -LANES, network.active, LANES):
        found = simd.bits((simd.load(chain.load, first) > network.limit) & (simd.iota() + first >= point))
        if found:
            return int(first + simd.lowest_bit(found))
    return network.active


@subroutine
def _record(job: Job, replica: int, chain: Chain, step: int) -> None:
    """Note the uncovered weight, raise those points' weights, and keep the plan if it is the best."""
    network, chains, uncovered = job.network, job.chains, 0
    point = _next_uncovered(network, chain, 0)
    while point < network.active:
        uncovered += job.points.weight[point]
        if step:
            chain.weight[point] = min(
                chain.weight[point] + step, MOST_PRICE // (FINE + MOST_GRADE) // network.capacity
            )
        point = _next_uncovered(network, chain, point + 1)
    chains.energy[replica] = uncovered
    if network.rank_offset + uncovered < chains.best_energy[replica]:
        chains.best_energy[replica] = network.rank_offset + uncovered
        for site in range(network.sites):
            chains.best_plan[replica, site] = chain.channel[site]


@inline
def _evaluate(job: Job, replica: int) -> None:
    network, chain = job.network, _chain_of(job, replica)
    for point in range(network.active):
        chain.load[point] = 0
        _tune(network, chain, point, chain.channel[job.points.server[point]])
    for channel in range(chain.low, chain.high + 1):
        for point in range(network.active):
            chain.bins[channel, point] = 0
    for site in range(network.sites):
        _enter(network, job.points, chain, site, 1)
    _record(job, replica, chain, 0)


@jit
def evaluate_frequency(start: int, stop: int, job: Job) -> None:
    """Work out the loads and energies of chains `start` to `stop` from their plans alone."""
    for replica in range(start, stop):
        _evaluate(job, replica)


@inline
def _sweep(job: Job, replica: int, sweep: int, price: Array) -> None:
    network = job.network
    points = job.points
    chain = _chain_of(job, replica)
    temperature = whole_temperature_of(job, replica)
    key = sweep_key(job.seed, sweep, replica)
    # A guided sweep visits one site at random, and then only those to blame for each uncovered point.
    for turn in range(1 if network.guided else network.sites):
        site = (key & 0xFFFFFF) * network.sites >> 24 if network.guided else turn
        _visit(network, points, chain, site, scrambled(key, ~turn), temperature, price)
    point = _next_uncovered(network, chain, 0) if network.guided else network.active
    while point < network.active:
        _visit(
            network, points, chain, int(points.server[point]), scrambled(key, 2 * point), temperature, price
        )
        if chain.load[point] > network.limit:
            draw = scrambled(key, 2 * point + 1)
            _visit(
                network,
                points,
                chain,
                _culprit(network, points, chain, point, draw >> 24 & 0xFFFF),
                draw,
                temperature,
                price,
            )
        point = _next_uncovered(network, chain, point + 1)
    _record(job, replica, chain, network.guided)
    if network.guided and sweep % DECAY_PERIOD == DECAY_PERIOD - 1:
        for point in range(network.active):
            chain.weight[point] -= (chain.weight[point] + 2) >> 2


@jit
def anneal_frequency(start: int, stop: int, job: Job) -> None:
    """Advance chains `start` to `stop` by the job's sweeps, or until they meet the target."""
    price = np.empty(job.network.width, np.int32)
    for replica in range(start, stop):
        for sweep in range(job.first_sweep, job.first_sweep + job.sweeps):
            if job.chains.energy[replica] > job.network.spare_weight:
                _sweep(job, replica, sweep, price)
