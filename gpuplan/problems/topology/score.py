"""The plain float64 scorer of `topology`, which has the last word on every plan."""

from collections.abc import Iterator

import numpy as np

from gpuplan.core.instance import Array, Column, Instance, Table, checked_plan, checked_table
from gpuplan.core.result import Score
from gpuplan.problems.common.links import link_of_server, some_of
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.topology.catalogue import KINDS, TRUNKS
from gpuplan.problems.topology.rules import SLACK_DB, TYPE, Rules, check_types

_ENDS = {"OC-3": ("nodeb", "rnc"), "OC-12": ("nodeb", "rnc"), "DS-3": ("rnc", "msc"), "GE": ("rnc", "sgsn")}


def trunks_of(plan: Table, sites: int) -> Table:
    end = Column(np.int32, 0, sites - 1)
    columns = {"from": end, "to": end, "type": Column(words=TRUNKS), "count": Column(np.int32, 0, 10**9)}
    trunks = checked_table(
        "plan/trunks",
        {name.removeprefix("trunks/"): values for name, values in plan.items() if name.startswith("trunks/")},
        columns,
    )
    return {name: values[trunks["count"] > 0] for name, values in trunks.items()}


def trunk_costs(sites: Table, rules: Rules, trunks: Table) -> tuple[Array, Array]:
    """The length in km of each row, and the cost of all its trunks."""
    km = np.hypot(*(sites[axis][trunks["from"]] - sites[axis][trunks["to"]] for axis in "xy")) / 1000
    offers = [rules.catalogue.trunks[name] for name in trunks["type"]]
    each = [
        length * offer.cost_per_km + 2 * offer.interface_cost
        for length, offer in zip(km, offers, strict=True)
    ]
    return km, trunks["count"] * np.array(each)


class _Audit:
    def __init__(self, instance: Instance, rules: Rules, plan: Table) -> None:
        self.instance, self.rules, self.count = instance, rules, instance.site_count
        self.kind, self.ids = instance.sites["kind"], instance.sites["id"]
        self.type = checked_plan(plan, "type", TYPE, self.count)
        self.server = checked_plan(plan, "server", Column(np.int32, -1, self.count - 1), instance.point_count)
        self.trunks = trunks_of(plan, self.count)
        check_types(instance, rules, self.type, "plan/type")
        check_types(instance, rules, instance.sites["installed"], "sites/installed")
        self.violations: list[str] = []

    def rated(self, name: str, *kinds: str) -> Array:
        """[sites]: a figure of the type that each has, 0 for other kinds."""
        values = np.zeros(self.count)
        for kind in kinds:
            values[self.kind == kind] = self.rules.column(kind, name)[self.type[self.kind == kind]]
        return values

    def is_on(self, kind: str) -> Array:
        return np.asarray((self.kind == kind) & (self.type > 0))

    def flag(self, where: Array, rule: str) -> None:
        self.violations += [f"{self.kind[site]} {self.ids[site]}: {rule}" for site in np.flatnonzero(where)]

    def limit(self, kind: str, rule: str, load: Array, most: Array | float) -> None:
        limits = np.broadcast_to(most, self.count)
        self.violations += [
            f"{kind} {self.ids[site]}: {rule}: {load[site]:.6g}, over its {limits[site]:.6g}"
            for site in np.flatnonzero(self.is_on(kind) & (load > limits * (1 + TIE)))
        ]

    def radio(self) -> tuple[Array, Array]:
        """Whether each point is served, and each site's uplink load."""
        instance, rules, server = self.instance, self.rules, self.server
        site, point, loss_db = (instance.links[name] for name in ("site", "point", "loss_db"))
        own_db = np.append(loss_db.astype(np.float64), np.inf)[link_of_server(instance, server)]
        has_server = (server >= 0) & self.is_on("nodeb")[server]
        short_db = self.rated("sensitivity_dbm", "nodeb")[server] - (rules.mobile_dbm - own_db)
        for at in np.flatnonzero(~has_server | (short_db > SLACK_DB)):
            weak = f"sensitivity_dbm: it is {short_db[at]:.3g} dB too weak for nodeb {self.ids[server[at]]}"
            reason = weak if has_server[at] else "server: no installed node B serves it"
            self.violations.append(f"point {instance.points['id'][at]}: {reason}")
        heard = 10 ** (np.minimum(np.where(np.isfinite(own_db), own_db, -np.inf)[point] - loss_db, 1000) / 10)
        uplink = rules.activity * np.bincount(site, instance.points["circuits"][point] * heard, self.count)
        self.limit("nodeb", "sir_db: uplink load", uplink, rules.most_uplink)
        return has_server & (short_db <= SLACK_DB), uplink

    def tier(self, *names: str) -> tuple[Array, Array, Array, Array]:
        """Of some types of trunk, [sites] each: the parent or -1, the trunks up, their capacity, the trunks
        in.
        """
        (lower, upper), rows = _ENDS[names[0]], np.isin(self.trunks["type"], names)
        start, end, count = (self.trunks[name][rows] for name in ("from", "to", "count"))
        for row in np.flatnonzero(~self.is_on(lower)[start] | ~self.is_on(upper)[end]):
            self.violations.append(
                f"trunk from {self.ids[start[row]]} to {self.ids[end[row]]}: "
                f"{self.trunks['type'][rows][row]} joins only an installed {lower} to an installed {upper}"
            )
        parents = np.bincount(np.unique(np.c_[start, end], axis=0)[:, 0], minlength=self.count)
        self.flag(self.is_on(lower) & (parents != 1), f"parent: it needs trunks to exactly one {upper}")
        parent = np.full(self.count, -1)
        parent[start] = end
        each = np.array([self.rules.catalogue.trunks[name].capacity for name in self.trunks["type"][rows]])
        return (
            parent,
            np.bincount(start, count, self.count),
            np.bincount(start, count * each, self.count),
            np.bincount(end, count, self.count),
        )

    def gathered(self, parent: Array, load: Array) -> Array:
        return np.bincount(parent + 1, load, self.count + 1)[1:]

    def wired(self) -> tuple[Array, Array]:
        """The circuits and the data that each site carries."""
        circuits, data = (
            self.gathered(self.server, self.instance.points[name]) for name in ("circuits", "data_mbps")
        )
        parent, access, access_mbps, arriving = self.tier("OC-3", "OC-12")
        msc, voice, voice_circuits, at_msc = self.tier("DS-3")
        sgsn, packet, packet_mbps, at_sgsn = self.tier("GE")
        circuits, data = circuits + self.gathered(parent, circuits), data + self.gathered(parent, data)
        circuits, data = circuits + self.gathered(msc, circuits), data + self.gathered(sgsn, data)
        traffic = data + circuits * self.rules.circuit_kbps / 1000
        most_circuits = self.rated("circuits", "nodeb", "msc")
        most_mbps = self.rated("mbps", "nodeb", "rnc", "sgsn")
        interfaces = self.rated("interfaces", *KINDS)
        for kind, rule, load, most in (
            ("nodeb", "circuits", circuits, most_circuits),
            ("nodeb", "mbps", data, most_mbps),
            ("nodeb", "interfaces", access, interfaces),
            ("nodeb", "trunk capacity, Mbit/s", traffic, access_mbps),
            ("rnc", "mbps", traffic, most_mbps),
            ("rnc", "interfaces", arriving, interfaces),
            ("rnc", "core_interfaces", voice + packet, self.rated("core_interfaces", "rnc")),
            ("rnc", "DS-3 capacity, circuits", circuits, voice_circuits),
            ("rnc", "GE capacity, Mbit/s", data, packet_mbps),
            ("msc", "circuits", circuits, most_circuits),
            ("msc", "interfaces", at_msc, interfaces),
            ("sgsn", "mbps", data, most_mbps),
            ("sgsn", "interfaces", at_sgsn, interfaces),
        ):
            self.limit(kind, rule, load, most)
        return circuits, data


