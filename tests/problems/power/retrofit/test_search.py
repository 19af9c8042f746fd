from dataclasses import replace

import numpy as np
import pytest

import gpuplan
from gpuplan.backend.cuda import CudaDevice
from gpuplan.backend.device import CpuDevice
from gpuplan.problems.power.anneal.gradient import space
from gpuplan.problems.power.anneal.retrofit import space as retrofit
from gpuplan.search.tempering import advance
from tests.helpers import planning_of, random_power, retune, with_today
from tests.problems.power.retrofit.by_the_letter import (
    CUTS,
    DELAYS,
    OFF,
    RECEPTION,
    all_plans,
    model_db,
    panels_db,
    served,
    tiny,
)
from tests.simt.harness import SimtRuntime

CATALOGUE = {"antenna": "catalogue", "catalogue": CUTS}
MODELS_DB = [model_db(cut, azimuth) for cut in CUTS.values() for azimuth in range(0, 360, 5)]
COSTS = {"delay_cost": 1, "power_cost": 2, "diagram_cost": 4, "build_cost": 3}
PLANNERS = {
    "sir_db": 5,
    "guard_us": 100,
    "symbol_us": 400,
    "sigma_db": 4,
    "delay_range_us": 200,
    "bend_db": 2,
}


def anneal(instance, rules, sweeps=600, **search):
    return gpuplan.anneal(instance, rules=rules, search={"sweeps": sweeps, **search}, backend="cpu")


def people_and_costs(instance, rules, shapes_db=()):
    erp_dbw, added_us, cost, changes = all_plans(instance, rules, shapes_db)
    people = served(instance, erp_dbw, added_us) @ instance.points["weight"]
    is_allowed = (cost <= rules.get("budget", np.inf) + 1e-9) & (changes <= rules.get("most_changes", np.inf))
    return (people - rules.get("change_cost", 0) * changes)[is_allowed], cost[is_allowed]


def reaches_the_optimum(instance, rules, shapes_db=()):
    result = anneal(instance, RECEPTION | rules)
    assert result.violations == ()
    assert result.objective == pytest.approx(people_and_costs(instance, rules, shapes_db)[0].max())
    return result


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "rules",
    [
        {"may_change": ["delay"], **DELAYS},
        {"may_change": ["power"], **DELAYS},
        {"may_change": ["delay", "power"], **DELAYS},
        {"may_change": ["delay", "power"], **DELAYS, "most_changes": 1},
        {"may_change": ["delay", "power"], **DELAYS, **COSTS, "budget": 3},
        {
            "may_change": ["delay", "power"],
            **DELAYS,
            **COSTS,
            "budget": 5,
            "most_changes": 2,
            "change_cost": 2,
        },
    ],
)
def test_delays_and_powers_reach_the_brute_force_optimum(rules, seed):
    reaches_the_optimum(tiny(seed, sites=4), rules)


@pytest.mark.parametrize("seed", range(3))
def test_each_site_has_its_own_freedoms_and_prices(seed):
    columns = {"may_change": ["delay", "", "none", "power"], "power_cost": [1.0, 0.1, 1.0, 0.2]}
    rules = {"may_change": ["delay", "power"], **DELAYS, "delay_cost": 0.1, "budget": 0.3}
    reaches_the_optimum(tiny(seed, sites=4, **columns), rules)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rules", [{}, {**COSTS, "budget": 6}])
