"""What `siting`, `topology` and `separation` make of sites, people and terrain, against figures by hand."""

import numpy as np
import pytest

import gpuplan
from tests.helpers import write_csv, write_raster

LAW = {"model": "power-law", "exponent": 4}  # 120 dB at 1 km, less 2.15 from ERP


def config_of(folder, problem, sites, points, rules, grid=None, **network):
    tables = {"sites": write_csv(folder / "s.csv", **sites), "points": write_csv(folder / "p.csv", **points)}
    keys = {"search": {"sweeps": 30}, "backend": "cpu", "output": folder / "out", "grid": grid}
    return {"problem": problem, "network": tables | network, "rules": rules, **keys}


def planned(config):
    gpuplan.run(config)
    return gpuplan.read_result(config["output"] / "config.h5")


def cells_of(result):
    x, y = np.meshgrid(result.grid.x, result.grid.y)
    return x, y, result.grid.read()


MAST = {"x": [0], "y": [0], "capacity": [99], "max_dbw": [10], "height_m": [30]}
USERS = {"x": [900, -1900, 0, 7000], "y": [0, 0, 2100, 0], "demand": [1] * 4}
GRID = {"cell_m": 200, "bounds": [-3000, -3000, 3000, 3000]}


@pytest.mark.parametrize(
    ("rules", "network"),
    [
        ({"min_signal_dbw": 10 + 2.15 - 40 * np.log10(2000)}, {"propagation": LAW}),
        ({"min_signal_dbw": -90, "loss_db_per_km": 50}, {}),
        ({"range_m": 2000}, {"propagation": LAW}),
    ],
)
def test_siting_reaches_as_far_as_its_least_signal(tmp_path, rules, network):
    config = config_of(tmp_path, "siting", MAST, USERS, rules, GRID, **network)
    result = planned(config)
    x, y, grid = cells_of(result)
    assert result.plan["server"].tolist() == [0, 0, -1, -1]
    assert np.array_equal(grid["covered"], np.hypot(x, y) <= 2000)
    too_far = gpuplan.evaluate(next(gpuplan.build(config)), {"open": [1], "server": [0, 0, 0, -1]})
    assert not too_far.feasible


@pytest.mark.parametrize("rules", [{}, {"min_signal_dbw": -200}])
def test_a_ridge_casts_its_shadow_on_the_grid_of_siting(tmp_path, rules):
    ridge = np.where(np.arange(200) == 115, 200, 5).astype("f4") * np.ones((200, 1), "f4")
    terrain = write_raster(tmp_path / "dem.tif", ridge, -10_000, 10_000, 100)
    result = planned(
        config_of(tmp_path, "siting", MAST, USERS, rules, GRID, terrain=terrain, propagation=LAW)
    )
    x, _, grid = cells_of(result)
    assert result.plan["server"].tolist() == [0, 0, 0, -1]
    assert grid["covered"][x < 1400].all()
    assert not grid["covered"][x > 1700].any()


def test_the_grid_of_topology_ends_at_the_node_bs_sensitivity(tmp_path):
    sites = {"x": [0, 5000, 10, 20, 30], "y": [0] * 5, "kind": ["nodeb", "nodeb", "rnc", "msc", "sgsn"]}
    points = {"x": [100, 0], "y": [0, 200], "circuits": [10, 10], "data_mbps": [1, 1]}
    result = planned(config_of(tmp_path, "topology", sites, points, {}, GRID, propagation=LAW))
    x, y, grid = cells_of(result)
    assert result.plan["type"][:2].tolist() == [1, 0]
    assert np.array_equal(grid["covered"], 21 + 2.15 - 40 * np.log10(np.hypot(x, y)) >= -90)
    assert grid["sinr_db"][grid["covered"]] == pytest.approx(10 * np.log10(256 / 9), abs=1e-3)


def test_separation_counts_the_people_whom_each_pair_would_cost(tmp_path):
    random = np.random.default_rng(1)
    sites = {
        "x": [0, 3000, 0, 0],
        "y": [0, 0, 3000, 0],
        "max_dbw": [20, 20, 26, 10],
        "carriers": [2, 1, 1, 1],
    }
    x, y = random.uniform(-1000, 4000, (2, 200)).round()
    people = {"x": x, "y": y, "weight": random.integers(1, 99, 200)}
    rules = {"channels": 7, "sir_db": 12, "rejection_db": 8}
    config = config_of(
        tmp_path, "separation", sites, people, rules, propagation=LAW, receiver={"noise_dbw": -120}
    )
    result, expected = planned(config), 0
    channels = [result.plan["channel"][result.plan["carrier"] == str(site)] for site in range(4)]
    for at_x, at_y, weight in zip(*people.values(), strict=True):
        dbw = np.add(sites["max_dbw"], 2.15) - 40 * np.log10(np.hypot(at_x - sites["x"], at_y - sites["y"]))
        for other in {0, 1, 2, 3} - {server := dbw.argmax()} if dbw.max() >= -108 else ():
            apart = np.abs(channels[server][:, None] - channels[other])
            expected += weight * ((apart < 2) & (dbw[server] - dbw[other] + 8 * apart < 12)).sum()
    assert (result.feasible, result.objective) == (True, pytest.approx(expected))
    assert expected > 0
    assert np.ptp(channels[0]) >= 3
    assert np.abs(channels[0] - channels[3]).min() >= 2
    assert gpuplan.check(config, map=tmp_path / "map.png")[0].people == people["weight"].sum()
    for suffix in ("csv", "html"):
        gpuplan.export(result, tmp_path / f"plan.{suffix}")


@pytest.mark.parametrize(
    ("problem", "generate", "sizes"),
    [
        ("cells", {"family": "rome-q4"}, (36, 529)),
        ("power", {"family": "DVB7"}, (109, 197)),
        ("topology", {"family": "thesis", "size": 42}, (60, 40)),
    ],
)
def test_the_papers_families_have_their_sizes(problem, generate, sizes):
    (instance,) = gpuplan.build({"problem": problem, "generate": generate, "backend": "cpu"})
    assert (instance.site_count, instance.point_count) == sizes
