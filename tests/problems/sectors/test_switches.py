"""New masts, sleeping cells and climbs."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import gpuplan
from gpuplan import InputError
from gpuplan.backend.device import Launch
from gpuplan.problems.sectors.anneal import space as sectors_space
from gpuplan.problems.sectors.model import Model
from gpuplan.problems.sectors.rescoring import pricer_of
from gpuplan.problems.sectors.score import score
from gpuplan.search.gradient.chains import GradientChains
from gpuplan.search.gradient.population import Generation
from tests.helpers import planning_of, retune, rounds_that_agree
from tests.problems.sectors.instances import layered

OFF = -np.inf
ONE_TURN = {"azimuth_step_deg": 120, "azimuth_range_deg": 120, "max_tilt_deg": 0, "range_db": 0}
ONE_TILT = {"azimuth_range_deg": 0, "tilt_step_deg": 6, "max_tilt_deg": 6, "range_db": 0}


def town(seed, masts, candidates=(), cells=1, points=60, **sites):
    """Each mast has so many cells. The candidates' azimuths stay, unless `may_change` is given."""
    random, count = np.random.default_rng(seed), masts * cells
    mast = np.arange(count) // cells
    paths = {"loss_db": (128, 165), "bearing_deg": (0, 200), "depression_deg": (-1, 14)}
    links = {name: random.uniform(*ends, (masts, points))[mast] for name, ends in paths.items()}
    links["loss_db"][(random.random((masts, points)) < 0.3)[mast]] = np.inf
    own = {
        "x": 1.0 * mast,
        "y": np.zeros(count),
        "max_dbw": np.full(count, 30.0),
        "azimuth_deg": random.uniform(0, 200, count),
        "tilt_deg": np.zeros(count),
        "candidate": np.isin(mast, candidates),
        "may_change": np.where(np.isin(mast, candidates), "tilt", ""),
        "cost": random.integers(2, 9, masts)[mast],
        "idle_kw": random.uniform(0.5, 2, count),
        "bandwidth_mhz": np.full(count, 5),
    }
    people = {"weight": random.uniform(1, 9, points), "noise_dbw": np.full(points, -124)}
    return gpuplan.Instance(
        "town", "sectors", own | sites, people, links, {"sir_db": 1, "mbps_a_person": 0.04}
    )


def plain_objective(instance, rules, plan):
    """Of coverage, from the rules as they read."""
    sites, links, is_on = instance.sites, instance.links, plan["erp_dbw"] > OFF
    aside = (links["bearing_deg"] - plan["azimuth_deg"][:, None] + 180) % 360 - 180
    down_db = 12 * (aside / 65) ** 2 + 12 * ((links["depression_deg"] - plan["tilt_deg"][:, None]) / 10) ** 2
    watts = 10 ** ((plan["erp_dbw"][:, None] - np.minimum(down_db, 30) - links["loss_db"]) / 10)
    sinr = watts.max(axis=0) / (10**-12.4 + 0.5 * (watts.sum(axis=0) - watts.max(axis=0)))
    climbed = set(sites["x"][(plan["azimuth_deg"] != sites["azimuth_deg"]) & ~sites["candidate"]])
    costs = rules["climb_cost"] * len(climbed) + rules["kw_cost"] * sites["idle_kw"][is_on].sum()
    return instance.points["weight"][sinr >= 10**0.1].sum() - costs


def test_the_scorer_is_as_the_rules_read():
    instance, rules = town(1, 4, [2, 3], cells=2), {"climb_cost": 3, "kw_cost": 2, "may_switch_off": True}
    plan = {
        "azimuth_deg": instance.sites["azimuth_deg"] + [10, -20, 0, 0, 0, 0, 0, 0],
        "tilt_deg": np.array([0, 0, 3, 0, 5, 0, 0, 0]),
        "erp_dbw": np.array([30, 30, 30, OFF, 30, 30, OFF, OFF]),
    }
    found, today = (gpuplan.evaluate(instance, one, rules=rules) for one in (plan, None))
    assert found.feasible
    assert found.objective == pytest.approx(plain_objective(instance, rules, plan))
    figures = {"new_sites": 1, "cost": instance.sites["cost"][4], "climbs": 1, "sleeping_cells": 1}
    assert {name: found.figures[name] for name in figures} == figures
    assert today.figures["kw"] == pytest.approx(instance.sites["idle_kw"][:4].sum())


@pytest.mark.parametrize(
    ("off", "rules", "words"),
    [
        ([0], {}, "sector 0: may_switch_off"),
        ([3], {}, "sector 2: candidate: its mast is built only in part"),
        ([], {"most_new_sites": 1}, "most_new_sites: 2 masts are built"),
        ([], {"budget": 9.9}, "budget: the new masts cost 10"),
    ],
)
def test_each_broken_rule_is_named(off, rules, words):
    instance = town(1, 3, [1, 2], cells=2, cost=np.array([0, 0, 4, 4, 6, 0]))
    plan = {name: instance.sites[name] for name in ("azimuth_deg", "tilt_deg")} | {
        "erp_dbw": np.full(6, 30.0)
    }
    assert gpuplan.evaluate(instance, plan, rules={"budget": 10, "most_new_sites": 2}).feasible
    plan["erp_dbw"][off] = OFF
    (broken,) = gpuplan.evaluate(instance, plan, rules=rules).violations
    assert words in broken


