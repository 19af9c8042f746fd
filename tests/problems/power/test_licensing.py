"""Least change, the audience, the bill, limits and regional networks."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import gpuplan
from gpuplan import InputError
from gpuplan.backend.cuda import CudaDevice
from gpuplan.backend.device import CpuDevice
from gpuplan.problems.power.scoring.score import score
from gpuplan.search.tempering import advance
from tests.helpers import planning_of, random_power, with_today
from tests.problems.power.by_the_letter import margins_of
from tests.simt.harness import SimtRuntime

HARD = {"sir_db": 8, "guard_us": 100}
PLANNERS = {"sir_db": 3, "guard_us": 100, "symbol_us": 400, "sigma_db": 4}
COARSE = {"directions": 1, "step_db": 7, "range_db": 14}
RECEPTIONS = pytest.mark.parametrize("reception", [HARD, PLANNERS], ids=["hard", "planners"])


def with_points(instance, **columns):
    return replace(instance, points={**instance.points, **columns})


def received_dbw(instance, erp_dbw):
    links = instance.links
    watts = 10 ** ((erp_dbw[links["site"], links["direction"]] - links["interference_loss_db"]) / 10)
    with np.errstate(divide="ignore"):
        return 10 * np.log10(np.bincount(links["point"], watts, instance.point_count))


def full_power(instance):
    return instance.sites["max_dbw"][:, None] + np.zeros(36)


def protected(instance, down_db=6, every=9):
    full_dbw = received_dbw(instance, full_power(instance))
    is_guarded = (np.arange(instance.point_count) % every == 0) & np.isfinite(full_dbw)
    return with_points(instance, protect_dbw=np.where(is_guarded, full_dbw - down_db, np.inf))


def regional(instance):
    sites = {**instance.sites, "network": np.resize(["north", "south"], instance.site_count)}
    return with_points(
        replace(instance, sites=sites), network=np.resize(["north", "south", ""], instance.point_count)
    )


def required(instance):
    return with_points(instance, required=np.isin(np.arange(instance.point_count), [1, 2]))


def zigzag_today(instance):
    """Off the steps, and far from flat."""
    return replace(
        instance,
        sites={**instance.sites, "current_dbw": full_power(instance) - 0.3 - 9 * (np.arange(36) % 2)},
    )


def plan_of(erp_dbw, added_us=None):
    return {
        "erp_dbw": np.array(erp_dbw),
        "added_delay_us": np.zeros(len(erp_dbw)) if added_us is None else np.array(added_us, float),
    }


def today_of(instance):
    return plan_of(instance.sites.get("current_dbw", full_power(instance)))


def covered_by_the_letter(instance, plan, rules):
    return np.array(margins_of(instance, plan, {"sigma_db": 0, **rules})) >= 0


def all_plans(instance, rules):
    delays_us = [0, -100, 100] if rules.get("delay_range_us") else [0]
    options = [
        [(np.full(36, peak - down), us) for down in (0, 7, 14) for us in delays_us]
        + [(np.full(36, -np.inf), 0), (today, 0)]
        for peak, today in zip(instance.sites["max_dbw"], today_of(instance)["erp_dbw"], strict=True)
    ]
    return (plan_of(*zip(*choice, strict=True)) for choice in itertools.product(*options))


CASES = {
    "most_changes": ([], {"most_changes": 2}),
    "one change of an illegal today": ([zigzag_today], {"most_changes": 1}),
    "change_cost": ([], {"change_cost": 6}),
    "delays": ([], {"most_changes": 1, "delay_range_us": 100, "delay_step_us": 100}),
    "kw_cost": ([], {"kw_cost": 8}),
    "keep_weight": ([], {"keep_weight": 5}),
    "required": ([required], {}),
    "limits": ([protected], {}),
    "networks": ([regional], {}),
    "limits with few changes": ([protected], {"most_changes": 3, "kw_cost": 2}),
    "everything": (
        [zigzag_today, regional, protected, required],
        {"most_changes": 3, "change_cost": 2, "kw_cost": 3, "keep_weight": 2},
    ),
}


@RECEPTIONS
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("seed", range(2))
def test_the_search_reaches_the_brute_force_optimum(seed, case, reception):
    shapers, more = CASES[case]
    rules = {**reception, **COARSE, **more}
    for attempt in itertools.count(100 * seed):
        instance = random_power(attempt, sites=3 if "delay_range_us" in more else 4, points=25)
        for shaper in shapers:
            instance = shaper(instance)
        planning = planning_of(instance, rules, sweeps=0)
        scores = (score(planning.instance, planning.rules, plan) for plan in all_plans(instance, rules))
        if objectives := [one.objective for one in scores if one.feasible]:
            break
    result = gpuplan.anneal(instance, rules=rules, search={"sweeps": 600}, backend="cpu")
    assert result.feasible, result.violations
    assert result.objective == pytest.approx(max(objectives))


@RECEPTIONS
def test_the_objective_is_as_the_rules_read(reception):
    instance = regional(zigzag_today(random_power(3, sites=7, points=80)))
    rules = {**reception, "keep_weight": 3, "change_cost": 2.5, "kw_cost": 4, "delay_range_us": 200}
    today = today_of(instance)
    plan = plan_of(
        [*today["erp_dbw"][:3], *full_power(instance)[3:6] - 9, np.full(36, -np.inf)],
        [0, 0, 50, 0, -120, 0, 0],
    )
    before, after = (covered_by_the_letter(instance, one, reception) for one in (today, plan))
    weight, found = instance.points["weight"], gpuplan.evaluate(instance, plan, rules=rules)
    assert min((before & after).sum(), (after & ~before).sum()) > 0
    assert np.array_equal(found.points["covered"], after)
    kilowatts = (10 ** (plan["erp_dbw"] / 10)).mean(axis=1).sum() / 1000
    assert found.objective == pytest.approx(
        weight[after].sum() + 2 * weight[after & before].sum() - 2.5 * 5 - 4 * kilowatts
    )
    assert found.coverage_percent == pytest.approx(100 * weight[after].sum() / weight.sum())


def test_each_broken_rule_is_named():
    instance = protected(zigzag_today(random_power(1, sites=4, points=12, density=1)), down_db=30, every=20)
    loss_db = np.where(instance.links["point"] == 5, 300, instance.links["loss_db"])
    instance = replace(instance, links={**instance.links, "loss_db": loss_db})
    plan = plan_of([*today_of(instance)["erp_dbw"][:2], *full_power(instance)[2:]], [0, 1, 0, 0])
    rules = {**HARD, "most_changes": 2, "delay_range_us": 5}
    missed = np.flatnonzero(~gpuplan.evaluate(instance, plan, rules=rules).points["covered"])
    within_reach = next(point for point in missed if point != 5)
    instance = with_points(instance, required=np.isin(np.arange(12), [5, within_reach]))
    told = gpuplan.evaluate(instance, plan, rules=rules).violations
    over_db = (received_dbw(instance, plan["erp_dbw"]) - instance.points["protect_dbw"])[0]
    assert told[0].startswith(f"point 0: protect_dbw: {over_db:.3g} dB over its limit, most of it from site ")
    assert f"point {within_reach}: required: not covered" in told
    assert any(text.startswith("point 5: required: not covered, and nothing can cover it") for text in told)
    assert "most_changes: 3 sites are changed, and 2 may be" in told
    # A new delay binds a site to the rules, which the unchanged one may break.
    assert {text.split(",")[0] for text in told if text.startswith("site")} == {"site 1"}


@pytest.mark.parametrize(("over_db", "is_kept"), [(0, True), (1e-7, False)])
def test_a_limit_is_checked_in_float64(over_db, is_kept):
    instance = protected(random_power(0), down_db=over_db)
    assert gpuplan.evaluate(instance).feasible == is_kept


@RECEPTIONS
def test_limits_that_cannot_be_met_are_named_and_the_others_kept(reception):
    instance = protected(with_today(random_power(2, sites=6, points=30, density=1)), down_db=0, every=10)
    of_fixed_dbw = received_dbw(
        instance, np.where(instance.sites["fixed"][:, None], instance.sites["current_dbw"], -np.inf)
    )
    instance.points["protect_dbw"][::10] = of_fixed_dbw[::10] + np.array([-0.1, 0.1, 3])
    result = gpuplan.anneal(instance, rules=reception, search={"sweeps": 20})
    assert [text.split(":")[0] for text in result.violations] == ["point 0"]
    assert "the fixed sites alone exceed" in result.violations[0]


def test_too_few_changes_for_the_limits_are_infeasible():
    instance = protected(random_power(2, sites=6, points=30, density=1), down_db=40)
    result = gpuplan.anneal(instance, rules={"most_changes": 1}, search={"sweeps": 20})
    assert result.figures["changes"] == 1
    assert result.violations
    assert all("protect_dbw" in text for text in result.violations)


@pytest.mark.parametrize("sweeps", [0, 1, 3, 40])
@pytest.mark.parametrize("more", [{}, {"change_cost": 1}, {"bend_db": 1, "range_db": 12}, {"directions": 1}])
def test_limits_are_kept_whatever_the_budget(sweeps, more):
    instance = protected(random_power(5, sites=20, points=90), down_db=20)
    result = gpuplan.anneal(instance, rules={**PLANNERS, **more}, search={"sweeps": sweeps})
    assert result.feasible
    assert (received_dbw(instance, result.plan["erp_dbw"]) <= instance.points["protect_dbw"] + 1e-9).all()


@pytest.mark.parametrize(
    "search", [{"sweeps": 0}, {"sweeps": 2}, {"sweeps": 7, "replicas": 1}, {"seconds": 0.05, "replicas": 20}]
)
@pytest.mark.parametrize("most", [0, 3, 50])
def test_no_budget_makes_too_many_changes_or_a_worse_plan(most, search):
    instance = with_today(random_power(5, sites=20, points=90))
    result = gpuplan.anneal(
        instance, rules={**PLANNERS, "most_changes": most, "delay_range_us": 90}, search=search
    )
    assert result.feasible
    assert result.objective >= result.baseline_objective
    assert len(result.tables["changes"]["site"]) == result.figures["changes"] <= most


@RECEPTIONS
def test_each_listed_change_is_the_best_next_and_its_total_the_scorers(reception, tmp_path):
    instance = regional(random_power(8, sites=14, points=300, density=0.5))
    rules = {**reception, "most_changes": 6, "delay_range_us": 150, "lnm_k": 1}
    gpuplan.write_result(tmp_path / "result.h5", gpuplan.anneal(instance, rules=rules, search={"sweeps": 40}))
    result = gpuplan.read_result(tmp_path / "result.h5")
    listed, today, weight = result.tables["changes"], today_of(instance), instance.points["weight"]
    order = listed["site"].astype(int).tolist()

    def people(sites):
        is_done = np.isin(np.arange(14), sites)
        plan = plan_of(
            np.where(is_done[:, None], result.plan["erp_dbw"], today["erp_dbw"]),
            is_done * result.plan["added_delay_us"],
        )
        return weight[gpuplan.evaluate(instance, plan, rules=rules).points["covered"]].sum()

    assert list(listed)[:2] == ["site", "kind"]
    assert len(order) == 6
    assert "Monte Carlo" not in listed["method"]
    for done in range(6):
        best = max(people([*order[:done], site]) for site in order[done:])
        assert listed["total_gain"][done] == pytest.approx(best - people([]))
    assert listed["gain"].sum() == pytest.approx(
        result.figures["people_gained"] - result.figures["people_lost"]
    )
    assert listed["coverage_percent"][-1] == pytest.approx(result.coverage_percent)


def pair(losses_db, late_us, weight=(1, 1), **points):
    """Two sites, which both reach the points in their direction 0 unless `direction` says otherwise."""
    links = {"loss_db": np.array(losses_db, float), "delay_us": np.array(late_us, float)}
    links["direction"] = np.array(points.pop("direction", np.zeros_like(losses_db)))
    points = {"weight": np.array(weight), "noise_dbw": np.full(len(weight), -130.0), **points}
    return gpuplan.Instance(
        "pair", "power", {"max_dbw": np.full(2, 30.0)}, points, links, {"sir_db": 10, "guard_us": 100}
    )


@pytest.mark.parametrize(
    ("instance", "more", "kind"),
    [
        (pair([[151.5, 120], [151.5, 120]], [[0, 0], [150, 150]]), {"delay_range_us": 100}, "delay"),
        (pair([[120, 200], [122, 135]], [[0, 0], [900, 0]]), {}, "power down"),
        (pair([[120, 200], [122, 122]], [[0, 0], [900, 0]], (1, 0)), {"range_db": 3}, "switch off"),
        (
            pair(
                [[120, 200, 149.5], [122, 149.5, 200]],
                [[0, 0, 0], [900, 0, 0]],
                (1, 1, 1),
                direction=[[0, 0, 18], [0, 18, 0]],
            ),
            {},
            "new diagram",
        ),
    ],
)
def test_a_change_is_of_the_cheapest_kind_that_will_do(instance, more, kind):
    result = gpuplan.anneal(instance, rules={"most_changes": 1, **more}, search={"sweeps": 100})
    assert (result.coverage_percent, result.tables["changes"]["kind"].tolist()) == (100, [kind])


def test_a_change_waits_for_the_one_that_makes_room_for_it():
    instance = pair(
        [[145, 150], [200, 150]], np.zeros((2, 2)), (1, 0), protect_dbw=np.array([np.inf, -119.9])
    )
    instance.sites["current_dbw"] = np.array([[10.0], [30.0]]) + np.zeros(36)
    instance.points["protect_dbw"][1] = received_dbw(
        replace(
            instance,
            links={
                "site": np.arange(2),
                "point": np.ones(2, int),
                "direction": np.zeros(2, int),
                "interference_loss_db": np.full(2, 150),
            },
        ),
        instance.sites["current_dbw"],
    )[1]
    result = gpuplan.anneal(instance, rules={"most_changes": 2}, search={"sweeps": 200})
    assert (result.feasible, result.coverage_percent) == (True, 100)
    assert (result.tables["changes"]["site"].tolist(), result.tables["changes"]["gain"].tolist()) == (
        ["1", "0"],
        [0, 1],
    )


def test_the_result_accounts_for_people_watts_and_limits():
    instance = protected(regional(random_power(6, sites=8, points=120)))
    instance = with_points(instance, area=np.resize([7, 7, 7, 9, np.nan], 120))
    rules = {**PLANNERS, "sigma_db": 0}
    result = gpuplan.anneal(instance, rules=rules, search={"sweeps": 20})
    before, after = (
        covered_by_the_letter(instance, plan, rules) for plan in (today_of(instance), result.plan)
    )
    weight, kinds = (
        instance.points["weight"],
        {"gained": after & ~before, "lost": before & ~after, "kept": before & after},
    )
    areas, networks = result.tables["areas"], result.tables["networks"]
    assert (areas["area"].tolist(), networks["network"].tolist()) == (["", "7", "9"], ["", "north", "south"])
    for name, rows in kinds.items():
        assert result.figures[f"people_{name}"] == pytest.approx(weight[rows].sum())
        assert areas[name][2] == pytest.approx(weight[3::5] @ rows[3::5])
    assert networks["coverage_percent"][1] == pytest.approx(100 * np.average(after[::3], weights=weight[::3]))
    assert result.sites["baseline_kw"] == pytest.approx(10 ** (instance.sites["max_dbw"] / 10) / 1000)
    assert result.sites["kw"] == pytest.approx((10 ** (result.plan["erp_dbw"] / 10)).mean(axis=1) / 1000)
    limits = result.tables["protected"]
    point, total_dbw = limits["point"].astype(int), received_dbw(instance, result.plan["erp_dbw"])
    assert limits["margin_db"] == pytest.approx(
        np.sort(instance.points["protect_dbw"][point] - total_dbw[point])
    )
    alone_dbw = [
        received_dbw(instance, np.where(np.arange(8)[:, None] == site, result.plan["erp_dbw"], -np.inf))
        for site in range(8)
    ]
    assert limits["site_1"].astype(int).tolist() == np.argmax(alone_dbw, axis=0)[point].tolist()
    assert limits["share_1_percent"] == pytest.approx(
        100 * 10 ** ((np.max(alone_dbw, axis=0) - total_dbw)[point] / 10)
    )


def test_monte_carlo_keeps_networks_apart():
    instance = regional(random_power(2, sites=6, points=200))
    rules = {**PLANNERS, "sigma_db": 0.01}
    apart, as_one = (
        gpuplan.evaluate(one, rules=rules) for one in (instance, random_power(2, sites=6, points=200))
    )
    assert apart.figures["monte_carlo_percent"] == pytest.approx(apart.coverage_percent, abs=1)
    assert apart.coverage_percent < as_one.coverage_percent - 10


@pytest.mark.parametrize("method", ["shortest-path", "power-indexed"])
def test_the_published_methods_honour_networks_and_the_audience_or_refuse(method):
    instance, rules = regional(random_power(1, sites=4, points=25)), {**HARD, **COARSE, "keep_weight": 4}
    result = gpuplan.solve(instance, method, rules=rules, search={"seconds": 30})
    assert result.feasible
    if method == "power-indexed":
        assert result.objective == pytest.approx(
            gpuplan.anneal(instance, rules=rules, search={"sweeps": 500}).objective
        )
    for shaped, more, name in (
        (protected(instance), {}, "protect_dbw"),
        (instance, {"kw_cost": 1}, "kw_cost"),
    ):
        with pytest.raises(InputError, match=name):
            gpuplan.solve(shaped, method, rules={**rules, **more})


def test_greedy_picks_the_best_single_change():
    instance, rules = (
        random_power(4, sites=4, points=60),
        {**HARD, "directions": 1, "step_db": 3, "range_db": 15, "most_changes": 1},
    )
    found = gpuplan.solve(instance, "greedy", rules=rules, search={"sweeps": 200})
    assert found.figures["changes"] == 1
    assert found.objective == pytest.approx(
        gpuplan.anneal(instance, rules=rules, search={"sweeps": 400}).objective
    )


@pytest.mark.parametrize(("order", "replicas", "servers"), [(0, 3, 3), (1, 18, 8)])
def test_the_back_ends_agree_bit_for_bit(order, replicas, servers):
    instance = required(protected(regional(with_today(random_power(7, sites=9, points=24)))))
    rules = {
        **PLANNERS,
        "servers": servers,
        "delay_range_us": 90,
        "most_changes": 3,
        "change_cost": 0.5,
        "kw_cost": 1,
    }
    planning, gpu = (
        planning_of(instance, rules, sweeps=8, replicas=replicas),
        CudaDevice(SimtRuntime(order, 64)),
    )
    whole, restarted = planning.start(CpuDevice(2)), planning.start(gpu)
    sets = set()
    while not whole.done:
        restarted = planning.start(gpu, snapshot=restarted.snapshot())
        advance([whole])
        advance([restarted])
        ours, theirs = whole.snapshot(), restarted.snapshot()
        for name in ("knobs", "sent", "price", "load", "best_plan", "best_energy", "recent_energy"):
            assert np.array_equal(ours[name], theirs[name]), name
        sets.add(np.isinf(ours["knobs"][:, :, 0, 36]).tobytes())
    assert len(sets) > 3