def test_round_diagrams_compete_with_todays(rules, seed):
    reaches_the_optimum(
        tiny(seed), {"may_change": ["power", "diagram"], "directions": 1, **rules}, [np.zeros(36)]
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rules", [{}, {**DELAYS, **COSTS, "budget": 5}])
def test_a_catalogue_reaches_the_brute_force_optimum(rules, seed):
    instance = tiny(seed, may_change=["delay power diagram", "power", "delay"])
    reaches_the_optimum(instance, CATALOGUE | rules, MODELS_DB)


@pytest.mark.parametrize("seed", range(3))
def test_two_panels_reach_the_brute_force_optimum(seed):
    instance = tiny(seed, sites=2, points=20, may_change=["diagram", "none"])
    shapes_db = [
        panels_db((rotation, rotation + 180), (share, 12 - share), (0, phase))
        for rotation in range(0, 180, 5)
        for share in range(13)
        for phase in range(0, 360 if 0 < share < 12 else 1, 10)
    ]
    reaches_the_optimum(instance, {"antenna": "panels", "faces": 2}, shapes_db)


@pytest.mark.parametrize("seed", range(3))
def test_one_relay_is_built_at_a_place(seed):
    instance = tiny(seed, sites=4, x=[0, 1, 1, 2], y=[0, 0, 0, 0], build_cost=[0, 2, 3, 2])
    instance.sites["current_dbw"][1:] = OFF
    rules = {"may_change": ["delay", "power"], **DELAYS, "delay_cost": 1, "power_cost": 1, "budget": 5}
    erp_dbw, added_us, cost, _ = all_plans(instance, rules)
    is_allowed = (cost <= 5) & np.isneginf(erp_dbw[:, 1:3, 0]).any(axis=1)
    result = anneal(instance, RECEPTION | rules)
    assert result.violations == ()
    people = served(instance, erp_dbw, added_us) @ instance.points["weight"]
    assert result.objective == pytest.approx(people[is_allowed].max())


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("share", [0, 0.5, 0.95])
def test_a_target_is_reached_at_the_least_cost(share, seed):
    instance, rules = tiny(seed, sites=4), {"may_change": ["delay", "power"], **DELAYS, **COSTS}
    people, cost = people_and_costs(instance, rules)
    wanted = people[0] + share * (people.max() - people[0]) - 1e-6
    rules["target_percent"] = 100 * wanted / instance.points["weight"].sum()
    result = anneal(instance, RECEPTION | rules, sweeps=1800)
    assert result.violations == ()
    assert result.figures["cost"] == cost[people >= wanted].min()


def test_a_target_beyond_reach_is_named_with_the_best_that_was_found():
    instance, rules = tiny(0), {"may_change": ["power"], **COSTS}
    best_percent = 100 * people_and_costs(instance, rules)[0].max() / instance.points["weight"].sum()
    assert anneal(instance, RECEPTION | rules | {"target_percent": 99.9}).violations == (
        f"target_percent: 99.9 is not reached; this plan has a coverage of {best_percent:.2f} %",
    )


def with_networks(instance):
    of_sites = np.array(["a", "b"])[np.arange(instance.site_count) % 2]
    of_points = np.array(["a", "b", "a", "b", ""])[np.arange(instance.point_count) % 5]
    return replace(
        instance,
        sites=instance.sites | {"network": of_sites},
        points=instance.points | {"network": of_points},
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("money", [{}, {"power_cost": 1, "budget": 3}])
def test_overspill_is_held_at_the_brute_force_optimum(money, seed):
    instance, rules = with_networks(tiny(seed, sites=4, points=60)), {"may_change": ["power"], **money}
    erp_dbw, added_us, cost, _ = all_plans(instance, rules)
    weight, area = instance.points["weight"], instance.points["network"]
    hears = {name: served(instance, erp_dbw, added_us, name) for name in "ab"}
    people = sum(hears[name] & np.isin(area, (name, "")) for name in "ab").astype(bool) @ weight
    percent = np.max(
        [100 * (hears[n] & (area != n)) @ weight / weight[area == n].sum() for n in "ab"], axis=0
    )
    is_affordable = cost <= rules.get("budget", np.inf)
    limit = (percent[np.argmax(people * is_affordable)] + percent[is_affordable].min()) / 2
    result = anneal(instance, RECEPTION | rules | {"overspill_percent": limit})
    assert result.violations == ()
    assert result.objective == pytest.approx(people[is_affordable & (percent <= limit)].max())
    assert result.figures["overspill_percent"] <= limit


@pytest.mark.parametrize("errors", [{}, {"error_db": 5}])
@pytest.mark.parametrize(
    "rules",
    [
        {"may_change": ["delay", "power"]},
        {"may_change": ["diagram"], "kw_cost": 1},
        {"antenna": "panels", "faces": 5},
        {"antenna": "panels", "faces": 1, "may_change": ["diagram"], "most_changes": 3},
        {**CATALOGUE, **COSTS, "budget": 14, "step_db": 0.25},
        {**COSTS, "budget": 14, "keep_weight": 3, "sync": "first"},
        {"diagram_cost": 1, "power_cost": 9, "budget": 3, "range_db": 0},
    ],
)
@pytest.mark.parametrize("sites", [7, 20])
def test_every_plan_is_legal_and_no_worse_than_today(rules, errors, sites):
    instance = with_today(random_power(7, sites=sites, points=150))
    start, planned = (anneal(instance, PLANNERS | rules | errors, sweeps) for sweeps in (0, 24))
    assert start.violations == planned.violations == ()
    assert errors or planned.objective >= planned.baseline_objective


@pytest.mark.parametrize("rules", [{"may_change": ["power"]}, {"antenna": "panels"}, {**COSTS, "budget": 40}])
def test_protected_points_are_kept_by_turning_whole_diagrams_down(rules):
    instance = tiny(1, sites=8, points=100)
    is_protected = np.arange(100) < 3
    instance.points["protect_dbw"] = np.where(is_protected, -105, np.inf)
    assert not gpuplan.evaluate(instance, rules=PLANNERS | rules).feasible
    assert anneal(instance, PLANNERS | rules, 60).violations == ()


@pytest.mark.parametrize("rules", [{"antenna": "panels"}, CATALOGUE, {"may_change": ["delay", "power"]}])
def test_a_plan_comes_back_from_the_search_as_it_went_in(rules):
    instance, rules = tiny(2, sites=6, points=100), PLANNERS | rules
    plan = anneal(instance, rules, 20).plan
    search = planning_of(instance, rules, sweeps=0).space
    again = search.decode(search.encode(plan, None))
    assert again.keys() == plan.keys()
    assert all(np.array_equal(plan[name], again[name]) for name in plan)


@pytest.mark.parametrize(
    ("rules", "order"),
    [
        ({"antenna": "panels", "faces": 3, **COSTS, "budget": 9, "error_db": 4}, 0),
        ({"diagram_cost": 1, "delay_cost": 1, "budget": 3, "most_changes": 3, "kw_cost": 1}, 3),
        ({**CATALOGUE, "overspill_percent": 10}, 1),
    ],
)
def test_the_back_ends_agree_bit_for_bit_from_any_round(monkeypatch, rules, order):
    retune(monkeypatch, "power", 1, 50)
    monkeypatch.setattr(space, "_LEAST_LINKS_A_STEP", 50)
    monkeypatch.setattr(retrofit, "EASING", retrofit.EASING._replace(moves=8, fresh_moves=4))
    monkeypatch.setattr(space, "LEAST_SITES_FOR_REGIONS", 16 * (order > 0))
    instance = with_networks(with_today(random_power(3, 6, 30)))
    planning = planning_of(instance, PLANNERS | rules, sweeps=12, replicas=5)
    gpu = CudaDevice(SimtRuntime(order, 64))
    whole, restarted = planning.start(CpuDevice(3)), planning.start(gpu)
    first = whole.snapshot()["knobs"]
    while not whole.done:
        restarted = planning.start(gpu, snapshot=restarted.snapshot())
        advance([whole])
        advance([restarted])
        ours, theirs = whole.snapshot(), restarted.snapshot()
        assert {name for name in ours if not np.array_equal(ours[name], theirs[name], equal_nan=True)} == {
            "elapsed",
            "history",
        }
    assert not np.array_equal(ours["knobs"], first)
