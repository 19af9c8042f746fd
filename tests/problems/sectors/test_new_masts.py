"""Candidates from tables and from `propose`, and the work order."""

import csv

import numpy as np
import openpyxl
import pytest

import gpuplan
from gpuplan import InputError
from tests.helpers import cli, write_csv, write_raster
from tests.prediction.networks import BOUNDS, CELL_M, CRS, NORTH, WEST, config, saved, sites

NEW = [
    {"id": "A-low", "x": 418e3, "y": 302e3, "height_m": 10, "cost": 50},
    {"id": "A-high", "x": 418e3, "y": 302e3, "height_m": 60, "cost": 70},
    {"id": "B", "x": 402e3, "y": 314e3, "height_m": 30, "cost": 60},
]
SWEEPS = {"sweeps": 60}


def network(folder, rules=None, **keys):
    keys = {"sites": [cell | {"idle_kw": 0.7} for cell in sites("sectors", 4)], **keys}
    return config(folder, "sectors", {"sir_db": 3, **(rules or {})}, **keys) | {"grid": None}


def test_listed_candidates_are_those_of_the_table_of_cells(tmp_path):
    own = sites("sectors", 4)
    rows = [
        own[at] | mast | {"id": f"{mast['id']}/{at - 1}", "candidate": "yes", "variant": mast["id"]}
        for mast in NEW
        for at in (2, 3)
    ]
    blank = {"cost": "", "candidate": "", "variant": ""}
    (in_one,) = gpuplan.build(network(tmp_path, sites=[cell | blank for cell in own] + rows))
    (listed,) = gpuplan.build(network(tmp_path, candidates={"file": NEW, "like": "S1-190"}))
    for name in ("id", "max_dbw", "current_dbw", "cost", "variant", "mast_m", "azimuth_deg"):
        assert np.array_equal(in_one.sites[name], listed.sites[name]), name
    assert np.array_equal(in_one.links["loss_db"], listed.links["loss_db"])


def test_candidates_are_off_today_and_a_plan_with_them_goes_out_and_comes_back(tmp_path):
    keys = network(tmp_path, {"budget": 70, "may_switch_off": True, "kw_cost": 2000}, candidates=NEW)
    result = gpuplan.anneal(keys | {"grid": {"cell_m": 1000}}, search=SWEEPS)
    assert result.baseline_percent == gpuplan.coverage(network(tmp_path)).coverage_percent
    assert gpuplan.coverage(keys, outages=True).coverage_percent == result.baseline_percent
    assert (result.figures["new_sites"], result.figures["sleeping_cells"] > 0) == (1, True)
    assert result.tables["new_sites"]["served"][0] == result.sites["served"][result.sites["candidate"]].sum()
    for suffix in ("csv", "xlsx", "geojson", "html", "png", "kmz", "gpkg"):
        gpuplan.export(result, tmp_path / f"plan.{suffix}")
    for suffix in ("csv", "xlsx", "geojson"):
        assert (
            gpuplan.coverage(keys, plan=tmp_path / f"plan.{suffix}").coverage_percent
            == result.coverage_percent
        )
    assert gpuplan.profile(keys, site="B/1", to="405000,305000")


@pytest.mark.parametrize(
    ("candidates", "words"),
    [
        ({"file": NEW, "like": "S9"}, "has no row 'S9'"),
        ([{"x": 402e3, "y": 314e3}], "height_m"),
        ([NEW[0] | {"cost": -1}], "cost"),
    ],
)
def test_bad_candidates_are_named(tmp_path, candidates, words):
    with pytest.raises(InputError, match=words):
        gpuplan.coverage(network(tmp_path, candidates=candidates))


def test_columns_of_another_kind_under_these_names_are_only_doubted(tmp_path, caplog):
    rows = [cell | {"candidate": "B", "cost": "high", "remote_tilt": "AISG"} for cell in sites("sectors", 4)]
    found = gpuplan.coverage(network(tmp_path, sites=rows))
    assert found.coverage_percent == gpuplan.coverage(network(tmp_path)).coverage_percent
    assert "candidate is not read" in caplog.text


def village(folder, **keys):
    """Far from the only mast, whose own neighbours are served."""
    random = np.random.default_rng(1)
    x, y = np.hstack(
        [random.normal([[416e3], [303e3]], 300, (2, 50)), random.normal([[401e3], [315e3]], 99, (2, 90))]
    )
    mast = {"id": "M", "x": 401e3, "y": 315e3, "height_m": 30, "max_w": 0.01, "sectors": 3, "tilt_deg": 2}
    return network(
        folder, sites=mast, points=write_csv(folder / "village.csv", x=x, y=y, weight=np.ones(140)), **keys
    )


