"""A chain's tallies: each change of a plan, and all that follows from it.

The twin of kernels/topology/incremental.cuh.
"""

from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.jit import NONE, float32, inline, int64, subroutine
from gpuplan.core.instance import Array
from gpuplan.problems.topology.layout import (
    CAPACITY,
    CHARGE,
    CORE_ENDS,
    CORE_PER_KM,
    COST,
    COUNT,
    DOWN,
    ENDS,
    ENTRIES,
    EXCESS,
    EXCESSES,
    FITTED,
    GEAR_PRICE,
    HEAD,
    IDLE,
    LOADS,
    NEEDS,
    OVER,
    PENALTY,
    PENALTY_OFFSET,
    PER_KM,
    PRICE,
    TRAFFIC,
    TRUNKS,
    TYPE,
    UNIT,
    UP,
    UPLINK,
    Job,
    Packed,
)


class Chain(NamedTuple):
    network: Packed
    plan: Array
    server: Array
    kit: Array
    parent: Array
    totals: Array
    tallies: Array
    headroom: Array
    members: Array
    journal: Array


@inline
def chain_of(job: Job, replica: int) -> Chain:
    state, plan, kits = job.chains, job.chains.plan[replica], HEAD + job.network.points
    return Chain(
        job.network,
        plan,
        plan[HEAD:kits],
        plan[kits : kits + job.network.nodebs],
        plan[kits + job.network.nodebs :],
        state.totals[replica],
        state.tallies[replica],
        state.headroom[replica],
        state.members[replica],
        state.journal[replica],
    )


@inline
def penalty(chain: Chain) -> float:
    return np.int32(chain.plan[PENALTY]).view(np.float32)  # type: ignore[return-value]


@inline
def overload_penalty(network: Packed, load: int, over: int) -> int:
    return (
        PENALTY_OFFSET + int64(min(float32(over) * network.per_unit[load], float32(2**40))) if over > 0 else 0
    )


@inline
def violation(chain: Chain) -> int:
    return int64(chain.totals[EXCESSES] + overload_penalty(chain.network, int64(LOADS), chain.totals[OVER]))


@inline
def rise(chain: Chain, mark: tuple[int, int]) -> float:
    """Of the energy, since the cost and the violation were as marked."""
    return float32(chain.totals[COST] - mark[0]) + penalty(chain) * float32(violation(chain) - mark[1])


@inline
def marked(chain: Chain) -> tuple[int, int]:
    return chain.totals[COST], violation(chain)


@inline
def is_below_sensitivity(network: Packed, point: int, site: int, kit: int) -> bool:
    return bool(network.signal[np.uint64(point), np.uint64(site)] < network.kit[np.uint64(kit), NEEDS])


@inline
def next_member(chain: Chain, site: int, start: int) -> int:
    """The site's first point from `start` on, or -1."""
    for word in range(start >> 6, chain.members.shape[1]):
        bits = chain.members[site, word] & (-1 << (start & 63) if word == start >> 6 else -1)
        if bits:
            return word * 64 + int64(simd.lowest_bit(bits))
    return NONE


@inline
def cell_excess(chain: Chain, site: int, kit: int, joins: int, leaves: int) -> int:
    """As it would be if one point joined and one left; -1 for none."""
    network, here, unheard, excess = chain.network, np.uint64(site), chain.tallies[np.uint64(site), COUNT], 0
    unheard += int64(joins >= 0 and is_below_sensitivity(network, joins, site, kit)) - int64(
        leaves >= 0 and is_below_sensitivity(network, leaves, site, kit)
    )
    for load in range(LOADS):
        carried = chain.tallies[here, load] + (network.demand[joins, load] if joins >= 0 else 0)
        carried -= network.demand[leaves, load] if leaves >= 0 else 0
        excess = max(excess, overload_penalty(network, load, carried - network.kit[np.uint64(kit), load]))
    return int64(excess + unheard * UNIT)


@inline
def kit_cost(network: Packed, site: int, kit: int, rnc: int) -> int:
    equipment = 0 if network.kit[kit, TYPE] == network.installed[site] else network.kit[kit, PRICE]
    return int64(
        equipment + network.kit[kit, ENDS] + int64(float32(network.kit[kit, PER_KM]) * network.km[site, rnc])
    )


