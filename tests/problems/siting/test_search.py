import itertools
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import gpuplan
from gpuplan import Instance
from gpuplan.backend.cuda import CudaDevice
from gpuplan.backend.device import CpuDevice
from gpuplan.search.tempering import advance
from tests.helpers import agree_bit_for_bit, planning_of, tallies_do_not_drift
from tests.simt.harness import SimtRuntime

SITES, USERS = 4, 6
LINEAR = [
    {"stations": 2},
    {"stations": 2, "weight_by": ["demand", "weight"], "keep_open": "1"},
    {"weight_by": "density", "min_load": 9, "range_m": 3500},
    {"objective": "stations"},
    {"objective": "stations", "coverage_percent": 70, "weight_by": "weight"},
    {"objective": "balance"},
    {"objective": "balance", "coverage_percent": 60},
    {"objective": "cost", "min_load": 4},
    {"objective": "cost", "idle_cost": 1.5, "unserved_cost": 9, "stations": 3},
]
CURVED = [
    {"overlap": 0.9},
    {"taper": 0.8, "stations": 3},
    {"min_ci_db": 24, "weight_by": "demand"},
    {"objective": "stations", "coverage_percent": 60, "overlap": 0.7, "taper": 0.7, "min_ci_db": 15},
]


def random_instance(seed, sites=SITES, users=USERS):
    random = np.random.default_rng(seed)

    def places(count):
        return dict(zip("xy", random.uniform(0, 6000, (2, count)), strict=True))

    capacity = random.integers(8, 16, sites) * users / sites / 1.5
    demand = random.integers(1, 8, users) if seed % 2 else random.uniform(1, 7, users)
    return Instance(
        "random",
        "siting",
        {**places(sites), "capacity": capacity, "cost": random.uniform(5, 20, sites)},
        {**places(users), "demand": demand, "weight": random.uniform(0.1, 3, users)},
        {"cost": random.uniform(0, 9, (sites, users))},
        {"range_m": 4500},
    )


def weights(points, ways):
    tiles = [
        tuple(min(19, int(20 * (points[a][u] - min(points[a])) / np.ptp(points[a]))) for a in "xy")
        for u in range(USERS)
    ]
    crowd = np.array([tiles.count(tile) for tile in tiles])
    known = {**points, "count": np.ones(USERS), "density": 0.5 + crowd / crowd.max()}
    return math.prod(known[way] for way in np.atleast_1d(ways))


def ci_db(user, server, others):
    def heard(site):
        turn = math.degrees(math.atan2(*(site - user)) - math.atan2(*(server - user)))
        gain_db = np.interp(
            abs((turn + 180) % 360 - 180), [0, 2, 8, 30, 90, 100, 180], [0, 0, -17, -22, -30, -35, -40]
        )
        return 10 ** (gain_db / 10) / math.dist(site, user) ** 2

    return 10 * math.log10(heard(server) / sum(map(heard, others))) if len(others) else math.inf


@cache
def brute_force(seed, case):
    """The optimum, or None; straight from the definition, over every plan."""
    instance = random_instance(seed)
    rules, sites, points = {**instance.rules, **(LINEAR + CURVED)[case]}, instance.sites, instance.points
    at, user_at, objective = (
        np.c_[sites["x"], sites["y"]],
        np.c_[points["x"], points["y"]],
        rules.get("objective"),
    )
    distance, weight = (
        np.linalg.norm(at[:, None] - user_at, axis=2),
        weights(points, rules.get("weight_by", "count")),
    )
    serves = (
        np.array(list(itertools.product(range(-1, SITES), repeat=USERS)))[:, None]
        == np.arange(SITES)[:, None]
    )
    load, radius, served = serves @ points["demand"], (serves * distance).max(axis=2), serves.any(axis=1)
    values = []
    for is_open in map(np.array, itertools.product([False, True], repeat=SITES)):
        opened = np.flatnonzero(is_open)
        if not 0 < len(opened) <= rules.get("stations", SITES) or ("keep_open" in rules and not is_open[1]):
            continue
        legal = (distance <= rules["range_m"]) & is_open[:, None]
        for site, user in np.argwhere(legal) if "min_ci_db" in rules else ():
            legal[site, user] = (
                ci_db(user_at[user], at[site], at[opened[opened != site]]) >= rules["min_ci_db"]
            )
        good = ~(serves & ~legal).any(axis=(1, 2)) & (load <= sites["capacity"] + 1e-9).all(axis=1)
        good &= (load[:, opened] >= rules.get("min_load", 0)).all(axis=1)
        for pair in map(list, itertools.combinations(opened, 2)):
            apart, (small, large) = math.dist(*at[pair]), np.sort(radius[:, pair]).T
            good &= rules.get("overlap", 0) * (small + large) <= apart
            good &= (large <= apart / 2) | (small >= rules.get("taper", 0) * large)
        if objective and "unserved_cost" not in rules:
            good &= served @ weight >= weight.sum() * rules.get("coverage_percent", 100) / 100 - 1e-9
        cost = (sites["cost"] + rules.get("idle_cost", 0) * (sites["capacity"] - load))[:, opened].sum(axis=1)
        cost += (serves * instance.links["cost"]).sum(axis=(1, 2)) + rules.get("unserved_cost", 0) * (
            ~served
        ).sum(axis=1)
        ways = {
            None: served @ weight,
            "stations": 0 * cost + len(opened),
            "balance": load[:, opened].min(axis=1),
            "cost": cost,
        }
        values += list(ways[objective][good])
    return (max if objective in (None, "balance") else min)(values, default=None)


