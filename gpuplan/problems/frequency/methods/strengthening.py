"""`strengthening`: each uncovered point moves its server and chief interferer a channel further apart.

That takes thousands of solves on a large network. So each is a short tabu search from the last plan.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from pydantic import Field

from gpuplan.backend.jit import inline, int64, jit
from gpuplan.backend.philox import scrambled, sweep_key
from gpuplan.config import Section
from gpuplan.core.instance import Array, Table
from gpuplan.problems.frequency.binary import first_extra_db
from gpuplan.problems.frequency.greedy import by_degree, first_fit
from gpuplan.problems.frequency.model import Model
from gpuplan.search.budget import Budget

_FIRST_PATIENCE, _PATIENCE_GROWTH = 2000, 2  # steps before a band is widened
_STEPS_A_SWEEP, _STEPS_AT_ONCE = 1000, 20_000
_FORBIDDEN = 2**20


class Parameters(Section):
    model_config = Section.model_config | {"extra": "ignore"}

    percent: float = Field(default=20, gt=0, le=100)
    """Of the uncovered points, the worst so many strengthen their constraints."""


class _Constraints(NamedTuple):
    distance: Array  # [sites, sites]
    channel: Array  # [sites]
    shortfall: Array  # [sites, width]: by how many channels in all a site would miss its distances there
    barred_until: Array  # [sites, width]


class _Pass:
    """One run of the report's loop, from its first constraints to a plan that covers."""

    def __init__(self, model: Model, budget: Budget, patience: int, random: np.random.Generator) -> None:
        self.model, self.budget, self.patience, self.random = model, budget, patience, random
        links, sites = model.constraints(first_extra_db(model)), len(model.share)
        self.distance = np.zeros((sites, sites), np.int32)
        self.distance[links["site"], links["other"]] = self.distance[links["other"], links["site"]] = links[
            "distance"
        ]
        # The narrowest band that leaves each site a channel.
        top = int(model.allowed.argmax(axis=1).max())
        self.lowest = min(
            top, int((model.allowed.shape[1] - 1 - model.allowed[:, ::-1].argmax(axis=1)).min())
        )
        self.width = 1 + top - self.lowest
        self.channel = self.lowest + model.allowed[:, self.lowest :].argmax(axis=1).astype(np.int32)

    def run(self, most_span: float) -> bool:
        """Whether it has reached a plan that covers, within the budget and so wide a band."""
        model, share = self.model, self.budget.parameters(Parameters).percent / 100
        while self.width - 1 <= most_span and self.lowest + self.width <= model.allowed.shape[1]:
            if self.budget.is_spent:
                return False
            if not self._solved():
                is_lowered = self.lowest > 0 and self.random.random() < 0.5
                self.lowest, self.width = self.lowest - is_lowered, self.width + 1
            elif not model.shortfall(load := model.loads(self.channel)):
                return True
            else:
                self._strengthen(load, share)
        return False

    def links(self) -> Table:
        site, other = np.nonzero(np.triu(self.distance))
        return {"site": site, "other": other, "distance": self.distance[site, other]}

    def _solved(self) -> bool:
        allowed = self.model.allowed[:, self.lowest : self.lowest + self.width]
        shortfall = np.where(allowed, 0, _FORBIDDEN).astype(np.int32)
        state = _Constraints(self.distance, self.channel - self.lowest, shortfall, np.zeros_like(shortfall))
        _tally(state)
        is_solved, done = False, 0
        while not (is_solved or done >= self.patience or self.budget.is_spent):
            steps = min(_STEPS_AT_ONCE, self.patience - done)
            used = _search(state, done, steps, int(self.random.integers(2**62)))
            self.budget.take(1 + used // _STEPS_A_SWEEP)
            is_solved, done = used < steps, done + used
        self.channel = state.channel + np.int32(self.lowest)
        return is_solved

    def _strengthen(self, load: Array, share: float) -> None:
        model, channel = self.model, self.channel
        uncovered = np.flatnonzero(load > 1)
        uncovered = uncovered[np.argsort(-load[uncovered], kind="stable")]
        needed = np.searchsorted(np.cumsum(model.weight[uncovered]), model.shortfall(load)) + 1
        uncovered = uncovered[: math.ceil(share * needed)]
        server = model.server[uncovered]
        chief = (model.share[:, uncovered] * model.leak[np.abs(channel[:, None] - channel[server])]).argmax(
            axis=0
        )
        self.distance[server, chief] = self.distance[chief, server] = self.distance[server, chief] + 1


def strengthen(model: Model, budget: Budget) -> tuple[Array, Table]:
    """Pass after pass, each more patient than the last, and given up once it cannot be the best."""
    best, patience, random = None, _FIRST_PATIENCE, np.random.default_rng(budget.seed)
    least = model.rules.coverage_percent == 100 and model.constraints()["distance"].max(initial=0)
    while not budget.is_spent and (best is None or np.ptp(best[0]) > least):
        attempt = _Pass(model, budget, patience, random)
        if attempt.run(math.inf if best is None else float(np.ptp(best[0])) - 1):
            best = attempt.channel, attempt.links()
            budget.note(float(np.ptp(best[0])), partial(model.decoded, best[0]))
        budget.take(1)
        patience = min(patience * _PATIENCE_GROWTH, 2**30)
    return best or (first_fit(model, by_degree(model)), model.constraints())


@inline
def _spread(state: _Constraints, site: int, sign: int) -> None:
    """Add or take away what a site on its channel asks of all others."""
    at, width = state.channel[site], state.shortfall.shape[1]
    for other in range(len(state.channel)):
        apart = state.distance[site, other]
        if apart:
            for near in range(max(0, at - apart + 1), min(width, at + apart)):
                state.shortfall[other, near] += sign * (apart - abs(near - at))


@jit
def _tally(state: _Constraints) -> None:
    for site in range(len(state.channel)):
        _spread(state, site, int64(1))


@jit
def _search(state: _Constraints, first: int, steps: int, seed: int) -> int:
    """Tabu search. Returns the steps that it took: all of them, unless it met every constraint."""
    sites, width = state.shortfall.shape
    for step in range(first, first + steps):
        key, least, ties, broken, mover, target = sweep_key(seed, step, 0), 2**30, 0, 0, -1, 0
        for site in range(sites):
            now = state.shortfall[site, state.channel[site]]
            broken += now > 0
            for channel in range(width if now else 0):
                change = state.shortfall[site, channel] - now
                is_free = state.barred_until[site, channel] <= step and channel != state.channel[site]
                if change <= least and is_free and change < _FORBIDDEN // 2:
                    ties = ties + 1 if change == least else 1
                    if (scrambled(key, site * width + channel) & 0xFFFFFF) * ties < 2**24:
                        least, mover, target = change, site, channel
        if not broken:
            return step - first
        if mover >= 0:
            state.barred_until[mover, state.channel[mover]] = step + 2 + (key & 0xFFFF) % 20 + broken
            _spread(state, int64(mover), int64(-1))
            state.channel[mover] = target
            _spread(state, int64(mover), int64(1))
    return steps
