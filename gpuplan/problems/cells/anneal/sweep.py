"""The numba twin of kernels/cells/sweep.cu, which describes the method."""

from typing import NamedTuple, TypeAlias

import numpy as np

from gpuplan.backend.jit import NO, NONE, float32, inline, int64, jit, subroutine
from gpuplan.backend.philox import allowance, pick, scrambled, sweep_key
from gpuplan.backend.references import reference
from gpuplan.core.instance import Array
from gpuplan.problems.cells.anneal.layout import BANDWIDTH, ENERGY, ENTRIES, Job, Packed
from gpuplan.search.metropolis import keep_if_best, temperature_of

Tuning: TypeAlias = tuple[int, int, int]
"""A site, its level and its channel."""


class Chain(NamedTuple):
    network: Packed
    level: Array
    channel: Array
    choice: Array
    profile: Array
    journal: Array
    totals: Array
    heard: Array
    strongest: Array
    load: Array
    workspace: Array


@inline
def _chain_of(job: Job, replica: int) -> Chain:
    state, plan, sites = job.chains, job.chains.plan[replica], job.network.sites
    return Chain(
        job.network,
        plan[:sites],
        plan[sites : 2 * sites],
        plan[2 * sites :],
        state.profile[replica],
        state.journal[replica],
        state.totals[replica],
        state.heard[replica],
        state.strongest[replica],
        state.load[replica],
        state.workspace[replica],
    )


@inline
def _tuning(chain: Chain, site: int) -> Tuning:
    return site, int64(chain.level[site]), int64(chain.channel[site])


@inline
def _signal_and_rest(chain: Chain, point: int, by: int) -> tuple[float, float]:
    network, site = chain.network, np.uint32(chain.network.choice_site[np.uint64(by)])
    signal = network.choice_gain[np.uint64(by)] * network.power[np.uint32(chain.level[site])]
    return signal, float32(
        chain.heard[np.uint64(chain.channel[site] * network.points + point)] - int64(signal)
    )


@inline
def _profile_by(chain: Chain, point: int, by: int) -> int:
    (signal, rest), reached = _signal_and_rest(chain, point, by), NONE
    for profile in range(chain.network.profiles):
        reached += signal >= chain.network.threshold[1 + profile] * rest
    return reached


@inline
def _hears_a_server(chain: Chain, point: int) -> bool:
    network, hears = chain.network, NO
    for at in range(np.uint64(point), np.uint64(len(chain.heard)), np.uint64(network.points)):
        hears |= chain.strongest[at] >= float32(network.least_share) * float32(chain.heard[at])
    return hears


@subroutine
def _strongest_on(chain: Chain, point: int, channel: int) -> float:
    network, strongest = chain.network, float32(0)
    for by in range(np.uint32(network.first_choice[point]), np.uint32(network.first_choice[point + 1])):
        if network.choice_gain[by] <= strongest:
            break
        site = np.uint32(network.choice_site[by])
        level = chain.level[site] if chain.channel[site] == channel else 0
        strongest = max(strongest, network.choice_gain[by] * network.power[np.uint32(level)])
    return strongest


@inline
def _fits(chain: Chain, point: int, by: int, profile: int) -> bool:
    network = chain.network
    return bool(chain.load[network.choice_site[by]] + network.take[point, profile] <= BANDWIDTH)


@inline
def _offer(chain: Chain, point: int) -> int:
    network, quietest, best, least = chain.network, chain.heard[np.uint64(point)], NONE, 0
    for channel in range(1, network.channels):
        quietest = min(quietest, chain.heard[np.uint64(channel * network.points + point)])
    needed, room = float32(network.least_share) * float32(quietest), BANDWIDTH - network.take[point, -1]
    for by in range(int64(network.first_choice[point]), int64(network.first_choice[point + 1])):
        if least == network.profiles or network.choice_gain[np.uint64(by)] < needed:
            break
        if chain.load[np.uint32(network.choice_site[np.uint64(by)])] > room:
            continue
        reached = _profile_by(chain, point, by)
        if reached >= least and _fits(chain, point, by, reached):
            best, least = by, reached + 1
    return best


@inline
def _tally(chain: Chain, point: int, sign: int) -> None:
    network, by = chain.network, chain.choice[point]
    if by >= 0:
        chain.load[network.choice_site[by]] += sign * network.take[point, chain.profile[point]]
        chain.totals[ENERGY] -= sign * network.weight[point]


@subroutine
def _put(chain: Chain, point: int, by: int, profile: int) -> None:
    _tally(chain, point, NONE)
    chain.choice[point], chain.profile[point] = by, profile
    _tally(chain, point, -NONE)


@subroutine
def _seat(chain: Chain, point: int, by: int) -> None:
    entry = chain.journal[chain.totals[ENTRIES]]
    entry[0], entry[1], entry[2] = point, chain.choice[point], chain.profile[point]
    chain.totals[ENTRIES] += 1
    _put(chain, point, by, NONE if by < 0 else _profile_by(chain, point, by))


