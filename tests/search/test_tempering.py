import math

import numpy as np
import pytest

import gpuplan
from gpuplan.search.ladder import Ladder
from tests.helpers import random_power


def test_the_ladder_cools_from_hot_to_cold():
    ladder = Ladder.of(4, 100.0, 1.0)
    assert [ladder.temperatures(progress).min() for progress in (0, 0.5, 1)] == pytest.approx([100, 10, 1])


def test_exchanges_follow_the_metropolis_rule():
    def swaps(energies, turn):
        ladder = Ladder.of(2, 1.0, 1.0)
        ladder.exchange(np.array([1.0, 2.0]), np.array(energies), 1, turn)
        return ladder.occupant[0] == 1

    assert all(swaps([5, 3], turn) for turn in range(50))
    assert np.mean([swaps([3, 5], turn) for turn in range(4000)]) == pytest.approx(math.exp(-1), abs=0.03)


def test_rungs_close_up_when_exchanges_fail():
    ladder = Ladder.of(4, 1.0, 1.0)
    before = ladder.spacing
    for turn in range(10):
        ladder.exchange(ladder.temperatures(0), np.arange(4) * 10**6, 1, turn)
    assert ladder.spacing < before / 2


def test_a_time_limit_is_all_that_a_user_gives(device):
    result = gpuplan.anneal(
        random_power(1, sites=9, points=99), search={"seconds": 0.3}, backend=device.backend
    )
    hot, cold = result.config["search"]["temperatures"]
    assert hot > cold > 0
    assert result.config["search"]["replicas"] >= 2
    assert (np.diff(result.history["temperature"]) < 0).all()
    assert (np.diff(result.history["objective"]) > -1e-6 * result.objective).all()
    assert result.history["objective"][-1] == pytest.approx(result.objective)
    assert result.objective > result.baseline_objective


def test_given_settings_are_obeyed():
    search = {"sweeps": 403, "replicas": 5, "temperatures": [2, 0.5], "seed": 2**40}
    result = gpuplan.anneal(random_power(1, sites=9, points=999), search=search, backend="cpu")
    assert result.config["search"] == {**search, "temperatures": pytest.approx([2, 0.5])}
    assert result.history["sweep"][-1] == 403
    assert result.history["temperature"][[0, -2]] == pytest.approx([2, 0.5], rel=0.01)


def test_seeds_differ():
    plans = [
        gpuplan.anneal(random_power(1), search={"sweeps": 30, "seed": s}, backend="cpu").plan for s in (1, 2)
    ]
    assert not np.array_equal(plans[0]["erp_dbw"], plans[1]["erp_dbw"])
