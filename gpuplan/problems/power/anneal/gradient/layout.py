"""The arrays of the gradient search."""

from typing import NamedTuple

import numpy as np

from gpuplan.backend.structs import Bytes, Floats, Ints, Long, Longs, Mutable, struct
from gpuplan.core.instance import DIRECTIONS, Array
from gpuplan.problems.power.anneal.gradient.receptions import Reception, Receptions
from gpuplan.problems.power.reception import spread_of
from gpuplan.problems.power.rules import Rules

DELAY, KNOBS = DIRECTIONS, DIRECTIONS + 1
"""A site's knobs are its power in each direction, in dB from its maximum, and then its added delay."""
UNCHANGED = np.inf
"""The delay of a site that stays as it is today, whatever its other knobs say."""
BILL, CHANGES, TALLIES = range(3)
VALUE, MEAN, SQUARE, LAYERS = range(4)
"""Of each knob: where it stands, and Adam's running means of its slope and of that slope's square."""
SMOOTH, COVERED, INTEREST, TOTALS = range(4)
NOMINAL, STRONGEST, EARLIEST = range(3)
"""Who opens a point's windows: its first links, its strongest signals as sent, or the earliest strong one."""
PARENTS = 4
FADE_DB = 12
"""How far a whole diagram may sink below the lowest power. From halfway on, its site counts as off."""
FULL_WEIGHT = 2**28
"""The weight of all points, in fixed point."""
ALWAYS = 2**16
"""The pace of a point that every step visits."""
RUN = 32
"""The parts of a job take the points in turn, in runs of this many."""

_TOP_GAIN = 2.0**24
_LEAST_GAIN, _MOST_GAIN = 2.0**-30, 2.0**50


@struct
class Network(NamedTuple):
    """Each point's links in a row, the strongest at full power first. Gains are in the point's scale."""

    first_link: Ints  # [points + 1]
    site: Ints  # [links]
    direction: Bytes  # [links]
    wanted_gain: Floats  # [links] the mean at full power, over the threshold
    harmful_gain: Floats  # [links] the mean at full power
    delay_us: Floats  # [links] after the point's first link
    noise: Floats  # [points]
    weight: Ints  # [points]
    windows: Ints  # [points]
    shift_us: Floats  # [sites] see networks.py
    points: int
    sync: int
    sync_ratio: float  # the earliest signal opens a window if it has this share of the strongest
    excess: float  # the logarithm of a sum has the variance ln(1 + excess * its squares / its mean^2)
    quantile: float  # the standard deviations of margin that cover a point


@struct
class Window(NamedTuple):
    """A signal's wanted share is the square of a trapezium over its distance from the window's centre."""

    half_us: float  # from the opener to the centre
    apex: float  # where the trapezium's sides would meet
    steepness: float  # a microsecond
    cut_us: float  # nothing further off is wanted


@struct
class Bounds(NamedTuple):
    ceiling_db: Floats  # [sites, 36]
    fixed: Bytes  # [sites]
    fixed_power: Floats  # [sites, 36] as a share of the maximum
    today_power: Floats
    sites: int
    floor_db: float
    adjacent_db: float
    spread_db: float
    bend_db: float
    delay_range_us: float
    delay_step_us: float


@struct
class Guards(NamedTuple):
    """Protected points, with their links by point and by knob. A load is reception over the limit."""

    first_link: Ints  # [guards + 1]
    knob: Ints  # [links] among those of all sites
    gain: Floats  # [links] the load at full power
    first_of_knob: Ints  # [sites * 37 + 1]
    guard: Ints  # [links]
    knob_gain: Floats  # [links]
    count: int  # type: ignore[assignment]
    fine: float  # for each neper of load above 1, on top of the price


@struct
class Costs(NamedTuple):
    """In units of weight."""

    of_power: Floats  # [sites] for full power in one direction
    of_change: float
    owed: Long  # what the required points weigh beyond their people
    apply: int  # 0 if there are neither costs nor guards, and changes do not count


@struct
class Choice(NamedTuple):
    """One turn of choosing the sites that change."""

    movable: Bytes  # [sites]
    entry_db: Floats  # [sites, 36] the diagram that a newly changed site starts from
    least_worth: Floats  # [sites] of a change that may stay; negative for one that is settled
    most: int
    elite: int = 0  # so many at the top of the ranking take no new sites
    prunings: int = 0  # that are left until no replica has too many; 0 to take new sites
    turn: int = 0


