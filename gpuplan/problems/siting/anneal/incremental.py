"""A chain's tallies: each change of a plan, and all that follows from it.

The twin of kernels/siting/incremental.cuh.
"""

from typing import NamedTuple

import numpy as np

from gpuplan.backend.jit import float32, inline, int64, subroutine
from gpuplan.core.instance import Array
from gpuplan.problems.siting.layout import (
    CLEAR,
    ENTRIES,
    FLOOR,
    GAIN_STEPS,
    HEAD,
    LOAD_PRICE,
    LOST,
    LOST_PRICE,
    MISLOAD,
    OPEN,
    ROOM,
    SPENT,
    Job,
    Packed,
)


class Chain(NamedTuple):
    head: Array
    order: Array
    link: Array
    totals: Array
    place: Array
    load: Array
    farthest: Array
    heard: Array
    stamp: Array
    journal: Array


@inline
def chain_of(job: Job, replica: int) -> Chain:
    state, plan, links = job.chains, job.chains.plan[replica], HEAD + job.network.sites
    return Chain(
        plan,
        plan[HEAD:links],
        plan[links:],
        state.totals[replica],
        state.place[replica],
        state.load[replica],
        state.farthest[replica],
        state.heard[replica],
        state.stamp[replica],
        state.journal[replica],
    )


@inline
def price(chain: Chain, which: int) -> float:
    return np.int32(chain.head[which]).view(np.float32)  # type: ignore[return-value]


@inline
def is_open(chain: Chain, site: int) -> bool:
    return chain.place[site] < chain.head[OPEN]  # type: ignore[no-any-return]


@inline
def misload(network: Packed, chain: Chain, site: int, load: int) -> int:
    """How far a load would lie out of an open site's bounds."""
    excess = max(load - network.capacity[site], chain.totals[FLOOR] - load)
    return excess + network.penalty_offset if excess > 0 else 0


@inline
def charge(network: Packed, chain: Chain, user: int, link: int) -> float:
    """What a user adds to the energy on a link, or on none."""
    if link < 0:
        return price(chain, LOST_PRICE) * float32(network.weight[user])
    site, demand = network.link_site[link], network.demand[user]
    without = chain.load[site] - (demand if link == chain.link[user] else 0)
    added = misload(network, chain, site, without + demand) - misload(network, chain, site, without)
    return float32(network.link_cost[link]) + price(chain, LOAD_PRICE) * float32(added)


@inline
def radius_m(network: Packed, chain: Chain, site: int) -> float:
    return network.link_m[chain.farthest[site]] if chain.farthest[site] >= 0 else 0.0


@inline
def clashes(network: Packed, chain: Chain, site: int, radius: float, other: int, taper: float) -> int:
    """1 if a site of this radius breaks the overlap with another, else 2 if it breaks the taper, else 0."""
    theirs = radius_m(network, chain, other)
    east = network.site_xy[site, 0] - network.site_xy[other, 0]
    north = network.site_xy[site, 1] - network.site_xy[other, 1]
    apart, reach = (east * east + north * north) * (1 + 1e-9), network.overlap * (radius + theirs)
    small, large = min(radius, theirs), max(radius, theirs)
    if other == site:
        return 0
    if reach * reach > apart:
        return 1
    return 2 if 4 * large * large > apart and small * (1 + 5e-10) < taper * large else 0


@inline
def interference(network: Packed, link: int, other: int) -> int:
    """From another site at a link's user, in units of which it can bear CLEAR. Never too little."""
    site, user, one = network.link_site[link], network.link_user[link], float32(1)
    aim_x = float32(network.site_xy[site, 0] - network.user_xy[user, 0])
    aim_y = float32(network.site_xy[site, 1] - network.user_xy[user, 1])
    x = float32(network.site_xy[other, 0] - network.user_xy[user, 0])
    y = float32(network.site_xy[other, 1] - network.user_xy[user, 1])
    ahead, aside = aim_x * x + aim_y * y, abs(aim_x * y - aim_y * x)
    # Rises with the angle, and needs only arithmetic that every device rounds alike.
    step = int(aside / (abs(ahead) + aside) * float32(GAIN_STEPS)) if aside > 0 else 0
    gain = network.gain[2 * GAIN_STEPS - step if ahead < 0 else step]
    share = gain * (max(aim_x * aim_x + aim_y * aim_y, one) / max(x * x + y * y, one))
    return 0 if other == site else int(min(share, float32(CLEAR))) + 1