def test_proposals_lie_where_people_lack_service_and_can_be_built(tmp_path):
    keys, out = village(tmp_path, candidates=str(tmp_path / "new.csv")), tmp_path / "new.csv"
    words = "propose", saved(tmp_path, keys), out, "--count=2", "--height=15", "--height=30"
    assert cli(*words).exit_code == 0
    assert "this exists" in cli(*words).output
    result = gpuplan.anneal(keys, rules={"most_new_sites": 1}, search=SWEEPS)
    built = result.tables["new_sites"]
    assert set(result.sites["variant"]) == {"", "N1-15m", "N1-30m", "N2-15m", "N2-30m"}
    assert np.hypot(built["x"] - 416e3, built["y"] - 303e3) < 900
    assert result.coverage_percent > result.baseline_percent + 20


@pytest.mark.parametrize("on", ["summits", "roofs"])
def test_proposals_take_the_summit_or_the_roof(tmp_path, on):
    row, column = np.indices((240, 260))
    away = np.hypot(row - 146, column - 145)  # from x 416375, y 303375
    rasters = {"flat": 0 * away + 50, "hill": 50 + 80 * np.exp(-away / 2), "tower": 35.0 * (away == 0)}
    files = {
        name: write_raster(tmp_path / f"{name}.tif", one.astype("f4"), WEST, NORTH, CELL_M, CRS)
        for name, one in rasters.items()
    }
    terrain = (
        {"files": files["hill"]} if on == "summits" else {"files": files["flat"], "clutter": files["tower"]}
    )
    model = {"model": "p1812", "frequency_mhz": 2600}
    found = gpuplan.propose(village(tmp_path, terrain=terrain, propagation=model), on=on, count=1)
    (instance,) = gpuplan.build(village(tmp_path, candidates=write_csv(tmp_path / "new.csv", **found)))
    assert np.hypot(instance.sites["x"][-1] - 416375, instance.sites["y"][-1] - 303375) < CELL_M
    assert found["height_m"].tolist() == [30 if on == "summits" else 39]
    with pytest.raises(InputError, match=r"no such place|needs their heights"):
        gpuplan.propose(village(tmp_path, terrain=files["flat"]), on=on)


def carried_out(result, jobs):
    """Today's network after the first jobs of the order."""
    order, plan = result.tables["work_order"], {name: result.baseline[name].copy() for name in result.plan}
    for row in np.flatnonzero(order["job"] <= jobs):
        cell = result.sites["id"] == order["cell"][row]
        plan["azimuth_deg"][cell], plan["erp_dbw"][cell] = order["azimuth_deg"][row], order["erp_dbw"][row]
        plan["tilt_deg"][cell] = order["electrical_tilt_deg"][row] + order["mechanical_tilt_deg"][row]
    return plan


@pytest.mark.parametrize(
    "traffic", [{}, {"objective": "carried", "load": "coupled", "mbps_a_person": 0.004}], ids=str
)
def test_each_job_gains_what_the_scorer_finds_in_its_turn(tmp_path, traffic):
    cells = [cell | {"mechanical_tilt_deg": 1, "bandwidth_mhz": 10} for cell in sites("sectors", 4)]
    x, y = np.random.default_rng(4).uniform(BOUNDS[:2], BOUNDS[2:], (500, 2)).T
    points = write_csv(tmp_path / "alike.csv", x=x, y=y, weight=np.full(500, 40))
    keys = network(tmp_path, {"most_new_sites": 1, **traffic}, sites=cells, points=points, candidates=NEW)
    # Each point is then drawn once, as it is.
    result = gpuplan.anneal(keys, search=SWEEPS, verify={"places": 500, "error_db": 0, "bias_db": 0})
    order, (instance,) = result.tables["work_order"], gpuplan.build(keys)
    jobs, first = np.unique(order["job"], return_index=True)
    worths = [gpuplan.evaluate(instance, carried_out(result, job)).objective for job in (0, *jobs)]
    np.testing.assert_allclose(order["verified_gain"][first], np.diff(worths), rtol=1e-6)
    assert order["verified_gain"].min() > 0
    assert order["verified_gain"][0] == order["verified_gain"].max()
    assert worths[-1] >= 0.995 * result.objective
    assert {"build", "climb"} <= set(order["work"])
    is_turned = (order["old_azimuth_deg"] != order["azimuth_deg"]) & (order["work"] != "build")
    assert np.array_equal(is_turned, order["work"] == "climb")
    assert len(set(order["job"][is_turned])) == len(set(order["mast"][is_turned]))
    if traffic:
        assert result.figures["verified_carried_mbps"] == pytest.approx(result.objective)


