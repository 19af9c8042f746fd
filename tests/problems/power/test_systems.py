"""Presets, field strengths and rooftop aerials."""

import math
from statistics import NormalDist

import numpy as np
import pytest

import gpuplan
from gpuplan.problems.power.rules import Rules
from gpuplan.problems.power.systems import RECEIVERS, SYSTEMS
from tests.helpers import (
    build_network,
    cli,
    network_config,
    one_line_error,
    random_power,
    write_config,
    write_csv,
)


def lone_site(folder, frequency_mhz, **rules):
    """1 kW ERP, 1 km from one point, in free space."""
    model = {"model": "free-space", "frequency_mhz": frequency_mhz}
    config = network_config(folder, model, {"x": [0], "y": [0], "max_kw": [1]}, {"x": [1000], "y": [0]})
    config["network"]["receiver"] = {}
    return {**config, "rules": rules, "search": {"sweeps": 1}}


@pytest.mark.parametrize(
    ("system", "receiver", "frequency_mhz", "least_median_dbuv_m"),
    [
        ("dab", "mobile", 200, 42.8),
        ("dab", "indoor", 200, 65.7),
        ("dvb-t2-32k", "rooftop", 650, 54.2),
        ("dvb-t2-16k", "portable", 650, 59.4),
        ("dvb-t2-16k", "indoor", 650, 74.8),
    ],
)
def test_presets_give_the_planners_minimum_fields(
    tmp_path, system, receiver, frequency_mhz, least_median_dbuv_m
):
    gpuplan.run(lone_site(tmp_path, frequency_mhz, system=system, receiver=receiver))
    result = gpuplan.read_result(tmp_path / "results" / "config.h5")
    rules, today = result.config["rules"], result.baseline
    assert today["field_dbuv_m"][0] == pytest.approx(106.92, abs=0.02)  # a half-wave dipole's 222 mV/m
    needed_db = rules["sir_db"] + NormalDist().inv_cdf(rules["location_percent"] / 100) * rules["sigma_db"]
    assert today["field_dbuv_m"][0] - today["sinr_db"][0] + needed_db == pytest.approx(
        least_median_dbuv_m,
        abs=0.15,  # the published sums are of rounded terms
    )


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize("receiver", [None, *RECEIVERS])
def test_every_preset_is_a_legal_set_of_rules(system, receiver):
    rules = Rules(system=system.upper(), receiver=receiver).completed()
    assert rules.guard_us <= rules.symbol_us / 4
    assert rules.sigma_db >= 4


def test_what_is_given_overrides_a_preset_and_all_is_printed(tmp_path):
    config = lone_site(tmp_path, 200, system="dab", receiver="mobile", sigma_db=5.5)
    config["network"]["receiver"] = {"gain_dbd": -3}
    gpuplan.run(config)
    result = gpuplan.read_result(tmp_path / "results" / "config.h5")
    expected = {"symbol_us": 1000, "guard_us": 246, "sir_db": 12.6, "sigma_db": 5.5, "location_percent": 99}
    assert result.config["rules"].items() >= expected.items()
    assert result.config["receiver"] == {
        "height_m": 1.5,
        "gain_dbi": pytest.approx(-0.85),
        "noise_dbw": pytest.approx(-135.2, abs=0.05),
        "discrimination": "none",
    }


def test_an_instances_own_rules_override_a_preset():
    result = gpuplan.anneal(random_power(1, guard_us=56), rules={"system": "dab"}, search={"sweeps": 1})
    assert [result.config["rules"][key] for key in ("sir_db", "guard_us", "symbol_us")] == [10, 56, 1000]


def test_a_sweep_over_receivers_builds_the_links_for_each(tmp_path):
    config = {**lone_site(tmp_path, 200, system="dab"), "sweep": {"rules.receiver": ["mobile", "indoor"]}}
    mobile, indoor = gpuplan.build(config)
    assert indoor.links["loss_db"] - mobile.links["loss_db"] == pytest.approx(3 + 10.5, abs=1e-3)


