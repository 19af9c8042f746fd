"""The moves of points and node Bs. The twin of kernels/topology/radio_moves.cuh."""

from gpuplan.backend.jit import NONE, float32, inline, int64, subroutine
from gpuplan.backend.philox import allowance, pick, scrambled
from gpuplan.problems.topology.anneal.incremental import (
    Chain,
    cell_excess,
    change,
    count_below_sensitivity,
    is_below_sensitivity,
    kit_cost,
    loudness,
    marked,
    next_member,
    overload_penalty,
    penalty,
    rise,
    undo,
    violation,
)
from gpuplan.problems.topology.layout import COST, COUNT, ENTRIES, EXCESS, EXCESSES, LOADS, OVER, UNIT

PATIENCE = 24
"""How many tries a repair makes without gaining."""
REPAIR_TEMPERATURE = 2.0**-11
"""For a temperature of a twentieth of a mean point's excess."""


@subroutine
def _hearer(chain: Chain, point: int, skipped: int, shunned: int) -> int:
    """An installed node B that hears a point: the strongest after `skipped`, or the last; else -1."""
    network, found = chain.network, NONE
    for site in network.choice[network.first_choice[point] : network.first_choice[point + 1]]:
        if (
            chain.kit[site]
            and site != shunned
            and not is_below_sensitivity(network, point, int64(site), int64(chain.kit[site]))
        ):
            found, skipped = int64(site), skipped - 1
            if skipped < 0:
                break
    return found


@inline
def _any_member(chain: Chain, site: int, draw: int) -> int:
    point = next_member(chain, site, pick(draw, 0, chain.network.points))
    return point if point >= 0 else next_member(chain, site, int64(0))


@subroutine
def try_point(chain: Chain, point: int, draw: int, tidy: bool) -> None:
    """Move a point, if need be in exchange for another. `tidy` takes only what lowers the points' power."""
    network, old = chain.network, int64(chain.server[point])
    site = _hearer(
        chain, point, int64(0) if tidy else pick(draw, 24, 1 + (draw >> 61 & 7)), NONE if tidy else old
    )
    if site < 0 or site == old:
        return
    other, old_kit, kit = NONE, int64(chain.kit[old]), int64(chain.kit[site])
    if draw >> 59 & 3 and cell_excess(chain, site, kit, point, NONE):
        other = _any_member(chain, site, scrambled(draw, int64(1)))
    if other >= 0 and is_below_sensitivity(network, other, old, old_kit):
        return
    quieter = loudness(network, point, old) - loudness(network, point, site)
    if other >= 0:
        quieter += loudness(network, other, site) - loudness(network, other, old)
    worse = cell_excess(chain, old, old_kit, other, point) + cell_excess(chain, site, kit, point, other)
    worse -= chain.tallies[old, EXCESS] + chain.tallies[site, EXCESS]
    worse -= overload_penalty(network, int64(LOADS), chain.totals[OVER]) if quieter > 0 else 0
    allowed = float32(0) if tidy else allowance(draw, float32(REPAIR_TEMPERATURE))
    if float32(worse) > allowed or (tidy and quieter < 0):
        return
    mark, entries = marked(chain), chain.totals[ENTRIES]
    change(chain, point, site)
    if other >= 0:
        change(chain, other, old)
    if rise(chain, mark) > penalty(chain) * allowed:
        undo(chain, entries)


@inline
def _troubled(chain: Chain, draw: int) -> int:
    nodebs = chain.network.nodebs
    site = pick(draw, 0, nodebs)
    for _ in range(nodebs):
        if chain.tallies[site, EXCESS] > 0 or chain.headroom[site] < 0:
            return site
        site = site + 1 if site + 1 < nodebs else 0
    return NONE


@subroutine
def repair(chain: Chain, draw: int) -> None:
    """Move points of the node Bs that break a rule, while that gets anywhere."""
    network, least, idle, turn = chain.network, violation(chain), 0, int64(0)
    while least > 0 and idle < PATIENCE:
        bits, turn = scrambled(draw, turn), turn + 1
        site = _troubled(chain, bits)
        if site < 0:
            return
        is_overloaded = chain.tallies[site, EXCESS] > 0
        point = (
            _any_member(chain, site, bits >> 24)
            if is_overloaded
            else int64(network.near[site, pick(bits, 24, network.reach)])
        )
        try_point(chain, point, scrambled(bits, int64(0)), not is_overloaded and bits >> 63 == 0)
        least, idle = min(least, violation(chain)), 0 if violation(chain) < least else idle + 1


