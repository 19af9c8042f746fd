"""The planners' rule in the scorer, and Monte Carlo's opinion of it."""

import json
from statistics import NormalDist

import numpy as np
import pytest

import gpuplan
from gpuplan import Instance
from gpuplan.problems import problem_named
from gpuplan.problems.power.scoring import monte_carlo
from tests.helpers import cli, one_line_error, random_power, write_config, write_csv
from tests.problems.power.by_the_letter import leads_of, margins_of, windows_of

POWER = problem_named("power")
DAB = {"guard_us": 246, "symbol_us": 1000, "sigma_db": 5.5, "sir_db": 12}


def pixel(wanted_db=(34, 31, 22, 6), harmful_db=(34, 32, 26, 14), arrivals_us=(100, 40, 420, 700), opener=0):
    """Every site sends 0 dBW, but the opener could send most."""
    links = {
        "loss_db": -np.array([wanted_db], float).T,
        "interference_loss_db": -np.array([harmful_db], float).T,
        "delay_us": np.array([arrivals_us], float).T,
        "direction": np.zeros((len(wanted_db), 1)),
    }
    sites = {
        "max_dbw": 30.0 * (np.arange(len(wanted_db)) == opener),
        "current_dbw": np.zeros((len(wanted_db), 36)),
    }
    return Instance("pixel", "power", sites, {"weight": [1], "noise_dbw": [0]}, links, DAB)


def percent_served(instance, plan=None, **rules):
    return 100 * gpuplan.evaluate(instance, plan, rules=rules).points["probability"][0]


def drawn_shares(instance, plan, device=None, **rules):
    instance = POWER.checked(instance)
    rules = POWER.rules_for(instance, rules)
    drawing = monte_carlo.MonteCarlo(instance, rules, device, least_draws=8192)
    return drawing.served_shares([plan or POWER.scoring.baseline(instance)], np.arange(instance.point_count))[
        0
    ]


@pytest.mark.parametrize(("opener", "percent"), [(0, 48.33), (1, 72.74), (2, 1.15), (3, 0.02)])
def test_each_window_of_the_worked_pixel(opener, percent):
    assert percent_served(pixel(opener=opener), servers=1) == pytest.approx(percent, abs=0.005)


def test_the_worked_pixel():
    at_70, at_95 = (gpuplan.evaluate(pixel(), rules={"location_percent": percent}) for percent in (70, 95))
    assert (at_70.objective, at_95.objective) == (1, 0)
    assert (at_70.points["opener"][0], at_70.points["server"][0]) == (1, 0)
    assert at_95.points["sinr_db"][0] == pytest.approx(15.22, abs=0.005)
    assert percent_served(pixel()) == pytest.approx(72.74, abs=0.005)
    assert percent_served(pixel(), symbol_us=None) == pytest.approx(38.73, abs=0.005)
    delayed = {"erp_dbw": np.zeros(4), "added_delay_us": [140, 200, 0, 0]}
    assert percent_served(pixel(), delayed) == pytest.approx(98.97, abs=0.005)
    assert 100 * drawn_shares(pixel(), None)[0] == pytest.approx(74.3, abs=1.5)


def wanted_shares(rules, lags_us):
    """Of a second site, as strong as the first, at points that hear it so much later."""
    count, delay_us = len(lags_us), np.stack([0 * lags_us, lags_us])
    links = {"loss_db": 0 * delay_us, "direction": 0 * delay_us, "delay_us": delay_us}
    points = {"weight": np.ones(count), "noise_dbw": np.zeros(count), "field_offset_db": np.zeros(count)}
    instance = gpuplan.Instance("echoes", "power", {"max_dbw": np.zeros(2)}, points, links)
    return 10 ** (gpuplan.evaluate(instance, rules={**rules, "servers": 1}).points["field_dbuv_m"] / 10) - 1


