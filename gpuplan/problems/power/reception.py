"""An instance as the gradient search sees it: each point's links in a row, its windows' openers first.

Gains are medians at full power in units of the point's noise, times what turns a median into a mean. A
wanted gain is also divided by the threshold.
"""

import math
from typing import NamedTuple

import numpy as np

from gpuplan.backend.jit import inline, jit
from gpuplan.backend.structs import Double, struct
from gpuplan.instance import Array, Instance
from gpuplan.problems.common.levels import ratio
from gpuplan.problems.common.links import first_rows
from gpuplan.problems.power.rules import Rules
from gpuplan.propagation.pairs import hilbert_order

NEPERS_PER_DB = math.log(10) / 10
_SILENCE_DBW = -2000  # no noise is so low, and no gain of a stronger link underflows


@struct
class Echoes(NamedTuple):
    guard_us: Double
    symbol_us: Double  # 0 for a hard guard interval
    equalization_us: Double


class Spread(NamedTuple):
    """k-LNM. The logarithm of a sum has the variance ln(1 + excess * its squares / its mean²)."""

    excess: float
    quantile: float


class Reception(NamedTuple):
    """Only the points that have a weight and a link, in an order that keeps neighbours together."""

    point: Array  # [points] each one's index in the instance
    weight: Array  # [points]
    first_link: Array  # [points + 1]
    site: Array  # [links]
    direction: Array  # [links]
    wanted_gain: Array  # [links]
    harmful_gain: Array  # [links]
    delay_us: Array  # [links]
    windows: Array  # [points]
    echoes: Echoes
    spread: Spread


def echoes_of(rules: Rules) -> Echoes:
    return Echoes(float(rules.guard_us), rules.symbol_us or 0.0, rules.equalization_us or math.inf)


def spread_of(rules: Rules) -> Spread:
    return Spread(rules.lnm_k * math.expm1((rules.sigma_db * NEPERS_PER_DB) ** 2), rules.quantile)


def mean_over_median_db(rules: Rules) -> float:
    return rules.sigma_db**2 * NEPERS_PER_DB / 2


@inline
def wanted_share(echoes: Echoes, lag_us: float) -> float:
    outside_us = max(-lag_us, lag_us - echoes.guard_us)
    if outside_us <= 0:
        return 1.0
    if outside_us >= echoes.symbol_us or abs(lag_us - echoes.guard_us / 2) > echoes.equalization_us / 2:
        return 0.0
    return (1 - outside_us / echoes.symbol_us) ** 2


def build_reception(instance: Instance, rules: Rules, servers: int) -> Reception:
    links, points = instance.links, instance.points
    peak_dbw = instance.sites["max_dbw"][links["site"]]
    strength_dbw = peak_dbw - links["loss_db"]
    openers = np.bincount(links["point"], np.isfinite(strength_dbw), instance.point_count)
    heard = links["point"][strength_dbw > _SILENCE_DBW]
    point = np.flatnonzero((np.bincount(heard, minlength=instance.point_count) > 0) & (points["weight"] > 0))
    if "x" in points and len(point):
        point = point[hilbert_order(points["x"][point], points["y"][point])]
    place = np.full(instance.point_count, -1)
    place[point] = np.arange(len(point))
    owner = place[links["point"]]
    first_link = first_rows(owner[owner >= 0], len(point))
    order = _in_rows(owner, first_link, links["site"], strength_dbw, servers)
    over_noise_db = (peak_dbw - points["noise_dbw"][links["point"]])[order] + mean_over_median_db(rules)
    return Reception(
        point=point,
        weight=points["weight"][point],
        first_link=first_link,
        site=links["site"][order],
        direction=links["direction"][order],
        wanted_gain=ratio(over_noise_db - links["loss_db"][order] - rules.sir_db),
        harmful_gain=ratio(over_noise_db - links.get("interference_loss_db", links["loss_db"])[order]),
        delay_us=links["delay_us"][order].astype(np.float64),
        windows=np.minimum(openers[point], servers).astype(np.int32),
        echoes=echoes_of(rules),
        spread=spread_of(rules),
    )


@jit
def _in_rows(owner: Array, first_link: Array, site: Array, strength_dbw: Array, windows: int) -> Array:
    """The links by owner, each row led by its strongest; the lower site wins a tie. -1 owns none."""
    order, filled = np.empty(first_link[-1], np.int64), first_link.copy()
    for link in range(len(owner)):
        if owner[link] >= 0:
            order[filled[owner[link]]] = link
            filled[owner[link]] += 1
    for point in range(len(first_link) - 1):
        stop = first_link[point + 1]
        for rank in range(first_link[point], min(first_link[point] + windows, stop)):
            for other in range(rank + 1, stop):
                held, rival = order[rank], order[other]
                if (strength_dbw[rival], -site[rival]) > (strength_dbw[held], -site[held]):
                    order[rank], order[other] = rival, held
    return order
