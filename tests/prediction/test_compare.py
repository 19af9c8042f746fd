import json
from dataclasses import replace

import numpy as np
import pytest

import gpuplan
from tests.helpers import cli, one_line_error, random_power, write_csv
from tests.prediction.networks import CRS, config, one_site, sites


def test_two_networks_gain_and_lose_what_their_points_and_cells_say(tmp_path):
    keys = config(tmp_path)
    moved = [*sites()[1:4], sites()[4] | {"x": 401e3}, sites()[5] | {"id": "New", "y": 315e3}]
    a, b = gpuplan.coverage(keys), gpuplan.coverage(keys, {"network.sites": moved})
    found, weight = gpuplan.compare(a, b, tmp_path / "page.html"), a.points["weight"]
    gains, losses = b.points["covered"] > a.points["covered"], b.points["covered"] < a.points["covered"]
    assert found.figures["gained_people"] == weight[gains].sum() > 0
    assert found.figures["lost_people"] == weight[losses].sum() > 0
    cells = b.grid.read()["covered"] < a.grid.read()["covered"]
    assert found.figures["lost_km2"] == pytest.approx(0.16 * cells.sum())
    assert found.figures["covered_b_km2"] == pytest.approx(b.figures["covered_km2"])
    areas, servers = (found.tables[name] for name in ("areas", "servers"))
    assert areas["lost"][areas["area"] == "West"] == weight[losses & (a.points["x"] < 410e3)].sum()
    assert servers["lost"][servers["site"] == "S4"] == weight[losses & (a.points["server"] == 4)].sum()
    assert servers["gained"][servers["site"] == "S4 in B"] == weight[gains & (b.points["server"] == 3)].sum()
    assert found.tables["places"]["total"][0] == weight[losses].max()
    assert found.warnings == ()


def test_without_a_threshold_the_signals_are_compared(tmp_path):
    keys = one_site(tmp_path)
    a, b = gpuplan.coverage(keys), gpuplan.coverage(keys, {"network.sites.max_w": 10})
    figures = gpuplan.compare(a, b, tmp_path / "page.html").figures
    right = {"area_km2": 256, "stronger_km2": 0, "weaker_km2": 256, "mean_signal_change_db": -10}
    assert figures == pytest.approx(right, abs=1e-3)


def test_other_points_and_another_crs_are_matched_by_their_cells(tmp_path):
    keys = config(tmp_path, terrain=None, propagation={"model": "hata", "frequency_mhz": 600})
    keys["grid"]["cell_m"] = 100
    other = {"network.crs": "EPSG:32630", "network.points": None, "grid": {"cell_m": 100, "radius_m": 500}}
    a = gpuplan.coverage(keys)
    b = gpuplan.coverage(keys, other | {"network.sites": {"file": sites(), "crs": CRS}})
    found = gpuplan.compare(a, b, tmp_path / "page.html")
    assert 0.2 < found.figures["people"] / a.figures["people"] < 0.99
    assert found.figures["lost_km2"] < 0.03 * found.figures["covered_a_km2"]
    assert abs(found.figures["mean_signal_change_db"]) < 0.1
    assert "judged by its cell" in found.warnings[0]
    assert "which are left out" in found.warnings[1]
    assert "their cells differ" in found.warnings[2]


def test_a_plan_is_compared_with_a_warning_and_no_place_is_needed(tmp_path):
    a, b = (gpuplan.anneal(random_power(1), rules={"sir_db": db}, search={"sweeps": 3}) for db in (3, 20))
    found = gpuplan.compare(a, b, tmp_path / "page.html")
    net = found.figures["gained_people"] - found.figures["lost_people"]
    assert net == pytest.approx(b.objective - a.objective)
    assert "gains less in the field" in found.warnings[0]
    with pytest.raises(gpuplan.InputError, match="no x and y to match"):
        gpuplan.compare(a, gpuplan.anneal(random_power(1, points=9), search={"sweeps": 1}))


@pytest.mark.parametrize("has_grid", [True, False])
def test_results_that_do_not_overlap_are_refused(tmp_path, has_grid):
    keys = one_site(tmp_path, terrain=None, propagation={"model": "hata", "frequency_mhz": 600})
    for name, x in (("a", 410e3), ("b", 510e3)):
        result = gpuplan.coverage(keys, {"network.sites.x": x})
        gpuplan.write_result(tmp_path / f"{name}.h5", result if has_grid else replace(result, grid=None))
    a, b, page = (tmp_path / name for name in ("a.h5", "b.h5", "page.html"))
    one_line_error(cli("compare", a, b, page), "do not overlap", "a lies around 52.69, -1.85")
    one_line_error(cli("compare", a, a, tmp_path / "page.png"), ".html")
    assert not page.exists()
    assert json.loads(cli("compare", a, a, page, "--json").stdout)["mean_signal_change_db"] == 0


def test_the_weights_are_those_of_a(tmp_path):
    people = write_csv(tmp_path / "few.csv", x=np.arange(3) + 409e3, y=[309e3] * 3, weight=[1, 2, 4])
    a = gpuplan.coverage(one_site(tmp_path, points=people))
    b = gpuplan.coverage(one_site(tmp_path), {"network.sites.max_w": 1000})
    assert gpuplan.compare(a, b).figures["stronger_people"] == 7
    assert "people" not in gpuplan.compare(b, a).figures


def test_a_link_that_one_side_drops_is_no_change(tmp_path):
    keys = one_site(tmp_path)
    plain, quiet, noisy = (
        gpuplan.coverage(keys, {"network.receiver.noise_dbw": n}) for n in (None, -90, -80)
    )
    assert np.isinf(quiet.points["signal_dbm"]).mean() > 0.05
    figures = gpuplan.compare(plain, quiet).figures
    assert (figures["weaker_km2"], figures["stronger_km2"]) == (0, 0)
    assert gpuplan.compare(quiet, noisy).figures["mean_sinr_change_db"] == pytest.approx(-10, abs=1e-4)
