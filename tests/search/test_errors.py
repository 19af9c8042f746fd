"""Planning under `error_db` and `bias_db`, against closed forms and the plain scorers."""

import math
from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pytest
from scipy.special import ndtr

import gpuplan
from gpuplan import InputError, Instance
from gpuplan.backend.cuda import CudaDevice
from gpuplan.backend.device import CpuDevice
from gpuplan.search.gradient.chains import GradientChains
from gpuplan.search.gradient.errors import QUANTILES, errors_of
from tests.helpers import planning_of, random_power, retune, with_today
from tests.problems.power.test_licensing import protected, regional, required
from tests.problems.sectors.test_sectors import random_sectors
from tests.simt.harness import SimtRuntime

ERRORS = {"error_db": 5.5, "bias_db": 4}
both_problems = pytest.mark.parametrize("problem", ["power", "sectors"])


def one_site(problem, margins_db):
    """At full power, each point is so far above its threshold."""
    count = len(margins_db)
    links = {"site": np.zeros(count, int), "point": np.arange(count), "loss_db": 150 - np.array(margins_db)}
    points = {"weight": np.arange(1.0, count + 1), "noise_dbw": np.full(count, -130.0)}
    sites, none = {"max_dbw": np.array([30.0])}, np.zeros(count, int)
    if problem == "power":
        links |= {"direction": none, "delay_us": none}
    else:
        sites |= {"azimuth_deg": np.zeros(1), "tilt_deg": np.zeros(1)}
        links |= {"bearing_deg": none, "depression_deg": none}
    return Instance("one", problem, sites, points, links, {"sir_db": 10})


def network(problem):
    return random_power(3, sites=20, points=300) if problem == "power" else random_sectors(3, 8, 3, 300)


def kernels_percent(planning, plan, draws):
    space = planning.space
    chains = GradientChains(space, CpuDevice(), np.float32([plan]).clip(-300), 5)
    chains.set_draws(draws)
    return 100 * space.objective_at(chains.exact_energies()[0]) / planning.instance.points["weight"].sum()


@both_problems
@pytest.mark.parametrize("errors", [ERRORS, {"error_db": 8}, {"bias_db": 3}])
def test_the_mean_of_one_site_is_the_normal_distribution(problem, errors):
    margins_db = np.array([-6.0, 1, 4, 12])
    instance, deviation_db = one_site(problem, margins_db), math.hypot(*errors.values())
    expected = 100 * np.average(ndtr(margins_db / deviation_db), weights=instance.points["weight"])
    score = gpuplan.evaluate(instance, rules=errors)
    assert score.coverage_percent == pytest.approx(90)
    assert score.figures["expected_percent"] == pytest.approx(expected, abs=0.3)
    planning = planning_of(instance, errors, sweeps=1)
    assert kernels_percent(planning, planning.space.start, 50_000) == pytest.approx(expected, abs=0.4)


@pytest.mark.parametrize(
    ("problem", "rules"),
    [
        ("power", {"servers": 1, "sir_db": -3}),
        ("power", {"sync": "best", "sigma_db": 4, "symbol_us": 900, "sir_db": 9}),
        ("sectors", {"signal_dbw": -118}),
    ],
)
def test_the_kernels_and_the_scorer_find_the_same_mean(problem, rules):
    """They draw in different ways, so this also tests that the kernels' errors are independent."""
    planning = planning_of(network(problem), rules | ERRORS, sweeps=20)
    search = planning.start(CpuDevice())
    result = planning.result(search.complete(), "cpu")
    expected = result.figures["expected_percent"]
    assert 10 < expected < 97
    assert kernels_percent(planning, search.found.plan, 700) == pytest.approx(expected, abs=0.5)


def test_the_table_of_errors_is_normal_and_has_no_order():
    error_db = 10 * np.log10(errors_of(6, 0).of_path)
    assert (error_db.mean(), error_db.std()) == pytest.approx((0, 6), abs=0.01)
    correlation = np.fft.irfft(np.abs(np.fft.rfft(error_db)) ** 2) / (36 * QUANTILES)
    assert np.abs(correlation[1:]).max() < 5 / math.sqrt(QUANTILES)


