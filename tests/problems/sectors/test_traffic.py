"""Demand, the cells' loads, and the traffic that they carry."""

import itertools
import math

import numpy as np
import pytest

import gpuplan
from gpuplan import InputError
from gpuplan.problems.sectors.anneal import space as sectors_space
from gpuplan.problems.sectors.anneal.layout import LOAD
from gpuplan.problems.sectors.score import score
from gpuplan.search.gradient.chains import ENERGY_PER_DB, GradientChains
from gpuplan.search.space import Round
from tests.helpers import planning_of, retune, rounds_that_agree, write_csv
from tests.prediction.networks import config, sites
from tests.problems.sectors.instances import layered

CARRIED = {"load": "coupled", "objective": "carried"}


def busy(seed, antennas=4, bands=2, points=90, mbps=2.0, **rules):
    instance = layered(seed, antennas, bands, points, **rules)
    instance.points["demand_mbps"] = np.random.default_rng(seed).uniform(0, mbps, points)
    return instance


def plain_fixed_point(instance, server):
    """The loads, the Mbit/s carried, and each point's SINR."""
    own, links, count = instance.sites, instance.links, instance.site_count
    aside = (links["bearing_deg"] - own["azimuth_deg"][:, None] + 180) % 360 - 180
    down_db = np.minimum(30, 12 * (aside / 65) ** 2 + 12 * (links["depression_deg"] / 10) ** 2)
    watts, load = 10 ** ((own["max_dbw"][:, None] - down_db - links["loss_db"]) / 10), [1.0] * count
    for _ in range(300):
        need, sinrs = [0.0] * count, []
        for point, cell in enumerate(server):
            rivals = [
                one for one in range(count) if one != cell and own["channel"][one] == own["channel"][cell]
            ]
            noise_w = 10 ** ((instance.points["noise_dbw"][point] + own["extra_noise_db"][cell]) / 10)
            sinrs.append(
                watts[cell, point] / (noise_w + sum(load[one] * watts[one, point] for one in rivals))
            )
            bits = min(4.4, 0.6 * math.log2(1 + max(sinrs[-1], 0.1)))
            need[cell] += instance.points["demand_mbps"][point] / bits / own["bandwidth_mhz"][cell]
        load = [min(one, 1) for one in need]
    each = zip(instance.points["demand_mbps"], server, sinrs, strict=True)
    return load, sum(mbps / max(1, need[cell]) for mbps, cell, sinr in each if sinr >= 0.1), np.array(sinrs)


def test_the_loads_are_the_plain_fixed_point():
    instance = busy(1, mbps=0.6)
    instance.points["noise_dbw"][:6] = -95
    found = gpuplan.evaluate(instance, rules=CARRIED)
    load, carried, sinr = plain_fixed_point(instance, found.points["server"])
    assert (sinr < 0.1).any()
    assert 0 < found.figures["overloaded_cells"] < np.count_nonzero(load)
    np.testing.assert_allclose(found.sites["load"], load, atol=1e-7)
    np.testing.assert_allclose(found.points["sinr_db"], 10 * np.log10(sinr), atol=1e-5)
    assert found.objective == pytest.approx(carried)


@pytest.mark.parametrize("rules", [CARRIED, {"objective": "carried"}, {"load": "coupled"}], ids=str)
def test_repeated_surveys_come_to_the_scorers_loads_and_objective(device, rules):
    planning = planning_of(busy(2, points=60, mbps=1), rules, sweeps=0)
    space = planning.space
    replicas = GradientChains(space, device, space.start[None].astype("f4"), 1)
    job = replicas.job(Round(0, 1, ENERGY_PER_DB, 0.0))
    for _ in range(25):
        device.run(replicas.survey())
    right = score(planning.instance, planning.rules, space.decode(space.start))
    np.testing.assert_allclose(device.read(job.traffic)[0, :, LOAD, 0], right.sites["load"], atol=2e-3)
    found = space.objective_at(int(device.read(job.population.best_energy)[0]))
    assert found == pytest.approx(right.objective, rel=2e-3)


@pytest.mark.parametrize(
    "rules", [CARRIED, CARRIED | {"most_changes": 2}, {"objective": "carried"}, {"load": "coupled"}], ids=str
)
@pytest.mark.parametrize("seed", range(2))
def test_the_search_reaches_the_brute_force_optimum(seed, rules):
    coarse = {"azimuth_step_deg": 30, "tilt_step_deg": 6, "max_tilt_deg": 6, "range_db": 0}
    instance = busy(seed, 3, 1, 40, mbps=1, **coarse)
    planning, own = planning_of(instance, rules, sweeps=0), instance.sites
    plans = (
        {
            "azimuth_deg": own["azimuth_deg"] + choice[:3],
            "tilt_deg": np.array(choice[3:]),
            "erp_dbw": own["max_dbw"],
        }
        for choice in itertools.product(*[(-30, 0, 30)] * 3, *[(0, 6)] * 3)
    )
    scores = [score(planning.instance, planning.rules, plan) for plan in plans]
    best = max(one.objective for one in scores if one.feasible)
    result = gpuplan.anneal(instance, rules=rules, search={"sweeps": 200})
    assert result.feasible
    assert best > 1.02 * result.baseline_objective
    # Under `coverage`, the gradient does not see what a setting does to the loads.
    assert result.objective == pytest.approx(best, rel=1e-9 if "objective" in rules else 0.03)
    if "changes" in result.tables:
        gain = result.objective - result.baseline_objective
        assert result.tables["changes"]["total_gain"][-1] == pytest.approx(gain)


