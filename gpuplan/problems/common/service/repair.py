"""Turns any levels into a good plan: site after site takes the unit and level that serve most."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuplan.backend.jit import inline, jit
from gpuplan.core.instance import Array
from gpuplan.problems.common.links import first_rows
from gpuplan.problems.common.service.model import Service
from gpuplan.problems.common.tolerance import TIE


class _Packed(NamedTuple):
    """The options in the order in which sites admit them, and the terms unit by unit."""

    point: Array
    site: Array
    take: Array
    base: Array
    weight: Array  # [points]
    first_term: Array  # [units + 1]
    option: Array
    gain: Array
    sites: int


class Repair:
    def __init__(self, service: Service) -> None:
        self._service = service
        order = np.argsort(service.take / service.weight[service.point], kind="stable")
        by_unit = np.argsort(service.unit, kind="stable")
        self._packed = _Packed(
            point=service.point[order],
            site=service.site[order],
            take=service.take[order],
            base=service.base[order],
            weight=service.weight,
            first_term=first_rows(service.unit, len(service.ceiling)).astype(np.int64),
            option=np.argsort(order)[service.option[by_unit]],
            gain=service.gain[by_unit],
            sites=len(service.cost),
        )
        self._units = [np.flatnonzero(service.unit_site == site) for site in range(len(service.cost))]

    def steps(self, level: Array, levels: Array, random: np.random.Generator) -> Iterator[None]:
        """Improves `level` in place, over off and `levels`, to a local optimum. It yields after each site."""
        service, packed, settled = self._service, self._packed, 0
        margin, least_gain = packed.base.copy(), 1e-9 * service.weight.max()
        for unit in np.flatnonzero(level).tolist():
            _send(packed, margin, unit, service.power[level[unit]])
        sites = random.permutation(len(self._units))
        while settled < len(sites):
            units, cost, sites = self._units[sites[0]], service.cost[sites[0]], np.roll(sites, -1)
            now = (units[level[units].argmax()], level[units].max())
            _send(packed, margin, now[0], -service.power[now[1]])
            others = [(unit, one) for unit in units for one in levels[levels <= service.ceiling[unit]]]
            unit_of, level_of = np.array([now, (now[0], 0), *others]).T.copy()
            worth = _served(packed, margin, unit_of, service.power[level_of]) - cost * (level_of > 0)
            best = worth.argmax() if worth.max() > worth[0] + least_gain else 0
            level[units], settled = 0, 1 if best else settled + 1
            level[unit_of[best]] = level_of[best]
            _send(packed, margin, unit_of[best], service.power[level_of[best]])
            yield


@inline
def _add(packed: _Packed, margin: Array, unit: int, power: float) -> None:
    for term in range(packed.first_term[unit], packed.first_term[unit + 1]):
        margin[packed.option[term]] += packed.gain[term] * power


@jit
def _send(packed: _Packed, margin: Array, unit: int, power: float) -> None:
    _add(packed, margin, unit, power)


@jit
def _served(packed: _Packed, margin: Array, units: Array, powers: Array) -> Array:
    """The weight that is served if one more unit sends, for each of some choices."""
    served, gain = np.zeros(len(units)), np.zeros(len(margin))
    for choice in range(len(units)):
        if choice == 0 or units[choice] != units[choice - 1]:
            gain[:] = 0
            _add(packed, gain, units[choice], 1.0)
        is_served, load = np.zeros(len(packed.weight), np.bool_), np.zeros(packed.sites + 1)
        for option in range(len(margin)):
            if margin[option] + gain[option] * powers[choice] >= 0 and not is_served[packed.point[option]]:
                site, point = packed.site[option], packed.point[option]
                if load[site] + packed.take[option] <= 1 + TIE / 2:
                    is_served[point] = True
                    load[site] += packed.take[option]
                    served[choice] += packed.weight[point]
    return served
