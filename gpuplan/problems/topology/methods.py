"""The thesis's four methods. Each searches strings of types, a place a site, by this module's evaluation."""

from collections.abc import Callable
from functools import partial

import numpy as np

from gpuplan.backend.jit import bound, inline, jit, wide
from gpuplan.instance import Array, Instance
from gpuplan.problems.problem import Method
from gpuplan.problems.topology.layout import (
    CAPACITY,
    DOWN,
    GEAR_PRICE,
    LOADS,
    TRAFFIC,
    TRUNKS,
    TYPE,
    UNIT,
    UP,
    UPLINK,
    Network,
)
from gpuplan.problems.topology.ledger import core_cost, felt, is_deaf, kit_cost, loudness
from gpuplan.problems.topology.model import Design, Model
from gpuplan.problems.topology.rules import Rules
from gpuplan.search import strings
from gpuplan.search.budget import Budget
from gpuplan.search.outcome import Outcome


@inline
def _assign_points(network: Network, design: Design, load: Array) -> int:
    """Each to its strongest node B that hears it and has room. Returns the excess, as do the others."""
    excess = 0
    for point in range(network.points):
        chosen = fallback = -1
        for site in network.choice[network.first_choice[point] : network.first_choice[point + 1]]:
            kit = wide(design.kit[site])
            if kit and not is_deaf(network, point, wide(site), kit):
                fallback, chosen = site if fallback < 0 else fallback, site
                for which in range(LOADS):
                    chosen = (
                        -1
                        if load[site, which] + network.demand[point, which] > network.kit[kit, which]
                        else chosen
                    )
                if chosen >= 0:
                    break
        excess += UNIT * (chosen < 0)
        design.server[point] = (
            chosen
            if chosen >= 0
            else fallback
            if fallback >= 0
            else network.choice[network.first_choice[point]]
        )
        for which in range(LOADS):
            load[design.server[point], which] += network.demand[point, which]
    return excess


@inline
def _uplink_excess(network: Network, design: Design, heard: Array) -> int:
    excess = 0
    for point in range(network.points):
        sent, gain = loudness(network, point, wide(design.server[point])), network.gain[point]
        for site in range(np.uint64(network.nodebs)):
            heard[site] += gain[site] * sent
    for at in range(network.nodebs):
        excess += (
            felt(network, wide(LOADS), wide(min(heard[at] - UPLINK * (1 - 1e-6), 2.0**50)))
            if design.kit[at]
            else 0
        )
    return excess


@inline
def _cheapest_kit(network: Network, site: int, largest: int, traffic: int, rnc: int) -> int:
    best = largest
    for kit in range(network.kits):
        fits = network.kit[kit, TYPE] == network.kit[largest, TYPE] and network.kit[kit, TRAFFIC] >= traffic
        if fits and kit_cost(network, site, kit, rnc) < kit_cost(network, site, best, rnc):
            best = kit
    return best


@inline
def _has_room(network: Network, design: Design, load: Array, site: int, hub: int, trunks: int) -> bool:
    kind, there = network.kind[hub], network.nodebs + hub
    gear = network.gear[network.first_gear[kind] + design.hub_type[hub] - 1]
    return bool(
        load[there, kind] + load[site, kind] <= gear[CAPACITY] and load[there, LOADS] + trunks <= gear[DOWN]
    )


@inline
def _connect(
    network: Network, design: Design, load: Array, site: int, hubs: tuple[int, int], trunks: int
) -> tuple[int, int]:
    """To the nearest installed hub with room, else to the nearest. Returns it, and the excess."""
    best, rank = hubs[0], (2, np.float32(0))
    for hub in range(*hubs):
        if design.hub_type[hub]:
            own = (wide(not _has_room(network, design, load, site, hub, trunks)), network.km[site, hub])
            best, rank = (hub, own) if own < rank else (best, rank)
    for which in range(LOADS):
        load[network.nodebs + best, which] += load[site, which]
    load[network.nodebs + best, LOADS] += trunks
    return best, UNIT * rank[0]


