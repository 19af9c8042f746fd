import csv
import json
import math
from statistics import NormalDist

import numpy as np
import pytest
import rasterio
from scipy import ndimage

import gpuplan
from gpuplan.prediction import points
from tests.helpers import cli, one_line_error, summary_rows, write_csv, write_raster, write_set
from tests.prediction.networks import (
    BOUNDS,
    CELL_M,
    CRS,
    NORTH,
    WEST,
    config,
    one_site,
    saved,
    sites,
    write_shapes,
)

RULES = [
    ("power", None),
    ("power", {"system": "dvb-t-2k", "receiver": "portable", "sir_db": 5}),
    ("sectors", {"sir_db": 3}),
]
FOREIGN = [
    {"id": name, "x": x, "y": 325e3, "height_m": 90, "max_w": watts}
    for name, x, watts in (("Near", 402e3, 300), ("Far", 435e3, 20))
]


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(points, "_LINKS_A_TILE", 1)


@pytest.mark.parametrize(("problem", "rules"), RULES)
def test_today_is_the_baseline_of_anneal_and_a_plan_is_its_result(tmp_path, small_tiles, problem, rules):
    keys = config(tmp_path, problem, rules, foreign=FOREIGN)
    planned = gpuplan.anneal(keys, search={"sweeps": 3})
    today, mapped = gpuplan.coverage(keys), gpuplan.coverage(keys, plan=planned)
    assert 5 < today.coverage_percent < 95
    assert today.coverage_percent == pytest.approx(planned.baseline_percent, abs=1e-9)
    assert mapped.coverage_percent == pytest.approx(planned.coverage_percent, abs=1e-9)
    for name in ("covered", "server", "sinr_db"):
        np.testing.assert_allclose(today.points[name], planned.baseline[name], atol=1e-6)
        np.testing.assert_array_equal(mapped.grid.read()[name], planned.grid.read()[name])
    covered = today.grid.read()["covered"]
    assert today.figures["covered_km2"] == pytest.approx(covered.sum() * 0.16)
    assert today.figures["area_km2"] == pytest.approx(20 * 16)
    east = today.points["weight"][(today.points["x"] >= 410e3) & today.points["covered"]].sum()
    assert today.tables["areas"]["covered"][0] == east


@pytest.mark.parametrize(("problem", "rules"), RULES)
def test_each_outage_is_a_network_without_that_site(tmp_path, small_tiles, problem, rules):
    keys = config(tmp_path, problem, rules) | {"grid": {"cell_m": 5000}}
    whole = gpuplan.coverage(keys, outages=True)
    weight, before = whole.points["weight"], whole.points["covered"]
    for name, mast_of in (("outages", lambda site: site), ("mast_outages", lambda site: site[:2])):
        table = whole.tables.get(name, {"site": ()})
        for row, site in enumerate(table["site"]):
            others = [one for one in sites(problem) if mast_of(one["id"]) != mast_of(site)]
            (instance,) = gpuplan.build(keys, {"network.sites": others})
            after = gpuplan.evaluate(instance, rules=keys["rules"]).points["covered"]
            right = weight[before & ~after].sum(), weight[after & ~before].sum(), weight[after].sum()
            assert (table["lost"][row], table["gained"][row], table["covered"][row]) == right
    assert whole.tables["outages"]["served"].sum() == whole.objective
    assert len(whole.tables["outages"]["site"]) == len(sites(problem))
    assert whole.tables["outages"]["lost"][0] > whole.tables["outages"]["lost"][-1]
    assert ("mast_outages" in whole.tables) == (problem == "sectors")


@pytest.mark.parametrize("problem", ["power", "sectors"])
def test_a_foreign_site_is_named_with_what_its_silence_would_gain(tmp_path, small_tiles, problem):
    keys = config(tmp_path, problem, foreign=FOREIGN) | {"grid": {"cell_m": 5000}}
    whole = gpuplan.coverage(keys, outages=True)
    table = whole.tables["interferers"]
    assert table["interferer"].tolist() == ["Near", "Far"]
    for row in (0, 1):
        without = gpuplan.coverage(keys, {"network.foreign": [FOREIGN[1 - row]]})
        assert table["gained"][row] == without.objective - whole.objective
    assert table["gained"][0] > 1000


