"""Either problem as units that send at a level, and options by which a point may be served."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpuplan.backend.jit import jit
from gpuplan.core.instance import Array, Table
from gpuplan.problems.common.tolerance import TIE


class Service(NamedTuple):
    """An option holds while its margin is not negative: its base, plus each term's gain times its unit's
    power. A site sends by one of its units at most, and its options together take at most 1.
    """

    power: Array  # [levels + 1], as shares of the maximum
    cost: Array  # [sites]
    weight: Array  # [points]
    unit_site: Array  # [units]
    ceiling: Array  # [units] the highest level allowed
    point: Array  # [options]
    site: Array
    take: Array
    base: Array
    first_term: Array  # [options + 1]
    option: Array  # [terms]
    unit: Array
    gain: Array  # positive where the unit is wanted


class Posed(NamedTuple):
    """A problem's side. A state is each unit's level and each point's site, or -1."""

    service: Service
    encode: Callable[[Table], tuple[Array, Array]]
    decode: Callable[[Array, Array], Table]
    today: Table | None = None


class Verified(NamedTuple):
    objective: float
    level: Array
    options: Array


def service_of(*, terms: Array, **columns: Array) -> Service:
    """`terms` counts each option's. Fixed types, so that the separation is compiled once."""
    columns |= {"first_term": np.append(0, terms.cumsum()), "option": np.repeat(np.arange(len(terms)), terms)}
    real = ("power", "cost", "weight", "take", "base", "gain")
    return Service(
        **{
            name: np.array(values, np.float64 if name in real else np.int64)
            for name, values in columns.items()
        }
    )


def margins(service: Service, sent: Array) -> Array:
    """[options], for the power of each term."""
    return np.asarray(service.base + np.bincount(service.option, service.gain * sent, len(service.base)))


def holds(service: Service, unit_power: Array) -> Array:
    return margins(service, unit_power[service.unit]) >= 0


def worth(service: Service, level: Array, options: Array) -> float:
    return float(
        service.weight[service.point[options]].sum() - service.cost[service.unit_site[level > 0]].sum()
    )


def servers(service: Service, options: Array) -> Array:
    server = np.full(len(service.weight), -1)
    server[service.point[options]] = service.site[options]
    return server


def verified(service: Service, level: Array, server: Array) -> Verified:
    """What some levels truly serve: by `server` where that holds and fits, and then by any other option."""
    good = np.flatnonzero(holds(service, service.power[level]))
    point = service.point[good]
    good = good[np.lexsort((service.take[good] / service.weight[point], service.site[good] != server[point]))]
    options = good[_admitted(service, good)]
    return Verified(worth(service, level, options), level, options)


@jit
def _admitted(service: Service, options: Array) -> Array:
    is_served, load = np.zeros(len(service.weight), np.bool_), np.zeros(len(service.cost) + 1)
    admitted = np.zeros(len(options), np.bool_)
    for at, option in enumerate(options):
        point, site = service.point[option], service.site[option]
        if not is_served[point] and load[site] + service.take[option] <= 1 + TIE / 2:
            is_served[point] = admitted[at] = True
            load[site] += service.take[option]
    return admitted