def test_the_order_adds_up_to_the_verified_gain_and_keeps_text_as_text(tmp_path):
    names = ["=1+1", "+31 \x07bell", "007", "_x0041_"]
    cells = [cell | {"name": names[at // 2]} for at, cell in enumerate(sites("sectors", 4))]
    result = gpuplan.anneal(network(tmp_path, {"error_db": 5}, sites=cells), search=SWEEPS)
    found, order = result.figures, result.tables["work_order"]
    gain = found["verified_people_gained"] - found["verified_people_lost"]
    assert order["total_verified_gain"][-1] == pytest.approx(gain, rel=0.05)
    for suffix in ("csv", "xlsx"):
        gpuplan.export(result, tmp_path / f"order.{suffix}", table="work_order")
    with (tmp_path / "order.csv").open() as file:
        assert {row["mast"] for row in csv.DictReader(file)} == {"'=1+1", "'+31 \x07bell", "007", "_x0041_"}
    masts = openpyxl.load_workbook(tmp_path / "order.xlsx")["work_order"]["C"][1:]
    assert {cell.data_type for cell in masts} == {"s"}
    assert {"=1+1", "007"} < {cell.value for cell in masts}


def test_an_order_that_was_not_asked_for_says_how_to_get_it(tmp_path):
    keys = network(tmp_path) | {"search": {"sweeps": 8}}
    gpuplan.run(keys | {"verify": {"work_order": False}})
    (file,) = (tmp_path / "results").glob("*.h5")
    plan = gpuplan.read_result(file).plan
    with pytest.raises(InputError, match="work_order: true"):
        gpuplan.export(file, tmp_path / "order.csv", table="work_order")
    gpuplan.run(keys | {"verify": {"work_order": True}})
    gpuplan.export(file, tmp_path / "order.csv", table="work_order")
    assert np.array_equal(gpuplan.read_result(file).plan["tilt_deg"], plan["tilt_deg"])


def test_a_cell_above_its_highest_power_comes_down_whatever_that_loses(tmp_path):
    cells = [cell | {"max_w": 1, "current_dbw": 8} for cell in sites("sectors", 2)]
    order = gpuplan.anneal(network(tmp_path, sites=cells), search={"sweeps": 8}).tables["work_order"]
    assert (len(order["cell"]), order["erp_dbw"].max()) == (4, 0)
    assert order["verified_gain"].min() < 0


@pytest.mark.parametrize(
    ("column", "rules"),
    [
        ({"idle_kw": 2}, {"may_switch_off": True}),
        ({"remote_tilt": "no"}, {"climb_cost": 9}),
        ({"subcarrier_khz": 30}, {"objective": "carried", "mbps_a_person": 0.01}),
    ],
    ids=str,
)
def test_a_stored_plan_is_not_taken_once_a_column_that_its_rules_use_is_added(tmp_path, column, rules):
    cells = [cell | {"bandwidth_mhz": 10} for cell in sites("sectors", 2)]
    quick = {"search": {"sweeps": 1}, "verify": False}
    gpuplan.run(network(tmp_path, rules, sites=cells) | quick)
    with pytest.raises(gpuplan.GpuplanError, match="--force"):
        gpuplan.run(network(tmp_path, rules, sites=[cell | column for cell in cells]) | quick)


@pytest.mark.parametrize(
    ("name", "rules"),
    [("candidate", {"budget": 1}), ("remote_tilt", {"climb_cost": 1}), ("idle_kw", {"may_switch_off": True})],
)
def test_a_slip_in_a_column_that_a_rule_needs_is_refused(tmp_path, name, rules):
    cells = [cell | {name: 1 if at else "planned"} for at, cell in enumerate(sites("sectors", 2))]
    with pytest.raises(InputError, match="planned"):
        gpuplan.anneal(network(tmp_path, rules, sites=cells))


def test_a_sweep_shows_the_money_and_names_masts_without_a_price(tmp_path, caplog):
    keys = network(tmp_path, candidates=[*NEW[:2], NEW[2] | {"cost": ""}])
    gpuplan.run(keys | {"sweep": {"rules.budget": [0, 70]}, "search": {"sweeps": 20}, "verify": False})
    gpuplan.export(tmp_path / "results", tmp_path / "index.html", reports=0)
    assert "<th>money spent on new masts</th>" in (tmp_path / "index.html").read_text()
    assert "the cost of 1 candidate is blank or 0" in caplog.text
