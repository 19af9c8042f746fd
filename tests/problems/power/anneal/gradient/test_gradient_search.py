import itertools
from dataclasses import replace

import numpy as np
import pytest

import gpuplan
from gpuplan.backend.cuda import CudaDevice
from gpuplan.backend.device import CpuDevice
from gpuplan.problems.power.anneal.gradient import space
from gpuplan.problems.power.scoring.score import score
from gpuplan.search.tempering import advance
from tests.helpers import outcomes, planning_of, random_power, retune, with_today
from tests.simt.harness import SimtRuntime

PLANNERS = {"sir_db": 5, "guard_us": 100, "symbol_us": 400, "sigma_db": 4}
EVERYTHING = {**PLANNERS, "delay_range_us": 200, "bend_db": 2}


def anneal(instance, rules, threads=None, **search):
    return gpuplan.anneal(
        instance, rules=rules, search={"sweeps": 100, **search}, backend="cpu", threads=threads
    )


def brute_force(instance, rules, rings, delays_us=(0,)):
    """Only differences of delays count, but a range ties them all."""
    planning = planning_of(instance, rules, sweeps=0)
    diagrams = [
        [peak - ring for ring in rings] + [np.full(36, -np.inf)] for peak in instance.sites["max_dbw"]
    ]
    delays = {tuple(np.subtract(d, min(d))) for d in itertools.product(delays_us, repeat=instance.site_count)}
    return max(
        score(
            planning.instance, planning.rules, {"erp_dbw": np.array(erp_dbw), "added_delay_us": np.array(us)}
        ).objective
        for erp_dbw, us in itertools.product(itertools.product(*diagrams), delays)
    )


@pytest.mark.parametrize("seed", range(6))
def test_one_power_a_site_reaches_the_brute_force_optimum(seed):
    instance, rules = (
        random_power(seed, sites=4, points=25),
        {**PLANNERS, "directions": 1, "step_db": 5, "range_db": 15},
    )
    best = brute_force(instance, rules, np.arange(0, 16, 5.0)[:, None] + np.zeros(36))
    assert anneal(instance, rules, sweeps=1000).objective == pytest.approx(best)


@pytest.mark.parametrize("seed", range(4))
def test_diagrams_reach_the_brute_force_optimum(seed):
    # Links in two neighbouring directions alone: the others may as well copy the second.
    instance = random_power(seed, sites=3, points=30, directions=2)
    rules = {**PLANNERS, "step_db": 6, "range_db": 12, "adjacent_db": 6}
    pairs = [pair for pair in itertools.product((0, 6, 12), repeat=2) if abs(pair[0] - pair[1]) <= 6]
    rings = [np.array([first] + [second] * 35) for first, second in pairs]
    assert anneal(instance, rules, sweeps=1000).objective == pytest.approx(
        brute_force(instance, rules, rings)
    )


@pytest.mark.parametrize("reception", [PLANNERS, {"guard_us": 100}])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_delays_reach_the_brute_force_optimum(seed, reception):
    instance = random_power(seed, sites=3, points=30)
    rules = {
        **reception,
        "directions": 1,
        "step_db": 8,
        "range_db": 8,
        "delay_range_us": 100,
        "delay_step_us": 50,
    }
    best = brute_force(instance, rules, [np.zeros(36), np.full(36, 8)], range(-100, 101, 50))
    assert anneal(instance, rules, sweeps=1000).objective == pytest.approx(best)


@pytest.mark.parametrize(
    "rules",
    [
        EVERYTHING,
        {**EVERYTHING, "step_db": 0.25, "bend_db": 0.6, "delay_step_us": 0.1, "servers": 8},
        {**EVERYTHING, "bend_db": 0, "servers": 1},
        {**EVERYTHING, "range_db": 0, "equalization_us": 130, "sigma_db": 20, "location_percent": 50},
        {**PLANNERS, "range_db": 200, "spread_db": 3, "adjacent_db": 1, "location_percent": 99.9},
        {"bend_db": 1},
        {"delay_range_us": 60, "guard_us": 0},
    ],
)
def test_every_plan_is_legal_and_no_worse_than_the_start(rules):
    instance = with_today(random_power(7, sites=9, points=150))
    start, planned = (anneal(instance, rules, sweeps=sweeps) for sweeps in (0, 20))
    assert start.violations == planned.violations == ()
    assert planned.objective >= start.objective
    assert not planned.plan["added_delay_us"][instance.sites["fixed"]].any()


def test_each_freedom_gains():
    instance = next(
        gpuplan.build({"problem": "power", "generate": {"sites": 20, "points": 600, "cell_m": 5000}})
    )
    rules = {"sir_db": 10, "guard_us": 28, "symbol_us": 224, "sigma_db": 5.5}
    flat, diagrams, delays = (
        anneal(instance, {**rules, **more}, sweeps=40)
        for more in ({"directions": 1}, {}, {"delay_range_us": 99})
    )
    assert flat.baseline_objective < flat.objective < diagrams.objective < delays.objective