def test_stored_links_take_no_other_receiver(tmp_path):
    (instance,) = gpuplan.build(lone_site(tmp_path, 200, system="dab", receiver="mobile"))
    with pytest.raises(gpuplan.InputError, match="those of a mobile receiver"):
        gpuplan.evaluate(instance, rules={"receiver": "indoor"})


def test_a_preset_in_the_wrong_place_is_pointed_to_the_right_one(tmp_path):
    network = {**lone_site(tmp_path, 200)["network"], "receiver": "mobile"}
    one_line_error(cli("anneal", write_config(tmp_path, network=network)), "network.receiver", "under rules")


@pytest.mark.parametrize(
    ("frequency_mhz", "expected_db"),
    [(200, [0, 0, 12 * 13.5 / 33.5, 12, 12, 12 * 3.5 / 33.5]), (650, [0, 0, 8, 16, 16, 4])],
)
def test_a_rooftop_aerial_weakens_all_but_the_strongest_site(tmp_path, frequency_mhz, expected_db):
    bearing = np.radians(170 + np.array([0, 20, 40, 60, 180, -30]))
    sites = {"x": 9e3 * np.sin(bearing), "y": 9e3 * np.cos(bearing), "max_dbw": [31, 30, 30, 30, 30, 30]}
    behind = write_csv(tmp_path / "foreign.csv", x=[0], y=[9e3], max_dbw=[-20])
    model, point = {"model": "free-space", "frequency_mhz": frequency_mhz}, {"x": [0], "y": [0]}
    plain, aimed = (
        build_network(tmp_path, model, sites, point, foreign=behind, receiver={"discrimination": kind})
        for kind in ("none", "bt419")
    )
    assert aimed.links["loss_db"] - plain.links["loss_db"] == pytest.approx(expected_db, abs=1e-3)
    assert math.isclose(
        plain.points["noise_dbw"][0] - aimed.points["noise_dbw"][0], max(expected_db), abs_tol=1e-3
    )


@pytest.mark.parametrize(
    ("receiver", "frequency_mhz", "given", "gain_dbd", "man_made_db", "wall_db", "sigma_db"),
    [
        ("portable", 200, {}, -2.2, 8, 0, 5.5),
        ("portable", 200, {"clutter": "open"}, -2.2, 5, 0, 5.5),
        ("mobile", 200, {}, -5, 8, 0, 5.5),
        ("indoor", 200, {}, -2.2, 8, 9, 6.3),
        ("rooftop", 200, {}, 5, 2, 0, 5.5),
        ("mobile", 500, {}, -2, 1, 0, 5.5),
        ("mobile", 800, {}, -1, 1, 0, 5.5),
        ("indoor", 800, {}, 0, 1, 11, 8.1),
        ("indoor", 800, {"gain_dbd": 3}, 3, 1, 11, 8.1),
        ("indoor", 800, {"wall_db": 7}, 0, 1, 7, 8.1),
        ("indoor", 200, {"legacy_presets": True}, -11, 1, 0, 8.1),
        ("mobile", 800, {"legacy_presets": True}, 0, 1, 0, 5.5),
        ("rooftop", 200, {"legacy_presets": True}, 5, 0, 0, 5.5),
    ],
)
def test_televisions_presets_follow_the_band(
    tmp_path, receiver, frequency_mhz, given, gain_dbd, man_made_db, wall_db, sigma_db
):
    config = lone_site(tmp_path, frequency_mhz, system="dvb-t", receiver=receiver)
    config["network"]["receiver"] = given
    gpuplan.run(config)
    result = gpuplan.read_result(tmp_path / "results" / "config.h5")
    in_force, thermal_dbw = result.config["receiver"], -129.17
    assert in_force["gain_dbi"] == pytest.approx(gain_dbd + 2.15)
    assert in_force["noise_dbw"] == pytest.approx(thermal_dbw + man_made_db, abs=0.01)
    assert result.config["rules"]["sigma_db"] == sigma_db
    outdoors_db = 20 * math.log10(frequency_mhz) + 107.22 - in_force["gain_dbi"]
    assert result.points["field_offset_db"][0] == pytest.approx(outdoors_db + wall_db)
