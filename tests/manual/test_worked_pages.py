"""The manual's pages on real data, as a reader would run them, on coarser cells and for fewer sweeps."""

import csv
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import rasterio

import gpuplan
from tests.helpers import ROOT
from tests.manual import reader


def run_page(name, *quicker):
    reader.run_page(ROOT / "docs" / f"{name}.md", *quicker)


def rows_of(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(autouse=True)
def beside_the_data(shared, tmp_path, monkeypatch):
    for folder in ("uk", "switzerland", "netherlands"):
        (tmp_path / folder).symlink_to(shared / folder)
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_the_ten_best_changes():
    run_page("ten-best-changes", "search.sweeps=9", "network.points.cell_m=12000")
    result, changes, coast = (
        gpuplan.read_result("results/12B.h5"),
        rows_of("changes.csv"),
        rows_of("coast.csv"),
    )
    is_same = (result.plan["erp_dbw"] == result.sites["current_dbw"]).all(axis=1) & (
        result.plan["added_delay_us"] == 0
    )
    assert sorted(row["site"] for row in changes) == sorted(result.sites["id"][~is_same])
    assert 8 <= len(changes) <= 10
    assert {row["method"] for row in changes} == {"Monte Carlo"}
    assert float(changes[-1]["coverage_percent"]) == pytest.approx(result.figures["monte_carlo_percent"])
    assert result.coverage_percent > result.baseline_percent + 1
    assert 35 < len(coast) < 45
    assert all(30 < float(row["planned_dbuv_m"]) <= float(row["baseline_dbuv_m"]) + 1e-8 for row in coast)
    assert "Ireland/1" in Path("ten.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_regional_networks():
    run_page("regional-networks", "search.sweeps=20", "network.points.sample=1500")
    result, networks = gpuplan.read_result("results/11B.h5"), rows_of("networks.csv")
    assert (len(result.sites["id"]), len(networks), result.feasible) == (87, 13, True)
    served = result.points["covered"]
    assert np.array_equal(
        result.sites["network"][result.points["server"][served]], result.points["network"][served]
    )
    percent, people = (
        np.array([float(row[name]) for row in networks]) for name in ("coverage_percent", "people")
    )
    assert np.average(percent, weights=people) == pytest.approx(result.coverage_percent)
    assert result.coverage_percent > result.baseline_percent


@pytest.mark.slow
def test_a_region_of_the_country_of_sectors():
    around_bern = "network.points.bounds=[2590000, 1190000, 2612000, 1210000]"
    run_page(
        "a-country-of-sectors",
        "search.sweeps=9",
        around_bern,
        "rules.range_m=3000",
        "rules.most_changes=3",
        "network.points.sample=500",
    )
    result, plan = gpuplan.read_result("results/swiss.h5"), rows_of("swiss.csv")
    assert (len(plan), result.feasible) == (3 * 9062, True)
    assert 1 <= result.figures["changes"] <= 3
    assert 300_000 < result.points["weight"].sum() < 500_000
    assert result.figures["unseen_percent"] > result.figures["baseline_unseen_percent"]


@pytest.mark.slow
def test_new_masts_in_amersfoort():
    run_page(
        "new-masts",
        "search.sweeps=17",
        "network.points.sample=2000",
        "verify.places=4000",
        "rules.range_m=3000",
    )
    result = gpuplan.read_result("results/amersfoort.h5")
    found, (header, *rows) = result.figures, openpyxl.load_workbook("order.xlsx").active.values
    assert (result.feasible, found["new_sites"], len(set(result.sites["frequency_mhz"]))) == (True, 5, 4)
    assert result.points["weight"].sum() == pytest.approx(90_603)
    assert 0 < found["changes"] <= 20
    assert min(row[header.index("verified_gain")] for row in rows) > 0
    assert found["verified_carried_mbps"] > 1.1 * found["baseline_verified_carried_mbps"]


@pytest.mark.slow
def test_block_12b_is_replanned(tmp_path):
    run_page(
        "replan-a-network",
        "search.sweeps=8",
        "grid.cell_m=12000",
        "network.points.sample=2000",
        "verify.places=5000",
    )
    mobile, indoor = (gpuplan.read_result(f"results/12B@receiver={name}.h5") for name in ("mobile", "indoor"))
    for result in (mobile, indoor):
        assert (len(result.sites["id"]), result.feasible) == (416, True)
        assert result.points["weight"].sum() == pytest.approx(66.94e6, rel=1e-4)
        assert 50 < result.baseline_percent < result.coverage_percent - 2
        assert result.figures["baseline_verified_percent"] < result.figures["verified_percent"]
        assert result.figures["verified_percent"] < result.figures["monte_carlo_percent"]
        assert result.figures["monte_carlo_percent"] == pytest.approx(result.coverage_percent, abs=6)
    assert indoor.coverage_percent < mobile.coverage_percent
    delays = gpuplan.read_result("kept/12B@may_change=delay.h5")
    assert np.array_equal(delays.plan["erp_dbw"], delays.sites["current_dbw"])
    assert delays.figures["baseline_verified_percent"] < delays.figures["verified_percent"]
    for count in (10, 30, 100):
        rung = gpuplan.read_result(f"panels/12B@budget={80_000 * count}.h5")
        assert rung.feasible
        assert 0 < len(set(rung.tables["antennas"]["site"])) == rung.figures["cost"] / 80_000 <= count
    with rasterio.open("indoor.tif") as raster:
        london, north_sea = raster.sample([(530_000, 180_000), (640_000, 900_000)], 2)
    assert (london, north_sea) == (1, 0)
    report, delays_us = (tmp_path / "indoor.html").read_text(), indoor.plan["added_delay_us"]
    for words in (
        f"today: {indoor.baseline_percent:.2f} %",
        "by Monte Carlo",
        "roughness",
        "Field strength",
        "Crystal Palace",
    ):
        assert words in report
    assert f"delay {delays_us[indoor.points['server'].max()]:+g} µs" in report
    with (tmp_path / "indoor.csv").open(encoding="utf-8-sig") as table:
        assert [float(row["added_delay_us"]) for row in csv.DictReader(table)] == delays_us.tolist()
