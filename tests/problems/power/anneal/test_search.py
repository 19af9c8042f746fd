import itertools

import numpy as np
import pytest

import gpuplan
from gpuplan.backend.device import CpuDevice
from gpuplan.core.errors import VerificationError
from gpuplan.problems import problem_named
from gpuplan.problems.power.anneal.ring.chains import PowerSpace
from tests.helpers import agree_bit_for_bit, hot_and_cold, planning_of, random_power, with_today


def anneal(instance, backend="cpu", threads=None, **search):
    return gpuplan.anneal(instance, search={"sweeps": 200, **search}, backend=backend, threads=threads)


def brute_force(instance, rings):
    choices = [[peak - ring for ring in rings] + [np.full(36, -np.inf)] for peak in instance.sites["max_dbw"]]
    problem = problem_named("power")
    instance = problem.checked(instance)
    rules = problem.rules_for(instance, {})
    return max(
        problem.scoring.score(instance, rules, {"erp_dbw": np.array(p)}).objective
        for p in itertools.product(*choices)
    )


@pytest.mark.parametrize("seed", range(6))
def test_one_power_a_site_reaches_the_brute_force_optimum(seed):
    instance = random_power(seed, sites=4, points=25, directions=1)
    instance.rules.update(directions=1, step_db=5, range_db=15)
    assert anneal(instance).objective == pytest.approx(
        brute_force(instance, np.arange(0, 16, 5.0)[:, None] + np.zeros(36))
    )


@pytest.mark.parametrize("seed", range(4))
def test_diagrams_reach_the_brute_force_optimum(seed):
    # Links in two neighbouring directions alone: the others may as well copy the second.
    instance = random_power(seed, sites=3, points=30, directions=2, step_db=6, range_db=12, adjacent_db=6)
    pairs = [pair for pair in itertools.product((0, 6, 12), repeat=2) if abs(pair[0] - pair[1]) <= 6]
    rings = [np.array([first] + [second] * 35) for first, second in pairs]
    assert anneal(instance).objective == pytest.approx(brute_force(instance, rings))


RULES = [
    {},
    {"servers": 1, "directions": 1},
    {"servers": 8, "adjacent_db": 2, "spread_db": 7},
    {"servers": 3, "range_db": 0},
    {"step_db": 0.5, "adjacent_db": 9, "spread_db": 40},
    {"step_db": 0.16, "adjacent_db": 1, "spread_db": 12},  # too large for shared memory
]


@pytest.mark.parametrize("rules", RULES)
def test_every_back_end_gives_the_same_legal_plan(cuda, rules):
    instance = with_today(random_power(4, sites=7, points=203, **rules))
    results = [
        anneal(instance, *where, sweeps=12, replicas=3) for where in (("cpu", 1), ("cpu", 2), ("cuda",))
    ]
    assert results[2].backend == "cuda"
    assert results[0].feasible
    for result in results[1:]:
        assert np.array_equal(result.plan["erp_dbw"], results[0].plan["erp_dbw"])
        for column in ("objective", "exchange_rate"):
            assert np.array_equal(result.history[column], results[0].history[column], equal_nan=True)
    assert np.array_equal(results[0].plan["erp_dbw"][::3], instance.sites["current_dbw"][::3])
    assert np.isneginf(results[0].plan["erp_dbw"][1]).all()


def test_waves_give_the_same_plan_on_every_back_end_from_any_round():
    instance = with_today(random_power(4, sites=71, points=150, density=0.3))
    assert planning_of(instance, {}).space.network.wave_site.shape == (24, 2)
    agree_bit_for_bit(instance, {}, sweeps=4, order=3)