@pytest.mark.parametrize(
    ("sites", "rules", "words"),
    [
        ({"candidate": np.zeros(4)}, {"most_new_sites": 1}, "no mast is a candidate"),
        ({"cost": np.zeros(4)}, {"budget": 5}, "the candidates cost nothing"),
        (
            {"cost": np.array([0, 0, 3, 4])},
            {},
            "sector 2: its cost is 3, and that of another cell of its mast 4",
        ),
        ({"current_dbw": np.full(4, OFF)}, {}, "sector 0: it is off today"),
    ],
)
def test_bad_input_is_named(sites, rules, words):
    with pytest.raises(InputError, match=words):
        gpuplan.evaluate(town(1, 2, [1], cells=2, **sites), rules=rules)


def options_of(instance, rules, cell):
    sites = instance.sites
    is_new, turns = (
        sites["candidate"][cell],
        rules["azimuth_range_deg"] or "azimuth" in sites["may_change"][cell],
    )
    azimuths = sites["azimuth_deg"][cell] + np.array([0, -120, 120] if turns else [0])
    off = [(sites["azimuth_deg"][cell], 0, OFF)] if is_new or rules.get("may_switch_off") else []
    return [*itertools.product(azimuths, {0, rules["max_tilt_deg"]}, [30]), *off]


def brute_force(instance, rules):
    planning = planning_of(instance, rules, sweeps=0)
    choices = itertools.product(*(options_of(instance, rules, cell) for cell in range(instance.site_count)))
    plans = (
        dict(zip(("azimuth_deg", "tilt_deg", "erp_dbw"), np.transpose(one), strict=True)) for one in choices
    )
    scores = (score(planning.instance, planning.rules, plan) for plan in plans)
    return max(one.objective for one in scores if one.feasible)


