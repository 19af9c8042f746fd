"""The report's simulated annealing, on the sum of (threshold - SIR) squared over the uncovered points."""

import math
from typing import NamedTuple

import numpy as np

from gpuplan.backend.jit import jit
from gpuplan.backend.philox import below, philox, random_words
from gpuplan.core.instance import Array, Table
from gpuplan.problems.frequency.greedy import by_degree, first_fit
from gpuplan.problems.frequency.model import Model
from gpuplan.search.budget import Budget

# The report gives no schedule. This one, in thresholds squared, restarts for each span or when frozen.
_HOT, _COLD, _COOLING = 0.3, 1e-3, 0.97


class _Walk(NamedTuple):
    share: Array
    server: Array
    first_point: Array
    weight: Array
    noise_share: Array  # of all that a point can bear
    leak: Array
    allowed: Array
    spare_weight: float


def anneal_span(model: Model, budget: Budget) -> tuple[Array, Table]:
    """A sweep is as many trials as there are sites."""
    noise_w = 10 ** (
        model.instance.points.get("noise_dbw", np.full(model.instance.point_count, -np.inf))[model.point] / 10
    )
    noise_share, spare = noise_w / (noise_w + model.room_w), max(0.0, model.spare_weight)
    best = first_fit(model, by_degree(model))
    channel, temperature, top = best.copy(), _HOT, int(best.max())
    while not budget.is_spent:
        load = model.loads(channel)
        if not model.shortfall(load):
            best = min(
                best, channel.copy(), key=lambda plan: (model.shortfall(model.loads(plan)), np.ptp(plan))
            )
            temperature = _HOT
            top = int(channel.max()) - 1
            budget.note(float(np.ptp(best)))
            if top < 0 or not model.allowed[:, : top + 1].any(axis=1).all():
                break
            for site, die in enumerate(random_words(len(channel), budget.seed, top, 0, 1)):
                if channel[site] > top:
                    choices = np.flatnonzero(model.allowed[site, : top + 1])
                    channel[site] = choices[die % len(choices)]
            load = model.loads(channel)
        allowed = np.ascontiguousarray(model.allowed[:, : top + 1])
        walk = _Walk(
            model.share,
            model.server,
            model.first_point,
            model.weight,
            noise_share,
            model.leak,
            allowed,
            spare,
        )
        budget.take(1)
        _sweep(walk, channel, load, temperature, budget.seed, budget.sweeps)
        temperature = temperature * _COOLING if temperature > _COLD else _HOT
    return best, model.constraints()


@jit
def _cost(walk: _Walk, load: Array) -> tuple[float, float]:
    """The report's cost over the threshold squared, and the uncovered weight."""
    cost = lost = 0.0
    for point in range(len(load)):
        if load[point] > 1:
            cost += (1 - 1 / (walk.noise_share[point] + (1 - walk.noise_share[point]) * load[point])) ** 2
            lost += walk.weight[point]
    return cost, lost


@jit
def _violating_site(walk: _Walk, channel: Array, load: Array, first_die: int, second_die: int) -> int:
    """The server of a random uncovered point, or an interferer by its share in the load."""
    uncovered = np.flatnonzero(load > 1)
    point = uncovered[below(first_die, len(uncovered))]
    left, server = 2 * load[point] * second_die / 2**32, walk.server[point]
    for site in range(len(channel)):
        left -= walk.share[site, point] * walk.leak[abs(channel[site] - channel[server])]
        if left < 0:
            return site
    return int(server)


@jit
def _sweep(walk: _Walk, channel: Array, load: Array, temperature: float, seed: int, sweep: int) -> None:
    sites, width = walk.allowed.shape
    tried, change = np.empty_like(load), np.empty(width)
    cost, lost = _cost(walk, load)
    for trial in range(sites):
        if lost <= walk.spare_weight:
            return
        a, b, c, d = philox(seed, sweep, trial, 0, 0)
        site = _violating_site(walk, channel, load, a, b) if trial % 2 else below(a, sites)
        old, new = channel[site], below(c, width)
        if new == old or not walk.allowed[site, new]:
            continue
        for other in range(width):
            change[other] = walk.leak[abs(new - other)] - walk.leak[abs(old - other)]
        for server in range(sites):
            factor = change[channel[server]]
            for point in range(walk.first_point[server], walk.first_point[server + 1]):
                tried[point] = load[point] + walk.share[site, point] * factor
        for other in range(sites):
            for point in range(walk.first_point[site], walk.first_point[site + 1]):
                tried[point] += walk.share[other, point] * change[channel[other]]
        new_cost, new_lost = _cost(walk, tried)
        if new_cost <= cost or d / 2**32 < math.exp((cost - new_cost) / temperature):
            cost, lost, channel[site] = new_cost, new_lost, new
            load[:] = tried
