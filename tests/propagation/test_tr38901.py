"""3GPP TR 38.901 against the values of ns-3's tests, and against its formulas as they read."""

import math

import numpy as np
import pytest

import gpuplan
from gpuplan import InputError
from gpuplan.config import Propagation, Receiver, parse
from gpuplan.propagation.propagator import Propagator
from gpuplan.propagation.receivers import building_loss_db
from gpuplan.propagation.scenario import Scenario
from tests.prediction.networks import config


def losses_db(device, environment, sight, ghz, mast_m, receiver_m, distances_m):
    site = {"x": np.zeros(1), "y": np.zeros(1), "max_dbw": np.zeros(1), "height_m": np.array([mast_m], float)}
    points = {"x": 0.6 * np.array(distances_m), "y": 0.8 * np.array(distances_m)}
    model = Propagation(
        model="tr38901", frequency_mhz=1000 * ghz, environment=environment, line_of_sight=sight
    )
    scenario = Scenario(site, points, Receiver(height_m=receiver_m, gain_dbi=-2.15), model)
    return Propagator(scenario, device).links(site, points)["loss_db"]


@pytest.mark.parametrize(
    ("case", "right_db"),
    [
        (("urban", "always", 5, 25, 1.5, [100, 5000]), [86.2362, 137.6794]),
        (("urban", "never", 5, 25, 1.5, [10, 1000]), [82.5131, 144.7641]),
        (("micro", "always", 5, 10, 1.5, [100, 1000]), [88.4122, 119.3114]),
        (("micro", "never", 5, 10, 1.5, [10, 1000]), [76.7563, 143.1886]),
        (("rural", "always", 5, 35, 1.5, [1000, 10000]), [108.5577, 140.3896]),
        (("rural", "never", 5, 35, 1.5, [10, 1000]), [77.3784, 133.5223]),
        (("urban", "never", 2, 25, 10, [3000]), [150.3467]),
        (("micro", "never", 3.5, 10, 4.5, [800]), [135.5681]),
    ],
    ids=str,
)
def test_known_losses(device, case, right_db):
    np.testing.assert_allclose(losses_db(device, *case), right_db, atol=0.001, rtol=0)


def chance_of_sight(environment, receiver_m, d):
    if environment == "rural":
        return math.exp(-(d - 10) / 1000) if d > 10 else 1
    if d <= 18:
        return 1
    if environment == "micro":
        return 18 / d + (1 - 18 / d) * math.exp(-d / 36)
    more = (
        1.25 * ((receiver_m - 13) / 10) ** 1.5 * (d / 100) ** 3 * math.exp(-d / 150) if receiver_m > 13 else 0
    )
    return min(1, (18 / d + (1 - 18 / d) * math.exp(-d / 63)) * (1 + more))


@pytest.mark.parametrize("environment", ["urban", "micro", "rural"])
@pytest.mark.parametrize("receiver_m", [1, 1.5, 22])
def test_the_two_losses_are_weighed_by_the_chance_of_sight(device, environment, receiver_m):
    distances_m = [0, 9, 18, 19, 60, 300, 4000]
    weighed, clear, blocked = (
        losses_db(device, environment, sight, 3.5, 22, receiver_m, distances_m)
        for sight in ("weighed", "always", "never")
    )
    share = np.array([chance_of_sight(environment, receiver_m, d) for d in distances_m])
    assert len(weighed) == len(share)
    np.testing.assert_allclose(weighed, share * clear + (1 - share) * blocked, atol=0.001, rtol=0)


@pytest.mark.parametrize(
    ("building", "wall_db", "sigma_db"), [("low-loss", 12.70, 4.4), ("high-loss", 26.85, 6.5)]
)
def test_the_loss_indoors(building, wall_db, sigma_db):
    depth_m = np.random.default_rng(1).uniform(0, 25, (2, 10**6)).min(axis=0).mean()
    assert building_loss_db(3500, building, 50) == pytest.approx(wall_db + 0.5 * depth_m, abs=0.02)
    assert building_loss_db(3500, building, 84.13) == pytest.approx(
        wall_db + 0.5 * depth_m + sigma_db, abs=0.02
    )


@pytest.mark.parametrize(
    ("model", "environment"), [("tr38901", "suburban"), ("hata", "rural"), ("p1546", "micro")]
)
def test_each_model_has_its_own_environments(model, environment):
    with pytest.raises(InputError, match=f"{model} has no environment {environment}"):
        parse(Propagation, {"model": model, "frequency_mhz": 900, "environment": environment})


def test_a_plan_is_made_under_it_and_verified_under_another_model(tmp_path):
    model = {"model": "tr38901", "frequency_mhz": 900, "environment": "rural"}
    keys = config(
        tmp_path, "sectors", propagation=model, terrain=None, receiver={"height_m": 1.5, "noise_dbw": -128}
    )
    result = gpuplan.anneal(keys, search={"sweeps": 8}, verify={"places": 500, "models": {"model": "hata"}})
    assert result.coverage_percent > result.baseline_percent
    assert result.tables["verification"]["test"][-1] == "hata"


@pytest.mark.parametrize(
    ("receiver", "warns"),
    [({"height_m": 1.5}, True), ({"height_m": 10}, False), ({"height_m": 1.5, "clutter": "none"}, False)],
)
def test_a_terrain_model_without_clutter_is_doubted_near_the_ground(tmp_path, caplog, receiver, warns):
    next(gpuplan.build(config(tmp_path, "sectors", receiver={"noise_dbw": -128, **receiver})))
    assert ("take tr38901" in caplog.text) == warns
