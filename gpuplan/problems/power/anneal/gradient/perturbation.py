"""The twin of kernels/power/gradient/perturbation.cu, which describes it. A lane is a replica."""

from gpuplan.backend.jit import float32, inline, jit
from gpuplan.backend.simd import LANES
from gpuplan.core.instance import DIRECTIONS, Array
from gpuplan.problems.power.anneal.gradient.layout import DELAY, FADE_DB, IS_DUE, SWITCHES, Job
from gpuplan.problems.power.anneal.gradient.settings import set_settings
from gpuplan.problems.power.anneal.gradient.shapes import includes_power, settle
from gpuplan.problems.power.changes import OF_DELAY, OF_DIAGRAM, OF_POWER
from gpuplan.search.gradient.population import (
    ENTERS,
    EVENT_DRAWS,
    MUTATES,
    NO_EVENT,
    UNCHANGED,
    VALUE,
    draws_of,
    share_of,
    take_event,
    unit_interval,
)

_JUMP_DB = 15.0
_JUMP_SCATTER_DB = 10.0
_ENTRY_RANGE_DB = 24.0
_ANY_DEPTH_DB = 40.0  # of a given shape
_ENTRY_UP = 0.25  # the share of that range that lies above today's diagram

# The bits of a random word that decide a mutation, and those that decide an entry.
_MOVES_DELAY, _GOES_UP, _KEEPS_DIAGRAM = 0b1, 0b10, 0b100
_SHIFTS, _ANY_DELAY, _ANY_POWER = 0b1, 0b110, 0b111000
_KEEPS_ANTENNA, _BUYS_ANY_DELAY = 0b11000000, 0b100000000


@inline
def _within(job: Job, site: int, direction: int, level_db: float, below_db: float) -> float:
    """A given shape must not be clipped, so `settle` bounds its level."""
    if job.retrofit.first_shape:
        return level_db
    return min(
        max(level_db, float32(job.bounds.floor_db) - float32(below_db)),
        job.bounds.ceiling_db[site, direction],
    )


@inline
def _mutate(job: Job, site: int, value: Array, kind: int, size: int) -> None:
    bounds, share = job.bounds, float32(2) * unit_interval(size) - float32(1)
    if bounds.delay_range_us > 0 and kind & _MOVES_DELAY:
        most_us = float32(bounds.delay_range_us)
        value[DELAY] = min(max(value[DELAY] + share * float32(bounds.jump_us), -most_us), most_us)
        if kind & _KEEPS_DIAGRAM:
            return
    shift_db = float32(_JUMP_DB if kind & _GOES_UP else -_JUMP_DB) + share * float32(_JUMP_SCATTER_DB)
    for direction in range(DIRECTIONS):
        value[direction] = _within(job, site, direction, value[direction] + shift_db, FADE_DB)


@inline
def _enter(job: Job, site: int, value: Array, kind: int, size: int, delay: int) -> None:
    bounds = job.bounds
    shift_db = (
        (float32(_ENTRY_UP) - unit_interval(size)) * float32(_ENTRY_RANGE_DB)
        if kind & _SHIFTS
        else float32(0)
    )
    off_db = float32(bounds.floor_db) - float32(
        FADE_DB + _ANY_DEPTH_DB if job.retrofit.first_shape else FADE_DB
    )
    for direction in range(DIRECTIONS):
        level_db = _within(job, site, direction, bounds.entry_db[site, direction] + shift_db, 0.0)
        value[direction] = level_db if kind & _ANY_POWER else off_db
    share = float32(2) * unit_interval(delay) - float32(1)
    value[DELAY] = share * float32(bounds.jump_us) if kind & _ANY_DELAY else 0


@inline
def _is_newly_bought(job: Job, site: int, replica: int, kind: int) -> bool:
    """The engine throws a switch by setting it to 0."""
    row = job.retrofit.switch_row[site, kind]
    if row < 0 or job.population.parameters[replica // LANES, row, VALUE, DELAY, replica % LANES] != 0:
        return False
    job.population.parameters[replica // LANES, row, VALUE, DELAY, replica % LANES] = 1
    return True


@inline
def _take_up_purchases(job: Job, site: int, replica: int, value: Array, kind: int, delay: int) -> None:
    """A site that buys anything is changed, and a delay often starts anywhere."""
    for switch in range(SWITCHES):
        if _is_newly_bought(job, site, replica, switch):
            value[DELAY] = value[DELAY] if value[DELAY] < UNCHANGED else 0
            if switch == OF_DIAGRAM and includes_power(job, site):
                of_power = job.retrofit.switch_row[site, OF_POWER]
                job.population.parameters[replica // LANES, of_power, VALUE, DELAY, replica % LANES] = 1
            if switch == OF_DELAY and kind & _BUYS_ANY_DELAY:
                value[DELAY] = (float32(2) * unit_interval(delay) - float32(1)) * float32(job.bounds.jump_us)


@inline
def _perturb(job: Job, site: int, replica: int) -> None:
    population, retrofit, (group, lane) = job.population, job.retrofit, divmod(replica, LANES)
    event = take_event(population, site, replica)
    if event == NO_EVENT and not retrofit.first_shape:
        return
    value = population.parameters[group, site, VALUE, :, lane]
    kind, size, delay, _ = draws_of(population, site, replica, EVENT_DRAWS)
    if event == MUTATES and retrofit.first_antenna and not kind & _KEEPS_ANTENNA:
        population.parameters[group, retrofit.first_antenna + site, VALUE, IS_DUE, lane] = 1
    elif event == MUTATES:
        _mutate(job, site, value, kind, size)
    elif event == ENTERS:
        _enter(job, site, value, kind, size, delay)
    if retrofit.first_shape:
        _take_up_purchases(job, site, replica, value, kind, delay)


@jit
def perturb_sites(start: int, stop: int, job: Job) -> None:
    population = job.population
    for site in share_of(population, job.bounds.sites, start, stop):
        for replica in range(population.groups * LANES):
            _perturb(job, site, replica)
        for group in range(population.groups):
            if job.retrofit.first_shape:
                settle(job, group, site, 1.0)
            else:
                set_settings(job, group, site)