def test_the_shares_of_echoes():
    lags_us = np.array([0, -60, 320, 600, 346, 246, 1246, -1000, 5000.0])
    shares = [1, 0.8836, 0.8575, 0.4173, 0.81, 1, 0, 0, 0]
    assert wanted_shares(DAB, lags_us) == pytest.approx(shares, abs=5e-5)
    equalised = wanted_shares({**DAB, "equalization_us": 400}, lags_us[:5])
    assert equalised == pytest.approx([*shares[:3], 0, 0], abs=5e-5)


@pytest.mark.parametrize(("lnm_k", "needed_db"), [(0.7, 7.64), (1, 9.05)])
def test_the_margin_that_a_lone_signal_needs(lnm_k, needed_db):
    covered = [
        gpuplan.evaluate(pixel([12 + margin_db], [0], [0]), rules={"lnm_k": lnm_k}).objective
        for margin_db in (needed_db - 0.006, needed_db + 0.006)
    ]
    assert covered == [0, 1]


@pytest.mark.parametrize(
    ("name", "symbol_us", "sigma_db", "percent"),
    [
        ("wales", 448, 5.5, 28.538),
        ("gb-dense", 896, 5.5, 41.312),
        ("wales", 448, 0, 65.471),
        ("gb-dense", 896, 0, 78.719),
    ],
)
def test_full_power_scores_the_reference_values(shared, name, symbol_us, sigma_db, percent):
    (instance,) = gpuplan.read_instances(shared / "power" / f"{name}.h5")
    score = gpuplan.evaluate(instance, rules={"symbol_us": symbol_us, "sigma_db": sigma_db})
    assert score.coverage_percent == pytest.approx(percent, abs=5e-4)


def random_plan(instance):
    random, count = np.random.default_rng(5), instance.site_count
    erp_dbw = random.uniform(10, 30, (count, 36))
    erp_dbw[2] = -np.inf
    return {"erp_dbw": erp_dbw, "added_delay_us": random.uniform(-90, 90, count)}


@pytest.mark.parametrize(
    "more",
    [
        {"symbol_us": 400},
        {"symbol_us": 900, "equalization_us": 380, "servers": 2},
        {"symbol_us": 900, "servers": 8, "lnm_k": 0.5, "location_percent": 70},
        {"location_percent": 50},
    ],
)
def test_the_scorer_follows_the_definition(more):
    instance, rules = (
        random_power(1, sites=9, points=90, density=0.4),
        {"sir_db": 3, "guard_us": 200, "sigma_db": 4, **more},
    )
    plan = random_plan(instance)
    points = gpuplan.evaluate(instance, plan, rules=rules).points
    covered = np.array(margins_of(instance, plan, rules)) >= 0
    assert 5 < covered.sum() < 88
    assert np.array_equal(points["covered"], covered)
    chances = [
        max((NormalDist().cdf(lead / deviation) for lead, deviation in leads_of(windows, rules)), default=0)
        for windows in windows_of(instance, plan, rules)
    ]
    assert points["probability"] == pytest.approx(chances, abs=1e-9)


