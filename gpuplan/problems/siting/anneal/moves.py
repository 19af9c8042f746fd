"""The moves of `siting`: each makes a change, repairs what that upsets, and is then kept or undone whole.

The twin of kernels/siting/moves.cuh. Overlap, taper, C/I and the count of stations hold after every move.
Loads and coverage may stray, at a price.
"""

from gpuplan.backend.jit import NO, NONE, YES, float32, inline, int64, subroutine
from gpuplan.backend.philox import allowance, pick, scrambled
from gpuplan.problems.siting.anneal.incremental import (
    Chain,
    charge,
    clashes,
    has_room,
    heard_on,
    is_open,
    link_now,
    move,
    price,
    radius_m,
    undo,
)
from gpuplan.problems.siting.layout import (
    CLEAR,
    ENTRIES,
    FLOOR,
    LOAD_PRICE,
    LOST,
    LOST_PRICE,
    MISLOAD,
    OPEN,
    ROOM,
    SPENT,
    STAMP,
    Packed,
)

Tallies = tuple[int, int, int]


@inline
def tallies(network: Packed, chain: Chain) -> Tallies:
    return chain.totals[SPENT], max(chain.totals[LOST], network.spare), chain.totals[MISLOAD]


@inline
def rise(network: Packed, chain: Chain, before: Tallies) -> float:
    """The change in energy since."""
    now = tallies(network, chain)
    return (
        float32(now[0] - before[0])
        + price(chain, LOST_PRICE) * float32(now[1] - before[1])
        + price(chain, LOAD_PRICE) * float32(now[2] - before[2])
    )


@subroutine
def _may_take(network: Packed, chain: Chain, link: int, may_grow: bool) -> bool:
    """Whether a link keeps the C/I, and lies inside its site's circle or can widen it without overlap."""
    site, length_m = network.link_site[link], network.link_m[link]
    if network.spaced and length_m >= radius_m(network, chain, site):
        if not may_grow:
            return False
        for at in range(chain.head[OPEN]):
            if clashes(network, chain, site, length_m, chain.order[at], 0.0):
                return False
    return not network.listens or heard_on(network, chain, link) <= CLEAR


@subroutine
def _best_other(network: Packed, chain: Chain, user: int, may_grow: bool) -> int:
    """A user's cheapest link but its own, or -1."""
    best, least = -1, charge(network, chain, user, -1)
    for at in range(network.first_choice[user], network.first_choice[user + 1]):
        link = int64(network.choice[at])
        # Choices come cheapest first, and only a site short of load offers less than its link's cost.
        if not chain.totals[FLOOR] and float32(network.link_cost[link]) >= least:
            break
        if is_open(chain, network.link_site[link]) and link != chain.link[user]:
            offer = charge(network, chain, user, link)
            if offer < least and _may_take(network, chain, link, may_grow):
                best, least = link, offer
    return best


@subroutine
def _trim(network: Packed, chain: Chain, site: int) -> None:
    """Shrink circles, a user at a time, until this site's clashes with none.

    In an overlap the other yields.
    """
    at = 0
    while at < chain.head[OPEN] and has_room(network, chain):
        other, radius = chain.order[at], radius_m(network, chain, site)
        clash = clashes(network, chain, site, radius, other, network.taper)
        theirs = radius_m(network, chain, other)
        if clash:
            user = int64(
                network.link_user[chain.farthest[other if theirs > (radius if clash == 2 else 0) else site]]
            )
            move(network, chain, user, _best_other(network, chain, user, NO))
        else:
            at += 1


@subroutine
def _trim_all(network: Packed, chain: Chain) -> None:
    """Around each circle that the journal shows to have changed, its own entries included."""
    entry = 0
    while entry < chain.totals[ENTRIES]:
        old, new = chain.journal[entry, 1], link_now(chain, entry)
        if new >= 0 and chain.farthest[network.link_site[new]] == new:
            _trim(network, chain, int64(network.link_site[new]))
        if (
            old >= 0
            and chain.farthest[network.link_site[old]] < old
            and is_open(chain, network.link_site[old])
        ):
            _trim(network, chain, int64(network.link_site[old]))
        entry += 1


