import json
import math

import numpy as np
import pytest

import gpuplan
from gpuplan import Instance
from tests.helpers import cli, one_line_error, write_config, write_csv, write_raster

SITES = {"id": ["a", "b", "c"], "x": [0, 2000, 50_000], "y": [0, 0, 0], "capacity": [10, 10, 10]}
USERS = {"x": [-2000, 2000, 500, 99_000], "y": [0, 2000, 0, 0], "demand": [3, 4, 5, 1]}
PAIR, PLAN = Instance("pair", "siting", SITES, USERS, {}), {"open": [1, 1, 0], "server": [0, 1, 0, -1]}


def test_the_scorer_gives_figures_worked_out_by_hand():
    score = gpuplan.evaluate(PAIR, PLAN)
    assert (score.feasible, score.objective, score.coverage_percent) == (True, 3, 75)
    assert score.sites["load"].tolist() == [8, 4, 0]
    assert score.sites["rollout"].tolist() == [1, 2, 0]
    assert score.sites["radius_m"].tolist() == [2000, 2000, 0]
    assert score.figures["overlap_m2"] == pytest.approx(2000**2 * (2 * math.pi / 3 - math.sqrt(3) / 2))
    # Dead ahead at twice the distance; 45 degrees off at root two times; behind at three times.
    expected = [20 * math.log10(2), 24 + 10 * math.log10(2), 40 + 20 * math.log10(3), -math.inf]
    assert score.points["sinr_db"] == pytest.approx(expected)
    assert score.sites["component"].tolist() == [0, 0, -1]
    assert {"unreachable_users": 1, "least_stations": 2, "under_22_db": 1}.items() <= score.figures.items()
    assert gpuplan.evaluate(PAIR, PLAN, rules={"range_m": 2500}).sites["essential"].tolist() == [
        True,
        True,
        False,
    ]
    assert gpuplan.evaluate(PAIR, PLAN, rules={"min_load": 7}).figures["load_deviation"] == 3


@pytest.mark.parametrize(
    ("rules", "plan", "words"),
    [
        ({"stations": 1}, {}, "stations: 2 sites"),
        ({"min_load": 5}, {}, "site b: min_load"),
        ({"keep_open": "c"}, {}, "site c: it must stay open"),
        ({"overlap": 0.51}, {}, "a and b: overlap"),
        ({"taper": 0.5}, {"server": [-1, 1, 0, -1]}, "a and b: taper"),
        ({"min_ci_db": 22}, {}, "user 0: min_ci_db"),
        ({"range_m": 1999}, {"server": [0, -1, 0, -1]}, "user 0: range_m"),
        ({}, {"server": [0, 0, 0, -1]}, "site a: capacity"),
        ({}, {"open": [1, 0, 0]}, "user 1: its server is not open"),
    ],
)
def test_each_broken_rule_is_named(rules, plan, words):
    (violation,) = gpuplan.evaluate(PAIR, {**PLAN, **plan}, rules=rules).violations
    assert words in violation


def test_limits_that_are_met_exactly_hold():
    rules = {"overlap": 0.5, "taper": 1, "range_m": 2000, "min_load": 4}
    assert gpuplan.evaluate(PAIR, PLAN, rules=rules).feasible
    assert gpuplan.anneal(PAIR, rules=rules, search={"sweeps": 200}, backend="cpu").objective == 3


def test_a_ridge_hides_users_and_a_sweep_of_the_range_sees_further(tmp_path):
    ground = np.zeros((40, 240), np.float32)
    ground[:, 100:104] = 60
    network = {
        "sites": write_csv(
            tmp_path / "s.csv", id=["low", "high"], x=[0, 0], y=[0, 50], height_m=[20, 200], capacity=[9, 9]
        ),
        "points": write_csv(tmp_path / "u.csv", x=[-3000, 4000, 7000], y=[0, 0, 0], demand=[1, 1, 1]),
        "terrain": write_raster(tmp_path / "ridge.tif", ground, -8000, 2000, 100),
    }
    near, far = gpuplan.build(
        {"problem": "siting", "network": network, "sweep": {"rules.range_m": [5000, 8000]}}
    )
    assert list(zip(near.links["site"], near.links["point"], strict=True)) == [(0, 0), (1, 0), (1, 1)]
    assert far.links["point"].tolist() == [0, 0, 1, 2]