@inline
def core_cost(network: Packed, rnc: int, side: int, hub: int) -> int:
    """Of one DS-3 or GE."""
    length = float32(network.core[side, CORE_PER_KM]) * network.km[network.nodebs + rnc, hub]
    return int64(network.core[side, CORE_ENDS] + int64(length))


@inline
def is_active(chain: Chain, hub: int) -> bool:
    site = chain.network.nodebs + hub
    return bool(chain.tallies[site, COUNT] > 0 or chain.network.installed[site] > 0)


@inline
def _core_trunks(chain: Chain, rnc: int, side: int) -> int:
    load, each = chain.tallies[chain.network.nodebs + rnc, side], chain.network.core[side, CAPACITY]
    return int64(is_active(chain, rnc)) * (1 if load <= each else int64((load + each - 1) // each))


@inline
def _settle(chain: Chain, site: int, excess: int, charge: int) -> None:
    here = np.uint64(site)
    chain.totals[EXCESSES] += excess - chain.tallies[here, EXCESS]
    chain.totals[COST] += charge - chain.tallies[here, CHARGE]
    chain.tallies[here, EXCESS], chain.tallies[here, CHARGE] = excess, charge


@subroutine
def fit_hub(chain: Chain, hub: int) -> None:
    """Give it the cheapest type that holds its load, or else the one that comes nearest."""
    network, site, kind = chain.network, chain.network.nodebs + hub, int64(chain.network.kind[hub])
    up = _core_trunks(chain, hub, int64(0)) + _core_trunks(chain, hub, int64(1)) if kind == TRAFFIC else 0
    first, best, least, cheapest = network.first_gear[kind], 0, 0, 0
    for gear in range(first, network.first_gear[kind + 1] if is_active(chain, hub) else first):
        excess = overload_penalty(network, kind, chain.tallies[site, kind] - network.gear[gear, CAPACITY])
        excess += UNIT * (
            max(0, chain.tallies[site, COUNT] - network.gear[gear, DOWN])
            + max(0, up - network.gear[gear, UP])
        )
        price = 0 if gear - first + 1 == network.installed[site] else network.gear[gear, GEAR_PRICE]
        if best == 0 or excess < least or (excess == least and price < cheapest):
            best, least, cheapest = gear - first + 1, excess, price
    chain.tallies[site, FITTED] = best
    _settle(chain, site, int64(least), int64(cheapest))


@subroutine
def lift(chain: Chain, rnc: int, sign: int) -> None:
    """Add an RNC's load and trunks to its MSC and SGSN, or take them away."""
    network = chain.network
    for side in range(2):
        hub = int64(chain.parent[network.nodebs + side * network.rncs + rnc])
        trunks = _core_trunks(chain, rnc, side)
        chain.tallies[network.nodebs + hub, side] += sign * chain.tallies[network.nodebs + rnc, side]
        chain.tallies[network.nodebs + hub, COUNT] += sign * trunks
        chain.totals[COST] += sign * trunks * core_cost(network, rnc, side, hub)


@subroutine
def _feed(chain: Chain, rnc: int, loads: tuple[int, int, int], sign: int, trunks: int) -> None:
    network = chain.network
    lift(chain, rnc, NONE)
    for load in range(LOADS):
        chain.tallies[network.nodebs + rnc, load] += sign * loads[load]
    chain.tallies[network.nodebs + rnc, COUNT] += trunks
    lift(chain, rnc, -NONE)
    fit_hub(chain, rnc)
    for side in range(2):
        fit_hub(chain, int64(chain.parent[network.nodebs + side * network.rncs + rnc]))


@inline
def _loads(table: Array, row: int) -> tuple[int, int, int]:
    return table[row, 0], table[row, 1], table[row, 2]


@inline
def carry(chain: Chain, point: int, site: int, sign: int) -> None:
    network, here = chain.network, np.uint64(site)
    for load in range(LOADS):
        chain.tallies[here, load] += sign * network.demand[np.uint64(point), load]
    chain.tallies[here, COUNT] += sign * is_below_sensitivity(network, point, site, int64(chain.kit[here]))
    chain.members[here, np.uint64(point >> 6)] ^= 1 << (point & 63)
    _settle(
        chain, site, cell_excess(chain, site, int64(chain.kit[here]), NONE, NONE), chain.tallies[here, CHARGE]
    )


@inline
def loudness(network: Packed, point: int, site: int) -> float:
    """What power control makes a point send."""
    return float32(network.burden[np.uint64(point)] / network.gain[np.uint64(point), np.uint64(site)])


@subroutine
def resound(chain: Chain, point: int, before: float, after: float) -> None:
    gain, headroom, over, most = chain.network.gain[point], chain.headroom, 0, float32(2 * UPLINK)
    for site in range(np.uint64(len(headroom))):
        was, now = gain[site] * before, gain[site] * after
        room = headroom[site] + np.int32(
            np.int32(was if was < most else most) - np.int32(now if now < most else most)
        )
        headroom[site] = room
        over -= room if room < 0 else 0
    chain.totals[OVER] = over


@inline
def _serve(chain: Chain, point: int, site: int) -> None:
    network, old = chain.network, int64(chain.server[point])
    carry(chain, point, old, NONE)
    carry(chain, point, site, -NONE)
    chain.server[point] = site
    resound(chain, point, loudness(network, point, old), loudness(network, point, site))
    if chain.parent[old] != chain.parent[site]:
        _feed(chain, int64(chain.parent[old]), _loads(network.demand, point), NONE, int64(0))
        _feed(chain, int64(chain.parent[site]), _loads(network.demand, point), -NONE, int64(0))


@subroutine
def count_below_sensitivity(chain: Chain, site: int, kit: int) -> int:
    count, point = 0, next_member(chain, site, int64(0))
    while point >= 0:
        count, point = (
            count + is_below_sensitivity(chain.network, point, site, kit),
            next_member(chain, site, point + 1),
        )
    return count


@subroutine
def equip(chain: Chain, site: int, kit: int) -> None:
    network, old, rnc = chain.network, chain.kit[site], int64(chain.parent[site])
    chain.kit[site], chain.tallies[site, COUNT] = kit, count_below_sensitivity(chain, site, kit)
    _settle(chain, site, cell_excess(chain, site, kit, NONE, NONE), kit_cost(network, site, kit, rnc))
    chain.totals[OVER] += min(chain.headroom[site], 0)
    chain.headroom[site] += IDLE * (int64(kit == 0) - int64(old == 0))
    chain.totals[OVER] -= min(chain.headroom[site], 0)
    if network.kit[kit, TRUNKS] != network.kit[old, TRUNKS]:
        _feed(
            chain,
            rnc,
            _loads(chain.tallies, site),
            int64(0),
            network.kit[kit, TRUNKS] - network.kit[old, TRUNKS],
        )


@inline
def _adopt(chain: Chain, child: int, hub: int) -> None:
    network, old = chain.network, int64(chain.parent[child])
    if child >= network.nodebs:
        rnc = (child - network.nodebs) % network.rncs
        lift(chain, rnc, NONE)
        chain.parent[child] = hub
        lift(chain, rnc, -NONE)
        fit_hub(chain, old)
        fit_hub(chain, hub)
        return
    chain.parent[child], kit = hub, int64(chain.kit[child])
    if kit or chain.tallies[child, COUNT]:
        _feed(chain, old, _loads(chain.tallies, child), NONE, -network.kit[kit, TRUNKS])
        _feed(chain, hub, _loads(chain.tallies, child), -NONE, network.kit[kit, TRUNKS])
        _settle(chain, child, chain.tallies[child, EXCESS], kit_cost(network, child, kit, hub))


@subroutine
def _put(chain: Chain, slot: int, value: int) -> None:
    site = slot - chain.network.points
    if site < 0:
        _serve(chain, slot, value)
    elif site < chain.network.nodebs:
        equip(chain, site, value)
    else:
        _adopt(chain, site - chain.network.nodebs, value)


@subroutine
def change(chain: Chain, slot: int, value: int) -> None:
    """Set a slot, and note that in the journal. With the journal full, nothing changes."""
    entry = chain.totals[ENTRIES]
    if chain.plan[HEAD + slot] != value and entry < chain.network.journal_size:
        chain.journal[entry, 0], chain.journal[entry, 1] = slot, chain.plan[HEAD + slot]
        chain.totals[ENTRIES] += 1
        _put(chain, slot, value)


@subroutine
def undo(chain: Chain, entries: int) -> None:
    """Back to when the journal had so many."""
    for entry in range(chain.totals[ENTRIES] - 1, entries - 1, -1):
        _put(chain, int64(chain.journal[entry, 0]), int64(chain.journal[entry, 1]))
    chain.totals[ENTRIES] = entries
