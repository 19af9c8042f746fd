"""The time that each cell needs for its points' demand, and the loads at which that and the SINR agree."""

from collections.abc import Callable

import numpy as np

from gpuplan.core.instance import Array, Table

LEAST_CARRYING = 0.1
"""Under this SINR, a point carries nothing, and still takes its cell's time."""
OF_SHANNON, MOST_BITS = 0.6, 4.4
"""The share of Shannon's bound that a link reaches, and the most bit/s/Hz."""

_SETTLED, _MOST_ROUNDS = 1e-12, 10_000


def bits_a_hertz(sinr: Array) -> Array:
    return np.asarray(np.minimum(MOST_BITS, OF_SHANNON * np.log2(1 + np.maximum(sinr, LEAST_CARRYING))))


def needs(sites: Table, server: Array, demand_mbps: Array, sinr: Array) -> Array:
    """Each cell's, as a share of all its time."""
    is_heard = server >= 0
    mhz = np.bincount(server[is_heard], (demand_mbps / bits_a_hertz(sinr))[is_heard], len(sites["id"]))
    return np.asarray(mhz / sites["bandwidth_mhz"])


def coupled_loads(
    sites: Table, server: Array, demand_mbps: Array, sinr_at: Callable[[Array], Array]
) -> Array:
    """From full loads they can only fall, so this ends at the highest fixed point."""
    load = np.ones(len(sites["id"]))
    for _ in range(_MOST_ROUNDS):
        before, load = load, np.minimum(needs(sites, server, demand_mbps, sinr_at(load)), 1)
        if (before - load).max() <= _SETTLED:
            break
    return load


def carried_mbps(server: Array, demand_mbps: Array, sinr: Array, need: Array) -> Array:
    """At each point. An overloaded cell cuts all its points alike."""
    return np.where((server >= 0) & (sinr >= LEAST_CARRYING), demand_mbps / np.maximum(need[server], 1), 0)