@inline
def _open_choice(network: Packed, chain: Chain, user: int, draw: int) -> int:
    """One of a user's other links to open sites, more often a cheap one; or -1."""
    first = network.first_choice[user]
    count = network.first_choice[user + 1] - first
    turn = pick(draw, 40, pick(draw, 16, count) + 1)
    for step in range(count):
        link = network.choice[first + turn + step - (0 if turn + step < count else count)]
        if is_open(chain, network.link_site[link]) and link != chain.link[user]:
            return int64(link)
    return -1


@inline
def _member(network: Packed, chain: Chain, site: int, draw: int, but: int) -> int:
    """One of a site's users, or -1."""
    first = network.first_link[site]
    count = network.first_link[site + 1] - first
    turn = pick(draw, 40, count)
    for step in range(count):
        link = first + turn + step - (0 if turn + step < count else count)
        if chain.link[network.link_user[link]] == link and network.link_user[link] != but:
            return int64(network.link_user[link])
    return -1


@subroutine
def visit_user(network: Packed, chain: Chain, user: int, key: int, temperature: float) -> None:
    """Move a user to another site or to none.

    If that alone costs too much, one of the site's users leaves.
    """
    draw, second = scrambled(key, 0), scrambled(key, 1)
    now, limit = int64(chain.link[user]), allowance(second, temperature)
    link = _open_choice(network, chain, user, draw) if draw & 15 else -1
    if link == now:
        return
    paid = charge(network, chain, user, now)
    change = charge(network, chain, user, link) - paid
    if change > limit and (link < 0 or float32(network.link_cost[link]) - paid > limit):
        return
    if link >= 0 and network.listens and heard_on(network, chain, link) > CLEAR:
        return
    before, chain.totals[ENTRIES] = tallies(network, chain), 0
    move(network, chain, user, link)
    if change > limit:
        other = _member(network, chain, network.link_site[link], second, user)
        if other >= 0:
            refuge = _best_other(network, chain, other, YES)
            change += charge(network, chain, other, refuge) - charge(network, chain, other, chain.link[other])
            if change <= limit:
                move(network, chain, other, refuge)
    if change <= limit and network.spaced:
        entries = chain.totals[ENTRIES]
        _trim_all(network, chain)
        if chain.totals[ENTRIES] > entries:
            change = rise(network, chain, before)
    if change > limit or not has_room(network, chain):
        undo(network, chain)


@subroutine
def _take(network: Packed, chain: Chain, site: int, is_new: bool) -> None:
    """A site takes all who gain by it. Where circles count, a new one also takes those just nearer to it."""
    for link in range(int64(network.first_link[site]), network.first_link[site + 1]):
        user = int64(network.link_user[link])
        now = chain.link[user]
        if (
            not is_new
            and now >= 0
            and not chain.totals[MISLOAD]
            and network.link_cost[link] >= network.link_cost[now]
        ):
            continue
        offer, paid = charge(network, chain, user, link), charge(network, chain, user, now)
        is_nearer = is_new and network.spaced > 0 and now >= 0 and network.link_m[link] < network.link_m[now]
        is_drawn = offer < paid or (offer == paid and is_nearer)
        if is_drawn and has_room(network, chain) and _may_take(network, chain, link, YES):
            move(network, chain, user, link)


@inline
def _mend(network: Packed, chain: Chain, site: int) -> None:
    """A site sheds users while it is overloaded, from its last link back.

    Then it takes all who gain by it.
    """
    chain.stamp[site] = chain.totals[STAMP]
    for link in range(network.first_link[site + 1] - 1, network.first_link[site] - 1, -1):
        if chain.load[site] <= network.capacity[site] or not has_room(network, chain):
            break
        user = int64(network.link_user[link])
        if chain.link[user] == link:
            refuge = _best_other(network, chain, user, YES)
            if charge(network, chain, user, refuge) < charge(network, chain, user, link):
                move(network, chain, user, refuge)
    _take(network, chain, site, NO)


@inline
def _mend_all(network: Packed, chain: Chain) -> None:
    """The sites that users left, and those that they overloaded."""
    for side in range(2 * chain.totals[ENTRIES]):
        link = link_now(chain, side >> 1) if side & 1 else chain.journal[side >> 1, 1]
        if link >= 0:
            site = int64(network.link_site[link])
            is_upset = not side & 1 or chain.load[site] > network.capacity[site]
            if is_upset and chain.stamp[site] != chain.totals[STAMP] and is_open(chain, site):
                _mend(network, chain, site)


