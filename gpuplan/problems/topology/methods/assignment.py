"""Gives each point a node B, once the types of all node Bs are fixed.

Every point starts at the strongest that hears it, where it disturbs the others least. Points then move or
trade places to end overloads, and to save trunks.
"""

from typing import NamedTuple

import numpy as np

from gpuplan.backend.jit import NO, NONE, YES, inline, int64, subroutine
from gpuplan.core.instance import Array
from gpuplan.problems.topology.anneal.incremental import (
    is_below_sensitivity,
    kit_cost,
    loudness,
    overload_penalty,
)
from gpuplan.problems.topology.layout import LOADS, TRAFFIC, TYPE, UNIT, UPLINK, Packed

_BEARABLE = UPLINK * (1 - 1e-6)
_CHOICES = 4  # installed node Bs that a point may move to
_WORTH_TRYING = 1.4  # a node B's traffic, as a multiple of what cheaper trunks would hold


class Radio(NamedTuple):
    network: Packed
    server: Array  # [points]
    kit: Array  # [nodebs]
    load: Array  # [sites, LOADS + 1]
    heard: Array  # [nodebs]
    first_point: Array  # [nodebs]: each one's points, as a linked list
    next_point: Array  # [points]


@inline
def add_load(load: Array, site: int, amounts: Array, sign: int) -> None:
    for which in range(LOADS):
        load[site, which] += sign * amounts[which]


@subroutine
def _attach(radio: Radio, point: int, site: int, sign: int) -> None:
    """Or detach it, with a sign of -1."""
    network = radio.network
    add_load(radio.load, site, network.demand[point], sign)
    sent, gain = sign * np.float64(loudness(network, point, site)), network.gain[point]
    for other in range(np.uint64(network.nodebs)):
        radio.heard[other] += gain[other] * sent
    if sign > 0:
        radio.server[point] = site
        radio.next_point[point] = radio.first_point[site]
        radio.first_point[site] = point
    elif radio.first_point[site] == point:
        radio.first_point[site] = radio.next_point[point]
    else:
        before = radio.first_point[site]
        while radio.next_point[before] != point:
            before = radio.next_point[before]
        radio.next_point[before] = radio.next_point[point]


@inline
def _overload(radio: Radio, site: int, kit: int, joining: int, leaving: int) -> float:
    """Under a kit, if one point joined and one left. -1 stands for no point."""
    network, total = radio.network, 0.0
    for which in range(LOADS):
        load = radio.load[site, which] - network.kit[kit, which]
        load += network.demand[joining, which] if joining >= 0 else 0
        load -= network.demand[leaving, which] if leaving >= 0 else 0
        total += max(load, 0) * np.float64(network.per_unit[which])
    return total


@inline
def _louder(network: Packed, point: int, old: int, new: int) -> float:
    return np.float64(loudness(network, point, new)) - loudness(network, point, old) if point >= 0 else 0.0


@inline
def _is_bearable(radio: Radio, point: int, partner: int, louder: float, partner_louder: float) -> bool:
    gain = radio.network.gain
    for site in range(radio.network.nodebs):
        change = gain[point, site] * louder + gain[partner, site] * partner_louder
        if radio.kit[site] and change > 0 and radio.heard[site] + change > _BEARABLE:
            return NO
    return YES


@subroutine
def _shed(radio: Radio, site: int, kit: int) -> bool:
    """One move or trade that lowers a node B's overload under a kit, for the least added interference."""
    network, before = radio.network, _overload(radio, site, kit, NONE, NONE)
    best, mover, target, trader = np.inf, NONE, NONE, NONE
    point = int64(radio.first_point[site])
    while point >= 0:
        tried = 0
        for choice in network.choice[network.first_choice[point] : network.first_choice[point + 1]]:
            other, its_kit = int64(choice), int64(radio.kit[choice])
            if other == site or is_below_sensitivity(network, point, other, its_kit):
                continue
            louder, partner = _louder(network, point, site, other), NONE
            while True:
                gain = before - _overload(radio, site, kit, partner, point)
                fits = gain > 1e-6 and not _overload(radio, other, its_kit, point, partner)
                if fits and not (partner >= 0 and is_below_sensitivity(network, partner, site, kit)):
                    partner_louder = _louder(network, partner, other, site)
                    price = (louder + partner_louder) / gain
                    if price < best and _is_bearable(radio, point, partner, louder, partner_louder):
                        best, mover, target, trader = price, point, other, partner
                partner = int64(radio.first_point[other] if partner < 0 else radio.next_point[partner])
                if partner < 0:
                    break
            tried += 1
            if tried == _CHOICES:
                break
        point = int64(radio.next_point[point])
    for point, old, new in ((mover, site, target), (trader, target, site)):
        if point >= 0:
            _attach(radio, point, old, int64(-1))
            _attach(radio, point, new, int64(1))
    return mover >= 0


@subroutine
def _relieve(radio: Radio, site: int, kit: int) -> bool:
    """Whether the node B has come to fit a kit."""
    while _overload(radio, site, kit, NONE, NONE):
        if not _shed(radio, site, kit):
            return NO
    return YES


@subroutine
def _cheapest_kit(network: Packed, site: int, like: int, traffic: int) -> int:
    """Of the same type."""
    best = like
    for kit in range(network.kits):
        fits = network.kit[kit, TYPE] == network.kit[like, TYPE] and network.kit[kit, TRAFFIC] >= traffic
        if fits and kit_cost(network, site, kit, int64(0)) < kit_cost(network, site, best, int64(0)):
            best = kit
    return best


@inline
def _save_trunks(radio: Radio) -> None:
    network = radio.network
    for site in range(network.nodebs):
        radio.kit[site] = _cheapest_kit(network, site, int64(radio.kit[site]), radio.load[site, TRAFFIC])
    for site in range(network.nodebs):
        hoped = int64(radio.load[site, TRAFFIC] / _WORTH_TRYING)
        cheaper = _cheapest_kit(network, site, int64(radio.kit[site]), hoped)
        if cheaper != radio.kit[site] and _relieve(radio, site, cheaper):
            radio.kit[site] = cheaper


@inline
def assign(radio: Radio) -> int:
    """`kit` comes with the largest trunks of each type, and leaves with those needed. Returns the excess."""
    network, excess = radio.network, 0
    for point in range(network.points):
        choices, server = network.choice[network.first_choice[point] : network.first_choice[point + 1]], NONE
        for site in choices:
            if not is_below_sensitivity(network, point, int64(site), int64(radio.kit[site])):
                server = int64(site)
                break
        excess += UNIT * (server < 0)
        _attach(radio, point, int64(choices[0]) if server < 0 else server, int64(1))
    for site in range(network.nodebs):
        kit = int64(radio.kit[site])
        if kit and not _relieve(radio, site, kit):
            excess += 1 + int64(min(_overload(radio, site, kit, NONE, NONE), 2.0**40))
    for site in range(network.nodebs):
        if radio.kit[site]:
            excess += overload_penalty(
                network, int64(LOADS), int64(min(radio.heard[site] - _BEARABLE, 2.0**50))
            )
    _save_trunks(radio)
    return excess
