"""Each rule of `sync`, against its definition and against brute force."""

import itertools
from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pytest

import gpuplan
from gpuplan import Instance
from gpuplan.backend.device import CpuDevice
from gpuplan.search.tempering import advance
from tests.helpers import planning_of, random_power, retune, with_today
from tests.problems.power.by_the_letter import leads_of, margins_of, windows_of
from tests.problems.power.test_reception import drawn_shares, random_plan

SYNCS = [
    {"sync": "nominal"},
    {"sync": "best"},
    {"sync": "best", "servers": 6},
    {"sync": "strongest"},
    {"sync": "first"},
    {"sync": "first", "sync_db": 6},
]
RULES = {"sir_db": 3, "guard_us": 120, "symbol_us": 400, "sigma_db": 4}
each_sync = pytest.mark.parametrize("sync", SYNCS, ids=lambda rules: "-".join(map(str, rules.values())))


def regional(instance):
    """Of two networks. A third of the points may use either."""
    sites = {**instance.sites, "network": np.resize(["b", "a"], instance.site_count)}
    points = {**instance.points, "network": np.resize(["a", "b", ""], instance.point_count)}
    return replace(instance, sites=sites, points=points)


def with_ties(instance):
    """Whole decibels and few delays, so that many signals are equally strong or early."""
    links = {name: 5 * np.round(instance.links[name] / 5) for name in ("loss_db", "interference_loss_db")}
    links["delay_us"] = 100 * np.round(instance.links["delay_us"] / 100)
    sites = {"max_dbw": np.full(instance.site_count, 30.0)}
    return replace(instance, sites=sites, links={**instance.links, **links})


@each_sync
@pytest.mark.parametrize("variant", [replace, regional, with_ties])
def test_the_scorer_follows_the_definition(sync, variant):
    instance, rules = variant(random_power(1, sites=11, points=90, density=0.7)), RULES | sync
    plan = random_plan(instance)
    if variant is with_ties:
        plan = {name: 10 * np.round(values / 10) for name, values in plan.items()}
    points = gpuplan.evaluate(instance, plan, rules=rules).points
    assert np.array_equal(points["covered"], np.array(margins_of(instance, plan, rules)) >= 0)
    assert 5 < points["covered"].sum() < 88
    for point, windows in enumerate(windows_of(instance, plan, rules)):
        heard = [window for window in windows if any(window[0])]
        merits = [lead / deviation for lead, deviation in leads_of(heard, rules)]
        assert points["probability"][point] == pytest.approx(max(map(NormalDist().cdf, merits), default=0))
        if points["covered"][point]:
            wanted = heard[np.argmax(merits)][0]
            assert wanted[points["server"][point]] == pytest.approx(max(wanted))


def test_all_signals_may_open_a_window():
    instance, rules = random_power(3, sites=19, points=40), {**RULES, "sync": "best", "servers": "all"}
    plan = random_plan(instance)
    covered = gpuplan.evaluate(instance, plan, rules=rules).points["covered"]
    assert np.array_equal(covered, np.array(margins_of(instance, plan, rules)) >= 0)


@each_sync
def test_monte_carlo_agrees_with_plain_draws(device, sync):
    instance, rules = regional(random_power(2, sites=35, points=12)), {**RULES, "sir_db": -4, **sync}
    plan, random, expected = random_plan(instance), np.random.default_rng(0), []
    for windows in windows_of(instance, plan, rules):
        fields = 10 ** (random.normal(0, 4, (40_000, instance.site_count)) / 10)
        served = [fields @ wanted >= 10**-0.4 * (fields @ unwanted + 1) for wanted, unwanted in windows]
        expected.append(np.any(served, axis=0).mean())
    found = drawn_shares(instance, plan, device, **rules)
    assert np.std(expected) > 0.1
    assert found == pytest.approx(expected, abs=0.025)
    assert np.array_equal(found, drawn_shares(instance, plan, **rules))


@each_sync
def test_monte_carlo_with_no_spread_to_speak_of_is_the_scorer(sync):
    instance, rules = regional(random_power(4, sites=12, points=400)), RULES | sync
    plan = random_plan(instance)
    covered = gpuplan.evaluate(instance, plan, rules={**rules, "sigma_db": 0}).points["covered"]
    assert 20 < covered.sum() < 390
    assert np.array_equal(drawn_shares(instance, plan, **{**rules, "sigma_db": 1e-5}), covered)