@subroutine
def _close(network: Packed, chain: Chain, site: int) -> None:
    if site >= 0:
        for link in range(network.first_link[site], network.first_link[site + 1]):
            if chain.link[network.link_user[link]] == link:
                move(network, chain, int64(network.link_user[link]), NONE)
        move(network, chain, ~site, NONE)


@subroutine
def _open(network: Packed, chain: Chain, site: int) -> None:
    if site >= 0 and has_room(network, chain):
        move(network, chain, ~site, NONE)
        for user in range(network.users if network.listens else 0):
            if chain.heard[user] > CLEAR and has_room(network, chain):
                move(network, chain, user, NONE)
        if network.spaced:
            _trim(network, chain, site)
        _take(network, chain, site, YES)


@subroutine
def _partner(network: Packed, chain: Chain, site: int, draw: int) -> int:
    """The site to close as this one opens, or -1: mostly the server of a user in its reach."""
    if not chain.head[OPEN] or (draw & 3 == 0 and chain.head[OPEN] < network.most_open):
        return -1
    count = network.first_link[site + 1] - network.first_link[site]
    if draw & 12 and count:
        link = chain.link[
            network.link_user[network.first_link[site] + pick(draw, 40, pick(draw, 16, count) + 1)]
        ]
        if link >= 0:
            return int64(network.link_site[link])
    return int64(chain.order[pick(draw, 40, chain.head[OPEN])])


@inline
def _room_of(network: Packed, site: int) -> int:
    return 0 if site < 0 else network.capacity[site]


@inline
def _proposal(network: Packed, chain: Chain, site: int, key: int) -> tuple[int, int, int, int]:
    """Two sites to close and two to open, each -1 for none. The second pair makes up for lost capacity."""
    count, draw, nothing = chain.head[OPEN], scrambled(key, 2), (NONE, NONE, NONE, NONE)
    opens = -1 if is_open(chain, site) else site
    closes = site if opens < 0 else _partner(network, chain, site, scrambled(key, 0))
    if network.kept[closes] > 0 if closes >= 0 else count >= network.most_open:
        return nothing
    surplus = (
        max(chain.totals[ROOM] - network.least_room, 0) + _room_of(network, opens) - _room_of(network, closes)
    )
    if surplus >= 0 and (not network.least_room or draw & 7):
        return closes, NONE, opens, NONE
    if count == network.sites or not count:
        return nothing
    also_opens, also_closes = NONE, int64(chain.order[pick(draw, 16, count)])
    if surplus < 0 or draw & 256:
        also_opens = int64(chain.order[count + pick(draw, 40, network.sites - count)])
        also_closes = _partner(network, chain, also_opens, scrambled(key, 3))
    if also_closes < 0:
        is_barred = count + (opens >= 0) - (closes >= 0) >= network.most_open
    else:
        is_barred = also_closes == closes or network.kept[also_closes] > 0
    surplus += _room_of(network, also_opens) - _room_of(network, also_closes)
    return (
        nothing
        if is_barred or also_opens == site or surplus < 0
        else (closes, also_closes, opens, also_opens)
    )


@subroutine
def visit_site(network: Packed, chain: Chain, site: int, key: int, temperature: float) -> None:
    """Close an open site; open a closed one, mostly in place of another."""
    closes, also_closes, opens, also_opens = _proposal(network, chain, site, key)
    if closes < 0 and opens < 0:
        return
    before = tallies(network, chain)
    limit = allowance(scrambled(key, 1), temperature * float32(network.site_temperature))
    chain.totals[ENTRIES] = 0
    chain.totals[STAMP] += 1
    _close(network, chain, closes)
    _close(network, chain, also_closes)
    _open(network, chain, opens)
    _open(network, chain, also_opens)
    for entry in range(chain.totals[ENTRIES]):
        user = int64(chain.journal[entry, 0])
        if user >= 0 and chain.link[user] < 0 and has_room(network, chain):
            move(network, chain, user, _best_other(network, chain, user, YES))
    # Mending seldom lowers the cost itself: it pays to lift fines.
    hope = limit + price(chain, LOST_PRICE) * float32(before[1] - network.spare)
    if float32(chain.totals[SPENT] - before[0]) <= hope + price(chain, LOAD_PRICE) * float32(before[2]):
        _mend_all(network, chain)
        if network.spaced:
            _trim_all(network, chain)
        if rise(network, chain, before) <= limit and has_room(network, chain):
            return
    undo(network, chain)