SLEEP = {"may_switch_off": True, "kw_cost": 12}
ANY_AZIMUTH = {"may_change": np.array(["power", *["azimuth"] * 4])}
VARIANTS = {"x": np.array([0, 1, 1, 1, 2, 2]), "variant": np.arange(6)}
CASES = {
    "count": ((6, range(1, 6)), {}, ONE_TILT | {"most_new_sites": 2}),
    "budget": ((6, range(1, 6)), {}, ONE_TILT | {"budget": 11}),
    "whole masts": ((3, [1, 2], 2), {}, ONE_TILT | {"most_new_sites": 1}),
    "variants": ((6, range(1, 6)), VARIANTS, ONE_TILT),
    "azimuths": ((5, range(1, 5)), ANY_AZIMUTH, ONE_TURN | {"azimuth_range_deg": 0, "most_new_sites": 2}),
    "sleep": ((6,), {}, ONE_TILT | SLEEP),
    "climbs": ((3, [], 2), {}, ONE_TURN | {"climb_cost": 8}),
    "tilts by hand": ((3, [], 2), {"remote_tilt": np.arange(6) % 3 == 0}, ONE_TILT | {"climb_cost": 4}),
    "all": ((6, [3, 4, 5]), {}, ONE_TILT | SLEEP | {"budget": 9, "most_changes": 2, "change_cost": 1}),
    "throughput": ((6, [3, 4, 5]), {}, ONE_TILT | {"objective": "throughput", "most_new_sites": 1}),
    "carried": (
        (5, [2, 3, 4]),
        {},
        ONE_TILT | {"objective": "carried", "load": "coupled", "most_new_sites": 2},
    ),
    "carried asleep": ((5,), {}, ONE_TILT | SLEEP | {"objective": "carried", "kw_cost": 0.6}),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("seed", range(2))
def test_the_search_reaches_the_brute_force_optimum(seed, case):
    shape, sites, rules = CASES[case]
    instance = town(seed, *shape, **sites)
    result = gpuplan.anneal(instance, rules=rules, search={"sweeps": 300})
    assert result.feasible
    assert result.objective == pytest.approx(brute_force(instance, rules))
    assert result.objective > result.baseline_objective


def everything(**more):
    instance = layered(3, 6, 2, 50, mbps_a_person=0.1, **more)
    mast = np.arange(12) // 2
    instance.sites.update(
        x=np.minimum(mast, 4), y=0 * mast, candidate=mast > 2, variant=mast, cost=mast, idle_kw=1 + mast / 4
    )
    return instance


ALL_RULES = {"may_switch_off": True, "kw_cost": 1, "climb_cost": 2, "budget": 8, "most_changes": 4}


@pytest.mark.parametrize("load", [0.4, "coupled"])
@pytest.mark.parametrize("objective", ["coverage", "throughput", "carried"])
def test_each_price_of_switching_is_that_of_a_whole_scoring(objective, load):
    planning = planning_of(
        everything(), {"objective": objective, "load": load, "mbps_a_person": 0.2}, sweeps=0
    )
    model, random = Model(planning.instance, planning.rules), np.random.default_rng(0)
    pricer = pricer_of(model, model.today)
    for _ in range(30):
        cells = random.choice(12, 5, replace=False)
        settings = model.listed[cells]
        settings[:, 0] += np.where(model.follows[cells], 0, random.uniform(-30, 30, 5))
        settings[random.random(5) < 0.7, -1] = OFF
        tried = pricer.gain_together(cells, settings)
        assert pricer.move_together(cells, settings) == pytest.approx(tried, abs=1e-9 * pricer.worth)
        right = score(planning.instance, planning.rules, model.plan_of(pricer.settings)).objective
        assert (pricer.worth, pricer.recounted()) == pytest.approx((right, right))


def test_a_switch_weighs_what_the_scorer_says_it_gains(device):
    planning = planning_of(town(2, 5, [3, 4], cells=2, points=40), {"may_switch_off": True}, sweeps=0)
    space, start = planning.space, planning.space.start.astype("f4")
    start[10, -1] = start[13, -1] = 0
    chains = GradientChains(space, device, start[None], 1)
    chains.exact_energies()
    chains.state = chains.state._replace(generation=Generation(prunings=1, buys=1))
    device.run(iter([Launch(space.kernels.weigh[0], chains.job())]))
    weighed = -space.energy_unit * device.read(chains.state.change_value).sum(axis=0)[0, 10:, 0]

    def covered(switch, last):
        plan = start.copy()
        plan[switch, -1] = last
        return score(planning.instance, planning.rules, space.decode(plan)).objective

    gains = [covered(switch, 0) - covered(switch, np.inf) for switch in range(10, len(start))]
    assert np.count_nonzero(gains) > 5
    np.testing.assert_allclose(weighed, gains, atol=0.05)


@pytest.mark.parametrize("more", [{"error_db": 4}, {"objective": "carried", "load": "coupled"}], ids=str)
def test_the_back_ends_agree_bit_for_bit_across_checkpoints(monkeypatch, more):
    retune(monkeypatch, "sectors", links_a_thread=20)
    monkeypatch.setattr(sectors_space, "_POINTS_A_SECTOR", 2)
    monkeypatch.setattr(sectors_space.SectorsSpace, "least_draws", 1)
    planning = planning_of(everything(), ALL_RULES | more, sweeps=14, replicas=4)
    thrown = set()
    for snapshot in rounds_that_agree(planning, ("knobs", "sent", "best_plan", "recent_energy")):
        is_thrown = np.isfinite(snapshot["knobs"][0, 12:, 0, -1]).any(axis=1)
        thrown |= set(planning.space.terms.pool[12:][is_thrown])
    assert len(thrown) == 3


@pytest.mark.parametrize("sweeps", [0, 3, 40])
@pytest.mark.parametrize(
    "more", [{}, {"error_db": 5}, {"objective": "throughput", "kw_cost": 0, "climb_cost": 1e-4}], ids=str
)
def test_every_plan_keeps_all_rules_at_once_and_can_be_started_from(sweeps, more):
    instance = everything(tilt_step_deg=2, min_tilt_deg=-1)
    instance.sites["remote_tilt"] = np.arange(12) > 1
    result = gpuplan.anneal(instance, rules=ALL_RULES | more, search={"sweeps": sweeps})
    assert result.feasible, result.violations
    again = gpuplan.anneal(instance, rules=ALL_RULES | more, search={"sweeps": 0}, start=result)
    assert again.feasible
    assert again.figures["new_sites"] == result.figures["new_sites"]


@pytest.mark.parametrize("method", ["descent", "edge-tilt"])
def test_the_other_methods_pay_the_same_costs_and_build_nothing(method):
    result = gpuplan.solve(everything(), method, rules=ALL_RULES | {"budget": None}, search={"sweeps": 9})
    assert (result.feasible, result.figures["new_sites"]) == (True, 0)
    assert result.objective >= result.baseline_objective
    with pytest.raises(InputError, match="builds no masts"):
        gpuplan.solve(everything(), method, rules=ALL_RULES)


def test_a_cell_that_nobody_needs_sleeps_though_energy_is_free(caplog):
    instance = town(1, 4, fixed=np.arange(4) == 3)
    instance.links["loss_db"][2:] = np.inf
    instance = replace(
        instance, sites={name: one for name, one in instance.sites.items() if name != "idle_kw"}
    )
    result = gpuplan.anneal(instance, rules={"may_switch_off": True}, search={"sweeps": 20})
    assert np.isfinite(result.plan["erp_dbw"]).tolist() == [True, True, False, True]
    assert result.figures["kw_saved"] == 1
    assert "each cell is taken to draw 1 kW" in caplog.text