def score(instance: Instance, rules: Rules, plan: Table) -> Score:
    audit, installed = _Audit(instance, rules, plan), instance.sites["installed"]
    audit.flag(
        (installed > 0) & (audit.type == 0), "installed: its equipment may be replaced, but not removed"
    )
    (served, uplink), (circuits, data) = audit.radio(), audit.wired()
    cost = audit.rated("cost", *KINDS) * (audit.type != installed)
    figures = {
        "equipment_cost": float(cost.sum()),
        "trunk_cost": float(trunk_costs(instance.sites, rules, audit.trunks)[1].sum()),
    }
    with np.errstate(divide="ignore"):
        sinr_db = 10 * np.log10(rules.spreading_factor / (uplink[audit.server] - 1).clip(min=0))
    return Score(
        sum(figures.values()),
        (*(obstacles(instance, rules) if audit.violations else ()), *audit.violations),
        100 * float(served.mean()),
        {
            "covered": served,
            "server": np.where(served, audit.server, -1),
            "sinr_db": np.where(served, sinr_db, -np.inf),
        },
        {"cost": cost, "circuits": circuits, "data_mbps": data, "uplink_load": uplink * audit.is_on("nodeb")},
        figures,
    )


def obstacles(instance: Instance, rules: Rules) -> Iterator[str]:
    """What rules out every plan, as far as counting shows."""
    points, links = instance.points, instance.links
    heard = (
        rules.mobile_dbm - links["loss_db"] >= rules.column("nodeb", "sensitivity_dbm")[1:].min() - SLACK_DB
    )
    for rule, hopeless in {
        "sensitivity_dbm: no node B can hear": np.bincount(links["point"], heard, instance.point_count) == 0,
        "circuits: no node B can carry": points["circuits"]
        > rules.column("nodeb", "circuits").max() * (1 + TIE),
        "mbps: no node B can carry": points["data_mbps"] > rules.column("nodeb", "mbps").max() * (1 + TIE),
        "sir_db: no uplink can bear": points["circuits"] * rules.activity > rules.most_uplink * (1 + TIE),
    }.items():
        if hopeless.any():
            ids = some_of(points["id"][hopeless])
            yield f"no plan is feasible: {rule} {hopeless.sum():,} of the points: {ids}"
    circuits, data = points["circuits"].sum(), points["data_mbps"].sum()
    for kind, rule, total in (
        ("nodeb", "circuits", circuits),
        ("nodeb", "mbps", data),
        ("nodeb", "sir_db", circuits * rules.activity),
        ("rnc", "mbps", data + circuits * rules.circuit_kbps / 1000),
        ("msc", "circuits", circuits),
        ("sgsn", "mbps", data),
    ):
        each = rules.most_uplink if rule == "sir_db" else rules.column(kind, rule).max()
        most = each * np.count_nonzero(instance.sites["kind"] == kind)
        if total > most * (1 + TIE):
            yield f"no plan is feasible: {rule}: all {kind} sites hold {most:.6g} of {total:.6g}"