def test_a_reserve_of_power_is_bought_while_it_pays():
    instance, kw_cost = one_site("power", [20.0]), 0.3
    rules = {"kw_cost": kw_cost, "directions": 1, "step_db": 1}
    levels_dbw = np.arange(31)
    worth = [NormalDist(10, 4).cdf(dbw) - kw_cost * 10 ** (dbw / 10 - 3) for dbw in levels_dbw]
    plain, robust = (
        gpuplan.anneal(instance, rules=rules | errors, search={"sweeps": 60}).plan["erp_dbw"][0, 0]
        for errors in ({}, {"bias_db": 4})
    )
    assert plain == 10
    assert robust == pytest.approx(levels_dbw[np.argmax(worth)], abs=1)


@both_problems
def test_a_plan_for_the_errors_beats_one_for_the_model_under_them(problem):
    instance = network(problem)
    plain, robust = (gpuplan.anneal(instance, rules=rules, search={"sweeps": 60}) for rules in ({}, ERRORS))
    assert "expected_percent" not in plain.figures
    of_plain = gpuplan.evaluate(instance, plain, rules=ERRORS).figures["expected_percent"]
    assert robust.figures["expected_percent"] > of_plain + 2
    assert robust.figures["expected_percent"] > robust.figures["baseline_expected_percent"]
    assert robust.coverage_percent == gpuplan.evaluate(instance, robust).coverage_percent
    assert robust.coverage_percent < plain.coverage_percent


@both_problems
def test_a_warm_start_gives_way_to_a_better_mean(problem):
    instance = network(problem)
    plain = gpuplan.anneal(instance, search={"sweeps": 60})
    robust = gpuplan.anneal(instance, rules=ERRORS, search={"sweeps": 60}, start=plain)
    assert robust.objective < plain.objective


def test_limits_and_required_points_hold_in_the_model():
    instance = required(protected(regional(with_today(random_power(7, sites=9, points=60)))))
    rules = {"sir_db": 3, "delay_range_us": 100, "keep_weight": 2, "kw_cost": 0.1}
    assert gpuplan.anneal(instance, rules=rules, search={"sweeps": 40}).feasible
    assert gpuplan.anneal(instance, rules=rules | ERRORS, search={"sweeps": 40}).feasible


@both_problems
def test_the_changes_are_in_the_order_of_their_mean_gains(problem):
    instance, rules = network(problem), {**ERRORS, "most_changes": 4}
    result = gpuplan.anneal(instance, rules=rules, search={"sweeps": 30})
    listed, people = result.tables["changes"], instance.points["weight"].sum()
    today = {name: result.baseline[name] for name in result.plan if name in result.baseline}

    def expected(site):
        plan = {name: values.copy() for name, values in today.items()}
        for name, values in plan.items():
            values[site] = result.plan[name][site]
        return gpuplan.evaluate(instance, plan, rules=rules).figures["expected_percent"]

    alone = [expected(int(site)) for site in listed["site"]]
    assert alone[0] > max(alone) - 0.5
    gain = result.figures["expected_percent"] - result.figures["baseline_expected_percent"]
    assert 100 * listed["expected_gain"].sum() / people == pytest.approx(gain, abs=1)
    assert listed["total_gain"][-1] == pytest.approx(result.objective - result.baseline_objective)


def test_a_gpu_that_has_room_takes_more_replicas_and_draws_and_keeps_them_on_resuming(monkeypatch):
    retune(monkeypatch, "sectors", steps_a_sweep=1)
    planning = planning_of(random_sectors(1, points=200), ERRORS, seconds=1)
    narrow, wide = (planning.start(CudaDevice(SimtRuntime()), width) for width in (1, 32))
    assert narrow.snapshot()["draws"] == 1 < wide.snapshot()["draws"]
    assert (narrow.replicas, wide.replicas) == (16, 64)
    resumed = planning.start(CpuDevice(), snapshot=wide.snapshot())
    assert resumed.snapshot()["draws"] == wide.snapshot()["draws"]


@both_problems
@pytest.mark.parametrize("rule", ["error_db", "bias_db"])
@pytest.mark.parametrize("value", [-1, 31, math.inf, math.nan])
def test_absurd_errors_are_refused(problem, rule, value):
    with pytest.raises(InputError, match=f"rules.{rule}"):
        gpuplan.evaluate(one_site(problem, [0.0]), rules={rule: value})


@pytest.mark.parametrize(
    ("problem", "method"), [("power", "local-search"), ("sectors", "descent"), ("sectors", "edge-tilt")]
)
def test_a_method_that_knows_no_errors_refuses_them_by_name(problem, method):
    with pytest.raises(InputError, match=f"{method}.*bias_db"):
        gpuplan.solve(replace(one_site(problem, [0.0]), rules={"bias_db": 2}), method)
