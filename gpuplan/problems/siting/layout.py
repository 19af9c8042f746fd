"""The arrays that the chains work on. The named tuples mirror the structs of kernels/siting_ledger.cuh."""

from typing import NamedTuple, TypeAlias

from gpuplan.instance import Array
from gpuplan.search.team_twin import TeamJob

NET, COST, BALANCE = range(3)
"""What ranks a plan: its cost and lost weight together; or, within the spare weight, its cost or least
load.
"""
OPEN, LOAD_PRICE, LOST_PRICE, STREAK, HEAD = range(5)
"""A plan starts with the count of open sites and two prices as the bits of a float32, and for how many sweeps
loads have been out of bounds. Then come all sites, the open ones first, and each user's link or -1."""
SPENT, LOST, MISLOAD, ROOM, FLOOR, ENTRIES, STAMP, TOTALS = range(8)
"""A chain's totals. ROOM is its open capacity, FLOOR the least load that it aims at, ENTRIES its
journal's length.
"""
LOST_OCTAVES, LOAD_OCTAVES = 10, 24
"""How far each price may rise."""
GAIN_STEPS = 16384
CLEAR = 2**30
"""The interference that a user can just bear."""


class Network(NamedTuple):
    capacity: Array  # int64 [sites], as are all loads, weights and costs
    site_cost: Array
    kept: Array  # uint8 [sites]: it must stay open
    site_xy: Array  # float64 [sites, 2]
    demand: Array
    weight: Array
    user_xy: Array
    first_link: Array  # [sites + 1]. A site's links come nearest first where it is `spaced`, else best first
    link_site: Array
    link_user: Array
    link_cost: Array
    link_m: Array  # float64
    first_choice: Array  # [users + 1]
    choice: Array  # the links, user by user, the cheapest first
    gain: Array  # float32 [2 * GAIN_STEPS + 1]: the threshold times the antenna's gain, by pseudo-angle
    sites: int
    users: int
    most_open: int
    ranking: int
    spaced: int  # overlap or taper applies
    listens: int  # C/I applies
    overlap: float
    taper: float
    min_load: int
    jolt: int  # added to any load out of bounds, so that the smallest is felt
    spare: int
    least_room: int  # the demand that must be carried, where all must be and can be
    rank_offset: int
    site_heat: float  # how much hotter sites move than users
    load_price: int  # each price's natural size
    lost_price: int
    least_lost_price: int
    journal_size: int


class State(NamedTuple):
    plan: Array  # int32 [replicas, HEAD + sites + users]
    best_plan: Array
    energy: Array
    best_energy: Array
    totals: Array  # int64 [replicas, TOTALS]
    place: Array  # int32 [replicas, sites]: where each stands in the plan
    load: Array  # int64 [replicas, sites]
    farthest: Array  # int32 [replicas, sites]: a link, or -1
    heard: Array  # int64 [replicas, users]
    stamp: Array  # int32 [replicas, sites]: the last move that mended it
    journal: (
        Array  # int32 [replicas, journal_size, 2]: a user and the link that it left, or a site's complement
    )


Job: TypeAlias = TeamJob[Network, State]
