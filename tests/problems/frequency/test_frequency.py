import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

import gpuplan
from gpuplan import Instance
from gpuplan.backend.cuda import CudaDevice
from gpuplan.backend.device import CpuDevice
from gpuplan.config import Search
from gpuplan.planning import Planning
from gpuplan.problems.frequency import PROBLEM
from gpuplan.problems.frequency.generate import TownGenerator, generate
from gpuplan.search.tempering import advance
from tests.helpers import agree_bit_for_bit, cli, one_line_error, write_config, write_csv, write_raster
from tests.simt.harness import SimtRuntime

METHODS = ["annealing", "sequential", "binary", "strengthening"]
AIMS = [
    {},
    {"coverage_percent": 90},
    {"channels": 3},
    {"pinned": {"1": 4}, "forbidden": {"0": [0, 3], "2": 5}},
]


def random_instance(seed, sites=4, points=30):
    random = np.random.default_rng(seed)
    distance = np.linalg.norm(random.random((sites, 1, 2)) - random.random((points, 2)), axis=2)
    loss_db = 130 + 40 * np.log10(distance) + random.normal(0, 3, distance.shape)
    people = {"weight": random.uniform(0.5, 2, points), "noise_dbw": np.full(points, -170.0)}
    links = {"loss_db": loss_db, "interference_loss_db": loss_db - seed % 2}
    return Instance(
        "random", "frequency", {"max_dbw": random.uniform(0, 3, sites)}, people, links, {"sir_db": 14}
    )


def covered_weight(instance, plans):
    """Straight from the definition, for many plans at once."""
    sent_dbw, links, sites = instance.sites["max_dbw"][:, None], instance.links, range(instance.site_count)
    wanted, unwanted = (10 ** ((sent_dbw - links[name]) / 10) for name in ("loss_db", "interference_loss_db"))
    total = 0
    for point, server in enumerate(wanted.argmax(axis=0)):
        heard = 10 ** (instance.points["noise_dbw"][point] / 10)
        for site in set(sites) - {server}:
            apart = abs(plans[:, site] - plans[:, server])
            heard += unwanted[site, point] * np.where(apart, 10 ** (-1.5 * (1 + np.log2(apart.clip(1)))), 1)
        total += instance.points["weight"][point] * (wanted[server, point] >= 10**1.4 * heard)
    return total


def brute_force(instance, rules):
    plans = np.array(list(itertools.product(range(rules.get("channels", 13)), repeat=instance.site_count)))
    if "pinned" in rules:
        plans = plans[(plans[:, 1] == 4) & ~np.isin(plans[:, 0], [0, 3]) & (plans[:, 2] != 5)]
    covered = covered_weight(instance, plans)
    needed = instance.points["weight"].sum() * rules.get("coverage_percent", 100) / 100 - 1e-9
    return covered.max() if "channels" in rules else np.ptp(plans[covered >= needed], axis=1).min()


@pytest.mark.parametrize("rules", AIMS)
def test_tiny_networks_reach_the_optimum_and_no_bound_passes_it(rules):
    for instance in map(random_instance, range(10)):
        optimum = brute_force(instance, rules)
        search = {"sweeps": 6000, "target": optimum - 1e-3 * ("channels" in rules)}
        result = gpuplan.anneal(instance, rules=rules, search=search, backend="cpu")
        assert (result.feasible, result.objective) == (True, pytest.approx(optimum))
        weight = covered_weight(instance, result.plan["channel"][None])[0]
        assert result.coverage_percent == pytest.approx(100 * weight / instance.points["weight"].sum())
        if "channels" in rules or "coverage_percent" in rules:
            assert result.bound is None
        else:
            assert 0 < result.bound <= optimum
        assert "pinned" in rules or result.plan["channel"].min() == 0


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rules", [AIMS[0], AIMS[1], AIMS[3]])
@pytest.mark.slow
def test_the_reports_methods_meet_the_target(method, rules):
    for instance in map(random_instance, range(2)):
        result = gpuplan.solve(instance, method, rules=rules, search={"sweeps": 1500})
        assert result.feasible
        assert 0 <= result.objective - brute_force(instance, rules) <= 4


def planning_of(rules, **search):
    return Planning(PROBLEM, PROBLEM.checked(random_instance(1, 9, 210)), rules, Search(**search))


@pytest.mark.parametrize(("rules", "order", "block"), [(aim, n, 32 * (n + 1)) for n, aim in enumerate(AIMS)])
def test_both_back_ends_agree_bit_for_bit_and_resume_exactly(rules, order, block):
    agree_bit_for_bit(random_instance(1, 9, 210), rules, 10, order, block)