@subroutine
def heard_on(network: Packed, chain: Chain, link: int) -> int:
    total = 0
    for at in range(chain.head[OPEN]):
        total += interference(network, link, chain.order[at])
    return total


@inline
def _carry(network: Packed, chain: Chain, user: int, link: int, sign: int) -> None:
    if link < 0:
        chain.totals[LOST] += sign * network.weight[user]
        return
    site = network.link_site[link]
    before = misload(network, chain, site, chain.load[site])
    chain.load[site] += sign * network.demand[user]
    chain.totals[MISLOAD] += misload(network, chain, site, chain.load[site]) - before
    chain.totals[SPENT] += sign * network.link_cost[link]


@subroutine
def relink(network: Packed, chain: Chain, user: int, link: int) -> None:
    old = chain.link[user]
    _carry(network, chain, user, old, -1)
    _carry(network, chain, user, link, 1)
    chain.link[user] = link
    if network.spaced and old >= 0 and chain.farthest[network.link_site[old]] == old:
        site, at = network.link_site[old], old - 1
        while at >= network.first_link[site] and chain.link[network.link_user[at]] != at:
            at -= 1
        chain.farthest[site] = at if at >= network.first_link[site] else -1
    if network.spaced and link >= 0:
        chain.farthest[network.link_site[link]] = max(chain.farthest[network.link_site[link]], link)
    if network.listens:
        chain.heard[user] = heard_on(network, chain, link) if link >= 0 else 0


@inline
def has_room(network: Packed, chain: Chain) -> bool:
    return chain.totals[ENTRIES] < network.journal_size  # type: ignore[no-any-return]


@subroutine
def _toggle(network: Packed, chain: Chain, site: int) -> None:
    """Open a site, or close one that has no users."""
    sign = -1 if is_open(chain, site) else 1
    edge = chain.head[OPEN] - (sign < 0)
    other, place = chain.order[edge], chain.place[site]
    chain.order[place], chain.place[other] = other, place
    chain.order[edge], chain.place[site] = site, edge
    chain.head[OPEN] += sign
    chain.totals[SPENT] += sign * network.site_cost[site]
    chain.totals[ROOM] += sign * network.capacity[site]
    chain.totals[MISLOAD] += sign * misload(network, chain, site, 0)
    for user in range(network.users if network.listens else 0):
        if chain.link[user] >= 0:
            chain.heard[user] += sign * interference(network, chain.link[user], site)


@subroutine
def move(network: Packed, chain: Chain, user: int, link: int) -> None:
    """`relink`, or for the complement of a site `_toggle`, noted in the journal."""
    entry = chain.totals[ENTRIES]
    chain.journal[entry, 0], chain.journal[entry, 1] = user, -1 if user < 0 else chain.link[user]
    chain.totals[ENTRIES] = entry + 1
    _toggle(network, chain, ~user) if user < 0 else relink(network, chain, user, link)


@subroutine
def undo(network: Packed, chain: Chain) -> None:
    for entry in range(chain.totals[ENTRIES] - 1, -1, -1):
        user, link = int64(chain.journal[entry, 0]), int64(chain.journal[entry, 1])
        _toggle(network, chain, ~user) if user < 0 else relink(network, chain, user, link)


@inline
def link_now(chain: Chain, entry: int) -> int:
    """The link that a journal's user has now; -1 for a site."""
    return -1 if chain.journal[entry, 0] < 0 else chain.link[chain.journal[entry, 0]]