def test_one_transmitter_maps_its_field(tmp_path, device):
    keys = one_site(tmp_path, terrain=None, propagation={"model": "free-space", "frequency_mhz": 600})
    keys["network"]["receiver"] = {"height_m": 30}
    result = gpuplan.coverage(keys | {"backend": device.backend})
    x, y = np.meshgrid(result.grid.x, result.grid.y)
    volts_a_metre = math.sqrt(30 * 1.64 * 100) / np.hypot(x - 410e3, y - 310e3)
    layers = result.grid.read()
    np.testing.assert_allclose(layers["field_dbuv_m"], 20 * np.log10(volts_a_metre) + 120, atol=0.02)
    assert layers.keys() == {"server", "field_dbuv_m", "signal_dbm"}
    assert result.coverage_percent is None
    assert result.figures == {"area_km2": 256}


def test_sectors_have_an_rsrp_and_a_probability(tmp_path):
    receiver = {"noise_dbw": -128, "subcarriers": 1000}
    result = gpuplan.coverage(config(tmp_path, "sectors", {"sir_db": 3}, receiver=receiver))
    for table in (result.points, result.grid.read()):
        np.testing.assert_allclose(table["rsrp_dbm"], table["signal_dbm"] - 30, atol=1e-4)
        right = NormalDist(3, 5.5).cdf(float(table["sinr_db"].flat[5]))
        assert table["probability"].flat[5] == pytest.approx(right, abs=1e-6)


def test_roads_count_in_km(tmp_path):
    """In free space, the threshold is reached within a circle."""
    road = ("LineString", [[410e3, 311e3], [410e3, 315e3], [410e3, 330e3]], {"area": "A1"})
    lane = ("MultiLineString", [[[411e3, 310e3], [412e3, 310e3]]], {"area": "B2"})
    keys = one_site(tmp_path, terrain=None, propagation={"model": "free-space", "frequency_mhz": 600})
    at_8_km_dbw = 22.15 - (32.45 + 20 * math.log10(600 * 8))
    keys["network"] |= {"points": write_shapes(tmp_path / "roads.geojson", road, lane)}
    keys["network"]["receiver"] = {"noise_dbw": at_8_km_dbw - 10}
    result = gpuplan.coverage(keys | {"rules": {"sir_db": 10}})
    assert (result.figures["km"], result.figures["covered_km"]) == pytest.approx((20, 7 + 1))
    assert result.tables["areas"]["covered"] == pytest.approx([7, 1])


@pytest.mark.parametrize(
    ("problem", "rules"), [("power", {"range_db": 1, "bend_db": 0.1}), ("sectors", {"min_tilt_deg": 8})]
)
def test_no_rule_of_a_plan_applies_to_today(tmp_path, problem, rules):
    diagram = {f"attenuation_db_{10 * at}": 30 * (at % 2) for at in range(36) if problem == "power"}
    keys = config(tmp_path, problem, rules, sites=[site | diagram for site in sites(problem)])
    assert gpuplan.coverage(keys).feasible


def test_the_map_ends_where_the_terrain_does(tmp_path, caplog):
    west, south, east, north = gpuplan.coverage(one_site(tmp_path) | {"grid": {"cell_m": 1000}}).grid.bounds
    assert (west, south, east, north) == pytest.approx((380e3, 280e3, 445e3, 340e3), abs=2500)
    assert "the map ends where the terrain does" in caplog.text


def test_the_command_maps_a_sweep_beside_its_plans_and_only_once(tmp_path):
    path = saved(tmp_path, config(tmp_path) | {"sweep": {"rules.sir_db": [5, 15]}, "search": {"sweeps": 2}})
    assert cli("anneal", path).exit_code == 0
    rows = json.loads(cli("coverage", path, "--json").stdout)
    baselines = [float(row["baseline_percent"]) for row in summary_rows(tmp_path / "results")]
    assert [row["coverage_percent"] for row in rows] == pytest.approx(baselines)
    files = sorted((tmp_path / "results" / "coverage").glob("*.h5"))
    written = [file.stat().st_mtime_ns for file in files]
    assert json.loads(cli("coverage", path, "--json").stdout) == rows
    assert [file.stat().st_mtime_ns for file in files] == written
    assert cli("export", files[0].parent, tmp_path / "index.html").exit_code == 0
    one_line_error(cli("coverage", path, "--out", tmp_path / "one.h5"), "2 runs")


