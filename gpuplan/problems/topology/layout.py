"""The arrays that the chains work on.

A hub is an RNC, an MSC or an SGSN, in that order. A kit is a node B's type with its trunks; kit 0 is none.
Amounts and costs are int64.
"""

from typing import NamedTuple, TypeAlias

from gpuplan.backend.structs import Bytes, Floats, Ints, Long, Longs, Mutable, struct
from gpuplan.search import metropolis

CIRCUITS, DATA, TRAFFIC, LOADS = range(4)
"""What is carried. Each is also the kind of hub whose capacity it fills: MSC, SGSN and RNC."""
TYPE, NEEDS, TRUNKS, PRICE, ENDS, PER_KM, KIT = range(LOADS, LOADS + 7)
"""A kit's columns, after its three capacities. NEEDS is the least `signal` that it hears."""
CAPACITY, DOWN, UP, GEAR_PRICE, GEAR = range(5)
"""The columns of a hub's type."""
CORE_ENDS, CORE_PER_KM, CORE = range(1, 4)
"""Those of a DS-3 and of a GE, after CAPACITY."""
COUNT, EXCESS, FITTED, CHARGE, TALLIES = range(LOADS, LOADS + 5)
"""A site's tallies, after its loads. COUNT is the points that a node B cannot hear, or the trunks into a hub.
"""
PENALTY, HEAD = range(2)
"""A plan starts with the price of excess, as the bits of a float32. Then come its slots: each point's node B,
each node B's kit, each node B's RNC, each RNC's MSC and each RNC's SGSN."""
COST, EXCESSES, OVER, ENTRIES, TOTALS = range(5)
"""A chain's totals. OVER is the excess of all uplinks, and ENTRIES the journal's length."""
UNIT: Long = 1024
PENALTY_OFFSET: Long = 128
"""The excess that is one mean point, and what is added to any, so that the smallest counts."""
UPLINK: Long = 2**29
IDLE = 2**56
"""The load that a node B bears, and the headroom of a site with none."""


@struct
class Packed(NamedTuple):
    demand: Longs  # [points, LOADS]
    burden: Floats  # [points]: its uplink load at its own server
    gain: Floats  # [points, nodebs], as a share of the point's strongest
    signal: Bytes  # [points, nodebs]: how many of the types' sensitivities it meets
    first_choice: Ints  # [points + 1]
    choice: Ints  # the node B sites that could hear each point, the strongest first
    near: Ints  # [nodebs, reach]: the points that like each site best
    kit: Longs  # [kits, KIT]
    first_gear: Ints  # [LOADS + 1], by kind
    gear: Longs  # [types of hub, GEAR]
    core: Longs  # [2, CORE]
    kind: Ints  # [hubs]
    installed: Ints  # [nodebs + hubs]
    km: Floats  # [nodebs + rncs, hubs]
    per_unit: Floats  # [LOADS + 1]: the excess of one unit of each load, and of the uplink's
    points: int
    nodebs: int
    rncs: int
    mscs: int
    hubs: int
    kits: int
    reach: int
    penalty: int  # the natural price of excess
    journal_size: int


@struct
class State(NamedTuple):
    plan: Mutable[Ints]  # [replicas, HEAD + points + 2 * nodebs + 2 * rncs]
    best_plan: Mutable[Ints]
    energy: Mutable[Longs]
    best_energy: Mutable[Longs]
    totals: Mutable[Longs]  # [replicas, TOTALS]
    tallies: Mutable[Longs]  # [replicas, nodebs + hubs, TALLIES]
    headroom: Mutable[Longs]  # [replicas, nodebs]
    members: Mutable[Longs]  # [replicas, nodebs, words]: a bit for each point
    journal: Mutable[Ints]  # [replicas, journal_size, 2]: a slot, and what it held


Job: TypeAlias = metropolis.Job[Packed, State]