@pytest.mark.parametrize("case", range(len(LINEAR + CURVED)))
def test_tiny_instances_reach_the_optimum_and_no_bound_passes_it(case):
    rules = (LINEAR + CURVED)[case]
    for seed in range(6):
        optimum = brute_force(seed, case)
        results = [gpuplan.anneal(random_instance(seed), rules=rules, search={"sweeps": 3000}, backend="cpu")]
        if rules in LINEAR:
            results.append(
                gpuplan.solve(random_instance(seed), "exact", rules=rules, search={"seconds": 100})
            )
            assert optimum is None or results[1].bound == pytest.approx(optimum, rel=1e-5)
        for result in results:
            assert result.feasible == (optimum is not None), (seed, result.method)
            assert optimum is None or result.objective == pytest.approx(optimum), (seed, result.method)
        if optimum is not None and results[0].bound is not None:
            assert (results[0].bound - optimum) * (-1 if "objective" in rules else 1) >= -1e-9


@pytest.mark.parametrize("rules", [LINEAR[1], LINEAR[4], LINEAR[6], LINEAR[8], *CURVED])
def test_the_thesis_annealer_comes_near(rules):
    optimum = brute_force(1, (LINEAR + CURVED).index(rules))
    result = gpuplan.solve(random_instance(1), "annealing", rules=rules, search={"sweeps": 300})
    assert result.feasible
    assert result.objective == pytest.approx(optimum, rel=0.5)


@pytest.mark.parametrize("rule", ["overlap", "taper", "min_ci_db"])
def test_exact_refuses_by_name(rule):
    with pytest.raises(gpuplan.InputError, match=f"rules.{rule}: exact cannot model"):
        gpuplan.solve(random_instance(0), "exact", rules={rule: 0.7})


@pytest.mark.slow
def test_exact_keeps_its_start_when_it_has_no_time():
    instance, rules = random_instance(3, 20, 150), {"objective": "cost"}
    start = gpuplan.anneal(instance, rules=rules, search={"sweeps": 50}, backend="cpu")
    result = gpuplan.solve(instance, "exact", rules=rules, search={"seconds": 1e-3}, start=start)
    assert (result.feasible, result.objective) == (True, start.objective)
    assert gpuplan.solve(instance, "exact", rules=rules, search={"sweeps": 1, "start": "anneal"}).feasible


@pytest.mark.parametrize("case", [1, 4, 6, 7, 8, 12])
def test_both_back_ends_agree_bit_for_bit_and_resume_exactly(case):
    agree_bit_for_bit(random_instance(case, 7, 40), (LINEAR + CURVED)[case], sweeps=5, order=case % 3)


@pytest.mark.slow
@pytest.mark.parametrize("rules", LINEAR + CURVED)
def test_bids_in_several_batches_come_out_as_moves_in_turn_do(rules):
    generate = {"sites": 14, "points": 230, "side_m": 9000, "capacity": 30_000}
    (instance,) = gpuplan.build({"problem": "siting", "generate": generate})
    instance.points["weight"] = 1 + np.arange(230) % 5
    rules = {name: rule for name, rule in rules.items() if name != "keep_open"}
    agree_bit_for_bit(instance, {**rules, "range_m": 4000}, sweeps=3, order=5)


@pytest.mark.parametrize("rules", [LINEAR[2], LINEAR[7], CURVED[3]])
def test_the_tallies_do_not_drift(rules):
    tallies_do_not_drift(
        random_instance(2, 12, 90), rules, load=..., farthest=..., heard=..., totals=np.s_[:, :4]
    )


@pytest.mark.parametrize("method", ["anneal", "exact"])
@pytest.mark.parametrize("objective", ["stations", "balance", "cost"])
@pytest.mark.parametrize(
    ("points", "rules", "cause", "connected"),
    [
        ({"x": [0, 10, 20, 90_000]}, {}, "1 out of every site's reach (3)", 3),
        ({"demand": [4, 4, 4, 11]}, {}, "more demand than any site in reach can carry (3)", 3),
        (
            {"demand": [9, 9, 1, 9]},
            {},
            "capacity: sites 0, 1 hold 20, and the users that only they reach ask for 28",
            3,
        ),
        ({}, {"stations": 1}, "stations: all users in reach need at least 2", 2),
        ({"demand": [6, 6, 6, 1]}, {}, "what binds is capacity", 3),
    ],
)
def test_demand_that_cannot_be_met_names_its_cause(method, objective, points, rules, cause, connected):
    sites = {"x": [0, 100], "y": [0, 0], "capacity": [10, 10], "cost": [5, 7]}
    instance = Instance(
        "short", "siting", sites, {"x": [0, 10, 20, 30], "y": [5] * 4, "demand": [4] * 4, **points}, {}
    )
    result = gpuplan.solve(
        replace(instance, rules=rules), method, rules={"objective": objective}, search={"sweeps": 400}
    )
    (violation,) = result.violations
    assert cause in violation
    assert result.figures["connected"] == connected


@pytest.mark.slow
def test_a_user_who_is_twice_in_the_journal_is_moved_by_one_thread():
    """In sweep 306, one such user bids to stay without a link and to take one, in the same batch."""
    generate = {"sites": 20, "points": 60, "capacity": 9000, "side_m": 5000}
    (instance,) = gpuplan.build({"problem": "siting", "generate": generate, "backend": "cpu"})
    rules = {"overlap": 0.7, "taper": 0.3, "min_load": 5400}
    planning = planning_of(instance, rules, sweeps=600, seed=57, replicas=2)
    planning.space.rounds = 30
    ours = planning.start(CpuDevice(1))
    while ours.snapshot()["sweeps"] < 300:
        advance([ours])
    theirs = planning.start(CudaDevice(SimtRuntime(1, 128)), snapshot=ours.snapshot())
    for search in (ours, theirs):
        advance([search])
    assert np.array_equal(ours.snapshot()["plan"], theirs.snapshot()["plan"])
