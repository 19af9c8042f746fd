"""A config's `network:` as an instance of `separation`: who loses service if two sites share a channel."""

from dataclasses import replace

import numpy as np

from gpuplan.config import Network, parse
from gpuplan.core.instance import Array, Column, Instance, Schema, Table
from gpuplan.network.reading import read_scenario
from gpuplan.problems.problem import Given
from gpuplan.problems.separation.rules import SCHEMA, Rules
from gpuplan.problems.source import Modelled
from gpuplan.propagation.pairs import column, rows_of
from gpuplan.propagation.propagator import Propagator

NETWORK_RULES = ("sir_db", "rejection_db", "sigma_db", "co_cell_distance", "co_site_distance")

_OWN = ("carriers", "current", "move_cost")
_COLUMNS = Schema(
    sites={
        "max_dbw": Column(least=-300, most=300, required=False),
        **{name: SCHEMA.sites[name] for name in _OWN},
    },
    points={
        "weight": Column(least=0, required=False),
        "noise_dbw": Column(least=-400, most=300, required=False),
    },
    links={"loss_db": Column(), "interference_loss_db": Column(required=False)},
)
_SAME_MAST_M = 1.0
_PAIRS_AT_ONCE = 10_000_000
_LEAST_SHARE = 1e-4  # of a point's people; less is left out


class _Interferers(Modelled):
    def propagated(self, propagator: Propagator) -> Instance:
        return _instance_of(propagator)


def read_network(network: Network, given: Given) -> Modelled:
    rules = parse(Rules, given, "rules").model_dump(include=set(NETWORK_RULES))
    return _Interferers(replace(read_scenario(network, _COLUMNS), rules=rules), _COLUMNS)


def _instance_of(propagator: Propagator) -> Instance:
    scenario = propagator.scenario
    sites, rules, count = scenario.sites, Rules(**scenario.rules), len(scenario.sites["x"])
    points, step = propagator.with_foreign_noise(scenario.points), max(1, _PAIRS_AT_ONCE // count)
    parts = [
        _interference(propagator, rules, rows_of(points, slice(first, first + step)))
        for first in range(0, len(points["x"]), step)
    ]
    pair, co, adjacent = _summed(*map(np.concatenate, zip(*parts, strict=True)))
    site, other = np.divmod(pair, count)
    soft = {"site": site, "other": other, "distance": 0 * site, "co": co, "adjacent": adjacent}
    hard = _distances(sites, rules)
    links = {key: np.concatenate([values, hard.get(key, 0.0 * hard["site"])]) for key, values in soft.items()}
    own = {key: sites[key] for key in ("id", "name", "x", "y", *_OWN) if key in sites}
    return Instance("", "separation", own, {}, links, crs=scenario.crs)


def _interference(propagator: Propagator, rules: Rules, points: Table) -> tuple[Array, Array, Array]:
    """Each point belongs to its strongest site, if that beats the noise. Another site costs the share of
    its people for whom that one alone would spoil the ratio.
    """
    from scipy.special import ndtr

    sites = propagator.scenario.sites
    links = propagator.links(sites, points, [*_COLUMNS.links, "direction"])
    site, point = links["site"].astype(np.int64), links["point"]
    sent_dbw = (
        sites["current_dbw"][site, links["direction"]] if "current_dbw" in sites else sites["max_dbw"][site]
    )
    received_dbw = sent_dbw - links["loss_db"]
    wanted_dbw, server = np.full(len(points["x"]), -np.inf), np.full(len(points["x"]), -1)
    order = np.lexsort((-site, received_dbw))
    wanted_dbw[point[order]], server[point[order]] = received_dbw[order], site[order]
    is_served = wanted_dbw >= column(points, "noise_dbw", -np.inf) + rules.sir_db
    short_db = rules.sir_db - (
        wanted_dbw[point] - sent_dbw + links.get("interference_loss_db", links["loss_db"])
    )
    co, adjacent = (
        ndtr(lack_db / rules.sigma_db) if rules.sigma_db else (lack_db > 0) * 1.0
        for lack_db in (short_db, short_db - rules.rejection_db)
    )
    kept = np.flatnonzero((site != server[point]) & is_served[point] & (co >= _LEAST_SHARE))
    ends = np.sort([site[kept], server[point[kept]]], axis=0)
    weight = column(points, "weight", 1)[point[kept]]
    return _summed(ends[0] * len(sites["x"]) + ends[1], weight * co[kept], weight * adjacent[kept])


def _summed(pair: Array, co: Array, adjacent: Array) -> tuple[Array, Array, Array]:
    pairs, index = np.unique(pair, return_inverse=True)
    return pairs, np.bincount(index, co, len(pairs)), np.bincount(index, adjacent, len(pairs))


def _distances(sites: Table, rules: Rules) -> Table:
    """Between the carriers of one site, and between sites on one mast."""
    from scipy.spatial import KDTree

    several = np.flatnonzero(column(sites, "carriers", 1) > 1)
    one, other = (
        KDTree(np.column_stack([sites["x"], sites["y"]])).query_pairs(_SAME_MAST_M, output_type="ndarray").T
    )
    distance = np.repeat([rules.co_cell_distance, rules.co_site_distance], [len(several), len(one)])
    return {"site": np.r_[several, one], "other": np.r_[several, other], "distance": distance}
