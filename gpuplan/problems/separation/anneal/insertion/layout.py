"""The arrays that the chains work on.

A chain holds some of the slots in an order that fits within its aim. The order gives each slot a window:
from its earliest value, with all below it packed down, to its latest, with all above it packed up. A slot's
rank is the sum of the two, and the lower number wins a tie.
"""

from typing import NamedTuple

import numpy as np

from gpuplan.backend.simd import LANES
from gpuplan.backend.structs import Ints, Long, Longs, Mutable, struct
from gpuplan.problems.common.links import first_rows
from gpuplan.problems.separation.anneal.energy import LEVEL
from gpuplan.problems.separation.model import Model

AIM, AGE, NEWEST, SECOND_NEWEST, HEAD = range(5)
"""A plan starts with the span that it aims at, its steps since the weights last fell, and the slots that it
last inserted. Then come each slot's rank or OUT, and each slot's weight."""
OUT = -1
UNBOUND = -(2**20)
"""The distance between two slots that no constraint binds."""
MOST_SLOTS, MOST_VALUES = 2048, 4096
"""So that a block's windows and prices fit in its shared memory."""


@struct
class Distances(NamedTuple):
    """Each slot's row of distances, in strips of 16, without those that bind nothing."""

    first_strip: Ints  # [slots + 1]
    owner: Ints  # [strips]
    start: Ints  # [strips] the first of its 16 other slots
    distance: Ints  # [strips, 16]
    carrier: Ints  # [slots] each one's place in a plan of `Model`
    slots: int
    values: int
    least_energy: Long  # that of a span of 0


@struct
class State(NamedTuple):
    plan: Mutable[Ints]  # [replicas, HEAD + 2 * slots]
    best_plan: Mutable[Ints]  # [replicas, slots] values
    energy: Mutable[Longs]  # the slots that are out
    best_energy: Mutable[Longs]


@struct
class Job(NamedTuple):
    network: Distances
    chains: State
    seed: Long
    replicas: int
    first_sweep: int
    sweeps: int
    most_aim: int  # under the best span of all replicas
    shared_bytes: int


def suits(model: Model) -> bool:
    """Only where every carrier may take every channel does the order say all."""
    is_small = model.first_slot[-1] <= MOST_SLOTS and len(model.channels) <= MOST_VALUES
    is_plain = model.interchangeable and not (model.tied or model.terms.exact.any())
    return bool(model.objective in ("span", "highest") and is_plain and is_small)


def packed(model: Model) -> Distances:
    """Slots are numbered so that neighbours lie together, which leaves few strips."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    terms, units = model.terms, len(model.own_cost)
    between = np.zeros((units, units), np.int32)
    np.maximum.at(between, (terms.first, terms.second), terms.distance.clip(max=len(model.channels)))
    distance = np.maximum(between, between.T)[np.ix_(model.unit_of_slot, model.unit_of_slot)]
    np.fill_diagonal(distance, 0)
    carrier, slots = reverse_cuthill_mckee(csr_array(distance), symmetric_mode=True), len(distance)
    rows = np.pad(distance[np.ix_(carrier, carrier)], ((0, 0), (0, -slots % LANES))).reshape(slots, -1, LANES)
    owner, strip = np.nonzero(rows.any(axis=2))
    return Distances(
        first_strip=first_rows(owner, slots),
        owner=owner.astype(np.int32),
        start=(strip * LANES).astype(np.int32),
        distance=np.where(rows[owner, strip] > 0, rows[owner, strip], UNBOUND).astype(np.int32).ravel(),
        carrier=carrier.astype(np.int32),
        slots=slots,
        values=len(model.channels),
        least_energy=LEVEL * int(model.channels[0]) * (model.objective == "highest"),
    )
