"""The arrays that `power` adds to those of the gradient search."""

from typing import NamedTuple

import numpy as np

from gpuplan.backend.simd import LANES
from gpuplan.backend.structs import Bytes, Floats, Ints, Longs, Mutable, struct
from gpuplan.core.instance import DIRECTIONS, Array
from gpuplan.problems.power.anneal.gradient.receptions import Reception, Receptions
from gpuplan.problems.power.antennas import AZIMUTH_STEP_DEG, MOST_FACES, PHASE_STEP_DEG
from gpuplan.problems.power.changes import OF_RELAY
from gpuplan.problems.power.reception import spread_of
from gpuplan.problems.power.rules import Rules
from gpuplan.search.gradient.errors import errors_of
from gpuplan.search.gradient.population import Population

DELAY = DIRECTIONS
PARAMETERS = DIRECTIONS + 1
"""A site's are its power in each direction, in dB from its maximum, and then its added delay."""
FIRST_LINKS, NOMINAL, STRONGEST, EARLIEST = range(4)
"""Who opens a point's windows: its strongest signals at full power, which without errors are its first
links; its strongest as they are sent; or the earliest strong one.
"""
FADE_DB = 12.0
"""How far a whole diagram may sink below the lowest power. From halfway on, its site counts as off."""

SWITCHES = OF_RELAY
"""A site has one for each kind of change before that."""
FREE, BARRED = -1, -2
"""In place of a switch: the change may be made without one, or not at all."""
PEAK = DIRECTIONS
"""A site's row of the shape has its new antenna's diagram, and then the level of that or of today's."""
MODEL, ROTATION, IS_NEW, IS_DUE, FIRST_SHARE = range(5)
FIRST_PHASE = FIRST_SHARE + MOST_FACES
"""A site's row of the antenna. It has today's unless `IS_NEW`, and gets a random one if `IS_DUE`."""
ROTATIONS, PHASES = 360 // AZIMUTH_STEP_DEG, 360 // PHASE_STEP_DEG
PADDED_DIRECTIONS = 3 * LANES
INSIDE = -1

_TOP_GAIN = 2.0**24
_LEAST_GAIN, _MOST_GAIN = 2.0**-30, 2.0**50


@struct
class PointLinks(NamedTuple):
    """Each point's links in a row, the strongest at full power first. Gains are in the point's scale."""

    first_link: Ints  # [points + 1]
    site: Ints  # [links]
    direction: Bytes  # [links]
    wanted_gain: Floats  # [links] the mean at full power, over the threshold
    harmful_gain: Floats  # [links] the mean at full power
    delay_us: Floats  # [links] after the point's first link
    noise: Floats  # [points]
    windows: Ints  # [points]
    overspill_of: Ints  # [points] the network whose overspill it is, or INSIDE
    shift_us: Floats  # [sites] see networks.py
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
    cut_us: float  # nothing further off is wanted; never beyond the foot of the sides


@struct
class Bounds(NamedTuple):
    ceiling_db: Floats  # [sites, 36]
    entry_db: Floats  # [sites, 36] the diagram that a newly changed site starts from
    fixed: Bytes  # [sites]
    fixed_power: Floats  # [sites, 36] as a share of the maximum
    today_power: Floats
    power_cost: Floats  # [sites] in units of weight, for full power in one direction
    sites: int  # the population's further rows are those of `Retrofit`
    floor_db: float
    step_db: float
    adjacent_db: float
    spread_db: float
    bend_db: float
    delay_range_us: float
    delay_step_us: float
    jump_us: float  # the furthest that a mutation moves a delay
    has_costs: int  # of watts, changes or broken limits


@struct
class Retrofit(NamedTuple):
    """Which sites may keep their antennas, and what they may buy. Without it, `first_shape` is 0.

    Where a diagram has a given shape, a site's 36 parameters only say what it would rather send. Their mean
    above that shape sets the level, and an antenna is fitted to them.
    """

    switch_row: Ints  # [sites, 3] its row, or FREE or BARRED
    today_shape_db: Floats  # [sites, 36] above today's level; flat for a site that is off
    today_level_db: Floats  # [sites] the step at or below its peak
    cap_db: Floats  # [sites, 36] all of these count from the site's maximum
    may_keep: Bytes  # [sites] whether the price of a diagram also pays for today's at another level
    may_be_off: Bytes  # [sites] or for none
    first_shape: int = 0
    first_antenna: int = 0  # 0 for free diagrams


@struct
class Antennas(NamedTuple):
    """Those on offer. A model from a catalogue is an array of one face."""

    field: Floats  # [models, rotations, faces, 2, 48] real and imaginary; the padding repeats direction 0
    feed: Floats  # [13 shares, phases, 2] a face's complex amplitude
    models: int = 0
    faces: int = 0
    floor: float = 0.0  # of the power, as a share of the peak
    moves: int = 0  # that a fit tries from the antenna at hand
    fresh_moves: int = 0  # and from a random one