@subroutine
def _undo(chain: Chain) -> None:
    for at in range(chain.totals[ENTRIES] - 1, -1, -1):
        _put(chain, int64(chain.journal[at, 0]), int64(chain.journal[at, 1]), int64(chain.journal[at, 2]))


@inline
def _neighbour(network: Packed, site: int, draw: int) -> int:
    first, best, loudest = network.first_link[site], site, float32(0)
    links = network.first_link[site + 1] - first
    for turn in range(4 if links else 0):
        bits = scrambled(draw, turn)
        link = first + pick(bits, 0, links)
        by = network.first_choice[network.link_point[link]]
        by += pick(bits, 24, min(3, network.first_choice[network.link_point[link] + 1] - by))
        if network.choice_site[by] != site and network.link_gain[link] > loudest:
            best, loudest = int64(network.choice_site[by]), network.link_gain[link]
    return best


@inline
def _links(network: Packed, site: int) -> range:
    return range(np.uint32(network.first_link[site]), np.uint32(network.first_link[site + 1]))


@subroutine
def _retune(chain: Chain, to: Tuning) -> None:
    network, (site, level, channel), heard, strongest = chain.network, to, chain.heard, chain.strongest
    (_, old_level, old_channel), points, gains = _tuning(chain, site), network.link_point, network.link_gain
    before, after, listed, count = network.power[old_level], network.power[level], chain.workspace, 0
    left = old_channel * network.points
    joined = channel * network.points
    fades = old_level > level * (channel == old_channel)
    chain.totals[ENERGY] += (int64(level > 0) - int64(old_level > 0)) * network.cost[site]
    chain.level[site], chain.channel[site] = level, channel
    for link in _links(network, site):
        point, was, now = points[link], gains[link] * before, gains[link] * after
        source, target = np.uint64(left + point), np.uint64(joined + point)
        listed[np.uint64(count)] = point
        count += was >= strongest[source]
        heard[source] -= int64(was)
        heard[target] += int64(now)
        strongest[target] = max(strongest[target], now)
    for point in listed[: count * fades]:
        strongest[left + point] = _strongest_on(chain, int64(point), old_channel)


# These two first list the points that matter, with no branch: one for each link would be mispredicted.


@subroutine
def _recheck(chain: Chain, site: int) -> None:
    network, listed, count = chain.network, chain.workspace, 0
    for link in _links(network, site):
        point = np.uint32(network.link_point[link])
        signal, rest = _signal_and_rest(chain, int64(point), int64(max(chain.choice[point], 0)))
        own = chain.profile[point] + 1
        has_changed = (signal < network.threshold[np.uint64(own)] * rest) | (
            signal >= network.threshold[np.uint64(own + 1)] * rest
        )
        listed[np.uint64(count)] = point
        count += has_changed & (own > 0)
    for at in range(count):
        changed, by = int64(listed[at]), int64(chain.choice[listed[at]])
        reached = _profile_by(chain, changed, by)
        _seat(chain, changed, NONE)
        if reached >= 0 and _fits(chain, changed, by, reached):
            _put(chain, changed, by, reached)