@subroutine
def refit(chain: Chain, site: int) -> None:
    """Give an installed node B the kit that suits its load best."""
    network, best, least = chain.network, int64(chain.kit[site]), float32(2.0**100)
    if best == 0:
        return
    for kit in range(int64(network.installed[site] > 0), network.kits):
        excess = cell_excess(chain, site, kit, NONE, NONE) + UNIT * (
            count_below_sensitivity(chain, site, kit) - chain.tallies[site, COUNT]
        )
        energy = float32(kit_cost(network, site, kit, int64(chain.parent[site]))) + penalty(chain) * float32(
            excess
        )
        if energy < least and (kit or excess == 0):
            best, least = kit, energy
    change(chain, network.points + site, best)


@inline
def _neighbour(chain: Chain, site: int, draw: int) -> int:
    """The server of a point near a site."""
    network = chain.network
    return int64(chain.server[network.near[site, pick(draw, 0, 1 + pick(draw, 24, network.reach))]])


@inline
def _perturb(chain: Chain, site: int, draw: int) -> int:
    """Change a site's kit, or let it take a neighbour's place. Returns that neighbour, or the site."""
    network, kind, kits = chain.network, draw >> 61 & 7, chain.network.points
    other, kit = _neighbour(chain, site, scrambled(draw, int64(0))), 1 + pick(draw, 0, network.kits - 1)
    if chain.kit[site]:
        change(chain, kits + site, int64(0) if kind < 3 and network.installed[site] == 0 else kit)
        return site
    change(chain, kits + network.nodebs + site, int64(chain.parent[other]))
    change(chain, kits + site, kit if kind < 2 or chain.kit[other] == 0 else int64(chain.kit[other]))
    if kind < 1 or network.installed[other] or other == site:
        return site
    change(chain, kits + other, int64(0))
    return other


@subroutine
def _rehome(chain: Chain, site: int, heir: int) -> None:
    """Points that a site no longer hears go to its heir, or else to their strongest."""
    network, point = chain.network, next_member(chain, site, int64(0))
    while point >= 0:
        if is_below_sensitivity(network, point, site, int64(chain.kit[site])):
            to = (
                heir
                if not is_below_sensitivity(network, point, heir, int64(chain.kit[heir]))
                else _hearer(chain, point, int64(0), NONE)
            )
            change(chain, point, to if to >= 0 else site)
        point = next_member(chain, site, point + 1)


@subroutine
def _attract(chain: Chain, site: int) -> None:
    network = chain.network
    for listed in network.near[site]:
        point = int64(listed)
        if network.gain[point, site] > network.gain[point, chain.server[point]] and not is_below_sensitivity(
            network, point, site, int64(chain.kit[site])
        ):
            change(chain, point, site)


@inline
def visit_nodeb(chain: Chain, site: int, draw: int, temperature: float) -> None:
    """Change up to three sites near each other, repair what that upsets, and keep or undo the whole."""
    network, mark, allowed = chain.network, marked(chain), allowance(draw, temperature)
    chain.totals[ENTRIES], inherits = 0, draw >> 60 & 3 == 0
    other = _perturb(chain, site, scrambled(draw, int64(0)))
    for turn in range(1, 1 + (draw >> 63 & 1) + (draw >> 62 & 3 == 3)):
        bits = scrambled(draw, turn)
        point = network.near[site, pick(bits, 0, 1 + pick(bits, 24, network.reach))]
        first = network.first_choice[point]
        second = network.choice[first + pick(bits, 40, min(4, network.first_choice[point + 1] - first))]
        _perturb(chain, int64(chain.server[point] if bits >> 63 else second), scrambled(bits, int64(0)))
    changes, hope = chain.totals[ENTRIES], allowed + penalty(chain) * float32(mark[1])
    if float32(chain.totals[COST] - mark[0]) <= hope:
        for entry in range(changes):
            changed = chain.journal[entry, 0] - network.points
            if changed < network.nodebs:
                _rehome(chain, changed, site if inherits and changed == other else changed)
                if chain.kit[changed] and not inherits:
                    _attract(chain, changed)
        # No assignment loads an uplink less than that to the strongest, so a repair would not repair it.
        uplink = overload_penalty(network, int64(LOADS), chain.totals[OVER])
        if float32(chain.totals[COST] - mark[0]) + penalty(chain) * float32(uplink) <= hope:
            repair(chain, scrambled(draw, NONE))
            for troubled in range(network.nodebs if chain.totals[EXCESSES] else 0):
                if chain.tallies[troubled, EXCESS]:
                    refit(chain, troubled)
    if rise(chain, mark) > allowed:
        undo(chain, int64(0))