def test_a_changed_network_is_mapped_again(tmp_path):
    path = saved(tmp_path, config(tmp_path))
    first = json.loads(cli("coverage", path, "--json").stdout)[0]
    again = cli("coverage", path, "--json", "--outages", "--set", "network.receiver.noise_dbw=-110")
    assert json.loads(again.stdout)[0]["covered_people"] < first["covered_people"]
    assert cli("coverage", path, "--outages").exit_code == 0
    assert "outages" in gpuplan.read_result(first["file"]).tables
    assert [run.state for run in gpuplan.status(path, method="coverage")] == ["done"]


def test_a_stored_set_is_judged_at_its_points(tmp_path):
    keys = {"problem": "power", "backend": "cpu", "instances": write_set(tmp_path, 1)}
    (instance,) = gpuplan.build(keys)
    result = gpuplan.coverage(keys, outages=True)
    assert result.coverage_percent == gpuplan.evaluate(instance).coverage_percent
    gpuplan.export(result, tmp_path / "page.html")


@pytest.mark.parametrize("kind", ["power", "sectors", "signal"])
def test_every_export_takes_it(tmp_path, kind):
    keys = one_site(tmp_path) if kind == "signal" else config(tmp_path, kind)
    result = gpuplan.coverage(keys, out=tmp_path / "map.h5", outages=True)
    for suffix in ("html", "png", "kmz", "gpkg", "tif", "csv", "geojson", "h5"):
        gpuplan.export(tmp_path / "map.h5", tmp_path / f"out.{suffix}")
    gpuplan.export(result, tmp_path / "field.tif", layer="field")
    with rasterio.open(tmp_path / "out.tif") as raster:
        field = raster.read(1 + raster.descriptions.index("field_dbuv_m"))
    np.testing.assert_array_equal(field, result.grid.to_xarray()["field_dbuv_m"])
    assert "km²" in result._repr_html_()
    if kind != "signal":
        gpuplan.export(result, tmp_path / "outages.csv", table="outages")
        rows = list(csv.DictReader((tmp_path / "outages.csv").read_text().splitlines()))
        assert [float(row["lost"]) for row in rows] == result.tables["outages"]["lost"].tolist()


def test_out_replaces_only_a_map(tmp_path):
    keys = config(tmp_path)
    gpuplan.write_result(tmp_path / "plan.h5", gpuplan.anneal(keys, search={"sweeps": 1}))
    for name, words in (("plan.h5", "no result of coverage"), ("people.csv", "end its name in .h5")):
        with pytest.raises(gpuplan.InputError, match=words):
            gpuplan.coverage(keys, out=tmp_path / name)
    for _ in range(2):
        assert gpuplan.coverage(keys, out=tmp_path / "map.h5").method == "coverage"


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"network.sites.x": 460e3}, "no height at latitude .* where site A stands"),
        ({"grid.radius_m": 40e3}, "no height at latitude .*tile N5"),
        ({"network.propagation.frequency_mhz": 10}, "itm holds from 20 to 20000 MHz"),
        ({"grid.bounds": BOUNDS}, "both give the area"),
        ({"problem": "cells"}, "coverage is for power and sectors"),
    ],
)
def test_bad_input_is_named(tmp_path, overrides, words):
    with pytest.raises(gpuplan.InputError, match=words):
        gpuplan.coverage(one_site(tmp_path), overrides)


def test_a_map_never_replaces_a_plan(tmp_path):
    keys = config(tmp_path) | {"search": {"sweeps": 1}}
    gpuplan.run(path := saved(tmp_path, keys), {"output": tmp_path / "results" / "coverage"})
    one_line_error(cli("coverage", path), "the result of another config")