@pytest.mark.parametrize(("margin_db", "drawn_percent"), [(8, 0), (10, 100)])
def test_the_command_warns_where_monte_carlo_disagrees(tmp_path, margin_db, drawn_percent):
    lone = pixel([12 + margin_db], [0], [0], opener=None)
    gpuplan.write_instances(tmp_path / "set.h5", [lone])
    config = write_config(tmp_path, instances="set.h5")
    for verb in ("anneal", "evaluate"):
        outcome = cli(verb, config, "--json")
        assert json.loads(outcome.stdout)[0]["coverage_percent"] == 100
        warning = "warning: pixel: k-LNM covers 100.00 % and Monte Carlo 0.00 %"
        assert (warning in outcome.stderr) == (drawn_percent == 0)
        assert ("pixel, before planning: k-LNM" in outcome.stderr) == (
            drawn_percent == 0 and verb == "anneal"
        )
    assert (
        gpuplan.read_result(tmp_path / "results" / "pixel.h5").figures["monte_carlo_percent"] == drawn_percent
    )


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"added_delay_us": [0, 40, 0]}, "site 1: delay_range_us"),
        ({"added_delay_us": [0, 0, -15]}, "site 2: delay_step_us"),
        ({"added_delay_us": [10, 0, 0]}, "site 0: fixed"),
        ({"erp_dbw": np.outer([0, 1, 0], -2.0 * (np.arange(36) == 7))}, "site 1, direction 7: bend_db"),
        ({"erp_dbw": np.outer([0, 1, 0], -2.0 * (np.arange(36) == 0))}, "site 1, direction 0: bend_db"),
    ],
)
def test_broken_rules_are_named(change, named):
    instance = pixel((9, 9, 9), (9, 9, 9), (0, 0, 0), opener=None)
    instance.sites["fixed"] = np.array([1, 0, 0])
    rules = {"delay_range_us": 30, "delay_step_us": 10, "bend_db": 3}
    legal = {"erp_dbw": np.zeros(3), "added_delay_us": [0, -30, 20]}
    assert gpuplan.evaluate(instance, legal, rules=rules).feasible
    (violation,) = gpuplan.evaluate(instance, {**legal, **change}, rules=rules).violations
    assert violation.startswith(named)


def test_delays_are_read_from_plan_tables(tmp_path):
    columns = {"id": [3, 1, 0, 2], "erp_dbw": [0] * 4}
    assert percent_served(pixel(), write_csv(tmp_path / "a.csv", **columns)) == pytest.approx(
        72.74, abs=0.005
    )
    delayed = write_csv(tmp_path / "b.csv", **columns, added_delay_us=["", 200, 140, 0])
    assert percent_served(pixel(), delayed) == pytest.approx(98.97, abs=0.005)


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ({"guard_us": 300, "symbol_us": 224}, ["guard_us 300", "symbol_us 224", "lower"]),
        ({"symbol_us": 100}, ["guard_us 224", "symbol_us 100"]),
        ({"system": "dvb-t-2k", "guard_us": 112}, ["guard_us 112", "equalization_us 65"]),
        ({"location_percent": 0.95}, ["rules.location_percent", "50 to 99.9"]),
        ({"location_percent": 100}, ["rules.location_percent", "50 to 99.9"]),
        ({"system": "dvbt2-32k"}, ["rules.system", "did you mean 'dvb-t2-32k'"]),
        ({"system": "dab", "receiver": "indoors"}, ["rules.receiver", "did you mean 'indoor'"]),
        ({"receiver": "mobile"}, ["rules.receiver", "system: dab"]),
        ({"delay_range_us": 100, "delay_step_us": 30}, ["delay_range_us 100", "multiple of delay_step_us"]),
        ({"delay_range_us": 2.5}, ["delay_range_us 2.5", "multiple of delay_step_us"]),
        ({"sigma_db": 4, "servers": "all"}, ["rules.servers"]),
    ],
)
def test_bad_rules_are_refused_by_name(tmp_path, rules, words):
    one_line_error(
        cli("anneal", write_config(tmp_path, generate={"sites": 3, "points": 20}, rules=rules)), *words
    )


@pytest.mark.parametrize("method", [name for name in POWER.searches.methods if name != "greedy"])
@pytest.mark.parametrize(
    "rule", [{"sigma_db": 4}, {"symbol_us": 900}, {"delay_range_us": 5}, {"bend_db": 2}, {"system": "dab"}]
)
def test_no_method_ignores_a_rule(tmp_path, method, rule):
    config = write_config(tmp_path, generate={"sites": 3, "points": 20}, rules=rule)
    one_line_error(cli("solve", config, "--method", method), method, *rule, "anneal")
    with pytest.raises(gpuplan.InputError, match="cannot honour"):
        gpuplan.solve(random_power(1, **rule), method)
