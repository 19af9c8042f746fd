"""The plain float64 scorer that has the last word on every plan of `sectors`."""

from collections.abc import Iterator
from itertools import starmap
from typing import Any, TypeAlias

import numpy as np

from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.result import Score
from gpuplan.problems.common.chief_signals import of_servers
from gpuplan.problems.common.levels import ratio
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.sectors import cells, traffic, violations
from gpuplan.problems.sectors.masts import candidates_of, masts_of
from gpuplan.problems.sectors.patterns import cuts_towards
from gpuplan.problems.sectors.rules import (
    COUPLED,
    Rules,
    changes_of,
    checked_settings,
    counted_changes,
    demand_mbps,
    heard_links,
)

LEAST_THROUGHPUT = 1e-9
"""What counts in the means for a point that has links, and only to cells that are off."""

_LINKS_AT_ONCE = 2**18
_EDGE_SHARE = 0.05
_FIGURE_OF = {"throughput": "geometric_throughput", "carried": "carried_mbps"}

Batch: TypeAlias = tuple[Array, Array, Array]
"""Some links: their sectors, their points and their powers."""


def score(instance: Instance, rules: Rules, plan: Table) -> Score:
    plan, weight = checked_settings(instance, plan), instance.points["weight"]
    points = reception(instance, rules, plan)
    of_sites, of_traffic = _traffic(instance, rules, points)
    is_heard = points["server"] >= 0
    served = np.bincount(points["server"][is_heard], weight[is_heard], instance.site_count)
    points["throughput"] = throughput(points, served)
    has_links = is_heard if (plan["erp_dbw"] > -np.inf).all() else _has_links(instance)
    rate = np.where(is_heard, points["throughput"], LEAST_THROUGHPUT)
    figures = _throughput_figures(rate[has_links], weight[has_links]) | of_traffic
    covered = float(weight[points["covered"]].sum())
    worth = covered if rules.objective == "coverage" else figures[_FIGURE_OF[rules.objective]]
    changes = changes_of(instance, plan)
    changed = counted_changes(instance.sites, changes)
    broken = rules.excess_of_changes(int(changed.sum())) + violations.of_cells(instance, rules, plan, changed)
    candidates = candidates_of(instance)
    if len(cells_on := candidates.cells_on(plan["erp_dbw"])):
        figures |= {
            "new_sites": int(np.count_nonzero(cells_on)),
            "cost": float(candidates.cost @ (cells_on > 0)),
        }
        broken += violations.of_new_masts(instance.sites, rules, candidates, cells_on)
    figures |= _costly_figures(instance, rules, plan, changes)
    costs = rules.change_cost * int(changed.sum())
    costs += rules.climb_cost * figures.get("climbs", 0) + rules.kw_cost * figures.get("kw", 0)
    return Score(
        objective=worth - costs,
        violations=tuple(broken),
        coverage_percent=100 * covered / float(weight.sum()),
        points=points,
        sites={"served": served, "changed": np.any(changes, axis=1), **of_sites},
        figures=figures,
    )


def _has_links(instance: Instance) -> Array:
    return np.bincount(instance.links["point"][heard_links(instance)], minlength=instance.point_count) > 0


def _costly_figures(instance: Instance, rules: Rules, plan: Table, changes: Array) -> dict[str, float]:
    sites, is_on = instance.sites, plan["erp_dbw"] > -np.inf
    figures: dict[str, float] = {}
    if rules.climb_cost:
        is_climbed = (changes & cells.needs_climb(sites)).any(axis=1)
        figures["climbs"] = len(np.unique(masts_of(instance)[is_climbed]))
    if rules.counts_kw or "idle_kw" in sites:
        figures["kw"] = float(cells.idle_kw(sites)[is_on].sum())
        figures["sleeping_cells"] = int(np.count_nonzero(~is_on & ~cells.is_candidate(sites)))
    return figures


def reception(instance: Instance, rules: Rules, plan: Table) -> Table:
    """Each point's `server`, which is -1 only if it hears nothing, with its signal and SINR.

    A plan may bring its coupled `load`, for points that are not all those of the network.
    """
    count, sites = instance.point_count, instance.sites
    batches = list(_received_w(instance, rules, plan))
    may_serve = _of_first_layers(instance, batches) if cells.has_layers(instance.sites) else batches
    strongest_w, server = _strongest(may_serve, count, instance.site_count)
    noise_w = ratio(instance.points["noise_dbw"] + cells.extra_noise_db(sites)[server])
    if rules.load == COUPLED:
        interferers = _interferers(instance, batches, server)

        def sinr_at(load: Array) -> Array:
            return np.asarray(strongest_w / (noise_w + interferers @ load))

        sinr = sinr_at(
            plan["load"]
            if "load" in plan
            else traffic.coupled_loads(sites, server, _demand(instance, rules), sinr_at)
        )
    else:
        others_w = np.zeros(count)
        for site, point, received_w in batches:
            np.add.at(others_w, point, received_w * _interferes(sites, site, server[point]))
        sinr = strongest_w / (noise_w + rules.usual_load * others_w)
    covered = sinr >= 10 ** (rules.sir_db / 10) * (1 - TIE)
    if rules.signal_dbw is not None:
        covered &= strongest_w >= 10 ** (rules.signal_dbw / 10) * (1 - TIE)
    with np.errstate(divide="ignore"):
        levels = {"sinr_db": 10 * np.log10(sinr), "signal_dbw": 10 * np.log10(strongest_w)}
    if "bandwidth_mhz" in instance.sites:
        levels["rsrp_dbm"] = (
            levels["signal_dbw"] + 30 - 10 * np.log10(cells.subcarriers(instance.sites))[server]
        )
        levels["mbps"] = (
            sites["bandwidth_mhz"][server] * traffic.bits_a_hertz(sinr) * (sinr >= traffic.LEAST_CARRYING)
        )
    return {"covered": covered, "server": server, **levels}