@struct
class OverspillLimits(NamedTuple):
    limit: Floats  # [networks] in units of weight
    networks: int = 0
    most_price: float = 0.0  # beyond which the sums would overflow
    penalty: float = 0.0  # for any excess at all


@struct
class Protection(NamedTuple):
    """Protected points, with their links by point and by parameter. A load is reception over the limit."""

    first_link: Ints  # [points + 1]
    parameter: Ints  # [links] among those of all sites
    gain: Floats  # [links] the load at full power
    first_of_parameter: Ints  # [sites * 37 + 1]
    point: Ints  # [links]
    parameter_gain: Floats  # [links]
    points: int
    penalty: float  # for each neper of load above 1, on top of the multiplier


@struct
class Multipliers(NamedTuple):
    """The first three are [groups, protected points, 16]."""

    price: Mutable[Floats]  # weight for a neper of load: the limit's Lagrange multiplier
    by_load: Mutable[Floats]  # the gradient of its penalty by its load
    load: Mutable[Floats]  # at the last survey
    overspill_price: Mutable[Floats]  # [groups, networks, 16] of a person who is served outside
    overspill: Mutable[Longs]  # [parts, groups, networks, 16] their weight


@struct
class Job(NamedTuple):
    population: Population
    links: PointLinks
    bounds: Bounds
    protection: Protection
    retrofit: Retrofit
    antennas: Antennas
    overspill: OverspillLimits
    multipliers: Multipliers
    window: Window  # for gradients, which a hard guard interval would not give
    true_window: Window
    delay_us_per_db: float  # of a step; 0 while delays stand still
    steepest_delay: (
        float  # of one link's gradient: an echo that just leaves the window would drown all others
    )
    may_be_off: int  # whether a site below its lowest power sends that, or nothing
    memory: float = 0.0  # the share that a step keeps of how far the parameters are from a given shape
    leeway: float = 0.0  # the share of that which a new antenna sends, as if it could

    @property
    def parts(self) -> int:
        return self.population.parts

    @property
    def steps(self) -> int:
        return self.population.step.count


def packed(receptions: Receptions, rules: Rules, shift_us: Array, overspill_of: Array) -> PointLinks:
    """In float32, each point in a scale of its own, so that squares neither overflow nor vanish."""
    points, count = len(receptions.point), receptions.first_link[-1]
    links = PointLinks(
        first_link=receptions.first_link.astype(np.int32),
        site=np.empty(count, np.int32),
        direction=np.empty(count, np.uint8),
        wanted_gain=np.empty(count, np.float32),
        harmful_gain=np.empty(count, np.float32),
        delay_us=np.empty(count, np.float32),
        noise=np.empty(points, np.float32),
        windows=np.empty(points, np.int32),
        overspill_of=overspill_of[receptions.point].astype(np.int32),
        shift_us=shift_us.astype(np.float32),
        sync={"nominal": NOMINAL if rules.error_db else FIRST_LINKS, "first": EARLIEST}.get(
            rules.sync, STRONGEST
        ),
        sync_ratio=10 ** (-rules.sync_db / 10),
        excess=spread_of(rules).excess,
        quantile=rules.quantile,
    )
    headroom = float(max(factors.max() for factors in errors_of(rules.error_db, rules.bias_db)))
    for reception in receptions:
        _fill(links, reception, _TOP_GAIN / headroom, _MOST_GAIN / headroom)
    return links


def _fill(links: PointLinks, reception: Reception, top_gain: float, most_gain: float) -> None:
    counts, first = np.diff(reception.first_link), reception.first_link[:-1]
    first_point = int(np.searchsorted(links.first_link, np.int32(reception.links_before)))
    points = slice(first_point, first_point + len(first))
    rows = slice(reception.links_before, reception.links_before + len(reception.site))
    scale = top_gain / reception.wanted_gain[first]
    links.site[rows] = reception.site
    links.direction[rows] = reception.direction
    for name in ("wanted_gain", "harmful_gain"):
        scaled = getattr(reception, name) * scale.repeat(counts)
        getattr(links, name)[rows] = np.where(scaled < _LEAST_GAIN, 0, np.minimum(scaled, most_gain))
    links.delay_us[rows] = reception.delay_us - reception.delay_us[first].repeat(counts)
    links.noise[points] = scale.clip(_LEAST_GAIN, most_gain)
    links.windows[points] = reception.windows


def no_retrofit() -> tuple[Retrofit, Antennas, OverspillLimits]:
    floats, flags = np.zeros(0, np.float32), np.zeros(0, np.uint8)
    diagrams = np.zeros((0, DIRECTIONS), np.float32)
    retrofit = Retrofit(np.zeros((0, SWITCHES), np.int32), diagrams, floats, diagrams, flags, flags)
    return retrofit, Antennas(floats, floats), OverspillLimits(floats)