@pytest.mark.parametrize(
    "change",
    [
        {"links": {"loss_db": np.inf}},
        {"links": {"loss_db": 9999}},
        {"points": {"noise_dbw": -400}},
        {"points": {"noise_dbw": 300}},
        {"links": {"interference_loss_db": -300}},
        {"links": {"delay_us": 1e9}},
    ],
)
@pytest.mark.parametrize("every", [1, 3])
@pytest.mark.parametrize("errors", [{}, {"error_db": 30, "bias_db": 30}])
def test_extreme_columns_are_planned_and_verified(change, every, errors):
    instance = random_power(2)
    for table, columns in change.items():
        for name, value in columns.items():
            getattr(instance, table)[name][::every] = value
    assert anneal(instance, EVERYTHING | errors, sweeps=5).feasible


@pytest.mark.parametrize(
    ("rules", "replicas", "order", "block"),
    [
        (EVERYTHING, 18, 0, 64),
        ({"delay_range_us": 50, "range_db": 6, "servers": 7}, 3, 5, 96),
        ({**EVERYTHING, "error_db": 6, "bias_db": 3}, 3, 1, 64),
    ],
)
def test_the_back_ends_agree_bit_for_bit_from_any_round(monkeypatch, rules, replicas, order, block):
    retune(monkeypatch, "power", 1, 50)
    monkeypatch.setattr(space, "_LEAST_LINKS_A_STEP", 50)
    planning = planning_of(with_today(random_power(3, 7, 70)), rules, sweeps=16, replicas=replicas)
    gpu = CudaDevice(SimtRuntime(order, block))
    whole, restarted = planning.start(CpuDevice(3)), planning.start(gpu)
    first = whole.snapshot()["knobs"]
    while not whole.done:
        restarted = planning.start(gpu, snapshot=restarted.snapshot())
        advance([whole])
        advance([restarted])
        ours, theirs = whole.snapshot(), restarted.snapshot()
        assert [name for name in ours if not np.array_equal(ours[name], theirs[name])] == [
            "elapsed",
            "history",
        ]
    assert ours["selections"] == 4
    assert not np.array_equal(ours["knobs"], first)


def test_threads_change_nothing(monkeypatch):
    retune(monkeypatch, "power", links_a_thread=500)
    instance = random_power(1, sites=12, points=1500)
    one, *others = (anneal(instance, EVERYTHING, threads, sweeps=12).plan for threads in (1, 2, 7))
    assert all(np.array_equal(one[name], other[name]) for other in others for name in one)
    assert not np.array_equal(one["erp_dbw"], anneal(instance, EVERYTHING, sweeps=12, seed=2).plan["erp_dbw"])


def test_searches_of_unlike_sizes_and_rules_share_launches(device, monkeypatch):
    retune(monkeypatch, "power", 1)
    cases = [
        (random_power(1, 3, 20), EVERYTHING, 4),
        (random_power(2, 5, 9), PLANNERS, 40),
        (random_power(3), {}, 3),
    ]
    plannings = [planning_of(instance, rules, sweeps=sweeps) for instance, rules, sweeps in cases]
    together, alone = [p.start(device) for p in plannings], [p.start(CpuDevice(1)) for p in plannings]
    for _ in range(3):
        advance(together)
        for search in alone:
            advance([search])
    for ours, theirs in zip(together, alone, strict=True):
        assert np.array_equal(ours.snapshot()["best_plan"], theirs.snapshot()["best_plan"])


def test_a_target_is_met_by_the_rounded_plan():
    instance, rules = random_power(1, sites=9, points=400), {**PLANNERS, "step_db": 2}
    whole = anneal(instance, rules)
    target = 0.9 * whole.objective
    stopped = anneal(instance, rules, target=target)
    assert stopped.objective >= target > whole.baseline_objective
    assert stopped.history["sweep"][-1] < whole.history["sweep"][-1]


def test_a_time_limit_is_all_that_a_user_gives(steady_clock):
    result = gpuplan.anneal(random_power(1, sites=9, points=99), rules=EVERYTHING, search={"seconds": 0.3})
    assert result.config["search"]["replicas"] == 16
    assert result.objective > result.baseline_objective


@pytest.mark.slow
def test_sweeps_give_the_same_plans_on_a_cluster(tmp_path):
    instances = [replace(random_power(n, 8, 200), name=f"i{n}") for n in range(2)]
    gpuplan.write_instances(tmp_path / "set.h5", instances)
    config = {
        "problem": "power",
        "instances": tmp_path / "set.h5",
        "backend": "cpu",
        "search": {"sweeps": 12},
    }
    config["sweep"] = {"rules.sigma_db": [0, 4], "rules.delay_range_us": [0, 50]}
    gpuplan.run({**config, "output": tmp_path / "here", "checkpoint_seconds": 0})
    gpuplan.run({**config, "output": tmp_path / "there", "cluster": {"workers": 2}})
    assert len(outcomes(tmp_path / "here")) == 8
    assert outcomes(tmp_path / "there") == outcomes(tmp_path / "here")