def _interferes(sites: Table, site: Array, server: Array) -> Array:
    return np.asarray((site != server) & (sites["channel"][site] == sites["channel"][server]))


def _interferers(instance: Instance, batches: list[Batch], server: Array) -> Any:
    """A sparse matrix [points, sectors] of their powers at full load."""
    from scipy.sparse import csr_array

    parts = []
    for site, point, received_w in batches:
        counts = _interferes(instance.sites, site, server[point])
        parts.append((received_w[counts], point[counts], site[counts]))
    received_w, point, site = (
        map(np.concatenate, zip(*parts, strict=True)) if parts else np.zeros((3, 0), int)
    )
    return csr_array((received_w, (point, site)), (instance.point_count, instance.site_count))


def _demand(instance: Instance, rules: Rules) -> Array:
    demand = demand_mbps(instance.points, rules)
    assert demand is not None
    return demand


def _traffic(instance: Instance, rules: Rules, points: Table) -> tuple[Table, dict[str, float]]:
    """Columns of the sites, and figures, if there are a demand and bandwidths. It adds to `points`."""
    demand = demand_mbps(instance.points, rules)
    if demand is None or "bandwidth_mhz" not in instance.sites:
        return {}, {}
    server, sinr = points["server"], ratio(points["sinr_db"])
    need = traffic.needs(instance.sites, server, demand, sinr)
    points |= {"demand_mbps": demand, "carried_mbps": traffic.carried_mbps(server, demand, sinr, need)}
    figures = {name: float(points[name].sum()) for name in ("demand_mbps", "carried_mbps")}
    return {"load": np.minimum(need, 1), "need": need}, figures | {"overloaded_cells": int((need > 1).sum())}


def _strongest(batches: list[Batch], count: int, site_count: int) -> tuple[Array, Array]:
    """At each of so many points, the highest power and the first sector that gives it, or -1."""
    strongest_w, sector = np.zeros(count), np.full(count, site_count, np.int32)
    for _, point, received_w in batches:
        np.maximum.at(strongest_w, point, received_w)
    for site, point, received_w in batches:
        ties = (received_w > 0) & (received_w >= strongest_w[point] * (1 - TIE))
        np.minimum.at(sector, point[ties], site[ties])
    return strongest_w, np.where(strongest_w > 0, sector, -1)


def _of_first_layers(instance: Instance, batches: list[Batch]) -> list[Batch]:
    """The links on those channels whose best cell has the highest rank at their point."""
    sites, count = instance.sites, instance.point_count
    channels, channel = np.unique(sites["channel"], return_inverse=True)
    by_channel = [(site, point * np.int64(len(channels)) + channel[site], w) for site, point, w in batches]
    best_w, best = _strongest(by_channel, count * len(channels), instance.site_count)
    may_camp = (best >= 0) & (best_w >= ratio(cells.camp_dbw(sites))[best] * (1 - TIE))
    rank = np.where(may_camp, cells.ranks(sites)[best], 0).reshape(count, -1)
    is_first = rank == rank.max(axis=1, keepdims=True)
    return [(site, point, w * is_first[point, channel[site]]) for site, point, w in batches]


def signals(instance: Instance, rules: Rules, plan: Table, found: Score) -> Table:
    """An interferer counts with its share of the time."""
    server = found.points["server"]
    load = found.sites["load"] if rules.load == COUPLED else np.full(instance.site_count, rules.usual_load)

    def counted(site: Array, point: Array, received_w: Array) -> tuple[Array, Array, Array]:
        share = np.where(
            site == server[point], 1, load[site] * _interferes(instance.sites, site, server[point])
        )
        with np.errstate(divide="ignore"):
            return site, point, 10 * np.log10(received_w * share)

    return of_servers(
        server, starmap(counted, _received_w(instance, rules, checked_settings(instance, plan)))
    )


def throughput(points: Table, served: Array) -> Array:
    """In bit/s/Hz for each unit of weight. A place whose server has nobody to serve gets it all."""
    sharing = served[points["server"]]
    return np.asarray(np.log1p(ratio(points["sinr_db"])) / np.log(2) / np.where(sharing > 0, sharing, 1))


def _throughput_figures(rate: Array, weight: Array) -> dict[str, float]:
    rate, weight = rate[weight > 0], weight[weight > 0]
    if not len(rate):
        return dict.fromkeys(("geometric_throughput", "mean_throughput", "edge_throughput"), 0.0)
    return {
        "geometric_throughput": float(np.exp(np.average(np.log(rate), weights=weight))),
        "mean_throughput": float(np.average(rate, weights=weight)),
        "edge_throughput": float(np.quantile(rate, _EDGE_SHARE, weights=weight, method="inverted_cdf")),
    }


def _received_w(instance: Instance, rules: Rules, plan: Table) -> Iterator[Batch]:
    for first in range(0, len(instance.links["site"]), _LINKS_AT_ONCE):
        links = {name: column[first : first + _LINKS_AT_ONCE] for name, column in instance.links.items()}
        site, down_db = links["site"], cuts_towards(instance.sites, rules, plan, links).down_db()
        yield site, links["point"], ratio(plan["erp_dbw"][site] - down_db - links["loss_db"])