@pytest.mark.parametrize(
    "rules", [CARRIED | {"error_db": 5, "most_changes": 3}, {"load": "coupled"}], ids=str
)
def test_the_back_ends_agree_bit_for_bit_across_checkpoints(monkeypatch, rules):
    retune(monkeypatch, "sectors", links_a_thread=20)
    monkeypatch.setattr(sectors_space, "_POINTS_A_SECTOR", 2)
    planning = planning_of(busy(5, 3, 2, 40), rules, sweeps=7, replicas=3)
    assert rounds_that_agree(planning, ("knobs", "traffic", "best_plan", "recent_energy"))


def town(folder, **network):
    cells = [one | {"bandwidth_mhz": 10} for one in sites("sectors")]
    rules = CARRIED | {"mbps_a_person": 0.003, "sir_db": 3}
    return config(folder, "sectors", rules, **{"sites": cells, **network})


def test_maps_outages_and_verification_have_the_loads_of_the_whole_network(tmp_path, monkeypatch):
    monkeypatch.setattr("gpuplan.prediction.points._LINKS_A_TILE", 1)
    monkeypatch.setattr("gpuplan.verification.places._LINKS_A_TILE", 1)
    keys = town(tmp_path)
    planned = gpuplan.anneal(keys, search={"sweeps": 8}, verify={"error_db": 0.001, "bias_db": 0})
    today = gpuplan.coverage(keys, outages=True)
    assert 0.2 < today.sites["load"].mean() < 0.9
    assert today.sites["load"] == pytest.approx(planned.sites["baseline_load"])
    assert today.figures["carried_mbps"] == pytest.approx(planned.baseline_objective)
    assert planned.figures["verified_percent"] == pytest.approx(planned.coverage_percent, abs=0.3)
    assert planned.tables["areas"]["carried_mbps"].sum() == pytest.approx(planned.objective)
    worst = today.tables["outages"]["site"][0]
    others = [one for one in keys["network"]["sites"] if one["id"] != worst]
    assert (
        today.tables["outages"]["covered"][0] == gpuplan.coverage(keys, {"network.sites": others}).objective
    )
    point = {name: today.points[name][0] for name in "xy"}
    around = [point["x"] - 50, point["y"] - 50, point["x"] + 50, point["y"] + 50]
    cell = gpuplan.coverage(keys, {"grid": {"cell_m": 100, "bounds": around}}).grid.read()
    assert cell["mbps"].item() == pytest.approx(today.points["mbps"][0], rel=1e-4)
    for result in (today, planned):
        for layer in ("load", "mbps"):
            gpuplan.export(result, tmp_path / "layer.tif", layer=layer)
        gpuplan.export(result, tmp_path / "page.html")
        assert "Carried" in (tmp_path / "page.html").read_text()


def test_a_sample_keeps_the_demand_of_its_people(tmp_path):
    columns = {"x": [404e3, 415e3], "y": [305e3, 311e3], "weight": [300, 100], "demand_mbps": [3, 20]}
    points = {"file": write_csv(tmp_path / "two.csv", **columns), "square_m": 3000, "sample": 400}
    keys = town(tmp_path, points=points, other_models=[{"model": "p1812"}])
    result = gpuplan.anneal(keys, rules={"error_db": 4}, search={"sweeps": 8})
    in_the_east = result.points["demand_mbps"][result.points["x"] > 410e3].sum()
    assert (result.figures["demand_mbps"], in_the_east) == pytest.approx((23, 20), rel=0.01)


def test_traffic_needs_a_demand_a_bandwidth_and_the_search():
    instance = layered(1)
    with pytest.raises(InputError, match="load: coupled needs a demand"):
        gpuplan.evaluate(instance, rules=CARRIED)
    with pytest.raises(InputError, match="descent cannot honour load: coupled"):
        gpuplan.solve(busy(1), "descent", rules=CARRIED)
    del instance.sites["bandwidth_mhz"], instance.sites["camp_dbm"]
    with pytest.raises(InputError, match="has a demand, but the cells have no bandwidth_mhz"):
        gpuplan.evaluate(instance, rules={"objective": "carried", "mbps_a_person": 1})


def test_a_demand_that_a_sample_would_lose_is_refused(tmp_path):
    columns = {"x": [404e3, 415e3], "y": [305e3, 311e3], "weight": [300, 0], "demand_mbps": [3, 20]}
    points = {"file": write_csv(tmp_path / "two.csv", **columns), "sample": 400}
    with pytest.raises(InputError, match="20 Mbit/s are asked at points of weight 0"):
        gpuplan.coverage(town(tmp_path, points=points))
    with pytest.raises(InputError, match="from 0 to 1, or coupled"):
        gpuplan.evaluate(busy(1), rules={"load": "couple"})
