"""The rows that follow the sites in a plan of the search: switches, shapes and antennas."""

import numpy as np

from gpuplan.core.instance import Array, Instance
from gpuplan.problems.power import changes
from gpuplan.problems.power.anneal.gradient.layout import (
    BARRED,
    DELAY,
    FREE,
    OF_DELAY,
    OF_DIAGRAM,
    OF_POWER,
    SWITCHES,
)
from gpuplan.problems.power.changes import BUILD
from gpuplan.problems.power.rules import Rules
from gpuplan.search.gradient.population import UNCHANGED
from gpuplan.search.gradient.problem import LEAST_SITES_FOR_REGIONS


class Rows:
    """In their order: the sites, the switches of delays, the shapes, the switches of powers, the
    antennas, and the switches of diagrams.

    The engine takes neighbouring switches of one region for rivals. So a place gets one relay, and the kinds
    stand apart. A relay is bought as its diagram, or else as its power.
    """

    def __init__(self, instance: Instance, rules: Rules, budget: float | None, has_room: Array) -> None:
        """A site `has_room` if its caps leave any for a new antenna."""
        sites, self.budget = instance.site_count, budget
        self.leader, is_relay = changes.places_of_relays(instance), changes.are_off_today(instance)
        is_open, price = _offers(instance, rules, budget)
        is_open[:, OF_DIAGRAM] &= has_room
        is_chosen = price > 0
        is_chosen[:, OF_POWER:] |= (np.bincount(self.leader)[self.leader] > 1)[:, None]
        may_shift = changes.allowed_kinds(instance, rules)[:, OF_POWER] & ~is_relay
        self.may_keep = may_shift & (price[:, OF_POWER] <= price[:, OF_DIAGRAM])
        self.may_be_off = self.may_keep | is_relay
        # A fit compares today's antenna with those on offer. Otherwise only a switch can keep it, and in a
        # large network some new diagram is always about as good.
        is_compared = self.may_keep & (rules.antenna != "free")
        is_chosen[:, OF_DIAGRAM] |= ~is_compared & (sites < LEAST_SITES_FOR_REGIONS)
        is_open[:, OF_POWER] &= ~is_open[:, OF_DIAGRAM] | is_chosen[:, OF_DIAGRAM]

        self.switch = np.where(is_open, FREE, BARRED).astype(np.int32)
        by_place, blocks = np.argsort(self.leader, kind="stable"), [np.arange(sites)]
        first_rows = []
        for kind in range(SWITCHES):
            own, first = by_place[(is_open & is_chosen)[by_place, kind]], sum(map(len, blocks))
            self.switch[own, kind] = first + np.arange(len(own))
            first_rows.append(first + len(own))
            blocks += [own, np.arange(sites * (kind != OF_DIAGRAM))]
        self.first_shape = first_rows[OF_DELAY]
        self.first_antenna = first_rows[OF_POWER] if rules.antenna != "free" else 0
        self.site = np.concatenate(blocks)
        """Of each row."""
        self.includes_power = self.may_keep & (self.switch[:, OF_POWER] >= 0)
        """Whether a diagram's switch pays only for what it costs on top of the power's."""
        price[self.includes_power, OF_DIAGRAM] -= price[self.includes_power, OF_POWER]
        self.switches = self.switch[self.switch >= 0]
        self.price = np.zeros(len(self))
        self.price[self.switches] = price[self.switch >= 0]

    def __len__(self) -> int:
        return len(self.site)

    @property
    def shapes(self) -> slice:
        return slice(self.first_shape, self.first_shape + len(self.switch))

    @property
    def antennas(self) -> slice:
        return slice(self.first_antenna, self.first_antenna + len(self.switch))

    def bought(self, parameters: Array) -> Array:
        """[sites, 3]"""
        is_changed = parameters[:, DELAY] < UNCHANGED
        is_paid_for = np.where(self.switch >= 0, is_changed[np.maximum(self.switch, 0)], self.switch == FREE)
        is_paid_for[:, OF_DIAGRAM] &= is_paid_for[:, OF_POWER] | ~self.includes_power
        return np.asarray(is_paid_for & is_changed[: len(self.switch), None])

    def buy(self, parameters: Array, bought: Array) -> None:
        parameters[self.switches, DELAY] = np.where(bought[self.switch >= 0], 1, UNCHANGED)


def _offers(instance: Instance, rules: Rules, budget: float | None) -> tuple[Array, Array]:
    """[sites, 3]: what each site could buy, and for how much of the budget."""
    allowed, is_relay = changes.allowed_kinds(instance, rules), changes.are_off_today(instance)
    prices = changes.prices_of(instance, rules) * (budget is not None)
    price, is_open = prices[:, :SWITCHES].copy(), allowed[:, :SWITCHES].copy()
    price[is_relay] = prices[is_relay, BUILD, None]
    price[is_relay, OF_DELAY] = 0
    is_open[is_relay, OF_POWER] &= ~is_open[is_relay, OF_DIAGRAM]
    is_open &= changes.is_affordable(price, budget)
    is_open[:, OF_DELAY] &= (rules.delay_range_us > 0) & (~is_relay | is_open[:, OF_POWER:].any(axis=1))
    return is_open, price
