"""The numba twin of kernels/siting/relinking.cu, which describes the method."""

from gpuplan.backend.jit import NONE, inline, int64, jit
from gpuplan.backend.references import reference
from gpuplan.core.instance import Array
from gpuplan.problems.siting.anneal.incremental import (
    Chain,
    chain_of,
    has_room,
    is_open,
    link_now,
    move,
    undo,
)
from gpuplan.problems.siting.anneal.moves import rise, tallies
from gpuplan.problems.siting.anneal.record import record
from gpuplan.problems.siting.layout import ENTRIES, HEAD, OPEN, STAMP, Job, Packed

LONGEST_TRAIL = 16


@inline
def _is_disputed(network: Packed, chain: Chain, donor: Array, link: int) -> bool:
    """Whether just one of the two plans uses it."""
    user = network.link_user[link]
    return (chain.link[user] == link) != (donor[user] == link)  # type: ignore[no-any-return]


@inline
def _adopt(network: Packed, chain: Chain, donor: Array, donor_opens: Array, site: int) -> None:
    """Give a site just the users that it has in the donor. The others go where the donor has them."""
    chain.stamp[site] = chain.totals[STAMP]
    for link in range(network.first_link[site], network.first_link[site + 1]):
        to = donor[network.link_user[link]]
        is_needed = to >= 0 and _is_disputed(network, chain, donor, link)
        if is_needed and not is_open(chain, network.link_site[to]) and has_room(network, chain):
            move(network, chain, ~int64(network.link_site[to]), NONE)
    for link in range(network.first_link[site], network.first_link[site + 1]):
        if _is_disputed(network, chain, donor, link) and has_room(network, chain):
            move(network, chain, int64(network.link_user[link]), int64(donor[network.link_user[link]]))
    if is_open(chain, site) and not donor_opens[site] and has_room(network, chain):
        move(network, chain, ~site, NONE)


@inline
def _upset(network: Packed, chain: Chain, donor_opens: Array) -> int:
    """The journal's first site that has been opened, overloaded, or left though the donor has it closed."""
    for entry in range(chain.totals[ENTRIES]):
        user, old, new = chain.journal[entry, 0], chain.journal[entry, 1], link_now(chain, entry)
        if user < 0 and chain.stamp[~user] != chain.totals[STAMP]:
            return int64(~user)
        if new >= 0:
            site = int64(network.link_site[new])
            if chain.stamp[site] != chain.totals[STAMP] and chain.load[site] > network.capacity[site]:
                return site
        if old >= 0:
            site = int64(network.link_site[old])
            if chain.stamp[site] != chain.totals[STAMP] and not donor_opens[site]:
                return site
    return NONE


@inline
def _relink(job: Job, replica: int) -> None:
    shared, chain = reference(job), reference(chain_of(job, replica))
    network, offer, donor_opens = shared.network, job.chains.offer[replica], job.chains.workspace[replica]
    for at in range(network.sites):
        donor_opens[offer[HEAD + at]] = at < offer[OPEN]
    for first in range(network.sites):
        if not (is_open(chain, first) or donor_opens[first]):
            continue
        before, site, length = tallies(network, chain), first, 0
        chain.totals[ENTRIES] = 0
        chain.totals[STAMP] += 1
        while site >= 0 and length < LONGEST_TRAIL:
            _adopt(network, chain, offer[HEAD + network.sites :], donor_opens, site)
            site, length = _upset(network, chain, donor_opens), length + 1
        is_legal = chain.head[OPEN] <= network.most_open and has_room(network, chain)
        if not (is_legal and rise(network, chain, before) < 0):
            undo(network, chain)
    chain.totals[ENTRIES] = 0
    record(shared, replica, chain)


@jit
def relink_siting(start: int, stop: int, job: Job) -> None:
    """Have chains `start` to `stop` take the better parts of their offers."""
    for replica in range(start, stop):
        _relink(job, replica)
