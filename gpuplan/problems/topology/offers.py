"""The catalogue as tables of whole numbers. layout.py names their columns."""

import numpy as np

from gpuplan.core.instance import Array
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.topology.catalogue import KINDS, TRUNKS, NodeB
from gpuplan.problems.topology.layout import KIT, NEEDS
from gpuplan.problems.topology.rules import Rules
from gpuplan.search.whole_numbers import decimal_scale

_NEVER = 255
_HUBS = (("msc", "circuits"), ("sgsn", "mbps"), ("rnc", "mbps"))


class Offers:
    """For a network of so many sites, whose trunks are at most so long and whose loads add up to so much."""

    def __init__(self, rules: Rules, sites: int, longest_km: float, total_load: float) -> None:
        self._rules, trunks = rules, rules.catalogue.trunks
        self.dearest = max(float(rules.column(kind, "cost").max()) for kind in KINDS)
        dearest_trunk = max(longest_km * one.cost_per_km + one.interface_cost for one in trunks.values())
        self.unit = 1 / decimal_scale((self.dearest + dearest_trunk) * sites, 2**44)
        """The cost of one unit of energy."""
        self.load_scale = decimal_scale(total_load, 2**50)
        self.sensitivities_dbm = np.unique(rules.column("nodeb", "sensitivity_dbm")[1:])

        kits, mixes = [[_NEVER * (column == NEEDS) for column in range(KIT)]], [(0, 0)]
        for number, nodeb in enumerate(rules.catalogue.nodeb, 1):
            for mix, mbps, ends, per_km in self._mixes(nodeb):
                capacities = map(self._capacity, (nodeb.circuits, nodeb.mbps, mbps))
                needs = 1 + int(np.searchsorted(self.sensitivities_dbm, nodeb.sensitivity_dbm))
                kits.append([*capacities, number, needs, sum(mix), *self._energies(nodeb.cost, ends, per_km)])
                mixes.append(mix)
        self.kit, self.mix = np.array(kits, np.int64), np.array(mixes)
        """The OC-3s and OC-12s of each kit."""

        gear, self.first_gear = [], np.zeros(len(_HUBS) + 1, np.int32)
        for kind, (name, load) in enumerate(_HUBS):
            for hub in getattr(rules.catalogue, name):
                ports = hub.interfaces, getattr(hub, "core_interfaces", 0)
                gear.append([self._capacity(getattr(hub, load)), *ports, *self._energies(hub.cost)])
            self.first_gear[kind + 1] = len(gear)
        core = [
            [max(1, self._capacity(one.capacity)), *self._energies(2 * one.interface_cost, one.cost_per_km)]
            for one in (trunks["DS-3"], trunks["GE"])
        ]
        self.gear, self.core = np.array(gear, np.int64), np.array(core, np.int64)

    def _capacity(self, amount: float) -> int:
        return int(min(amount * self.load_scale * (1 + TIE / 2), 2**56))

    def _energies(self, *costs: float) -> list[int]:
        return [round(cost / self.unit) for cost in costs]

    def _mixes(self, nodeb: NodeB) -> list[tuple[tuple[int, int], float, float, float]]:
        """Those that no other beats, each with its Mbit/s, its cost at the ends and its cost a km."""
        trunks = [self._rules.catalogue.trunks[name] for name in TRUNKS[:2]]
        each = np.array([(one.capacity, 2 * one.interface_cost, one.cost_per_km) for one in trunks])
        mixes = np.argwhere(np.ones((nodeb.interfaces + 1,) * 2))
        mixes = mixes[(mixes.sum(axis=1) > 0) & (mixes.sum(axis=1) <= nodeb.interfaces)]
        totals: Array = mixes @ each
        useful_mbps = totals[:, 0].clip(max=nodeb.mbps + nodeb.circuits * self._rules.circuit_kbps / 1000)
        faults = np.c_[-useful_mbps, mixes.sum(axis=1), totals[:, 1:]]
        beaten = ((faults[:, None] >= faults).all(axis=2) & (faults[:, None] > faults).any(axis=2)).any(
            axis=1
        )
        return [
            ((mix[0], mix[1]), mbps, ends, per_km)
            for mix, (mbps, ends, per_km) in zip(
                mixes[~beaten].tolist(), totals[~beaten].tolist(), strict=True
            )
        ]
