"""The twin of kernels/power/gradient/perturbation.cu, which describes it. A lane is a replica."""

from gpuplan.backend.jit import float32, inline, jit
from gpuplan.backend.simd import LANES
from gpuplan.core.instance import DIRECTIONS, Array
from gpuplan.problems.power.anneal.gradient.layout import DELAY, FADE_DB, Bounds, Job
from gpuplan.problems.power.anneal.gradient.settings import set_settings
from gpuplan.search.gradient.population import (
    EVENT_DRAWS,
    MUTATES,
    NO_EVENT,
    VALUE,
    draws_of,
    share_of,
    take_event,
    unit_interval,
)

_JUMP_DB = 15.0
_JUMP_SCATTER_DB = 10.0
_ENTRY_RANGE_DB = 24.0
_ENTRY_UP = 0.25  # the share of that range that lies above today's diagram

# The bits of a random word that decide a mutation, and those that decide an entry.
_MOVES_DELAY, _GOES_UP, _KEEPS_DIAGRAM = 0b1, 0b10, 0b100
_SHIFTS, _ANY_DELAY, _ANY_POWER = 0b1, 0b110, 0b111000


@inline
def _mutate(bounds: Bounds, site: int, value: Array, kind: int, size: int) -> None:
    share = float32(2) * unit_interval(size) - float32(1)
    if bounds.delay_range_us > 0 and kind & _MOVES_DELAY:
        most_us = float32(bounds.delay_range_us)
        value[DELAY] = min(max(value[DELAY] + share * float32(bounds.jump_us), -most_us), most_us)
        if kind & _KEEPS_DIAGRAM:
            return
    shift_db = float32(_JUMP_DB if kind & _GOES_UP else -_JUMP_DB) + share * float32(_JUMP_SCATTER_DB)
    for direction in range(DIRECTIONS):
        level_db = max(value[direction] + shift_db, float32(bounds.floor_db) - float32(FADE_DB))
        value[direction] = min(level_db, bounds.ceiling_db[site, direction])


@inline
def _enter(bounds: Bounds, site: int, value: Array, kind: int, size: int, delay: int) -> None:
    shift_db = (
        (float32(_ENTRY_UP) - unit_interval(size)) * float32(_ENTRY_RANGE_DB)
        if kind & _SHIFTS
        else float32(0)
    )
    floor_db = float32(bounds.floor_db)
    for direction in range(DIRECTIONS):
        level_db = min(
            max(bounds.entry_db[site, direction] + shift_db, floor_db), bounds.ceiling_db[site, direction]
        )
        value[direction] = level_db if kind & _ANY_POWER else floor_db - float32(FADE_DB)
    share = float32(2) * unit_interval(delay) - float32(1)
    value[DELAY] = share * float32(bounds.jump_us) if kind & _ANY_DELAY else 0


@inline
def _perturb(job: Job, site: int, replica: int) -> None:
    population = job.population
    event = take_event(population, site, replica)
    if event != NO_EVENT:
        value = population.parameters[replica // LANES, site, VALUE, :, replica % LANES]
        kind, size, delay, _ = draws_of(population, site, replica, EVENT_DRAWS)
        if event == MUTATES:
            _mutate(job.bounds, site, value, kind, size)
        else:
            _enter(job.bounds, site, value, kind, size, delay)


@jit
def perturb_sites(start: int, stop: int, job: Job) -> None:
    population = job.population
    for site in share_of(population, population.sites, start, stop):
        for replica in range(population.replicas):
            _perturb(job, site, replica)
        for group in range(population.groups):
            set_settings(job, group, site)
