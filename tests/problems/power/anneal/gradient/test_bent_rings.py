import itertools

import numpy as np
import pytest

from gpuplan.problems.power.anneal.gradient.bent_rings import (
    CHOICES,
    REACH,
    Limits,
    best_nearby_ring,
    rounded_rings,
)


def are_legal(rings, limits):
    rings = rings.astype(int)
    turn = np.roll(rings, -1, axis=1) - rings
    return (
        (np.abs(turn).max(axis=1) <= limits.adjacent)
        & (np.abs(turn - np.roll(turn, 1, axis=1)).max(axis=1) <= limits.bend)
        & (np.ptp(rings, axis=1) < limits.band)
    )


@pytest.mark.parametrize(
    "limits", [Limits(41, 25, 5, 2), Limits(41, 4, 2, 1), Limits(41, 3, 1, 2), Limits(41, 9, 3, 6)]
)
@pytest.mark.parametrize("seed", range(3))
def test_the_best_ring_is_that_of_brute_force(limits, seed):
    random, free = np.random.default_rng(seed), [34, 35, 0, 1, 2, 3]
    around = 20 + np.roll(np.r_[0, 1, 2, 2, 1, np.zeros(31, int)], -seed)
    gain = np.where(np.arange(CHOICES) == REACH, 0, np.full((36, CHOICES), -np.inf))
    gain[free] = random.normal(size=(len(free), CHOICES))
    choices = np.array(list(itertools.product(range(CHOICES), repeat=len(free))))
    rings = np.tile(around, (len(choices), 1))
    rings[:, free] += choices - REACH
    gains = np.where(are_legal(rings, limits), gain[free, choices].sum(axis=1), -np.inf)
    ring = np.zeros(36, np.uint8)
    assert best_nearby_ring(gain, around, limits, -np.inf, ring) == pytest.approx(gains.max())
    assert np.array_equal(ring, rings[gains.argmax()])


@pytest.mark.parametrize("limits", [Limits(41, 25, 5, 2), Limits(41, 1, 0, 0), Limits(41, 10, 2, 1)])
def test_rounding_makes_anything_legal_and_leaves_the_legal_alone(limits):
    random = np.random.default_rng(1)
    wanted, ceiling = random.uniform(-5, 50, (20, 36)), random.integers(20, 42, (20, 36)).astype(np.uint8)
    wanted[0], ceiling[1, 4] = -np.inf, 0
    rings = rounded_rings(wanted, ceiling, limits)
    assert not rings[:2].any()
    assert rings[2:].all()
    assert are_legal(rings, limits).all()
    assert (rings <= ceiling).all()
    assert np.array_equal(rounded_rings(rings[2:] + 0.3, ceiling[2:], limits), rings[2:])
