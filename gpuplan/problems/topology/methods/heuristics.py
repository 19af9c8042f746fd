"""The thesis's four methods. Each searches strings of types, a place a site, by this module's evaluation."""

from collections.abc import Callable
from functools import partial

import numpy as np

from gpuplan.backend.jit import NONE, bound, inline, jit, wide
from gpuplan.instance import Array, Instance
from gpuplan.problems.problem import Method
from gpuplan.problems.topology.anneal.incremental import core_cost, felt, is_deaf, kit_cost, loudness
from gpuplan.problems.topology.anneal.layout import (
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
from gpuplan.problems.topology.model import Design, Model
from gpuplan.problems.topology.rules import Rules
from gpuplan.search import strings
from gpuplan.search.budget import Budget
from gpuplan.search.outcome import Outcome


@inline
def _add(load: Array, site: int, amounts: Array) -> None:
    for which in range(LOADS):
        load[site, which] += amounts[which]


@inline
def _server_of(network: Network, design: Design, load: Array, point: int) -> tuple[int, int]:
    """The strongest installed node B that hears it and has room, and the excess if there is none."""
    choices = network.choice[network.first_choice[point] : network.first_choice[point + 1]]
    fallback = NONE
    for site in choices:
        kit = wide(design.kit[site])
        if not is_deaf(network, point, wide(site), kit):
            fallback, fits = site if fallback < 0 else fallback, True
            for which in range(LOADS):
                fits &= load[site, which] + network.demand[point, which] <= network.kit[kit, which]
            if fits:
                return wide(site), 0
    return wide(choices[0] if fallback < 0 else fallback), UNIT


@inline
def _serve(network: Network, design: Design, load: Array, heard: Array) -> int:
    """Give each point its server, and return the excess."""
    excess = 0
    for point in range(network.points):
        server, over = _server_of(network, design, load, point)
        design.server[point], excess = server, excess + over
        _add(load, server, network.demand[point])
        sent, gain = loudness(network, point, server), network.gain[point]
        for site in range(np.uint64(network.nodebs)):
            heard[site] += gain[site] * sent
    for at in range(network.nodebs):
        if design.kit[at]:
            excess += felt(network, wide(LOADS), wide(min(heard[at] - UPLINK * (1 - 1e-6), 2.0**50)))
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
    _add(load, network.nodebs + best, load[site])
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
        else:
            _add(load, nodebs, load[site])  # of points that nobody serves, as the plan will count it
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
    radio = _serve(network, design, load, heard)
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
    design = Design(*(np.zeros(size, np.int32) for size in sizes))
    least, most = (network.installed > 0).astype(np.int64), np.full(len(model.site), len(largest_kit) - 1)
    most[network.nodebs :] = np.diff(network.first_gear)[network.kind]
    evaluate = partial(bound(_evaluate, network, largest_kit, design, most), network, largest_kit, design)

    def judge(types: Array) -> tuple[float, float]:
        cost, excess = evaluate(types)
        return excess, cost * model.unit

    _, cost = judge(method(strings.Space(least, most, judge, model.offers.dearest), budget))
    return budget.outcome(model.decoded(design), cost)


METHODS: dict[str, Method] = {
    method.__name__: partial(_solve, method)
    for method in (strings.genetic, strings.annealing, strings.tabu, strings.cooperative)
}