def silent_neighbour(**rules):
    """The site that would be the stronger is off."""
    links = {"loss_db": [[120.0], [110]], "direction": [[0], [0]], "delay_us": [[100.0], [20]]}
    points = {"weight": [100.0], "noise_dbw": [-130.0]}
    instance = Instance("pair", "power", {"max_dbw": [30.0, 30]}, points, links, {"servers": 1, **rules})
    plans = ({"erp_dbw": [30, -np.inf], "added_delay_us": [0, delay_us]} for delay_us in (0, 240))
    return [gpuplan.evaluate(instance, plan) for plan in plans]


@pytest.mark.parametrize(
    "rules", [{"system": "dab"}, *({"sync": name} for name in ("best", "strongest", "first"))]
)
def test_a_silent_site_serves_nobody_and_its_delay_cannot_matter(rules):
    for score in silent_neighbour(**rules):
        assert (score.points["server"][0], score.points["sinr_db"][0], score.doubts) == (
            0,
            pytest.approx(40),
            (),
        )


def test_people_who_hang_on_a_silent_site_are_warned_of(caplog):
    hanging, lost = silent_neighbour()
    assert (hanging.points["server"][0], hanging.points["opener"][0], lost.objective) == (0, 1, 0)
    assert "100 people are covered only in windows that a silent site opens" in caplog.text
    assert not any(score.doubts for score in silent_neighbour(servers=2))


@each_sync
@pytest.mark.parametrize("variant", [replace, regional, with_ties])
def test_the_search_reaches_the_brute_force_optimum(sync, variant):
    instance = variant(random_power(6, sites=3, points=60, density=0.9))
    rules = {**RULES, **sync, "directions": 1, "step_db": 6, "range_db": 12}
    rules |= {"delay_range_us": 150, "delay_step_us": 150}
    best = 0
    for down_db in itertools.product((0, 6, 12, np.inf), repeat=3):
        erp_dbw = np.repeat((instance.sites["max_dbw"] - down_db)[:, None], 36, axis=1)
        for added_us in itertools.product((-150, 0, 150), repeat=3):
            if min(added_us) == -150:  # only differences count
                margins = margins_of(instance, {"erp_dbw": erp_dbw, "added_delay_us": added_us}, rules)
                best = max(best, instance.points["weight"] @ (np.array(margins) >= 0))
    result = gpuplan.anneal(instance, rules=rules, search={"sweeps": 200}, backend="cpu")
    assert result.objective == pytest.approx(best)


@each_sync
def test_both_back_ends_find_the_same_plan(cuda, sync, monkeypatch):
    retune(monkeypatch, "power", 2)
    instance = regional(with_today(random_power(5, sites=9, points=24)))
    rules = {**RULES, **sync, "delay_range_us": 100, "most_changes": 4}
    ours, theirs = (planning_of(instance, rules, sweeps=7).start(device) for device in (CpuDevice(), cuda))
    for search in (ours, theirs):
        while not search.done:
            advance([search])
    assert np.array_equal(ours.snapshot()["knobs"], theirs.snapshot()["knobs"])


@each_sync
@pytest.mark.parametrize(("sigma_db", "method"), [(0, "median fields"), (9, "Monte Carlo")])
def test_each_listed_change_gains_what_a_whole_scoring_finds(sync, sigma_db, method):
    instance = with_today(random_power(7, sites=12, points=500, density=0.6))
    rules = {**RULES, **sync, "sir_db": 6 - sigma_db, "sigma_db": sigma_db, "lnm_k": 0.2}
    rules |= {"delay_range_us": 100, "most_changes": 4}
    result = gpuplan.anneal(instance, rules=rules, search={"sweeps": 20}, backend="cpu")
    changes, plan = result.tables["changes"], {name: result.baseline[name].copy() for name in result.plan}
    assert changes["method"].tolist() == [method] * 4
    for site, percent in zip(changes["site"].astype(int), changes["coverage_percent"], strict=True):
        for name, values in plan.items():
            values[site] = result.plan[name][site]
        score = gpuplan.evaluate(instance, plan, rules=rules)
        expected = score.figures.get("monte_carlo_percent", score.coverage_percent)
        assert percent == pytest.approx(expected, abs=0.5 if sigma_db else 1e-9)
    net = result.figures["people_gained"] - result.figures["people_lost"]
    assert changes["total_gain"][-1] == pytest.approx(net)
    assert result.figures.get("people_by_monte_carlo", 0) == (method == "Monte Carlo")


def test_a_method_of_the_hard_rule_keeps_to_nominal_unless_told():
    rules = {"system": "dab", "symbol_us": None, "sigma_db": 0}
    result = gpuplan.solve(random_power(1), "local-search", rules=rules, search={"sweeps": 2})
    assert result.config["rules"]["sync"] == "nominal"
    with pytest.raises(gpuplan.InputError, match="cannot honour sync"):
        gpuplan.solve(random_power(1), "local-search", rules={"sync": "best"})
