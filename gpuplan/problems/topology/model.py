"""An instance packed for all of the methods, and their designs as plans."""

from typing import NamedTuple

import numpy as np

from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.limits import require_memory
from gpuplan.problems.common.links import first_rows
from gpuplan.problems.topology.catalogue import KINDS, TRUNKS
from gpuplan.problems.topology.layout import CIRCUITS, DATA, LOADS, PRICE, TRAFFIC, TYPE, UNIT, UPLINK, Packed
from gpuplan.problems.topology.offers import Offers
from gpuplan.problems.topology.rules import SLACK_DB, Rules, check_types
from gpuplan.search.whole_numbers import float_bits, whole


class Design(NamedTuple):
    """In the network's own numbering: node Bs, and hubs."""

    server: Array  # [points]
    kit: Array  # [nodebs]
    parent: Array  # [nodebs + 2 * rncs]: the RNCs, the MSCs and the SGSNs
    hub_type: Array  # [hubs]


class Model:
    """`site` and `point` give the instance's index of the network's. Unheard points are left out."""

    def __init__(self, instance: Instance, rules: Rules) -> None:
        sites, self.instance = instance.sites, instance
        check_types(instance, rules, sites["installed"], "sites/installed")
        of_kind = [np.flatnonzero(sites["kind"] == kind) for kind in KINDS]
        self.site, (nodebs, rncs, mscs, sgsns) = np.concatenate(of_kind), map(len, of_kind)
        pairs = nodebs * instance.point_count + (nodebs + rncs) * (rncs + mscs + sgsns)
        require_memory(40 * pairs, f"{nodebs:,} node B sites with {instance.point_count:,} points")
        place = (sites["x"] + 1j * sites["y"])[self.site] / 1000
        km = np.abs(place[: nodebs + rncs, None] - place[nodebs:])
        circuits, data = instance.points["circuits"], instance.points["data_mbps"]
        demand = np.c_[circuits, data, data + circuits * rules.circuit_kbps / 1000]
        self.offers = offers = Offers(rules, len(place), km.max(), float(demand.sum()))
        self.unit = offers.unit

        heard_dbm, links = np.full((instance.point_count, nodebs), -np.inf), instance.links
        heard_dbm[links["point"], np.searchsorted(of_kind[0], links["site"])] = -links["loss_db"]
        heard_dbm += rules.mobile_dbm
        signal = np.searchsorted(offers.sensitivities_dbm, heard_dbm + SLACK_DB, "right").astype(np.uint8)
        self.point = np.flatnonzero(signal.any(axis=1))
        heard_dbm, signal, points = heard_dbm[self.point], signal[self.point], len(self.point)
        self.gain = 10 ** ((heard_dbm - heard_dbm.max(axis=1, keepdims=True)) / 10)
        self.burden = circuits[self.point] * rules.activity / rules.most_uplink
        ranked = np.argsort(-self.gain, axis=1, kind="stable")
        is_choice = np.take_along_axis(signal, ranked, axis=1) > 0

        demand = whole(demand[self.point], offers.load_scale)
        means = np.append(demand.sum(axis=0), self.burden.sum() * UPLINK) / max(1, points)
        reach = min(points, 32 + 8 * points // nodebs)
        self.typical = max(1.0, float(np.median(offers.kit[1:, PRICE])), 1e-3 * offers.dearest / self.unit)
        """The energy of a node B."""
        self.network = Packed(
            demand=demand,
            burden=(self.burden.clip(max=2) * UPLINK).astype(np.float32),
            gain=np.where(self.gain < 1e-25, 1e-25 * (signal > 0), self.gain).astype(np.float32),
            signal=signal,
            first_choice=first_rows(np.nonzero(is_choice)[0], points),
            choice=ranked[is_choice].astype(np.int32),
            near=np.argsort(-self.gain.T, axis=1, kind="stable")[:, :reach].astype(np.int32, order="C"),
            kit=offers.kit,
            first_gear=offers.first_gear,
            gear=offers.gear,
            core=offers.core,
            kind=np.repeat([TRAFFIC, CIRCUITS, DATA], [rncs, mscs, sgsns]).astype(np.int32),
            installed=sites["installed"][self.site],
            km=km.astype(np.float32),
            per_unit=(UNIT / np.maximum(means, 1)).astype(np.float32),
            points=points,
            nodebs=nodebs,
            rncs=rncs,
            mscs=mscs,
            hubs=rncs + mscs + sgsns,
            kits=len(offers.kit),
            reach=reach,
            penalty=float_bits(self.typical / UNIT),
            journal_size=2 * points + 2 * nodebs + 2 * rncs + 1024,
        )

    def decoded(self, design: Design) -> Table:
        """An RNC gets the fewest trunks that hold its load."""
        network, site, (server, kit, parent, hub_type) = self.network, self.site, design
        nodebs, rncs = network.nodebs, network.rncs
        load = np.zeros((rncs, LOADS), np.int64)
        np.add.at(load, parent[server], network.demand)
        core = np.maximum(1, -(-load[:, :2] // network.core[:, 0])) * (hub_type[:rncs, None] > 0)
        count = np.r_[self.offers.mix[kit].ravel(), core.T.ravel()]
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
