"""The arrays that the chains work on."""

from typing import NamedTuple, TypeAlias

from gpuplan.backend.structs import Bytes, Double, Doubles, Floats, Ints, Long, Longs, Mutable, struct
from gpuplan.search import metropolis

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


@struct
class Packed(NamedTuple):
    capacity: Longs  # [sites], as are all loads, weights and costs
    site_cost: Longs
    kept: Bytes  # [sites]: it must stay open
    site_xy: Doubles  # [sites, 2]
    demand: Longs
    weight: Longs
    user_xy: Doubles
    first_link: Ints  # [sites + 1]. A site's links come nearest first where it is `spaced`, else best first
    link_site: Ints
    link_user: Ints
    link_cost: Longs
    link_m: Doubles
    first_choice: Ints  # [users + 1]
    choice: Ints  # the links, user by user, the cheapest first
    gain: Floats  # [2 * GAIN_STEPS + 1]: the threshold times the antenna's gain, by pseudo-angle
    sites: int
    users: int
    most_open: int
    ranking: int
    spaced: int  # overlap or taper applies
    listens: int  # C/I applies
    overlap: Double
    taper: Double
    min_load: Long
    penalty_offset: Long  # added to any load out of bounds, so that the smallest counts
    spare: Long
    least_room: Long  # the demand that must be carried, where all must be and can be
    rank_offset: Long
    site_temperature: float  # how much hotter sites move than users
    load_price: int  # each price's natural size
    lost_price: int
    least_lost_price: int
    journal_size: int


@struct
class State(NamedTuple):
    plan: Mutable[Ints]  # [replicas, HEAD + sites + users]
    best_plan: Mutable[Ints]
    energy: Mutable[Longs]
    best_energy: Mutable[Longs]
    offer: Mutable[Ints]  # as `plan`: a mate's
    totals: Mutable[Longs]  # [replicas, TOTALS]
    place: Mutable[Ints]  # [replicas, sites]: where each stands in the plan
    load: Mutable[Longs]  # [replicas, sites]
    farthest: Mutable[Ints]  # [replicas, sites]: a link, or -1
    heard: Mutable[Longs]  # [replicas, users]
    workspace: Mutable[Ints]  # [replicas, sites]: `farthest` before a move, or which sites an offer opens
    stamp: Mutable[Ints]  # [replicas, sites]: the last move that repaired it
    # [replicas, journal_size, 2]: a user and the link that it left, or a site's complement
    journal: Mutable[Ints]


Job: TypeAlias = metropolis.Job[Packed, State]
