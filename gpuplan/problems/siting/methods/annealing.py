"""The thesis's annealer. It searches only the set of open sites; users then connect nearest first."""

import math

import numpy as np
from pydantic import Field

from gpuplan.backend.jit import inline, int64, jit
from gpuplan.backend.references import reference
from gpuplan.config import Section
from gpuplan.core.instance import Array, Instance
from gpuplan.problems.siting.anneal.incremental import Chain, clashes, heard_on, is_open, relink
from gpuplan.problems.siting.layout import CLEAR, HEAD, OPEN, TOTALS, Packed
from gpuplan.problems.siting.model import Model
from gpuplan.problems.siting.rules import Rules
from gpuplan.search.budget import Budget
from gpuplan.search.outcome import Outcome

_PILOT_MOVES = 100


class Schedule(Section):
    """The thesis's: 1,944 evaluations in all, from a temperature that takes 60 % of all moves."""

    cooling_rate: float = Field(default=0.96, gt=0, lt=1)
    global_iterations: int = Field(default=108, ge=1)
    local_iterations: int = Field(default=18, ge=1)


@inline
def _fits(network: Packed, chain: Chain, link: int) -> bool:
    site = network.link_site[link]
    if chain.load[site] + network.demand[network.link_user[link]] > network.capacity[site]:
        return False
    for at in range(chain.head[OPEN] if network.spaced else 0):
        if clashes(network, chain, site, network.link_m[link], chain.order[at], network.taper):
            return False
    return not network.listens or heard_on(network, chain, link) <= CLEAR


@inline
def _connect_all(given: Packed, tallies: Chain, shortest_first: Array) -> None:
    network, chain = reference(given), reference(tallies)
    for at in range(len(shortest_first)):
        link = int64(shortest_first[at])
        user = int64(network.link_user[link])
        if chain.link[user] < 0 and is_open(chain, network.link_site[link]) and _fits(network, chain, link):
            relink(network, chain, user, link)


@jit
def _connect(network: Packed, chain: Chain, shortest_first: Array) -> None:
    _connect_all(network, chain, shortest_first)


class _Walk:
    """A set of open sites, and the best plan that any such set has given."""

    def __init__(self, model: Model, budget: Budget) -> None:
        self.model, self.budget, self.random = model, budget, np.random.default_rng(budget.seed)
        network, sites, users = model.network, model.network.sites, model.network.users
        self._shortest_first = np.lexsort((model.links["cost"], network.link_m))
        self._chain = Chain(
            head=np.zeros(HEAD, np.int32),
            order=np.arange(sites, dtype=np.int32),
            link=np.zeros(users, np.int32),
            totals=np.zeros(TOTALS, np.int64),
            place=np.arange(sites, dtype=np.int32),
            load=np.zeros(sites, np.int64),
            farthest=np.zeros(sites, np.int32),
            heard=np.zeros(users, np.int64),
            stamp=np.zeros(0, np.int32),
            journal=np.zeros((0, 2), np.int32),
        )
        self._keeps_count = model.rules.objective == "connected" and model.rules.stations is not None
        self.best_rank = (math.inf, math.inf)
        self.energy(network.kept > 0)

    def first(self) -> Array:
        network = self.model.network
        count = network.most_open if self._keeps_count else self.model.analysis.least_stations()
        order = np.argsort(self.random.random(network.sites) - network.kept)
        return np.isin(np.arange(network.sites), order[: min(count, network.most_open)])

    def neighbour(self, opened: Array) -> Array:
        """One site off and one on; or, where the count is free, just one of the two."""
        network = self.model.network
        kind = 3 if self._keeps_count else self.random.integers(1, 4)
        changed = opened.copy()
        on, off = np.flatnonzero(opened & (network.kept == 0)), np.flatnonzero(~opened)
        if kind & 1 and len(on):
            changed[on[self.random.integers(len(on))]] = False
        if kind & 2 and len(off) and changed.sum() < network.most_open:
            changed[off[self.random.integers(len(off))]] = True
        return changed

    def energy(self, opened: Array) -> float:
        """The objective in units of rank, with a fine for each user's worth of a broken rule."""
        model, network, link = self.model, self.model.network, self._chain.link
        chain = self._chain
        chain.head[OPEN], chain.order[:] = opened.sum(), np.argsort(~opened)
        chain.place[chain.order] = np.arange(len(opened))
        link[:] = -1
        chain.load[:] = 0
        chain.farthest[:] = -1
        _connect(network, chain, self._shortest_first)
        objective, violations = model.measure(opened, link)
        if (rank := (violations, objective / model.unit)) < self.best_rank:
            self.best_rank, self.best = rank, (opened, link.copy(), objective)
            self.budget.note(math.nan if violations else objective)
        if not violations:
            return rank[1]
        short = max(0, network.weight[link < 0].sum() - network.spare) * (model.rules.required_percent > 0)
        under = np.maximum(0, network.min_load - self._chain.load[opened]).sum()
        missed = 1 + short / model.stake + under / max(1.0, network.demand.mean())
        return float(rank[1] + missed * self._fine())

    def _fine(self) -> float:
        model, network = self.model, self.model.network
        if model.rules.objective == "balance":
            return float(network.capacity.max())
        return float(model.stake * np.int32(network.lost_price).view(np.float32))


def anneal_nearest_first(instance: Instance, rules: Rules, budget: Budget) -> Outcome:
    """A sweep is one evaluation. The schedule runs again from a new start until the budget is spent."""
    schedule, walk = budget.parameters(Schedule), _Walk(Model(instance, rules), budget)
    while not budget.is_spent:
        opened = walk.first()
        energy, temperature = walk.energy(opened), math.inf
        changes: list[float] = []
        for move in range(-_PILOT_MOVES, schedule.global_iterations * schedule.local_iterations):
            if budget.is_spent:
                break
            budget.take(1)
            if move == 0:
                temperature = float(np.mean(np.abs(changes))) / math.log(5)
            elif move > 0 and move % schedule.local_iterations == 0:
                temperature *= schedule.cooling_rate
            trial = walk.neighbour(opened)
            change = walk.energy(trial) - energy
            changes.append(change)
            if change <= temperature * walk.random.exponential():
                opened, energy = trial, energy + change
    opened, link, objective = walk.best
    return budget.outcome(walk.model.decoded(opened, link), objective, walk.model.bound())
