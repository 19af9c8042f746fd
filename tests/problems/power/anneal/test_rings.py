"""The ring sampler and the exact ring search, against transfer matrices and plain dynamic programming."""

import numpy as np
import pytest
from scipy.stats import chi2

import gpuplan
from gpuplan.backend.device import CpuDevice
from gpuplan.problems import problem_named
from gpuplan.problems.power.anneal.best_ring import best_ring, nearest_rings
from gpuplan.problems.power.anneal.model import Shape
from gpuplan.search.space import Round
from tests.helpers import random_power, set_temperature_ratio


def ring_sums(weight, adjacent, band):
    """The total weight [36, levels] of the legal rings through each cell, by inclusion and exclusion."""
    levels = np.arange(weight.shape[1])
    near = np.abs(levels[:, None] - levels) <= adjacent

    def within(low, high):
        steps = [near * np.where((levels >= low) & (levels < high), row, 0) for row in weight]
        return np.array([np.linalg.multi_dot(steps[d + 1 :] + steps[: d + 1]).diagonal() for d in range(36)])

    floors = range(len(levels) - band + 1)
    return sum(within(f, f + band) for f in floors) - sum(within(f, f + band - 1) for f in floors[1:])


@pytest.mark.parametrize(
    ("adjacent", "spread", "off_octaves"), [(1, 3, 17), (2, 2, 26), (5, 17, 93), (0, 0, 0)]
)
@pytest.mark.slow
def test_the_sampler_matches_the_exact_distribution(adjacent, spread, off_octaves):
    levels, replicas, temperature = spread + 4, 6000, 25.0
    rules = {"range_db": levels - 1, "adjacent_db": adjacent, "spread_db": spread, "servers": 2, "sir_db": 3}
    problem, instance = problem_named("power"), random_power(3, sites=2, points=400, density=1, **rules)
    peak_dbw = instance.sites["max_dbw"]
    limit_dbw = np.full((2, 36), np.inf)
    limit_dbw[0, 7] = peak_dbw[0] - 2
    today = np.repeat(peak_dbw[:, None], 36, axis=1) - 2
    instance.sites.update(current_dbw=today, fixed=np.array([0, 1]), limit_dbw=limit_dbw)
    instance = problem.checked(instance)

    # What each direction covers at each level, from the scorer alone.
    mine = instance.links["site"] == 0
    direction = instance.links["direction"][mine][np.argsort(instance.links["point"][mine])]
    gain = np.empty((36, levels + 1))
    for level in range(levels + 1):
        plan = {"erp_dbw": np.array([peak_dbw[0] - levels + level if level else -np.inf, today[1, 0]])}
        covered = gpuplan.evaluate(instance, plan).points["covered"]
        gain[:, level] = np.bincount(direction, covered * instance.points["weight"], 36)

    space = problem.searches.space(instance, problem.rules_for(instance, {}))
    network = space.network = space.network._replace(off_octaves=off_octaves, tilt=0.02)
    weight = np.exp((gain[:, 1:] - gain[:, :1]) / temperature) * 2 ** (-0.02 * np.arange(1, levels + 1))
    weight[7, levels - 2 :] = 0
    frames = (levels - spread) * (spread + 1)
    off = 2.0**off_octaves * (frames / 2 if spread else 1)
    exact = np.column_stack([np.full(36, off), ring_sums(weight, adjacent, network.band)])
    exact *= replicas / exact[0].sum()

    device = CpuDevice()
    chains = space.chains(device, replicas, seed=5)
    set_temperature_ratio(chains, 1)
    device.run(chains.sweep(Round(0, 120, temperature / abs(space.energy_unit), 1.0)))
    for ring_direction in (0, 7, 20, 35):
        seen = np.bincount(chains.state.plan[:, 0, ring_direction], minlength=levels + 1)
        expected = exact[ring_direction]
        usual = expected > 5
        assert not seen[expected == 0].any()
        assert usual.sum() > 1
        assert ((seen - expected)[usual] ** 2 / expected[usual]).sum() < chi2.isf(1e-4, usual.sum())


def plain_best(gain, shape):
    levels = np.arange(shape.band)
    step = np.where(np.abs(levels[:, None] - levels) <= shape.adjacent, 0, -np.inf)
    best = -np.inf
    for floor in range(1, shape.levels - shape.band + 2):
        paths = np.where(np.eye(shape.band), 0, -np.inf)
        for row in gain[:, floor : floor + shape.band]:
            paths = (paths[:, :, None] + step).max(axis=1) + row
        best = max(best, paths.diagonal().max())
    return best


@pytest.mark.parametrize("shape", [Shape(41, 25, 5), Shape(9, 4, 1), Shape(6, 1, 0), Shape(5, 5, 4)])
@pytest.mark.parametrize("seed", range(4))
def test_the_pruned_ring_search_is_exact(shape, seed):
    gain = np.random.default_rng(seed).normal(size=(36, shape.levels + 1)).cumsum(axis=1)
    gain[seed, shape.levels - 1 :] = -np.inf
    ring = np.zeros(36, np.uint8)
    assert best_ring(gain, shape, -np.inf, ring) == pytest.approx(plain_best(gain, shape))
    assert gain[np.arange(36), ring].sum() == pytest.approx(plain_best(gain, shape))
    assert np.abs(ring - np.roll(ring, 1).astype(int)).max() <= shape.adjacent
    assert np.ptp(ring) < shape.band


def test_the_nearest_legal_diagram():
    legal = 20 + np.round(8 * np.sin(np.arange(36) * np.pi / 18))
    wanted = np.stack([legal + 0.3, np.full(36, -np.inf), np.full(36, 99.0), legal])
    ceiling = np.full((4, 36), 41, np.uint8)
    ceiling[3, 0] = 0
    rings = nearest_rings(wanted, ceiling, Shape(41, 25, 5))
    assert rings.tolist() == [legal.tolist(), [0] * 36, [41] * 36, [0] * 36]
