"""The thesis's four methods. Each searches strings of types, a place a site, by this module's evaluation."""

from collections.abc import Callable
from functools import partial

import numpy as np

from gpuplan.backend.jit import bound, inline, int64, jit
from gpuplan.backend.references import reference
from gpuplan.core.instance import Array, Instance
from gpuplan.problems.problem import Method
from gpuplan.problems.topology.anneal.incremental import core_cost, kit_cost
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
    Packed,
)
from gpuplan.problems.topology.methods.assignment import Radio, add_load, assign
from gpuplan.problems.topology.model import Design, Model
from gpuplan.problems.topology.rules import Rules
from gpuplan.search import strings
from gpuplan.search.budget import Budget
from gpuplan.search.outcome import Outcome


@inline
def _has_room(network: Packed, design: Design, load: Array, site: int, hub: int, trunks: int) -> bool:
    kind, there = network.kind[hub], network.nodebs + hub
    gear = network.gear[network.first_gear[kind] + design.hub_type[hub] - 1]
    return bool(
        load[there, kind] + load[site, kind] <= gear[CAPACITY] and load[there, LOADS] + trunks <= gear[DOWN]
    )


@inline
def _connect(
    network: Packed, design: Design, load: Array, site: int, hubs: tuple[int, int], trunks: int
) -> tuple[int, int]:
    """To the nearest installed hub with room, else to the nearest. Returns it, and the excess."""
    best, rank = hubs[0], (2, np.float32(0))
    for hub in range(*hubs):
        if design.hub_type[hub]:
            own = (int64(not _has_room(network, design, load, site, hub, trunks)), network.km[site, hub])
            best, rank = (hub, own) if own < rank else (best, rank)
    add_load(load, network.nodebs + best, load[site], int64(1))
    load[network.nodebs + best, LOADS] += trunks
    return best, UNIT * rank[0]


@inline
def _wire(network: Packed, design: Design, load: Array) -> tuple[int, int]:
    """Returns the cost of all equipment and trunks, and the excess."""
    nodebs, rncs, cost, excess = network.nodebs, network.rncs, 0, 0
    edges = (rncs, rncs + network.mscs, network.hubs)
    for site in range(nodebs):
        design.parent[site] = 0
        if design.kit[site]:
            kit = int64(design.kit[site])
            rnc, over = _connect(network, design, load, site, (int64(0), rncs), network.kit[kit, TRUNKS])
            design.parent[site] = rnc
            cost, excess = cost + kit_cost(network, site, kit, rnc), excess + over
        else:
            add_load(
                load, nodebs, load[site], int64(1)
            )  # of points that nobody serves, as the plan will count it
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


@inline
def _assign(radio: Radio) -> int:
    return assign(reference(radio))


@jit
def _evaluate(network: Packed, largest_kit: Array, design: Design, types: Array) -> tuple[int, int]:
    """Fill in the design of a string of types, and return its cost and its excess."""
    load, heard = np.zeros((len(types), LOADS + 1), np.int64), np.zeros(network.nodebs)
    for site in range(network.nodebs):
        design.kit[site] = largest_kit[types[site]]
    for hub in range(network.hubs):
        design.hub_type[hub] = types[network.nodebs + hub]
    lists = np.full(network.nodebs, -1, np.int32), np.empty(network.points, np.int32)
    radio = _assign(Radio(network, design.server, design.kit, load, heard, lists[0], lists[1]))
    cost, wired = _wire(network, design, load)
    return cost, radio + wired


def _nearby(model: Model) -> list[list[int]]:
    """For each site, the nearest of its kind."""
    sites = model.instance.sites
    place, kind = (sites["x"] + 1j * sites["y"])[model.site], sites["kind"][model.site]
    count, nearby = 30 if len(place) <= 100 else 6, []
    for at in range(len(place)):
        alike = np.flatnonzero(kind == kind[at])
        nearby.append(
            alike[np.argsort(np.abs(place[alike] - place[at]), kind="stable")[: count + 1]].tolist()
        )
    return nearby


def solve_by(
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
        return excess / UNIT * model.typical * model.unit, cost * model.unit

    _, cost = judge(method(strings.Space(least, most, judge, model.offers.dearest, _nearby(model)), budget))
    return budget.outcome(model.decoded(design), cost)


METHODS: dict[str, Method] = {
    method.__name__: partial(solve_by, method)
    for method in (strings.genetic, strings.annealing, strings.tabu, strings.cooperative)
}