def test_sites_that_share_their_points_are_kept_out_of_one_wave():
    """Sixty-four islands with two sites each."""
    site, point = np.arange(128).repeat(16), np.arange(64).repeat(32) * 16 + np.tile(np.arange(16), 128)
    links = {
        "site": site,
        "point": point,
        "direction": 0 * site,
        "loss_db": 0 * site + 120,
        "delay_us": 0 * site,
    }
    people = {"weight": np.ones(1024), "noise_dbw": np.full(1024, -125.0)}
    instance = gpuplan.Instance("isles", "power", {"max_dbw": np.full(128, 30.0)}, people, links)
    waves = planning_of(instance, {}).space.network.wave_site
    assert sorted(waves.ravel()) == list(range(128))
    assert [len(set(wave // 2)) for wave in waves] == [4] * 32


@pytest.mark.parametrize("rules", [{}, {"sigma_db": 4, "delay_range_us": 50}])
def test_streamed_links_give_the_plan_of_held_ones(monkeypatch, rules):
    instance = with_today(random_power(3, sites=12, points=200, **rules))
    held = anneal(instance, sweeps=10)
    for module in (
        "anneal.links.BATCH_LINKS",
        "anneal.gradient.receptions.BATCH_LINKS",
        "scoring.links._LINKS_AT_ONCE",
    ):
        monkeypatch.setattr(f"gpuplan.problems.power.{module}", 300)
    monkeypatch.setattr("gpuplan.problems.power.anneal.links.MOST_HELD_LINKS", 0)
    streamed = anneal(instance, sweeps=10)
    assert np.array_equal(streamed.plan["erp_dbw"], held.plan["erp_dbw"])
    assert (streamed.objective, streamed.figures) == (held.objective, held.figures)


def test_a_real_instance_gives_the_same_plan_through_cuda(cuda, shared):
    (wales,) = gpuplan.read_instances(shared / "power" / "wales.h5")
    on_cpu, on_gpu = (anneal(wales, backend, sweeps=3, replicas=2) for backend in ("cpu", "cuda"))
    assert np.array_equal(on_cpu.plan["erp_dbw"], on_gpu.plan["erp_dbw"])


def test_a_real_instance_is_planned_far_better_than_by_descent(shared):
    (wales,) = gpuplan.read_instances(shared / "power" / "wales.h5")
    assert anneal(wales, sweeps=300).coverage_percent > 95.6


def test_margins_do_not_drift_over_fifteen_orders_of_magnitude():
    problem, instance = problem_named("power"), random_power(2, sites=9, points=150)
    for name in ("loss_db", "interference_loss_db"):
        instance.links[name][::11] -= 100
    instance, device = problem.checked(instance), CpuDevice()
    space = problem.searches.space(instance, problem.rules_for(instance, {}))
    chains = space.chains(device, 2, seed=1)
    device.run(chains.sweep(hot_and_cold(chains, space, 0, 3000, 1.0)))
    running = chains.state.margin.copy()
    chains.evaluate()
    assert np.array_equal(running, chains.state.margin)


def test_no_single_site_can_improve_the_final_plan():
    instance = random_power(8, sites=6, points=120, directions=1)
    instance.rules["directions"] = 1
    result = anneal(instance, sweeps=0)
    for site, down_db in itertools.product(range(6), [*range(41), np.inf]):
        erp_dbw = result.plan["erp_dbw"].copy()
        erp_dbw[site] = instance.sites["max_dbw"][site] - down_db
        assert gpuplan.evaluate(instance, {"erp_dbw": erp_dbw}).objective <= result.objective + 1e-9


def test_a_point_exactly_on_its_threshold_is_covered():
    count = 50
    loss_db = 100.0 + np.arange(count)[None] / 4
    links = {"loss_db": loss_db, "direction": np.zeros((1, count)), "delay_us": np.zeros((1, count))}
    points = {"weight": np.ones(count), "noise_dbw": 30 - 19 - loss_db[0]}
    assert (
        anneal(gpuplan.Instance("tie", "power", {"max_dbw": np.array([30])}, points, links)).objective
        == count
    )


@pytest.mark.parametrize("case", ["no links", "all fixed", "deaf", "one point"])
def test_degenerate_instances(device, case):
    instance = random_power(
        1, points=1 if case == "one point" else 20, density=0 if case == "no links" else 1
    )
    if case == "all fixed":
        instance.sites.update(current_dbw=np.full((5, 36), 20.0), fixed=np.ones(5))
    if case == "deaf":
        instance.points["noise_dbw"][:] = 0
    result = anneal(instance, device.backend, sweeps=3)
    assert result.feasible
    assert result.objective == {
        "all fixed": result.baseline_objective,
        "one point": instance.points["weight"][0],
    }.get(case, 0)


def test_the_plan_is_never_worse_than_a_legal_network_of_today():
    instance = random_power(5, sites=9, points=300)
    good = anneal(instance)
    instance.sites["current_dbw"] = good.plan["erp_dbw"]
    hasty = anneal(instance, sweeps=2)
    assert hasty.baseline_objective == good.objective
    assert hasty.objective >= good.objective


def test_a_false_claim_is_an_error_and_never_a_result(monkeypatch):
    honest = PowerSpace.descend
    anneal(random_power(1), sweeps=1)

    def boastful(self, plan, deadline):
        found = honest(self, plan, deadline)
        return found._replace(objective=found.objective * 1.0002)

    monkeypatch.setattr(PowerSpace, "descend", boastful)
    with pytest.raises(VerificationError, match="the search claims"):
        anneal(random_power(1), sweeps=1)


def test_the_generator_has_the_papers_size_clustered_people_and_correlated_shadowing():
    config = {"problem": "power", "backend": "cpu", "generate": {}}
    (instance,) = gpuplan.build(config)
    assert (instance.site_count, instance.point_count) == (250, 10_500)
    weight = np.sort(instance.points["weight"])
    assert weight[-1050:].sum() > 0.5 * weight.sum()
    (unshadowed,) = gpuplan.build(config, {"generate.shadowing_db": 0})
    loss_db = np.full((2, 250, 10_500), np.nan)
    for matrix, links in zip(loss_db, (instance.links, unshadowed.links), strict=True):
        matrix[links["site"], links["point"]] = links["loss_db"]
    shadow_db = np.ma.masked_invalid(np.where(loss_db[1] < 160, loss_db[0] - loss_db[1], np.nan))
    assert shadow_db.std() == pytest.approx(5.5, rel=0.1)
    assert np.ma.corrcoef(shadow_db[:, :-1].ravel(), shadow_db[:, 1:].ravel())[0, 1] > 0.8


@pytest.mark.parametrize("seed", range(4))
def test_the_exact_methods_prove_the_brute_force_optimum(seed):
    instance = random_power(seed, sites=4, points=25)
    instance.rules.update(directions=1, step_db=5, range_db=15)
    optimum = brute_force(instance, np.arange(0, 16, 5.0)[:, None] + np.zeros(36))
    for method in ("discrete-big-m", "power-indexed", "wplan"):
        result = gpuplan.solve(instance, method, search={"sweeps": 100_000})
        assert result.feasible
        assert [result.objective, result.bound] == pytest.approx([optimum] * 2)
    assert gpuplan.solve(instance, "big-m", search={"sweeps": 100_000}).bound >= optimum - 1e-6


def test_the_exact_methods_keep_caps_and_fixed_sites_and_refuse_diagrams():
    instance = with_today(random_power(2, sites=7, step_db=5))
    exact = gpuplan.solve(instance, "wplan", rules={"directions": 1}, search={"sweeps": 100_000})
    annealed = gpuplan.anneal(instance, rules={"directions": 1}, search={"sweeps": 500}, backend="cpu")
    assert exact.feasible
    assert exact.objective == pytest.approx(annealed.objective)
    with pytest.raises(gpuplan.InputError, match="one power a site"):
        gpuplan.solve(instance, "big-m")


@pytest.mark.parametrize("prepare", [lambda instance: instance, with_today])
def test_the_published_stages_give_legal_plans_and_end_at_a_local_optimum(prepare):
    instance = prepare(random_power(3, sites=9, points=300))
    cycles, search, both = (
        gpuplan.solve(instance, method, search={"sweeps": 10_000})
        for method in ("cycle-detection", "local-search", "shortest-path")
    )
    assert [cycles.feasible, search.feasible, both.feasible] == [True] * 3
    assert cycles.figures["negative_cycles"] > 0
    assert both.objective > cycles.objective
    again = gpuplan.solve(instance, "local-search", search={"sweeps": 5}, start=both)
    assert again.objective == both.objective


@pytest.mark.parametrize(("harm_db", "covered", "cycles"), [((105, 140), 3, 0), ((105, 105), 2, 1)])
def test_cycle_detection_follows_inequality_four(harm_db, covered, cycles):
    # Point 0 needs site 1 turned down by 5 dB. Point 1 can bear that, or else the lighter point is given up.
    links = {
        "loss_db": np.array([[100, harm_db[1]], [harm_db[0], 100]]),
        "delay_us": np.array([[0, 900], [900, 0]]),
        "direction": np.zeros((2, 2)),
    }
    points = {"weight": [1, 2], "noise_dbw": [-200, -200]}
    instance = gpuplan.Instance("pair", "power", {"max_dbw": [30, 30]}, points, links)
    result = gpuplan.solve(instance, "cycle-detection", rules={"sir_db": 9.5, "servers": 1, "directions": 1})
    assert (result.objective, result.figures["negative_cycles"]) == (covered, cycles)


def test_a_restart_takes_the_better_part_of_each_plan():
    """Two islands with a site each, which one replica each has switched on."""
    point = np.arange(64)
    links = {"site": point // 32, "point": point, "direction": point % 36}
    links |= {"loss_db": np.full(64, 120.0), "delay_us": np.zeros(64)}
    people = {"weight": np.where(point < 32, 2.0, 1.0), "noise_dbw": np.full(64, -125.0)}
    problem = problem_named("power")
    instance = problem.checked(
        gpuplan.Instance("isles", "power", {"max_dbw": np.full(2, 30.0)}, people, links)
    )
    space = PowerSpace(instance, problem.rules_for(instance, {}))
    chains = space.chains(CpuDevice(1), 2, 1)
    chains.set_plans(space.start * np.eye(2, dtype=np.uint8)[:, :, None])

    def covered():
        return [gpuplan.evaluate(instance, space.decode(plan)).objective for plan in chains.state.plan]

    assert covered() == [64, 32]
    chains.device.run(chains.restart(1))
    assert covered() == [64, 96]
