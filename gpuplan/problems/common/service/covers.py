"""GUB cover inequalities: the first ones, and their separation at fractional and at whole solutions.

A cover holds some of an option's wanted units at or below a level, and some of its interferers at or above
one. With every other term at its most helpful, the margin is then negative. So the option is not taken, or
some unit leaves its place.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from gpuplan.backend.jit import inline, jit
from gpuplan.core.instance import Array
from gpuplan.problems.common.links import runs
from gpuplan.problems.common.service.model import Service, margins

_LEAST_VIOLATION = 1e-3
_GOLDEN = (math.sqrt(5) - 1) / 2
_OPTIONS_BETWEEN_CLOCKS = 256


class Covers(NamedTuple):
    option: Array  # [covers]
    cover: Array  # [entries]
    term: Array
    level: Array


def most_helpful(service: Service) -> Array:
    """[terms]: the level of each that is not held."""
    return np.where(service.gain > 0, service.ceiling[service.unit], 0)


def first_covers(service: Service, levels: Array, deadline: float) -> list[Covers]:
    """Those that hold an option's strongest unit and at most one interferer, less those that others imply."""
    if not len(service.gain):
        return []
    options = np.flatnonzero(np.diff(service.first_term))
    main = np.zeros(len(service.base), np.int64)
    main[options] = np.lexsort((-service.gain, service.option))[service.first_term[options]]
    options = options[service.gain[main[options]] > 0]
    sent = service.power[most_helpful(service)]
    sent[main[options]] = 0
    rest, usable = margins(service, sent), np.append(0, levels)
    rivals = np.flatnonzero((service.gain < 0) & np.isin(service.option, options))
    denies_at = np.searchsorted(usable, service.ceiling[service.unit[rivals]], "right")
    found = []
    for level in usable[::-1]:
        room = rest + service.gain[main] * service.power[level]
        short, options = options[room[options] < 0], options[room[options] >= 0]
        found.append(Covers(short, np.arange(len(short)), main[short], np.full(len(short), level)))
        alive = room[service.option[rivals]] >= 0
        rivals, before = rivals[alive], denies_at[alive]
        bearable = room[service.option[rivals]] / -service.gain[rivals] * (1 + 1e-12)
        denies_at = np.minimum(np.searchsorted(service.power[usable], bearable, "right"), before)
        term, least = rivals[denies_at < before], usable[denies_at[denies_at < before]]
        option, index = service.option[term], np.tile(np.arange(len(term)), 2)
        found.append(
            Covers(option, index, np.r_[main[option], term], np.r_[np.full(len(term), level), least])
        )
        if time.perf_counter() > deadline:
            break
    return found


def violated_covers(service: Service, taken: Array, at_least: Array, deadline: float) -> Covers:
    """The Lagrangian heuristic, at a fractional solution. `at_least` is [units, levels + 2]."""
    free, options = most_helpful(service), np.flatnonzero(taken > _LEAST_VIOLATION)
    held, found = free.copy(), np.zeros(len(taken), bool)
    for first in range(0, len(options), _OPTIONS_BETWEEN_CLOCKS):
        if time.perf_counter() < deadline:
            _separate(
                service, options[first : first + _OPTIONS_BETWEEN_CLOCKS], taken, at_least, free, held, found
            )
    return _covers(service, np.flatnonzero(found), free, held)


def denying_covers(service: Service, options: Array, level: Array) -> Covers:
    """A cover with the fewest units, for each of some options that whole levels deny."""
    free = most_helpful(service)
    terms = runs(service.first_term[options], np.diff(service.first_term)[options])
    loss = service.gain[terms] * (service.power[free[terms]] - service.power[level[service.unit[terms]]])
    held = free.copy()
    _hold_fewest(service, terms[np.lexsort((-loss, service.option[terms]))], level, free, held)
    return _covers(service, options, free, held)


def _covers(service: Service, options: Array, free: Array, held: Array) -> Covers:
    term = np.flatnonzero((held != free) & np.isin(service.option, options))
    return Covers(options, np.searchsorted(options, service.option[term]), term, held[term])


@inline
def _margin(service: Service, option: int, held: Array) -> float:
    total = 0.0
    for term in range(service.first_term[option], service.first_term[option + 1]):
        total += service.gain[term] * service.power[held[term]]
    return float(service.base[option] + total)


@inline
def _loosen(service: Service, option: int, free: Array, held: Array) -> None:
    """Let each unit go as far as the cover still denies, which makes the inequality stronger."""
    for term in range(service.first_term[option], service.first_term[option + 1]):
        step = 1 if service.gain[term] > 0 else -1
        while held[term] != free[term]:
            held[term] += step
            if _margin(service, option, held) >= 0:
                held[term] -= step
                break


@jit
def _hold_fewest(service: Service, terms: Array, level: Array, free: Array, held: Array) -> None:
    """`terms` come option by option, the most harmful first."""
    done = -1
    for term in terms:
        option = service.option[term]
        if option != done:
            held[term] = level[service.unit[term]]
            if _margin(service, option, held) < 0:
                _loosen(service, option, free, held)
                done = option


@inline
def _relax(
    service: Service, option: int, price: float, need: float, at_least: Array, free: Array, held: Array
) -> tuple[float, float]:
    """With a price on denial, each term picks its level alone. Returns the dual value, and the slack."""
    dual, total = price, 0.0
    for term in range(service.first_term[option], service.first_term[option + 1]):
        unit, gain, best, own = service.unit[term], service.gain[term], 0.0, 0.0
        held[term] = free[term]
        for level in range(service.ceiling[unit] + 1):
            slack = at_least[unit, level + 1] if gain > 0 else 1 - at_least[unit, level]
            loss = min(gain * (service.power[free[term]] - service.power[level]) / need, 1.000001)
            if slack - price * loss < best:
                best, own, held[term] = slack - price * loss, slack, level
        dual, total = dual + best, total + own
    return dual, total


@jit
def _separate(
    service: Service, options: Array, taken: Array, at_least: Array, free: Array, held: Array, found: Array
) -> None:
    """Golden-section search for the price, on a logarithmic scale. The dual is concave in it."""
    for option in options:
        need = _margin(service, option, free) + 1e-300
        least = taken[option] - _LEAST_VIOLATION
        best_price = 0.0
        low, high, duals = -6.0, 18.0, np.zeros(2)
        for _ in range(14):
            inner = (high - _GOLDEN * (high - low), low + _GOLDEN * (high - low))
            for side in range(2):
                price = math.exp(inner[side])
                duals[side], slack = _relax(service, option, price, need, at_least, free, held)
                if slack < least and _margin(service, option, held) < 0:
                    least, best_price = slack, price
            if max(duals[0], duals[1]) >= least:
                break
            low, high = (inner[0], high) if duals[0] < duals[1] else (low, inner[1])
        if best_price:
            _relax(service, option, best_price, need, at_least, free, held)
            _loosen(service, option, free, held)
            found[option] = True
