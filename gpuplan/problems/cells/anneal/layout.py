"""The arrays that the chains work on."""

from typing import NamedTuple, TypeAlias

import numpy as np

from gpuplan.backend.structs import Floats, Ints, Longs, Mutable, struct
from gpuplan.problems.cells.model import Model
from gpuplan.problems.common.links import first_rows
from gpuplan.search import metropolis
from gpuplan.search.whole_numbers import whole

ENERGY, ENTRIES, TOTALS = range(3)
"""A chain's totals. ENTRIES is its journal's length."""
BANDWIDTH = 2**48


@struct
class Packed(NamedTuple):
    first_link: Ints  # [sites + 1]. A site's links come in the order in which it should take points
    link_point: Ints
    link_gain: Floats  # in the point's own fixed-point scale
    first_choice: Ints  # [points + 1]: the links that could serve, the strongest first
    choice_site: Ints
    choice_gain: Floats
    noise: Longs  # [points]
    weight: Longs  # [points]
    take: Longs  # [points, profiles] of a site's BANDWIDTH
    cost: Longs  # [sites]
    power: Floats  # [levels + 1]
    threshold: Floats  # [profiles + 2], between 0 and infinity
    least_share: float  # of all that a point hears on a channel, which a server must send
    sites: int
    points: int
    channels: int
    levels: int
    profiles: int
    limited: int


@struct
class State(NamedTuple):
    plan: Mutable[Ints]  # [replicas, 2 * sites + points]: levels, channels, and each point's choice or -1
    best_plan: Mutable[Ints]
    energy: Mutable[Longs]
    best_energy: Mutable[Longs]
    totals: Mutable[Longs]  # [replicas, TOTALS]
    heard: Mutable[Longs]  # [replicas, points * channels]: signals and noise
    strongest: Mutable[Floats]  # alike: the strongest of those signals
    profile: Mutable[Ints]  # [replicas, points], -1 for none
    load: Mutable[Longs]  # [replicas, sites]
    journal: Mutable[Ints]  # [replicas, 2 * points + 2, 3]: a point, with the choice and profile that it left
    workspace: Mutable[Ints]  # [replicas, 2 * points + 1]: the twin's lists of points


Job: TypeAlias = metropolis.Job[Packed, State]


def packed(model: Model, scale: float) -> Packed:
    """`scale` turns weights and costs into energy."""
    site, point, sites, points = model.site, model.point, len(model.cost), len(model.weight)
    unit = 2.0**60 / (1 + np.bincount(point, model.gain, points))
    gain = (model.gain * unit[point]).astype(np.float32)
    dearness = model.take[point, 0] / model.weight[point]
    order = np.lexsort((-model.gain, dearness.astype(np.float32), site) if model.is_limited else (site,))
    # Lean towards served by more than float32 rounds, so that an exact tie counts as it does in the scorer.
    threshold = (model.threshold * (1 - 1e-6)).astype(np.float32)
    return Packed(
        first_link=first_rows(site, sites),
        link_point=point[order],
        link_gain=gain[order],
        first_choice=first_rows(point[model.serves], points),
        choice_site=site[model.serves],
        choice_gain=gain[model.serves],
        noise=np.maximum(unit, 1).astype(np.int64),
        weight=whole(model.weight, scale),
        take=(model.take.clip(max=2) * BANDWIDTH * (1 - 1e-12)).astype(np.int64),
        cost=whole(model.cost, scale),
        power=model.power.astype(np.float32),
        threshold=np.r_[0, threshold, np.inf].astype(np.float32),
        least_share=float(np.float32(0.999 * threshold[0] / (1 + threshold[0]))),
        sites=sites,
        points=points,
        channels=model.channels,
        levels=model.rules.levels,
        profiles=len(threshold),
        limited=int(model.is_limited),
    )
