"""The rows that follow the sites in a plan of the search: switches, shapes and antennas."""

import numpy as np

from gpuplan.core.instance import Array, Instance
from gpuplan.problems.power import changes
from gpuplan.problems.power.anneal.gradient.layout import BARRED, DELAY, FREE, SWITCHES
from gpuplan.problems.power.changes import OF_DELAY, OF_DIAGRAM, OF_POWER, OF_RELAY
from gpuplan.problems.power.rules import Rules
from gpuplan.search.gradient.population import UNCHANGED

_MOST_SITES_TO_COMPARE = 15  # in a larger network, some new diagram is always about as good as today's


class Rows:
    """In their order: the sites, the switches of delays, the shapes, the switches of powers, the
    antennas, and the switches of diagrams.

    The engine takes neighbouring switches of one region for rivals. So a place gets one relay, and the kinds
    stand apart. A relay is bought as its diagram, or else as its power.
    """

    def __init__(self, instance: Instance, rules: Rules, budget: float | None, has_room: Array) -> None:
        """A site `has_room` if its caps leave any for a new antenna."""
        self.budget, self.leader = budget, changes.places_of_relays(instance)
        is_relay, (is_open, price) = changes.are_off_today(instance), _offers(instance, rules, budget)
        may_shift = changes.allowed_kinds(instance, rules)[:, OF_POWER] & ~is_relay
        self.may_keep = may_shift & (price[:, OF_POWER] <= price[:, OF_DIAGRAM])
        self.may_be_off = self.may_keep | is_relay
        is_open[:, OF_DIAGRAM] &= has_room
        has_switch = self._need_switches(price, rules)
        is_open[:, OF_POWER] &= has_switch[:, OF_DIAGRAM] | ~is_open[:, OF_DIAGRAM]  # or it is never needed
        self._lay_out(is_open, has_switch, has_antennas=rules.antenna != "free")
        self.includes_power = self.may_keep & (self.switch[:, OF_POWER] >= 0)
        """Whether a diagram's switch pays only for what it costs on top of the power's."""
        price[self.includes_power, OF_DIAGRAM] -= price[self.includes_power, OF_POWER]
        self.price = np.zeros(len(self))
        self.price[self.switches] = price[self.switch >= 0]

    def _need_switches(self, price: Array, rules: Rules) -> Array:
        """[sites, 3]: what has a price or a rival, and in a small network what must prove better than today.

        A fit compares today's antenna with those on offer, so that needs no switch.
        """
        needs = price > 0
        needs[:, OF_POWER:] |= (np.bincount(self.leader)[self.leader] > 1)[:, None]
        if len(price) <= _MOST_SITES_TO_COMPARE:
            needs[:, OF_DIAGRAM] |= ~self.may_keep | (rules.antenna == "free")
        return needs

    def _lay_out(self, is_open: Array, has_switch: Array, has_antennas: bool) -> None:
        sites, by_place = np.arange(len(is_open)), np.argsort(self.leader, kind="stable")
        of_delays, of_powers, of_diagrams = (by_place[own] for own in (is_open & has_switch)[by_place].T)
        blocks = sites, of_delays, sites, of_powers, sites, of_diagrams
        first_rows = np.cumsum([len(block) for block in blocks]).tolist()
        self.site = np.concatenate(blocks)
        """Of each row."""
        self.first_shape, self.first_antenna = first_rows[1], first_rows[3] * has_antennas
        self.switch = np.where(is_open, FREE, BARRED).astype(np.int32)
        for kind, (own, first) in enumerate(zip(blocks[1::2], first_rows[::2], strict=True)):
            self.switch[own, kind] = first + np.arange(len(own))
        self.switches = self.switch[self.switch >= 0]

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
    price[is_relay] = prices[is_relay, OF_RELAY, None]
    price[is_relay, OF_DELAY] = 0
    is_open[is_relay, OF_POWER] &= ~is_open[is_relay, OF_DIAGRAM]
    is_open &= changes.is_affordable(price, budget)
    is_open[:, OF_DELAY] &= (rules.delay_range_us > 0) & (~is_relay | is_open[:, OF_POWER:].any(axis=1))
    return is_open, price