def test_a_longer_search_gives_the_same_plan_through_cuda(cuda):
    search = {"sweeps": 60, "replicas": 2}
    ours, theirs = (
        gpuplan.anneal(random_instance(2, 12, 300), search=search, backend=b) for b in ("cpu", "cuda")
    )
    assert np.array_equal(ours.plan["channel"], theirs.plan["channel"])


@pytest.mark.parametrize("rules", AIMS[:3])
def test_loads_do_not_drift(rules):
    search = planning_of(rules, sweeps=600, replicas=1).start(CpuDevice(1))
    while not search.done:
        advance([search])
        active = search.chains._job.network.active
        before = search.chains.state.load[:, :active].copy()
        search.chains.evaluate()
        assert np.array_equal(search.chains.state.load[:, :active], before)


def test_device_memory_is_as_estimated():
    space, runtime = planning_of({}).space, SimtRuntime()
    chains = space.chains(CudaDevice(runtime), 3, 1)
    assert runtime.capacity - runtime.free_bytes() == space.device_bytes(3)
    del chains


@pytest.mark.parametrize("method", ["anneal", *METHODS])
def test_a_target_that_noise_defeats_is_reported_with_its_points(method):
    instance = random_instance(1)
    instance.points["noise_dbw"][[3, 17]] = -60
    result = gpuplan.solve(instance, method, search={"sweeps": 1000})
    assert (result.feasible, result.bound) == (False, None)
    assert "no span can reach 100 %, since noise alone defeats 2 of the points: 3, 17" in result.violations[0]
    assert np.flatnonzero(~result.points["covered"]).tolist() == [3, 17]
    assert gpuplan.evaluate(instance, result, rules={"coverage_percent": 80}).feasible
    instance.points["noise_dbw"][:] = -60
    assert gpuplan.solve(instance, method, search={"sweeps": 5}).coverage_percent == 0


def test_the_scorer_on_figures_worked_by_hand():
    links = {"loss_db": [[100, 100], [100, 90]]}
    instance = Instance("two", "frequency", {"id": ["a", "b"]}, {"id": ["tie", "near b"]}, links)
    for apart, rejection_db in ((0, 0), (1, 15), (2, 30), (4, 45)):
        points = gpuplan.evaluate(instance, {"channel": [0, apart]}).points
        assert points["sinr_db"] == pytest.approx([rejection_db, 10 + rejection_db])
        assert points["server"].tolist() == [0, 1]
    assert gpuplan.anneal(instance, rules={"sir_db": 15}, search={"sweeps": 9}).coverage_percent == 100
    told = replace(instance, points={"server": [1, 0]})
    assert gpuplan.evaluate(told, {"channel": [0, 1]}).points["sinr_db"] == pytest.approx([15, 5])
    broken = gpuplan.evaluate(instance, {"channel": [0, 1]}, rules={"forbidden": {"b": [1]}}).violations
    assert broken == (
        "coverage_percent: 50 % is covered, short of 100 %",
        "site b: channel 1 is not one that it may take",
    )
    with pytest.raises(gpuplan.InputError, match="there is no site 'c'"):
        gpuplan.anneal(instance, rules={"pinned": {"c": 1}})


def network(sites, points, **more):
    law = {"model": "power-law", "exponent": 4}
    return {
        "problem": "frequency",
        "network": {"sites": str(sites), "points": points, "propagation": law, **more},
    }


def test_voronoi_corners_come_once_for_each_cell(tmp_path):
    sites = write_csv(tmp_path / "s.csv", x=[1000, 3000, 2000], y=[1000, 1000, 3000])
    (instance,) = gpuplan.build(network(sites, {"voronoi": True, "bounds": [0, 0, 4000, 4000]}))
    corners = sorted(
        zip(*(np.round(instance.points[name]).tolist() for name in ("server", "x", "y")), strict=True)
    )
    assert corners == [
        *[(0, 0, 0), (0, 0, 2750), (0, 2000, 0), (0, 2000, 1750)],
        *[(1, 2000, 0), (1, 2000, 1750), (1, 4000, 0), (1, 4000, 2750)],
        *[(2, 0, 2750), (2, 0, 4000), (2, 2000, 1750), (2, 4000, 2750), (2, 4000, 4000)],
    ]


def test_towns_hold_their_share_of_the_sites():
    generator = TownGenerator(sites=4000, points=1, towns=1, height=30, width_m=10_000)
    sites = generate("towns", generator, 1).sites
    cone, disc = np.pi / 3 * 30 * 1e8, np.pi * 1e8
    inside = np.hypot(sites["x"] - 50_000, sites["y"] - 50_000) < 10_000
    assert inside.mean() == pytest.approx((cone + disc) / (cone + 1e10), abs=0.02)


