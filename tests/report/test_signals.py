"""A result's chief signals against sums that are made here, link by link."""

from dataclasses import replace

import numpy as np
import pytest
import rasterio

import gpuplan
from tests.helpers import random_power


@pytest.mark.parametrize("rules", [{}, {"symbol_us": 500, "sigma_db": 4, "delay_range_us": 100}])
def test_those_of_a_broadcast_are_the_strongest_parts_in_the_best_window(rules):
    instance = random_power(5, sites=7, **rules)
    instance.points.update(x=np.arange(37.0), y=np.zeros(37))
    result, links = gpuplan.anneal(instance, search={"sweeps": 6}, backend="cpu"), instance.links
    for prefix, side in (("", result.plan | result.points), ("baseline_", result.baseline)):
        assert np.array_equal(side["margin_db"] >= 0, side["covered"])
        for point, opener in enumerate(side["opener"]):
            site, direction, loss_db, harm_db, delay_us = (
                links[name][links["point"] == point]
                for name in ("site", "direction", "loss_db", "interference_loss_db", "delay_us")
            )
            arrival_us, sent_dbw = delay_us + side["added_delay_us"][site], side["erp_dbw"][site, direction]
            lag_us = arrival_us - arrival_us[site == opener]
            outside_us = np.maximum(-lag_us, lag_us - 224).clip(0)
            share = (1 - outside_us / 500).clip(0) ** 2 if rules else outside_us == 0
            watts = {
                "wanted": share * 10 ** ((sent_dbw - loss_db) / 10),
                "interfering": (1 - share) * 10 ** ((sent_dbw - harm_db) / 10),
            }
            noise_w = 10 ** (instance.points["noise_dbw"][point] / 10)
            assert watts["wanted"].sum() / (watts["interfering"].sum() + noise_w) == pytest.approx(
                10 ** (side["sinr_db"][point] / 10)
            )
            for role, own_w in watts.items():
                chief = np.argsort(-own_w)[: min(3, np.count_nonzero(own_w))]
                found = {
                    name: result.signals[f"{prefix}{role}_{name}"][point]
                    for name in ("site", "dbw", "delay_us")
                }
                assert found["site"].tolist() == [*site[chief], *[-1] * (3 - len(chief))]
                assert found["dbw"][: len(chief)] == pytest.approx(10 * np.log10(own_w[chief]), abs=1e-3)
                assert found["delay_us"][: len(chief)] == pytest.approx(lag_us[chief], abs=1e-3)


@pytest.mark.parametrize(
    ("problem", "generate"),
    [
        ("sectors", {"masts": 1, "points": 50}),
        ("cells", {"family": "R1", "sites": 4, "points": 50}),
        ("frequency", {"sites": 4, "points": 49}),
    ],
)
def test_with_few_sites_they_add_up_to_each_points_sinr(problem, generate):
    (instance,) = gpuplan.build({"problem": problem, "generate": generate})
    result = gpuplan.anneal(instance, search={"sweeps": 6}, backend="cpu")
    wanted_w, others_w = (
        10 ** (result.signals[f"{role}_dbw"].astype(float) / 10) for role in ("wanted", "interfering")
    )
    sinr = wanted_w[:, 0] / (others_w.sum(axis=1) + 10 ** (result.points.get("noise_dbw", -np.inf) / 10))
    assert sinr == pytest.approx(10 ** (result.points["sinr_db"] / 10), rel=1e-4)
    served = result.points["covered"]
    assert np.array_equal(result.signals["wanted_site"][served, 0], result.points["server"][served])


def test_signals_and_terrain_come_back_from_a_file(example, tmp_path):
    result = gpuplan.read_result(example("power") / "results" / "power.h5")
    gpuplan.write_result(tmp_path / "again.h5", replace(result, grid=None))
    again = gpuplan.read_result(tmp_path / "again.h5")
    np.testing.assert_equal((again.signals, again.terrain), (result.signals, result.terrain))
    (west, south, east, north), height_m = result.terrain["bounds"], result.terrain["height_m"]
    row = (north - result.sites["y"]) / (north - south) * height_m.shape[0]
    column = (result.sites["x"] - west) / (east - west) * height_m.shape[1]
    with rasterio.open(example("power") / "terrain.tif") as raster:
        true_m = np.ravel(list(raster.sample(zip(result.sites["x"], result.sites["y"], strict=True))))
    assert height_m[row.astype(int), column.astype(int)] == pytest.approx(true_m, abs=25)