@inline
def _wire(network: Network, design: Design, load: Array) -> tuple[int, int]:
    """Returns the cost of all equipment and trunks, and the excess."""
    nodebs, rncs, cost, excess = network.nodebs, network.rncs, 0, 0
    edges = (rncs, rncs + network.mscs, network.hubs)
    for site in range(nodebs):
        design.parent[site] = 0
        if design.kit[site]:
            kit = _cheapest_kit(network, site, wide(design.kit[site]), load[site, TRAFFIC], wide(0))
            rnc, over = _connect(network, design, load, site, (wide(0), rncs), network.kit[kit, TRUNKS])
            design.kit[site], design.parent[site] = kit, rnc
            cost, excess = cost + kit_cost(network, site, kit, rnc), excess + over
    for hub in range(network.hubs):
        gear, up = network.gear[network.first_gear[network.kind[hub]] + max(design.hub_type[hub] - 1, 0)], 0
        cost += gear[GEAR_PRICE] * (
            design.hub_type[hub] != 0 and design.hub_type[hub] != network.installed[nodebs + hub]
        )
        for side in range(2 if hub < rncs and design.hub_type[hub] else 0):
            trunks = max(1, -(-load[nodebs + hub, side] // network.core[side, CAPACITY]))
            core, over = _connect(network, design, load, nodebs + hub, (edges[side], edges[side + 1]), trunks)
            design.parent[nodebs + side * rncs + hub] = core
            cost, excess, up = cost + trunks * core_cost(network, hub, side, core), excess + over, up + trunks
        excess += UNIT * max(0, up - gear[UP])
    return cost, excess


@jit
def _evaluate(network: Network, largest_kit: Array, design: Design, types: Array) -> tuple[int, int]:
    """Fill in the design of a string of types, and return its cost and its excess."""
    load, heard = np.zeros((len(types), LOADS + 1), np.int64), np.zeros(network.nodebs)
    for site in range(network.nodebs):
        design.kit[site] = largest_kit[types[site]]
    for hub in range(network.hubs):
        design.hub_type[hub] = types[network.nodebs + hub]
    radio = _assign_points(network, design, load) + _uplink_excess(network, design, heard)
    cost, wired = _wire(network, design, load)
    return cost, radio + wired


def _solve(
    method: Callable[[strings.Space, Budget], Array], instance: Instance, rules: Rules, budget: Budget
) -> Outcome:
    model = Model(instance, rules)
    network, order = model.network, np.argsort(model.network.kit[:, TRAFFIC], kind="stable")
    largest_kit = np.zeros(len(rules.catalogue.nodeb) + 1, np.int64)
    largest_kit[network.kit[order, TYPE]] = order
    sizes = (network.points, network.nodebs, network.nodebs + 2 * network.rncs, network.hubs)
    design, least = (
        Design(*(np.zeros(size, np.int32) for size in sizes)),
        (network.installed > 0).astype(np.int64),
    )
    most = np.r_[
        np.full(network.nodebs, len(largest_kit) - 1), np.diff(network.first_gear)[network.kind]
    ].astype(np.int64)
    evaluate = partial(bound(_evaluate, network, largest_kit, design, most), network, largest_kit, design)
    dearest = max(float(rules.column(kind, "cost").max()) for kind in ("nodeb", "rnc", "msc", "sgsn"))

    def judge(types: Array) -> tuple[float, float]:
        cost, excess = evaluate(types)
        return excess, cost * model.unit

    _, cost = judge(method(strings.Space(least, most, judge, dearest), budget))
    return budget.outcome(model.decoded(design), cost)


METHODS: dict[str, Method] = {
    method.__name__: partial(_solve, method)
    for method in (strings.genetic, strings.annealing, strings.tabu, strings.cooperative)
}
