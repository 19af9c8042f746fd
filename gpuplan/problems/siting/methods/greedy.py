"""A quick first plan: open the site that connects most, for its cost, until no more may or need open."""

import heapq

import numpy as np

from gpuplan.core.instance import Array
from gpuplan.problems.siting.model import Model


def greedy(model: Model) -> tuple[Array, Array]:
    """Which sites are open, and each user's link or -1. It heeds none of the rules that are not linear."""
    network = model.network
    is_open, link, lost = network.kept > 0, np.full(network.users, -1), int(network.weight.sum())

    def filling(site: int) -> Array:
        """The links that a site would take, in its own order of preference."""
        own = np.arange(network.first_link[site], network.first_link[site + 1])
        own, room, taken = own[link[network.link_user[own]] < 0], network.capacity[site], []
        for one, demand in zip(own.tolist(), network.demand[network.link_user[own]].tolist(), strict=True):
            if demand <= room:
                room -= demand
                taken.append(one)
        is_enough = network.kept[site] or network.capacity[site] - room >= network.min_load
        return np.array(taken if is_enough else [], int)

    queue = [(-np.inf, site) for site in np.flatnonzero(~is_open).tolist()]
    for site in np.flatnonzero(is_open).tolist():
        taken = filling(site)
        link[network.link_user[taken]] = taken
        lost -= network.weight[network.link_user[taken]].sum()
    # A site's worth only falls as others open, so the head of the queue alone needs a fresh look.
    while queue and lost > network.spare and is_open.sum() < network.most_open:
        site = heapq.heappop(queue)[1]
        gain = network.weight[network.link_user[taken := filling(site)]].sum()
        rank = -gain / max(1, network.site_cost[site] + network.link_cost[taken].sum())
        if gain and queue and rank > queue[0][0]:
            heapq.heappush(queue, (rank, site))
        elif gain:
            is_open[site], link[network.link_user[taken]], lost = True, taken, lost - gain
    return is_open, link
