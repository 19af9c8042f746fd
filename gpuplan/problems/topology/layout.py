"""The arrays that the chains work on. The named tuples mirror the structs of kernels/topology_ledger.cuh.

A hub is an RNC, an MSC or an SGSN, in that order. A kit is a node B's type with its trunks; kit 0 is none.
Amounts and costs are int64.
"""

from typing import NamedTuple, TypeAlias

from gpuplan.instance import Array
from gpuplan.search.team_twin import TeamJob

CIRCUITS, DATA, TRAFFIC, LOADS = range(4)
"""What is carried. Each is also the kind of hub whose capacity it fills: MSC, SGSN and RNC."""
TYPE, NEEDS, TRUNKS, PRICE, ENDS, PER_KM, KIT = range(LOADS, LOADS + 7)
"""A kit's columns, after its three capacities. NEEDS is the least `signal` that it hears."""
CAPACITY, DOWN, UP, GEAR_PRICE, GEAR = range(5)
"""The columns of a hub's type."""
CORE_ENDS, CORE_PER_KM, CORE = range(1, 4)
"""Those of a DS-3 and of a GE, after CAPACITY."""
COUNT, EXCESS, FITTED, CHARGE, BOOK = range(LOADS, LOADS + 5)
"""A site's books, after its loads. COUNT is the points that a node B cannot hear, or the trunks into a hub.
"""
PENALTY, HEAD = range(2)
"""A plan starts with the price of excess, as the bits of a float32. Then come its slots: each point's node B,
each node B's kit, each node B's RNC, each RNC's MSC and each RNC's SGSN."""
COST, EXCESSES, OVER, ENTRIES, TOTALS = range(5)
"""A chain's totals. OVER is the excess of all uplinks, and ENTRIES the journal's length."""
UNIT, JOLT = 1024, 128
"""The excess that is one mean point, and what is added to any, so that the smallest is felt."""
UPLINK, IDLE = 2**29, 2**56
"""The load that a node B bears, and the headroom of a site with none."""


class Network(NamedTuple):
    demand: Array  # [points, LOADS]
    burden: Array  # float32 [points]: its uplink load at its own server
    gain: Array  # float32 [points, nodebs], as a share of the point's strongest
    signal: Array  # uint8 [points, nodebs]: how many of the types' sensitivities it meets
    first_choice: Array  # [points + 1]
    choice: Array  # the node B sites that could hear each point, the strongest first
    near: Array  # [nodebs, reach]: the points that like each site best
    kit: Array  # [kits, KIT]
    first_gear: Array  # [LOADS + 1], by kind
    gear: Array  # [types of hub, GEAR]
    core: Array  # [2, CORE]
    kind: Array  # [hubs]
    installed: Array  # [nodebs + hubs]
    km: Array  # float32 [nodebs + rncs, hubs]
    per_unit: Array  # float32 [LOADS + 1]: the excess of one unit of each load, and of the uplink's
    points: int
    nodebs: int
    rncs: int
    mscs: int
    hubs: int
    kits: int
    reach: int
    penalty: int  # the natural price of excess
    journal_size: int


class State(NamedTuple):
    plan: Array  # int32 [replicas, HEAD + points + 2 * nodebs + 2 * rncs]
    best_plan: Array
    energy: Array
    best_energy: Array
    totals: Array  # [replicas, TOTALS]
    books: Array  # [replicas, nodebs + hubs, BOOK]
    headroom: Array  # [replicas, nodebs]
    members: Array  # int64 [replicas, nodebs, words]: a bit for each point
    journal: Array  # int32 [replicas, journal_size, 2]: a slot, and what it held


Job: TypeAlias = TeamJob[Network, State]