def test_a_plan_of_sectors_from_before_they_had_areas_stays_its_configs_own(tmp_path):
    path = saved(tmp_path, config(tmp_path, "sectors") | {"search": {"sweeps": 1}, "verify": False})
    first = gpuplan.run(path, {"network.points.ignore": ["area"]})
    assert gpuplan.run(path) == first


@pytest.mark.slow
def test_a_cluster_gives_the_same_maps(tmp_path):
    path = saved(tmp_path, config(tmp_path) | {"sweep": {"network.propagation.model": ["itm", "p1812"]}})
    rows = []
    for keys in (["output=alone"], ["cluster.workers=2"]):
        outcome = cli("coverage", path, "--outages", "--json", *(f"--set={key}" for key in keys))
        rows.append([row | {"file": None} for row in json.loads(outcome.stdout)])
    assert rows[0] == rows[1]
    assert [row["status"] for row in rows[0]] == ["ok", "ok"]


def test_only_the_open_sea_is_mapped_in_blocks(tmp_path):
    row, column = np.indices((240, 260))
    height_m = np.where(np.hypot(row - 120, column - 110) < 22, 30 + column % 9, -9999).astype("f4")
    height_m[70:72, 160:162] = 5
    island = write_raster(tmp_path / "island.tif", height_m, WEST, NORTH, CELL_M, CRS, nodata=-9999)
    keys = one_site(tmp_path, terrain={"files": island, "nodata": "sea"})
    keys["grid"]["radius_m"] = 15_250
    exact, quick = (gpuplan.coverage(keys, {"grid.offshore_cells": side}) for side in (1, 4))
    error_db = np.abs(exact.grid.read()["signal_dbm"] - quick.grid.read()["signal_dbm"])
    is_land = height_m[59:181, 59:181] > 0
    assert not error_db[ndimage.binary_dilation(is_land, iterations=3)].any()
    assert (error_db > 0).mean() > 0.6
    assert np.median(error_db) < 0.5
    assert quick.figures == exact.figures
    assert quick.config["coverage"]["offshore_m"] == 1000


def test_without_people_an_outage_counts_km2(tmp_path):
    result = gpuplan.coverage(one_site(tmp_path, receiver={"noise_dbw": -110}), outages=True)
    assert 50 < result.figures["covered_km2"] < 250
    assert result.tables["outages"]["lost"] == pytest.approx([result.figures["covered_km2"]], rel=0.02)
    gpuplan.export(result, tmp_path / "page.html")
    assert "km² lose service" in (tmp_path / "page.html").read_text()


def test_check_and_status_take_a_config_without_points(tmp_path):
    path = saved(tmp_path, one_site(tmp_path))
    (found,) = gpuplan.check(path)
    assert (found.error, found.sites) == (None, 1)
    assert any("only coverage and profile" in doubt for doubt in found.doubts)
    assert cli("coverage", path).exit_code == 0
    assert [run.state for run in gpuplan.status(path)] == ["done"]


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"weight": [1, 1], "noise_dbw": [-90, ""]}, "noise_dbw is blank"),
        ({"weight": [0, 0]}, "0 everywhere"),
    ],
)
def test_people_without_a_noise_or_a_weight_are_refused(tmp_path, columns, words):
    people = write_csv(tmp_path / "few.csv", x=[409e3, 412e3], y=[309e3] * 2, **columns)
    with pytest.raises(gpuplan.InputError, match=words):
        gpuplan.coverage(one_site(tmp_path, points=people))


def test_the_spread_over_locations_never_counts_twice(tmp_path):
    result = gpuplan.coverage(config(tmp_path), {"network.propagation.location_percent": 95})
    assert "probability" not in {*result.points, *result.grid.layers}


def test_the_map_of_one_point_reaches_the_site(tmp_path):
    keys = one_site(tmp_path, points=[{"x": 412e3, "y": 311e3, "weight": 1}]) | {"grid": None}
    assert gpuplan.coverage(keys).figures["area_km2"] == pytest.approx(2)