@subroutine
def _fill(chain: Chain, site: int, other: int) -> None:
    network, listed, count = chain.network, chain.workspace, 0
    for at in range(1 + (other != site)):
        for link in _links(network, other if at else site):
            point = np.uint32(network.link_point[link])
            listed[np.uint64(count)] = point
            count += (chain.choice[point] < 0) & _hears_a_server(chain, int64(point))
    for least in (network.profiles // 2, int64(0)):
        waiting, count = count, 0
        for at in range(waiting):
            unserved = int64(listed[at])
            by = _offer(chain, unserved) if chain.choice[unserved] < 0 else NONE
            if by >= 0 and _profile_by(chain, unserved, by) >= least:
                _seat(chain, unserved, by)
            elif by >= 0:
                listed[count], count = unserved, count + 1


@inline
def _propose(chain: Chain, site: int, draw: int) -> tuple[Tuning, Tuning]:
    network, more, kind, levels = chain.network, scrambled(draw, NONE), draw >> 60 & 15, chain.network.levels
    step = (1 + pick(draw, 24, 1 + levels // 8)) * (1 if draw >> 59 & 1 else -1)
    _, level, channel = _tuning(chain, site)
    if kind >= 10:
        other, next_level, next_channel = _tuning(chain, _neighbour(network, site, draw))
        if level == 0 or next_level == 0 or kind < 12:
            return (site, next_level, next_channel), (other, level, channel)
        if kind >= 14 and channel != next_channel:
            return (site, level, next_channel), (other, next_level, channel)
        level, next_level = min(max(level + step, 1), levels), min(max(next_level + step, 1), levels)
        return (site, level, channel), (other, next_level, next_channel)
    drawn = pick(more, 0, network.channels) if level == 0 or kind >= 7 else channel
    if level == 0 or kind == 6 or (kind >= 7 and drawn == channel):
        level = 1 + pick(more, 24, levels)
    elif kind < 6:
        level = 0 if kind == 5 else min(max(level + step, 0), levels)
    return (site, level, drawn), (site, level, drawn)


@inline
def _visit_site(chain: Chain, site: int, draw: int, temperature: float) -> None:
    one, other = _propose(chain, site, draw)
    was, other_was, is_pair = _tuning(chain, site), _tuning(chain, other[0]), other[0] != site
    if one[1] == was[1] and other[1] == other_was[1] and (one[2] == was[2] or one[1] == 0):
        return
    before, chain.totals[ENTRIES], moved = chain.totals[ENERGY], 0, (one, other)
    for at in range(1 + is_pair):
        _retune(chain, moved[at])
    for at in range(1 + is_pair):
        _recheck(chain, moved[at][0])
    _fill(chain, site, other[0])
    if float32(chain.totals[ENERGY] - before) > allowance(draw, temperature):
        _undo(chain)
        for at in range(1 + is_pair):
            _retune(chain, (was, other_was)[at])


@inline
def _other_choice(chain: Chain, point: int, draw: int) -> int:
    first, stop = int64(chain.network.first_choice[point]), int64(chain.network.first_choice[point + 1])
    by = first + pick(draw, 24, stop - first)
    for _ in range(stop - first):
        if by != chain.choice[point] and _profile_by(chain, point, by) >= 0:
            return by
        by = by + 1 if by + 1 < stop else first
    return NONE


@inline
def _other_point(chain: Chain, site: int, point: int, draw: int) -> int:
    network = chain.network
    first, stop = int64(network.first_link[site]), int64(network.first_link[site + 1])
    link = first + pick(draw, 0, stop - first)
    for _ in range(stop - first):
        other = np.uint32(network.link_point[np.uint64(link)])
        if (
            chain.choice[other] >= 0
            and network.choice_site[np.uint32(chain.choice[other])] == site
            and other != point
        ):
            return int64(other)
        link = link + 1 if link + 1 < stop else first
    return NONE


@inline
def _visit_point(chain: Chain, point: int, draw: int, temperature: float) -> None:
    by = _other_choice(chain, point, draw)
    if by < 0:
        return
    site = int64(chain.network.choice_site[by])
    before = chain.totals[ENERGY]
    allowed = allowance(draw, temperature)
    chain.totals[ENTRIES], tries = 0, int64(0)
    _seat(chain, point, by)
    while chain.load[site] > BANDWIDTH and float32(chain.totals[ENERGY] - before) <= allowed:
        other = _other_point(chain, site, point, scrambled(draw, tries))
        if other < 0:
            break
        _seat(chain, other, _offer(chain, other))
        tries += 1
    if chain.load[site] > BANDWIDTH or float32(chain.totals[ENERGY] - before) > allowed:
        _undo(chain)


@inline
def _anneal(job: Job, replica: int) -> None:
    chain, temperature = reference(_chain_of(job, replica)), temperature_of(job, replica)
    for sweep in range(job.first_sweep, job.first_sweep + job.sweeps):
        key = sweep_key(job.seed, sweep, replica)
        for site in range(job.network.sites):
            _visit_site(chain, site, scrambled(key, ~site), temperature)
        for point in range(job.network.points * job.network.limited):
            _visit_point(chain, point, scrambled(key, point), temperature)
        keep_if_best(job.chains, replica, chain.totals[ENERGY], chain.totals[ENERGY])
    chain.totals[ENTRIES] = 0


@jit
def anneal_cells(start: int, stop: int, job: Job) -> None:
    """Advance chains `start` to `stop` by the job's sweeps."""
    for replica in range(start, stop):
        _anneal(job, replica)


@inline
def _evaluate(job: Job, replica: int) -> None:
    chain, network = reference(_chain_of(job, replica)), job.network
    chain.totals[ENERGY] = 0
    for at in range(len(chain.heard)):
        chain.heard[at], chain.strongest[at] = network.noise[at % network.points], 0
    for site in range(network.sites):
        planned = _tuning(chain, site)
        chain.level[site] = chain.load[site] = 0
        _retune(chain, planned)
    for point in range(network.points):
        by = int64(chain.choice[point])
        chain.profile[point] = -1 if by < 0 else _profile_by(chain, point, by)
        _tally(chain, point, -NONE)
    keep_if_best(job.chains, replica, chain.totals[ENERGY], chain.totals[ENERGY])


@jit
def evaluate_cells(start: int, stop: int, job: Job) -> None:
    """Work out the tallies of chains `start` to `stop` from their plans alone."""
    for replica in range(start, stop):
        _evaluate(job, replica)
