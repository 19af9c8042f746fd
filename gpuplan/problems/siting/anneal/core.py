"""The core of a facility location instance: the sites and links that a good plan is likely to use.

Give each user a price, and drop the rule that it has one site. Each site then fills itself with the users
that pay best, and the sites that gain most for their capacity open until there is room for all. Subgradient
steps seek the prices at which that serves each user once. What a site or a link loses at those prices says
how unlikely it is.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuplan.backend.jit import jit
from gpuplan.core.instance import Array, Instance
from gpuplan.problems.siting.layout import Packed
from gpuplan.problems.siting.model import Model

_STEPS = 600
_SITES_AN_OPEN_ONE, _SPARE_SITES, _LINKS_A_USER = 1.25, 10, 12
_LEAST_LINKS = 8000


class Relaxation(NamedTuple):
    bound: float  # in units of energy
    loss: Array  # [sites] the reduced cost of opening each
    rent: Array  # [sites] what one more unit of each one's capacity would gain
    open_sites: float


def has_core(model: Model) -> bool:
    """Whether it is plain facility location, and large enough to gain by one."""
    network = model.network
    must_serve_all = model.rules.objective == "cost" and network.least_room > 0 and not model.is_hopeless
    return model.is_plain and must_serve_all and len(network.link_site) >= _LEAST_LINKS


def core_of(model: Model) -> tuple[Array, Instance]:
    """The core's sites, and the instance with those alone."""
    network, links, relaxation = model.network, model.links, relaxed(model.network, _STEPS)
    count = round(_SITES_AN_OPEN_ONE * relaxation.open_sites + _SPARE_SITES)
    is_kept = network.kept > 0
    is_kept[np.argsort(relaxation.loss, kind="stable")[:count]] = True
    charge = network.link_cost + relaxation.rent[links["site"]] * network.demand[links["point"]]
    order = np.lexsort((charge, ~is_kept[links["site"]], links["point"]))
    rank = np.arange(len(order)) - network.first_choice[links["point"][order]]
    is_kept[links["site"][order[rank == 0]]] = True  # for users that have no other
    rows = np.sort(order[(rank < _LINKS_A_USER) & is_kept[links["site"][order]]])
    sites, instance = np.flatnonzero(is_kept), model.instance
    kept = {name: values[rows] for name, values in links.items() if name != "distance_m"}
    kept["site"] = np.searchsorted(sites, kept["site"]).astype(np.int32)
    return sites, replace(
        instance, sites={name: column[sites] for name, column in instance.sites.items()}, links=kept
    )


@jit
def relaxed(network: Packed, steps: int) -> Relaxation:
    """Each step leaves the best prices so far along the mean of the recent subgradients, as in the volume
    algorithm of Barahona and Anbil.
    """
    price = np.full(network.users, np.inf)
    for link, site in enumerate(network.link_site):
        user, unit_cost = network.link_user[link], network.site_cost[site] / max(1, network.capacity[site])
        price[user] = min(price[user], network.link_cost[link] + unit_cost * network.demand[user])
    best_price, heading, stride = price, np.zeros(network.users), 0.05 * np.abs(price).mean()
    best = Relaxation(-np.inf, np.zeros(network.sites), np.zeros(network.sites), 0.0)
    for step in range(steps):
        found, unserved = _at_prices(network, price)
        heading += max(0.02, 1 / (step + 1)) * (unserved - heading)
        if found.bound > best.bound:
            best, best_price, stride = found, price, 1.1 * stride
        else:
            stride *= 0.98
        price = best_price + stride * heading / np.sqrt((heading * heading).mean() + 1e-12)
    return best


@jit
def _at_prices(network: Packed, price: Array) -> tuple[Relaxation, Array]:
    """Also gives by how much each user is served less than once."""
    payer, margin, stop = _paying_links(network, price)
    value, rent, share = network.site_cost.astype(np.float64), np.zeros(network.sites), np.zeros(len(payer))
    size = np.maximum(network.demand, 1)
    for site in range(network.sites):
        first, room = network.first_link[site], network.capacity[site]
        for at in first + np.argsort(margin[first : stop[site]], kind="mergesort"):
            taken = min(room, size[payer[at]])
            share[at], room = taken / size[payer[at]], room - taken
            value[site] += taken * margin[at]
            if room == 0:
                rent[site] = -margin[at]
                break
    capacity = np.maximum(network.capacity, 1)
    unserved = np.ones(network.users)
    needed = float(network.least_room)
    bound = price.sum()
    dearest = 0.0
    open_sites = 0.0
    for site in np.argsort(np.where(network.kept > 0, -np.inf, value / capacity), kind="mergesort"):
        is_sure = value[site] < 0 or network.kept[site] > 0
        if not is_sure and needed <= 0:
            break
        opened = 1.0 if is_sure else min(1.0, needed / capacity[site])
        dearest = dearest if is_sure else value[site] / capacity[site]
        needed, bound, open_sites = needed - capacity[site], bound + opened * value[site], open_sites + opened
        for at in range(network.first_link[site], stop[site]):
            unserved[payer[at]] -= opened * share[at]
    return Relaxation(bound, value - dearest * capacity, rent, open_sites), unserved


@jit
def _paying_links(network: Packed, price: Array) -> tuple[Array, Array, Array]:
    """From each site's `first_link` to its stop: the users who pay their way, and the loss on a unit."""
    payer, margin = np.empty(len(network.choice), np.int32), np.empty(len(network.choice))
    stop = network.first_link[:-1].copy()
    for user in range(network.users):
        for link in network.choice[network.first_choice[user] : network.first_choice[user + 1]]:
            if network.link_cost[link] >= price[user]:
                break
            at = stop[network.link_site[link]]
            payer[at] = user
            margin[at] = (network.link_cost[link] - price[user]) / max(1, network.demand[user])
            stop[network.link_site[link]] = at + 1
    return payer, margin, stop