@struct
class State(NamedTuple):
    """Sums are whole numbers, so that their order cannot matter. Each of a CPU's threads adds to its own
    part.
    """

    # [groups, sites, 3, 37, 16] the value, and the running means of its slope and square
    knobs: Mutable[Floats]
    # [groups, sites, 37, 16] what the knobs stand for: shares of the maximum, and the delay
    sent: Mutable[Floats]
    slope: Mutable[Ints]  # [parts, groups, sites, 37, 16]
    interest: Mutable[Ints]  # [groups, points] the weight, less where no replica is near the threshold
    credit: Mutable[Ints]  # [parts, groups, sites, 16] the smoothed coverage around each site
    totals: Mutable[Ints]  # [parts, groups, 3, 16] smoothed coverage, true coverage, and interest in lane 0
    pace_per_interest: Mutable[Floats]  # [1]
    energy: Mutable[Longs]  # [replicas] minus the smoothed coverage
    best_energy: Mutable[Longs]  # [1] costs less the true coverage of ...
    best_plan: Mutable[Floats]  # [sites, 37]
    price: Mutable[Floats]  # [groups, guards, 16] weight for a neper of load: the limit's Lagrange multiplier
    pull: Mutable[Floats]  # [groups, guards, 16] the slope of its penalty by its load
    load: Mutable[Floats]  # [groups, guards, 16] at the last survey
    tallies: Mutable[Longs]  # [groups, 2, 16] costs and penalties, and changed sites
    worth: Mutable[Ints]  # [parts, groups, sites, 16] the smoothed coverage that hangs on each site's change
    merit: Mutable[Floats]  # [groups, sites, 16] the lowest are pruned or taken first


@struct
class Stride(NamedTuple):
    """How the steps of one round are taken."""

    warmth: Floats  # [groups, 16] the width of each replica's smoothing over the narrowest
    sharpness: float = 1.0  # one over the narrowest width, in nepers
    rate_db: float = 0.0  # at the narrowest width
    delay_us_per_db: float = 0.0  # 0 while delays stand still
    total_pace: float = 0.0  # of all points of all groups
    least_pace: int = ALWAYS
    survey_sharpness: float = 1.0
    interest_sharpness: float = 1.0
    snaps: int = 0  # whether a site below its lowest power sends that, or nothing
    step_db: float = 0.0  # unless 0, sites send the nearest of such steps
    holds_best: int = 0  # whether the best plan so far yields only to one as good


@struct
class Brood(NamedTuple):
    elder_knobs: Floats  # as `knobs`
    ranking: Ints  # [replicas] see `Rungs`
    place: Ints
    restarts: int  # so many at the end of the ranking get new plans
    kick_chance: Ints  # [sites] in units of 2^-24
    kick_us: float
    kicks: int
    generation: int


@struct
class Job(NamedTuple):
    network: Network
    window: Window  # for slopes, which a hard guard interval would not give
    true_window: Window
    bounds: Bounds
    guards: Guards
    costs: Costs
    choice: Choice
    state: State
    stride: Stride
    brood: Brood
    seed: Long
    replicas: int
    groups: int
    parts: int
    first_step: Long
    steps: int


def packed(receptions: Receptions, weight: Array, rules: Rules, shift_us: Array) -> Network:
    """In float32, each point in a scale of its own, so that squares neither overflow nor vanish."""
    weight, points, links = weight[receptions.point], len(receptions.point), receptions.first_link[-1]
    network = Network(
        first_link=receptions.first_link.astype(np.int32),
        site=np.empty(links, np.int32),
        direction=np.empty(links, np.uint8),
        wanted_gain=np.empty(links, np.float32),
        harmful_gain=np.empty(links, np.float32),
        delay_us=np.empty(links, np.float32),
        noise=np.empty(points, np.float32),
        weight=np.maximum(np.rint(weight * (FULL_WEIGHT / (weight.sum() or 1))), 1).astype(np.int32),
        windows=np.empty(points, np.int32),
        shift_us=shift_us.astype(np.float32),
        points=points,
        sync={"nominal": NOMINAL, "first": EARLIEST}.get(rules.sync, STRONGEST),
        sync_ratio=10 ** (-rules.sync_db / 10),
        excess=spread_of(rules).excess,
        quantile=rules.quantile,
    )
    for reception in receptions:
        _fill(network, reception)
    return network


def _fill(network: Network, reception: Reception) -> None:
    counts, first = np.diff(reception.first_link), reception.first_link[:-1]
    first_point = int(np.searchsorted(network.first_link, np.int32(reception.links_before)))
    points = slice(first_point, first_point + len(first))
    links = slice(reception.links_before, reception.links_before + len(reception.site))
    scale = _TOP_GAIN / reception.wanted_gain[first]
    network.site[links], network.direction[links] = reception.site, reception.direction
    for name in ("wanted_gain", "harmful_gain"):
        scaled = getattr(reception, name) * scale.repeat(counts)
        getattr(network, name)[links] = np.where(scaled < _LEAST_GAIN, 0, np.minimum(scaled, _MOST_GAIN))
    network.delay_us[links] = reception.delay_us - reception.delay_us[first].repeat(counts)
    network.noise[points], network.windows[points] = scale.clip(_LEAST_GAIN, _MOST_GAIN), reception.windows