@pytest.mark.parametrize(("sites", "sir_db", "span"), [(15, 17, 11), (45, 9, 14)])
def test_the_listed_spans_are_reached(shared, sites, sir_db, span):
    grid = {"grid": [100, 100], "bounds": [0, 0, 100_000, 100_000]}
    (instance,) = gpuplan.build(network(shared / "frequency" / f"towns-{sites}.csv", grid))
    result = gpuplan.anneal(
        instance, rules={"sir_db": sir_db}, search={"sweeps": 50_000, "target": span}, backend="cpu"
    )
    assert (result.coverage_percent, result.bound <= result.objective <= span) == (100, True)


@pytest.mark.slow
def test_over_terrain_with_a_pinned_site_a_grid_and_every_export(tmp_path):
    hills = np.random.default_rng(1).uniform(0, 60, (30, 30)).astype("f4")
    columns = {
        "x": [5e3, 15e3, 8e3, 18e3],
        "y": [5e3, 6e3, 17e3, 16e3],
        "height_m": [40] * 4,
        "pinned": ["", 2, "", ""],
    }
    keys = network(
        write_csv(tmp_path / "s.csv", **columns),
        {"grid": [20, 20], "bounds": [0, 0, 20e3, 20e3]},
        terrain=write_raster(tmp_path / "dem.tif", hills, -5e3, 25e3, 1000),
        propagation={"model": "p1812", "frequency_mhz": 900},
    )
    sweep = {"rules.coverage_percent": [80, 100]}
    config = write_config(tmp_path, **keys, sweep=sweep, search={"sweeps": 100}, grid={"cell_m": 1000})
    assert cli("anneal", config).exit_code == 0
    path = tmp_path / "results" / "config@coverage_percent=100.h5"
    result = gpuplan.read_result(path)
    assert result.plan["channel"][1] == 2
    np.testing.assert_allclose(result.grid.read()["sinr_db"].ravel(), result.points["sinr_db"], atol=1e-3)
    for suffix in ("csv", "geojson", "tif", "png", "html", "celar"):
        assert cli("export", path, tmp_path / f"out.{suffix}").exit_code == 0
    assert "Each dot is a result of the same sweep" in (tmp_path / "out.html").read_text()
    scored = json.loads(cli("evaluate", config, "--plan", tmp_path / "out.csv", "--json").stdout)
    assert [row["objective"] for row in scored] == [result.objective] * 2
    (constraints,) = gpuplan.build({"problem": "separation", "instances": tmp_path / "out.celar"})
    assert np.array_equal(constraints.links["distance"], result.constraints["distance"])
    assert gpuplan.evaluate(constraints, result.plan).feasible
    assert not gpuplan.evaluate(constraints, {"channel": [0] * 4}).feasible


def test_prediction_is_judged_on_networks_left_out(tmp_path):
    generate = {"sites": 12, "towns": 1, "reception": "voronoi", "count": 3}
    sweep = {"rules.sir_db": [9, 17], "generate.height": [1, 30]}
    config = write_config(tmp_path, problem="frequency", generate=generate, sweep=sweep)
    one_line_error(cli("predict", config), "run the config")
    span = np.array([row.objective for row in gpuplan.run(config)]).reshape(2, 3, 2)  # height, network, SIR
    fit = json.loads(
        cli("predict", config, "--json", "--at", "rules.sir_db=13", "--at", "generate.height=15.5").stdout
    )
    assert fit["prediction"] == pytest.approx(span.mean())
    assert fit["slopes"]["rules.sir_db"] == pytest.approx(np.diff(span).mean() / 8)
    errors = []
    for network in range(3):
        rest = np.delete(span, network, axis=1).mean(axis=1)
        errors.append(rest.mean(axis=0) + rest.mean(axis=1)[:, None] - rest.mean() - span[:, network])
    assert fit["error"] == pytest.approx(np.abs(errors).mean())
    assert "left out" in cli("predict", config).stdout


def test_strengthening_keeps_its_constraints_and_beats_one_sir_for_all():
    (instance,) = gpuplan.build(
        {"problem": "frequency", "generate": {"sites": 45, "points": 2500}, "backend": "cpu"}
    )
    plain, strong = (gpuplan.solve(instance, name, search={"sweeps": 3000}) for name in METHODS[2:])
    channel, links = strong.plan["channel"], strong.constraints
    assert (np.abs(channel[links["site"]] - channel[links["other"]]) >= links["distance"]).all()
    assert strong.feasible
    assert strong.bound <= strong.objective < plain.objective
