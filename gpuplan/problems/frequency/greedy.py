"""Plans made one site at a time: the start of every search, and the report's `sequential` method."""

import numpy as np

from gpuplan.backend.jit import jit
from gpuplan.core.instance import Array
from gpuplan.problems.frequency.model import Model

_SAFE = 1 - 1e-5


def by_degree(model: Model) -> Array:
    """Pinned sites first, and then those that must keep most distance from the others."""
    degree = model.degrees(model.constraints())
    return np.lexsort((-degree, model.allowed.sum(axis=1) > 1))


def first_fit(model: Model, order: Array, headroom: float = 0.02) -> Array:
    """Each site in turn takes the lowest channel that keeps covered all points of the sites so far.

    A point's last `headroom` is handed out evenly over the turns, since a full point would drive all later
    sites far away. A site that fits nowhere takes the channel where it uncovers least weight.
    """
    allowed = np.ascontiguousarray(model.allowed[:, : model.rules.channels])
    return _first_fit(
        model.share, model.server, model.first_point, model.weight, model.leak, allowed, order, headroom
    )


@jit
def _first_fit(
    share: Array,
    server: Array,
    first_point: Array,
    weight: Array,
    leak: Array,
    allowed: Array,
    order: Array,
    headroom: float,
) -> Array:
    sites, width = allowed.shape
    channel, load = np.full(sites, -1, np.int32), np.zeros(len(server))
    harm, top = np.zeros(width), 0
    for turn, site in enumerate(order):
        harm[:], ceiling = 0, _SAFE - headroom * (1 - (turn + 1) / sites)
        for point in range(len(server)):
            theirs, room = channel[server[point]], ceiling - load[point]
            if theirs >= 0 and 0 < room < share[site, point]:
                apart = 0
                while apart < width and share[site, point] * leak[apart] > room:
                    apart += 1
                for near in range(max(0, theirs - apart + 1), min(width, theirs + apart)):
                    harm[near] += weight[point]
        own = range(first_point[site], first_point[site + 1])
        heard = np.zeros((top + 1, len(own)))
        for other in range(sites):
            for point in own if channel[other] >= 0 else range(0):
                heard[channel[other], point - own.start] += share[other, point]
        best, least = -1, np.inf
        for candidate in range(width):
            if allowed[site, candidate] and harm[candidate] < least:
                cost = harm[candidate]
                for point in own:
                    if cost < least and _heard_on(heard, point - own.start, leak, candidate) > ceiling:
                        cost += weight[point]
                if cost < least:
                    best, least = candidate, cost
        for point in own:
            load[point] = _heard_on(heard, point - own.start, leak, best)
        for point in range(len(server)):
            if channel[server[point]] >= 0:
                load[point] += share[site, point] * leak[abs(best - channel[server[point]])]
        channel[site], top = best, max(top, best)
    return channel


@jit
def _heard_on(heard: Array, point: int, leak: Array, channel: int) -> float:
    total = 0.0
    for other in range(len(heard)):
        total += heard[other, point] * leak[abs(other - channel)]
    return total
