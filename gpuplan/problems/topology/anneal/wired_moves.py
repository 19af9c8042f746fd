"""The moves of parents. The twin of kernels/topology/wired_moves.cuh.

Tier 0 joins node Bs to RNCs, tier 1 RNCs to MSCs, and tier 2 RNCs to SGSNs. A child is an index of `parent`.
"""

from gpuplan.backend.jit import NO, NONE, YES, float32, inline, int64, subroutine
from gpuplan.backend.philox import allowance, pick, scrambled
from gpuplan.problems.topology.anneal.incremental import Chain, change, is_active, marked, rise, undo
from gpuplan.problems.topology.layout import ENTRIES, Packed


@inline
def _tier_of_child(network: Packed, child: int) -> int:
    return int64(child >= network.nodebs) + int64(child >= network.nodebs + network.rncs)


@inline
def _children(network: Packed, tier: int) -> tuple[int, int]:
    return network.nodebs + (tier - 1) * network.rncs if tier else 0, network.nodebs + tier * network.rncs


@inline
def _site_of(network: Packed, child: int) -> int:
    return child if child < network.nodebs + network.rncs else child - network.rncs


@inline
def _is_live(chain: Chain, child: int) -> bool:
    nodebs = chain.network.nodebs
    return (
        bool(chain.kit[child] > 0)
        if child < nodebs
        else is_active(chain, _site_of(chain.network, child) - nodebs)
    )


@subroutine
def _any_child(chain: Chain, tier: int, draw: int) -> int:
    first, stop = _children(chain.network, tier)
    child = first + pick(draw, 24, stop - first)
    for _ in range(stop - first):
        if _is_live(chain, child):
            return child
        child = child + 1 if child + 1 < stop else first
    return NONE


@inline
def _attach(chain: Chain, child: int, hub: int) -> None:
    change(chain, chain.network.points + chain.network.nodebs + child, hub)


@subroutine
def _attach_best(chain: Chain, child: int, leaves: bool) -> None:
    """To the hub where it costs least; if it `leaves`, to the best other that is active."""
    network, tier, old = chain.network, _tier_of_child(chain.network, child), int64(chain.parent[child])
    edges = (int64(0), network.rncs, network.rncs + network.mscs, network.hubs)
    mark = marked(chain)
    entries = chain.totals[ENTRIES]
    best, least = old, float32(2.0**100 if leaves else 0)
    for hub in range(edges[tier], edges[tier + 1]):
        if hub != old and (not leaves or is_active(chain, hub)):
            _attach(chain, child, hub)
            if rise(chain, mark) < least:
                best, least = hub, rise(chain, mark)
            undo(chain, entries)
    _attach(chain, child, best)


@inline
def visit_child(chain: Chain, child: int, draw: int, temperature: float) -> None:
    """Give it another's parent, or exchange the two."""
    if not _is_live(chain, child):
        return
    other = _any_child(chain, _tier_of_child(chain.network, child), draw)
    mark, old, hub = marked(chain), int64(chain.parent[child]), int64(chain.parent[other])
    chain.totals[ENTRIES] = 0
    _attach(chain, child, hub)
    if draw >> 63:
        _attach(chain, other, old)
    if rise(chain, mark) > allowance(draw, temperature):
        undo(chain, int64(0))


@inline
def visit_hub(chain: Chain, hub: int, draw: int, temperature: float) -> None:
    """It takes all of another hub's children, or some; or it hands its own to the others."""
    network, kind = chain.network, draw >> 61 & 7
    tier = int64(hub >= network.rncs) + int64(hub >= network.rncs + network.mscs)
    sample = _any_child(chain, tier, draw)
    if sample < 0:
        return
    mark, was_active, (first, stop) = marked(chain), is_active(chain, hub), _children(network, tier)
    giver, chain.totals[ENTRIES] = hub if was_active and kind < 4 else int64(chain.parent[sample]), 0
    for child in range(first, stop):
        if chain.parent[child] != giver or not _is_live(chain, child):
            continue
        site = _site_of(network, child)
        is_drawn = child == sample or pick(scrambled(draw, child), 0, 8) <= kind & 1
        if giver == hub and (kind < 2 or is_drawn):
            _attach_best(chain, child, YES)
        elif kind < 6 or (network.km[site, hub] < network.km[site, giver] if kind == 6 else is_drawn):
            _attach(chain, child, hub)
    if tier == 0 and not was_active and is_active(chain, hub):
        for side in range(2):
            _attach_best(chain, network.nodebs + side * network.rncs + hub, NO)
    if rise(chain, mark) > allowance(draw, temperature):
        undo(chain, int64(0))