def test_a_sweep_exports_and_reads_back(tmp_path):
    network = {
        "sites": write_csv(tmp_path / "s.csv", **{**SITES, "id": ["=a", "<b>", "0"]}),
        "points": write_csv(tmp_path / "u.csv", **USERS),
    }
    keys = {"problem": "siting", "network": network, "search": {"sweeps": 50}, "grid": {"cell_m": 1000}}
    config = write_config(tmp_path, "net.yaml", sweep={"rules.stations": [1, 2]}, **keys)
    assert [row["objective"] for row in json.loads(cli("anneal", config, "--json").stdout)] == [2, 3]
    result = tmp_path / "results" / "net@stations=2.h5"
    assert gpuplan.read_result(result).figures["stations"] == 2
    for suffix in ("csv", "geojson", "png", "html", "tif"):
        assert cli("export", result, tmp_path / f"out.{suffix}").exit_code == 0
    page = (tmp_path / "out.html").read_text()
    assert "&lt;b&gt;" in page
    assert "The objective over the sweep" in page
    rows = json.loads(cli("evaluate", config, "--plan", tmp_path / "out.csv", "--json").stdout)
    assert [(row["objective"], row["feasible"]) for row in rows] == [(3, False), (3, True)]
    assert cli("build", config, tmp_path / "set.h5").exit_code == 0
    assert gpuplan.evaluate(next(gpuplan.read_instances(tmp_path / "set.h5")), result).objective == 3


@pytest.mark.parametrize(("name", "optimum"), [("holmberg-p1", 8848), ("holmberg-p47", 6228)])
def test_published_optima(shared, name, optimum):
    (instance,) = gpuplan.build({"problem": "siting", "instances": shared / "facility-location" / name})
    assert gpuplan.anneal(
        instance, search={"sweeps": 3000, "target": optimum}, backend="cpu"
    ).objective == pytest.approx(optimum)
    assert gpuplan.solve(instance, "exact", search={"seconds": 200}).bound == pytest.approx(optimum)


@pytest.mark.parametrize(
    ("text", "words"), [("2 3\n1 2", "need 15 numbers"), ("1 1 5 x 1 1", "'x'"), ("id,x", "counts")]
)
def test_a_bad_facility_file_is_named(tmp_path, text, words):
    (tmp_path / "p1").write_text(text)
    one_line_error(
        cli("build", write_config(tmp_path, problem="siting", instances="p1"), tmp_path / "o.h5"), "p1", words
    )


def facility_file(path, text):
    path.write_text(text)
    (instance,) = gpuplan.build({"problem": "siting", "instances": path})
    columns = instance.sites["capacity"], instance.sites["cost"], instance.points["demand"]
    return [column.tolist() for column in (*columns, instance.links["cost"])]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("p", "2 2\n9 70\n8 60\n2 3\n2 6\n6 12\n"),
        ("p", "2 2 9 70 8 60 2 3 2 6 6 12 and a remark"),
        ("p.holmberg", "2 2 9 70 8 60 2 3 2 6 6 12"),
        ("p", "2 2\n\n2 3 9 8 70 60\n1 2 3 4\n"),
        ("p.AVELLA", "2 2 2 3 9 8 70 60 1 2 3 4 and a remark"),
    ],
)
def test_both_layouts_of_facility_location_mean_the_same(tmp_path, name, text):
    assert facility_file(tmp_path / name, text) == [[9, 8], [70, 60], [2, 3], [2, 6, 6, 12]]


def test_a_line_for_each_site_is_holmbergs_layout_though_it_lacks_capacity(tmp_path):
    text = "3 3\n1 2\n3 40\n50 60\n70 80 90\n" + "1 1 1\n" * 3
    assert facility_file(tmp_path / "p", text)[:3] == [[1, 3, 50], [2, 40, 60], [70, 80, 90]]


def test_avellas_layout_gives_the_users_first(tmp_path):
    assert facility_file(tmp_path / "p", "3 1\n1 2 3\n9\n70\n5 5 5") == [[9], [70], [1, 2, 3], [5, 10, 15]]


@pytest.mark.parametrize(
    "text", ["2 2 9 7 80 60 2 3 2 6 6 12", "2 2 9 70 1 1 50 50 1 1 1 1", "2 2\n2 3\n9 8\n70 60\n1 2\n3 4\n"]
)
def test_a_facility_file_that_fits_both_layouts_or_neither_is_refused(tmp_path, text):
    with pytest.raises(gpuplan.InputError, match=r"end its name in \.holmberg or \.avella"):
        facility_file(tmp_path / "p", text)


def test_avella_and_boccias_best_value_is_approached_from_above(shared):
    (instance,) = gpuplan.build(
        {"problem": "siting", "instances": shared / "facility-location" / "avella-i300_6"}
    )
    assert 11326 < gpuplan.anneal(instance, search={"sweeps": 600}, backend="cpu").objective < 1.02 * 11326
