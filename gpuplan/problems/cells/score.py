"""The plain float64 scorer of `cells`, which has the last word on every plan."""

import numpy as np

from gpuplan.core.instance import Array, Column, Instance, Table, checked_plan
from gpuplan.core.result import Score
from gpuplan.problems.cells.rules import ERP, SCHEMA, Rules, demand_mbps
from gpuplan.problems.common.chief_signals import of_servers
from gpuplan.problems.common.links import link_of_server
from gpuplan.problems.common.tolerance import TIE
from gpuplan.propagation.propagator import Propagator


def score(instance: Instance, rules: Rules, plan: Table) -> Score:
    """A point counts only if its server does reach it. Any other that names a server breaks a rule."""
    sites, count = instance.sites, instance.site_count
    erp_dbw = checked_plan(plan, "erp_dbw", ERP, count)
    channel = checked_plan(
        {"channel": np.zeros(count), **plan}, "channel", Column(np.int32, -1, 2**30), count
    )
    server = checked_plan(plan, "server", Column(np.int32, -1, count - 1), instance.point_count)
    on, sinr = erp_dbw > -np.inf, sinr_of_links(instance, erp_dbw, channel)
    own = np.append(sinr, 0)[link_of_server(instance, server)]
    bits_per_hz = np.zeros(len(own))
    for profile in rules.profiles or rules.ladder:
        reached = own >= 10 ** (profile.sinr_db / 10) * (1 - TIE)
        bits_per_hz = np.maximum(bits_per_hz, reached * profile.bits_per_hz)
    covered, weight = bits_per_hz > 0, instance.points["weight"]
    used_mhz = np.bincount(
        server[covered], demand_mbps(instance, rules)[covered] / bits_per_hz[covered], count
    )
    with np.errstate(divide="ignore"):
        sinr_db = 10 * np.log10(np.where(server < 0, best_links(instance, sinr)[0], own))

    broken = {
        **rules.strays(np.where(on, sites["max_dbw"] - erp_dbw, 0)),
        f"channels: not on one of the {rules.channels} channels, which count from 0": on
        & ((channel < 0) | (channel >= rules.channels)),
        f"bandwidth_mhz: its points take over {rules.bandwidth_mhz or 0:g} MHz": used_mhz
        > (rules.bandwidth_mhz or np.inf) * (1 + TIE),
    }
    violations = [f"site {name}: {rule}" for rule, where in broken.items() for name in sites["id"][where]]
    violations += [
        f"point {instance.points['id'][point]}: sir_db: site {sites['id'][server[point]]} gives it "
        f"{sinr_db[point]:.2f} dB, short of {rules.ladder[0].sinr_db:g}"
        for point in np.flatnonzero((server >= 0) & ~covered)
    ]
    revenue, cost = float(weight[covered].sum()), float(sites["cost"][on].sum())
    points = {"covered": covered, "server": np.where(covered, server, -1), "sinr_db": sinr_db}
    return Score(
        revenue - cost,
        tuple(violations),
        100 * revenue / float(weight.sum()),
        points | ({"bits_per_hz": bits_per_hz} if rules.profiles else {}),
        {"served": np.bincount(server[covered], minlength=count)}
        | ({"used_mhz": used_mhz} if rules.profiles else {}),
        {"revenue": revenue, "cost": cost, "served": int(covered.sum()), "sites_on": int(on.sum())},
    )


def sinr_of_links(instance: Instance, erp_dbw: Array, channel: Array) -> Array:
    """What each link's point would get from its site, as a ratio."""
    site, point, count = instance.links["site"], instance.links["point"], instance.point_count
    received_w, sinr = 10 ** ((erp_dbw[site] - instance.links["loss_db"]) / 10), np.zeros(len(site))
    noise_w = 10 ** (instance.points["noise_dbw"] / 10)
    for shared in np.unique(channel[erp_dbw > -np.inf]):
        links = np.flatnonzero(channel[site] == shared)
        at, own_w = point[links], received_w[links]
        # A signal that dwarfs the rest is kept out of their sum: taking it out again would lose their digits.
        total_w = np.bincount(at, own_w, count)[at]
        dwarfs = own_w > 0.75 * total_w
        others_w = np.where(dwarfs, np.bincount(at, own_w * ~dwarfs, count)[at], total_w - own_w)
        sinr[links] = own_w / (others_w + noise_w[at])
    return sinr


def best_links(instance: Instance, sinr: Array) -> tuple[Array, Array]:
    """Each point's highest ratio, and a site that gives it."""
    site, point = instance.links["site"], instance.links["point"]
    best, server = np.zeros(instance.point_count), np.full(instance.point_count, -1, np.int32)
    np.maximum.at(best, point, sinr)
    server[point[sinr == best[point]]] = site[sinr == best[point]]
    return best, server


def signals(instance: Instance, rules: Rules, plan: Table, found: Score) -> Table:
    """A point without a server wants its best site."""
    site, point, channel = instance.links["site"], instance.links["point"], plan["channel"]
    best = best_links(instance, sinr_of_links(instance, plan["erp_dbw"], channel))[1]
    server = np.where(plan["server"] < 0, best, plan["server"])
    received_dbw = plan["erp_dbw"][site] - instance.links["loss_db"]
    counts = channel[site] == channel[server[point]]
    return of_servers(server, [(site[counts], point[counts], received_dbw[counts])])


def cover(propagator: Propagator, rules: Rules, plan: Table, places: Table) -> Table:
    """What any site could give each point, whatever its bandwidth."""
    instance = propagator.instance_at(places, SCHEMA)
    best, server = best_links(instance, sinr_of_links(instance, plan["erp_dbw"], plan["channel"]))
    covered = best >= 10 ** (rules.ladder[0].sinr_db / 10) * (1 - TIE)
    with np.errstate(divide="ignore"):
        return {"covered": covered, "server": np.where(covered, server, -1), "sinr_db": 10 * np.log10(best)}
