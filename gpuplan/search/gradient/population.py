"""The arrays of a gradient search, and the twin of kernels/search/gradient/population.cuh.

Replicas come in groups of 16, which lie side by side in the last axis. Sums are whole numbers, so that their
order cannot matter, and each of a CPU's threads adds to its own part of them.
"""

from typing import NamedTuple

import numpy as np

from gpuplan.backend.jit import float32, inline
from gpuplan.backend.philox import philox
from gpuplan.backend.simd import LANES, Lanes, load, store
from gpuplan.backend.structs import Bytes, Floats, Ints, Long, Longs, Mutable, struct
from gpuplan.core.instance import Array

VALUE, MEAN, SQUARE, LAYERS = range(4)
"""Of each parameter: where it stands, and Adam's running means of its gradient and of that one's square."""
UNCHANGED = np.inf
"""The last parameter of a site that stays as it is today, whatever its others say."""
SMOOTH, EXACT, CHANGES, PURCHASES, SPENT, IMPORTANCE, TOTALS = range(7)
"""Of each replica: its smoothed and exact objectives, and what it uses of its limits. Lane 0 has the points'
importance.
"""
COUNTED, PURCHASED, OPTIONAL, UNCHOSEN = range(4)
"""The pools from which changes are chosen: under `most_changes`, under `most_purchases` and the budget, or
by their value alone. The sites of the last stay as they start.
"""
SETTLED: Long = -(2**60)
"""The least value of a change that is never taken back."""
NO_EVENT, MUTATES, ENTERS = range(3)
"""What is to happen to a site in a replica: nothing, a random jump, or its entry into the set of changes."""
PARENT_DRAWS, MUTATION_DRAWS, EVENT_DRAWS, GROWTH_DRAWS, ENTRY_DRAWS, ERROR_DRAWS, OWN_DRAWS = range(7)
"""The streams of random numbers. Those from the last on are the problem's."""
FULL_WEIGHT = 2**28
"""The weight of all points, in fixed point."""
CERTAIN_MUTATION = 2**24
ALWAYS = 2**16
"""The rate of a point that every step visits."""
RUN = 32
"""The parts take the points in turn, in runs of this many."""
VISIT_BLOCK = 64
"""The threads in a block of a kernel that visits points. A step skips most, so larger blocks would idle."""


@struct
class Terms(NamedTuple):
    """What the search has to know of a problem. Objectives and costs are in units of weight.

    The last sites may be switches. A switch has no parameters: it is thrown if it is changed, and the problem
    says what that does to the other sites. Of the purchased switches of one region, one at most is thrown.
    """

    weight: Ints  # [points]
    is_exact: Bytes  # [points] whether it gets no errors
    region: Ints  # [sites] the site with which each one is inherited, and which has their local objective
    mutation_chance: Ints  # [sites]
    movable: Bytes  # [sites]
    least_value: Longs  # [sites] of a change that may stay
    pool: Bytes  # [sites]
    price: Longs  # [switches]
    first_switch: int
    most_changes: int
    change_cost: float
    most_purchases: int = 0
    budget: Long = 0
    offset: Long = 0  # is added to every energy


@struct
class Errors(NamedTuple):
    """Log-normal factors on a gain: their quantiles, in a random order. The first is 1."""

    of_path: Floats
    of_place: Floats


@struct
class Step(NamedTuple):
    """How the steps of one round are taken, and its replicas judged."""

    mean_decay: float
    square_decay: float
    total_rate: float = 0.0  # of all points of all groups
    least_rate: int = 0
    first: Long = 0  # its number in the whole search
    count: int = 0  # type: ignore[assignment]
    sharpness: float = 1.0  # one over the narrowest replica's smoothing, in nepers
    survey_sharpness: float = 1.0
    importance_sharpness: float = 1.0
    survey_share: float = 1.0  # of the local objectives, whose rest is that of earlier surveys
    learning_rate_db: float = 0.0  # of the narrowest replica
    is_rounded: int = 0  # whether settings lie on the steps of their rules
    holds_best: int = 0  # whether the best plan so far yields only to one as good


