"""Which signals open a receiver's FFT windows, under each rule of `sync`."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from gpuplan.backend.jit import inline, jit
from gpuplan.core.instance import DIRECTIONS, Array, Instance, Table
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.power.rules import Rules
from gpuplan.problems.power.scoring.links import Links, in_float64
from gpuplan.propagation.pairs import ANY_NETWORK, network_numbers

_WINDOWS_AT_ONCE = 8
_TICKS_PER_US = 1e6  # arrivals within one tick are a tie


class Openers(NamedTuple):
    """Each [points, windows]: the links that open some windows. A window without one has the site -1."""

    site: Array
    delay_us: Array  # the link's own
    strength_dbw: Array  # under `first`, that of the strongest signal

    @classmethod
    def none(cls, points: int, windows: int) -> "Openers":
        shape = points, windows
        return cls(np.full(shape, -1, np.int32), np.zeros(shape), np.full(shape, -np.inf))

    def opens_us(self, added_us: Array) -> Array:
        return np.where(self.site < 0, np.inf, self.delay_us + added_us[self.site])


def sync_dbw(sites: Table, rules: Rules, plan: Table) -> Array:
    """[sites, 36]: the powers by which signals are ranked."""
    if rules.sync == "nominal":
        return np.repeat(sites["max_dbw"][:, None], DIRECTIONS, axis=1)
    return plan["erp_dbw"]


class Synchroniser:
    """Finds the openers at an instance's points. Only a site of a point's own network can be one."""

    def __init__(self, instance: Instance, rules: Rules) -> None:
        self._instance, self._rules = instance, rules
        self.site_network, self._point_network = network_numbers(instance.sites, instance.points)

    def in_groups(self, plan: Table) -> Iterator[Openers]:
        """Of all points, some windows at a time."""
        return self._ranked(plan, self._point_network, partial(in_float64, self._instance))

    def openers(self, plan: Table) -> Openers:
        """Of all points and windows."""
        return _side_by_side(self.in_groups(plan))

    def openers_at(self, plan: Table, points: Array, links: Links) -> Openers:
        """Of some points, by whose places in `points` the links are numbered."""
        return _side_by_side(self._ranked(plan, self._point_network[points], lambda: [links]))

    def _ranked(
        self, plan: Table, point_network: Array, batches: Callable[[], Iterable[Links]]
    ) -> Iterator[Openers]:
        rules, sites, networks = self._rules, self._instance.sites, (self.site_network, point_network)
        sent_dbw = sync_dbw(sites, rules, plan)
        count, windows = len(point_network), len(sent_dbw) if rules.windows == "all" else rules.windows
        last_dbw, last_site = np.full(count, np.inf), np.full(count, -1, np.int32)
        for first in range(0, windows, _WINDOWS_AT_ONCE):
            openers = Openers.none(count, min(_WINDOWS_AT_ONCE, windows - first))
            for links in batches():
                _rank(links, sent_dbw, networks, last_dbw, last_site, openers)
            if rules.sync == "first":
                added_us = plan["added_delay_us"] - sites.get("shift_us", 0.0)  # see networks.py
                for links in batches():
                    _take_earliest(links, sent_dbw, added_us, networks, float(rules.sync_db), openers)
            yield openers
            last_dbw, last_site = openers.strength_dbw[:, -1].copy(), openers.site[:, -1].copy()


def _side_by_side(groups: Iterable[Openers]) -> Openers:
    return Openers(*map(np.hstack, zip(*groups, strict=True)))


@inline
def outranks(strength: float, site: int, other_strength: float, other_site: int) -> bool:
    """The lower site wins a tie."""
    return strength > other_strength or (strength == other_strength and site < other_site)


@inline
def _may_open(networks: tuple[Array, Array], site: int, point: int) -> bool:
    of_site, of_point = networks
    return bool(of_point[point] == ANY_NETWORK or of_point[point] == of_site[site])


@jit
def _rank(
    links: Links,
    sent_dbw: Array,
    networks: tuple[Array, Array],
    last_dbw: Array,
    last_site: Array,
    openers: Openers,
) -> None:
    """Put each link among its point's openers, if it is one of the strongest after the last ones."""
    last_rank = openers.site.shape[1] - 1
    for link in range(len(links.site)):
        site, point = links.site[link], links.point[link]
        strength_dbw = sent_dbw[np.uint32(site), links.direction[link]] - links.loss_db[link]
        if not (
            outranks(
                strength_dbw, site, openers.strength_dbw[point, last_rank], openers.site[point, last_rank]
            )
            and outranks(last_dbw[point], last_site[point], strength_dbw, site)
            and _may_open(networks, site, point)
        ):
            continue
        rank = last_rank
        while rank and outranks(
            strength_dbw, site, openers.strength_dbw[point, rank - 1], openers.site[point, rank - 1]
        ):
            openers.site[point, rank] = openers.site[point, rank - 1]
            openers.delay_us[point, rank] = openers.delay_us[point, rank - 1]
            openers.strength_dbw[point, rank] = openers.strength_dbw[point, rank - 1]
            rank -= 1
        openers.site[point, rank] = site
        openers.delay_us[point, rank] = links.delay_us[link]
        openers.strength_dbw[point, rank] = strength_dbw


@jit
def _take_earliest(
    links: Links,
    sent_dbw: Array,
    added_us: Array,
    networks: tuple[Array, Array],
    sync_db: float,
    openers: Openers,
) -> None:
    """Put each link in the place of its point's opener, if it comes earlier and is strong enough."""
    for link in range(len(links.site)):
        site, point = links.site[link], links.point[link]
        held, least_dbw = openers.site[point, 0], openers.strength_dbw[point, 0] - sync_db - TIE
        strength_dbw = sent_dbw[site, links.direction[link]] - links.loss_db[link]
        if held < 0 or strength_dbw < least_dbw or not _may_open(networks, site, point):
            continue
        tick = np.rint((links.delay_us[link] + added_us[site]) * _TICKS_PER_US)
        held_tick = np.rint((openers.delay_us[point, 0] + added_us[held]) * _TICKS_PER_US)
        if outranks(-tick, site, -held_tick, held):
            openers.site[point, 0] = site
            openers.delay_us[point, 0] = links.delay_us[link]
