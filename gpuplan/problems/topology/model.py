"""An instance packed for all of the methods, and their designs as plans."""

from typing import NamedTuple

import numpy as np

from gpuplan.instance import Array, Instance, Table
from gpuplan.limits import require_memory
from gpuplan.problems.links import first_rows
from gpuplan.problems.topology.catalogue import KINDS, TRUNKS
from gpuplan.problems.topology.layout import (
    CIRCUITS,
    DATA,
    LOADS,
    PRICE,
    TRAFFIC,
    TYPE,
    UNIT,
    UPLINK,
    Network,
)
from gpuplan.problems.topology.rules import SLACK_DB, TIE, Rules, check_types
from gpuplan.search.whole_numbers import decimal_scale, float_bits, whole

_NEVER = 255


class Design(NamedTuple):
    """In the network's own numbering: node Bs, and hubs."""

    server: Array  # [points]
    kit: Array  # [nodebs]
    parent: Array  # [nodebs + 2 * rncs]: the RNCs, the MSCs and the SGSNs
    hub_type: Array  # [hubs]


class Model:
    """`site` and `point` give the instance's index of the network's. A point that nobody hears is left out."""

    def __init__(self, instance: Instance, rules: Rules) -> None:
        sites, catalogue = instance.sites, rules.catalogue
        check_types(instance, rules, sites["installed"], "sites/installed")
        self.instance, self.rules = instance, rules
        of_kind = [np.flatnonzero(sites["kind"] == kind) for kind in KINDS]
        self.site, (nodebs, rncs, mscs, sgsns) = np.concatenate(of_kind), map(len, of_kind)
        size = nodebs * instance.point_count + (nodebs + rncs) * (len(self.site) - nodebs)
        require_memory(40 * size, f"{nodebs:,} node B sites with {instance.point_count:,} points")
        thresholds_dbm = np.unique(rules.column("nodeb", "sensitivity_dbm")[1:])
        heard_dbm = np.full((instance.point_count, nodebs), -np.inf)
        heard_dbm[instance.links["point"], np.searchsorted(of_kind[0], instance.links["site"])] = (
            rules.mobile_dbm - instance.links["loss_db"].astype(np.float64)
        )
        self.point = np.flatnonzero(heard_dbm.max(axis=1) + SLACK_DB >= thresholds_dbm[0])
        heard_dbm = heard_dbm[self.point]
        signal = np.searchsorted(thresholds_dbm, heard_dbm + SLACK_DB, "right").astype(np.uint8)
        self.gain = 10 ** ((heard_dbm - heard_dbm.max(axis=1, keepdims=True)) / 10)
        ranked = np.argsort(-self.gain, axis=1, kind="stable")
        is_choice = np.take_along_axis(signal, ranked, axis=1) > 0

        circuits, data = instance.points["circuits"][self.point], instance.points["data_mbps"][self.point]
        self.demand = np.c_[circuits, data, data + circuits * rules.circuit_kbps / 1000]
        self.burden = circuits * rules.activity / rules.most_uplink
        self._scale = decimal_scale(float(self.demand.sum()), 2**50)
        place = (sites["x"] + 1j * sites["y"])[self.site] / 1000
        km = np.abs(place[: nodebs + rncs, None] - place[nodebs:])
        dearest = max(rules.column(kind, "cost").max() for kind in KINDS)
        dearest += max(km.max() * one.cost_per_km + one.interface_cost for one in catalogue.trunks.values())
        self.unit = 1 / decimal_scale(dearest * len(self.site), 2**44)
        """The cost of one unit of energy."""
        kit, self.kit_trunks = self._kits(thresholds_dbm)
        hubs = [("msc", "circuits"), ("sgsn", "mbps"), ("rnc", "mbps")]
        gear = [
            (
                self._capacity(getattr(one, load)),
                one.interfaces,
                getattr(one, "core_interfaces", 0),
                round(one.cost / self.unit),
            )
            for kind, load in hubs
            for one in getattr(catalogue, kind)
        ]
        core = [
            (
                max(1, self._capacity(one.capacity)),
                round(2 * one.interface_cost / self.unit),
                round(one.cost_per_km / self.unit),
            )
            for one in (catalogue.trunks["DS-3"], catalogue.trunks["GE"])
        ]
        points = len(self.point)
        means = np.append(self.demand.sum(axis=0) * self._scale, self.burden.sum() * UPLINK) / max(1, points)
        reach = min(points, 32 + 8 * points // nodebs)
        self.typical = max(1.0, float(np.median(kit[1:, PRICE])), 1e-3 * dearest / self.unit)
        """The energy of a node B."""
        self.network = Network(
            demand=whole(self.demand, self._scale),
            burden=(self.burden.clip(max=2) * UPLINK).astype(np.float32),
            gain=np.where(self.gain < 1e-25, 1e-25 * (signal > 0), self.gain).astype(np.float32),
            signal=signal,
            first_choice=first_rows(np.nonzero(is_choice)[0], points),
            choice=ranked[is_choice].astype(np.int32),
            near=np.argsort(-self.gain.T, axis=1, kind="stable")[:, :reach].astype(np.int32, order="C"),
            kit=kit,
            first_gear=np.cumsum([0] + [len(getattr(catalogue, kind)) for kind, _ in hubs], dtype=np.int32),
            gear=np.array(gear, np.int64),
            core=np.array(core, np.int64),
            kind=np.repeat([TRAFFIC, CIRCUITS, DATA], [rncs, mscs, sgsns]).astype(np.int32),
            installed=sites["installed"][self.site],
            km=km.astype(np.float32),
            per_unit=(UNIT / np.maximum(means, 1)).astype(np.float32),
            points=points,
            nodebs=nodebs,
            rncs=rncs,
            mscs=mscs,
            hubs=rncs + mscs + sgsns,
            kits=len(kit),
            reach=reach,
            penalty=float_bits(self.typical / UNIT),
            journal_size=2 * points + 2 * nodebs + 2 * rncs + 1024,
        )

    def _capacity(self, amount: float) -> int:
        return int(min(amount * self._scale * (1 + TIE / 2), 2**56))

    def _kits(self, thresholds_dbm: Array) -> tuple[Array, Array]:
        """Each type with each mix of trunks that has none to spare; and the OC-3s and OC-12s of each."""
        trunks = [self.rules.catalogue.trunks[name] for name in TRUNKS[:2]]
        offers = np.array([(one.capacity, 2 * one.interface_cost, one.cost_per_km) for one in trunks])
        kits, mixes = [(0, 0, 0, 0, _NEVER, 0, 0, 0, 0)], [(0, 0)]
        for number, one in enumerate(self.rules.catalogue.nodeb, 1):
            most_mbps = min(
                one.mbps + one.circuits * self.rules.circuit_kbps / 1000, self.demand[:, TRAFFIC].sum()
            )
            for mix in np.ndindex(one.interfaces + 1, one.interfaces + 1):
                mbps, ends, per_km = (mix @ offers).tolist()
                if sum(mix) == 1 or (
                    1 < sum(mix) <= one.interfaces and mbps - offers[np.array(mix) > 0, 0].min() < most_mbps
                ):
                    kits.append(
                        (
                            *(
                                self._capacity(one.circuits),
                                self._capacity(one.mbps),
                                self._capacity(mbps),
                                number,
                            ),
                            *(1 + int(np.searchsorted(thresholds_dbm, one.sensitivity_dbm)), sum(mix)),
                            *(
                                round(one.cost / self.unit),
                                round(ends / self.unit),
                                round(per_km / self.unit),
                            ),
                        )
                    )
                    mixes.append((mix[0], mix[1]))
        table = np.array(kits, np.int64)
        # A mix is useless if another of its type carries all that the type can, with no more trunks or cost.
        full = np.minimum(
            table[:, TRAFFIC], table[:, DATA] + table[:, CIRCUITS] * self.rules.circuit_kbps / 1000
        )
        merit = np.c_[-full, table[:, LOADS + 2 :]]
        beaten = (
            (table[:, None, TYPE] == table[:, TYPE])
            & (merit[:, None] >= merit).all(axis=2)
            & (merit[:, None] > merit).any(axis=2)
        )
        return table[~beaten.any(axis=1)], np.array(mixes)[~beaten.any(axis=1)]

    def decoded(self, design: Design) -> Table:
        """An RNC gets the fewest trunks that hold its load."""
        network, site, (server, kit, parent, hub_type) = self.network, self.site, design
        nodebs, rncs = network.nodebs, network.rncs
        load = np.zeros((rncs, LOADS), np.int64)
        np.add.at(load, parent[server], network.demand)
        core = np.maximum(1, -(-load[:, :2] // network.core[:, 0])) * (hub_type[:rncs, None] > 0)
        count = np.r_[self.kit_trunks[kit].ravel(), core.T.ravel()]
        start = np.r_[site[:nodebs].repeat(2), np.tile(site[nodebs : nodebs + rncs], 2)]
        end = site[nodebs + np.r_[parent[:nodebs].repeat(2), parent[nodebs:]]]
        name = np.r_[np.tile(TRUNKS[:2], nodebs), np.repeat(TRUNKS[2:], rncs)]
        types, servers = np.zeros(len(site), np.int32), np.full(self.instance.point_count, -1, np.int32)
        types[site], servers[self.point] = np.r_[network.kit[kit, TYPE], hub_type], site[server]
        trunks = {
            "from": start.astype(np.int32),
            "to": end.astype(np.int32),
            "type": name,
            "count": count.astype(np.int32),
        }
        return {"type": types, "server": servers} | {
            f"trunks/{key}": values[count > 0] for key, values in trunks.items()
        }