@struct
class Generation(NamedTuple):
    """One turn of crossover, or of choosing the changes."""

    number: int = 0  # for random draws
    offspring: int = 0  # so many at the end of the ranking get new plans, or new changes
    mutates: int = 0
    prunings: int = 0  # that are left until no replica has too many changes; 0 to take in more
    rivals: int = 0  # so many at the end of the ranking start again
    buys: int = 0  # whether offspring try other purchases, or else have those of the best replica


@struct
class Population(NamedTuple):
    parameters: Mutable[Floats]  # [groups, sites, 3 layers, width, 16]
    parents: Floats  # the same, before a crossover
    settings: Mutable[Floats]  # [groups, sites, width, 16] what the values stand for
    gradient: Mutable[Ints]  # [parts, groups, sites, width, 16]
    local_objective: Mutable[Ints]  # [parts, groups, sites, 16] the smoothed objective around each site
    change_value: Mutable[Longs]  # [parts, groups, sites, 16] what each change gains, made or not
    rivals: Floats  # [replicas / 2, sites, width] starts that wait for a greedy set of changes
    rank_key: Mutable[Longs]  # [replicas, sites] for choosing the changes
    event: Mutable[Bytes]  # [groups, sites, 16]
    totals: Mutable[Longs]  # [parts, groups, 6, 16]
    importance: Mutable[Ints]  # [groups, points] the weight, less where no replica is near the threshold
    rate_per_importance: Mutable[Floats]  # [1]
    energy: Mutable[Longs]  # [replicas] minus the smoothed objective
    best_energy: Mutable[Longs]  # [1] minus the exact objective of ...
    best_plan: Mutable[Floats]  # [sites, width]
    temperature_ratio: Floats  # [groups, 16] each replica's smoothing over the narrowest
    ranking: Ints  # [replicas] see `Rungs`
    place: Ints
    terms: Terms
    errors: Errors
    step: Step
    generation: Generation
    seed: Long
    sites: int
    width: int  # the parameters of a site
    places: int
    points: int  # each place so many times over, under other errors
    replicas: int
    groups: int
    parts: int


@inline
def share_of(population: Population, count: int, start: int, stop: int) -> range:
    """Of so many items, those of the parts `start` to `stop`."""
    return range(count * start // population.parts, count * stop // population.parts)


@inline
def runs_of(population: Population, part: int) -> range:
    return range(part * RUN, population.points, population.parts * RUN)


@inline
def points_of(population: Population, run: int) -> range:
    return range(run, min(run + RUN, population.points))


@inline
def is_changed(population: Population, group: int, site: int) -> Lanes:
    return load(population.parameters[group, site, VALUE], (population.width - 1) * LANES) < UNCHANGED


@inline
def is_tried(population: Population, site: int) -> bool:
    """Whether this weighing gives its value even where it is not changed."""
    terms, generation = population.terms, population.generation
    may_enter = terms.pool[site] != PURCHASED or generation.buys
    return bool(site >= terms.first_switch and generation.prunings == 1 and may_enter)


@inline
def sharpness_of(population: Population, group: int) -> Lanes:
    return population.step.sharpness / load(population.temperature_ratio, group * LANES)


@inline
def take_sum(population: Population, sums: Array, group: int, at: int) -> Lanes:
    """Over all parts, which it clears."""
    total = zero = load(sums[0, group], at) * 0
    for part in range(population.parts):
        total += load(sums[part, group], at)
        store(sums[part, group], at, zero)
    return total


@inline
def is_offspring(population: Population, replica: int) -> bool:
    if replica >= population.replicas:
        return False
    return bool(population.place[replica] >= population.replicas - population.generation.offspring)


@inline
def draws_of(population: Population, site: int, replica: int, stream: int) -> tuple[int, int, int, int]:
    return philox(population.seed, population.generation.number, site, replica, stream)


@inline
def take_event(population: Population, site: int, replica: int) -> int:
    event: int = population.event[replica // LANES, site, replica % LANES]
    population.event[replica // LANES, site, replica % LANES] = NO_EVENT
    return event


@inline
def unit_interval(word: int) -> float:
    """A random word as a float32 from 0 to 1."""
    return float32(word >> 8) * float32(2.0**-24)
