import csv
import json
import math

import numpy as np
import pytest
from PIL import Image
from pyproj import Transformer

import gpuplan
from tests.helpers import cli, write_raster
from tests.prediction.networks import CELL_M, CRS, NORTH, WEST, config, one_site, saved, sites

TO = (416e3, 318e3)  # 10 km from the one site


def flat(folder, ridge_m=0):
    """With a ridge from west to east, half way along the path."""
    height_m = np.full((240, 260), 50, "f4")
    height_m[103:105] += ridge_m
    return write_raster(folder / "flat.tif", height_m, WEST, NORTH, CELL_M, CRS)


def test_the_geometry_is_that_of_the_textbook(tmp_path):
    found = gpuplan.profile(one_site(tmp_path, terrain=flat(tmp_path)), to=TO)
    middle = {name: values[len(values) // 2] for name, values in found.samples.items()}
    assert (found.distance_km, middle["distance_km"]) == pytest.approx((10, 5))
    assert middle["fresnel_m"] == pytest.approx(8.656 * math.sqrt(10 / 0.6), rel=1e-3)
    assert middle["bulge_m"] == pytest.approx(5 * 5 / 17, rel=1e-3)
    assert middle["clearance_m"] == pytest.approx(20 - 25 / 17, abs=0.01)
    assert found.bearing_deg == pytest.approx(math.degrees(math.atan2(6, 8)) + 0.12, abs=0.02)
    assert "line of sight, with 4" in found.summary()
    blocked = gpuplan.profile(one_site(tmp_path, terrain=flat(tmp_path, 60)), to=TO)
    assert blocked.clearance_m == pytest.approx(-41.8, abs=0.3)
    assert blocked.tightest_km == pytest.approx(5, abs=0.2)
    assert "no line of sight" in blocked.summary()


def test_each_model_has_its_own_loss_or_a_reason(tmp_path):
    found = gpuplan.profile(one_site(tmp_path), {"network.propagation.step_m": 50}, to=TO)
    path = found.samples["distance_km"], found.samples["ground_m"]
    losses_db = {model: budget["path_loss_db"] for model, budget in found.budgets.items()}
    assert list(losses_db) == ["itm", "free-space", "hata", "p1546", "p1812"]
    assert losses_db["itm"] == pytest.approx(gpuplan.itm_loss_db(*path), abs=0.05)
    assert losses_db["free-space"] == pytest.approx(32.45 + 20 * math.log10(6000), abs=0.01)
    assert found.notes == {
        "cost231": "left out: it holds from 1500 to 2000 MHz",
        "tr38901": "left out: distances over 5 km",
    }
    low = gpuplan.profile(one_site(tmp_path), {"network.sites.height_m": 8}, to=(410e3, 310.5e3))
    assert "a mast under 30 m, distances under 1 km" in low.notes["hata"]
    assert low.notes["itm"] == "used outside its valid range: distances under 1 km"
    assert low.samples["ray_m"][0] - low.samples["ground_m"][0] == pytest.approx(8, abs=1e-3)


@pytest.mark.parametrize("problem", ["power", "sectors"])
def test_the_budget_adds_up_to_what_the_map_has(tmp_path, problem):
    site = sites(problem)[0] | {"x": 410e3, "y": 310e3, "max_w": 1000}
    site |= {"azimuth_deg": 0, "tilt_deg": 0} if problem == "sectors" else {}
    site |= {f"attenuation_db_{10 * at}": at for at in range(36) if problem == "power"}
    receiver = {"noise_dbw": -128, "height_m": 1.5, "gain_dbi": 3, "wall_db": 7, "clutter": "urban"}
    model = {"model": "p1812", "frequency_mhz": 600, "correction": {"offset_db": 4, "slope_db": 9}}
    keys = config(tmp_path, problem, {"sir_db": 6}, sites=[site], receiver=receiver, propagation=model)
    budget = gpuplan.profile(keys, to=TO).budgets["p1812"]
    assert (budget["erp_dbw"], budget["building_db"], budget["rx_gain_dbi"]) == (30, 7, 3)
    assert budget["correction_db"] == pytest.approx(4, abs=0.002)
    nu = 0.342 * math.sqrt(0.6 * 13.5 * math.degrees(math.atan(13.5 / 27))) - 0.1  # ITU-R P.2108
    assert budget["rx_clutter_db"] == pytest.approx(
        6.9 + 20 * math.log10(math.hypot(nu, 1) + nu) - 6.03, abs=0.01
    )
    assert budget["pattern_db"] == pytest.approx(4 if problem == "power" else 12 * (37 / 65) ** 2, abs=0.1)
    mapped = gpuplan.coverage(keys, {"network.points": [{"x": TO[0], "y": TO[1], "weight": 1}]}).points
    assert budget["field_dbuv_m"] == pytest.approx(mapped["field_dbuv_m"][0], abs=0.002)
    assert budget["signal_dbm"] == pytest.approx(mapped["signal_dbm"][0], abs=0.002)
    assert budget["margin_db"] == pytest.approx(budget["received_dbw"] + 128 - 6, abs=0.002)


def test_the_command_takes_degrees_and_writes_a_picture_or_tables(tmp_path):
    lat, lon = Transformer.from_crs(CRS, 4326).transform(*TO)
    cover = write_raster(tmp_path / "trees.tif", np.full((240, 260), 12, "f4"), WEST, NORTH, CELL_M, CRS)
    keys = config(tmp_path, terrain={"files": flat(tmp_path), "clutter": cover})
    asked = saved(tmp_path, keys), "--site", "S2", "--to", f"{lat},{lon}"
    told = json.loads(cli("profile", asked[0], tmp_path / "path.csv", *asked[1:], "--json").stdout)
    samples, budget = (
        list(csv.DictReader((tmp_path / name).read_text().splitlines()))
        for name in ("path.csv", "path-budget.csv")
    )
    assert (float(samples[-1]["x"]), float(samples[-1]["y"])) == pytest.approx(TO, abs=0.1)
    assert {row["clutter_m"] for row in samples} == {"12.0"}
    assert {row["line"]: float(row["p1812"]) for row in budget} == told["budgets"]["p1812"]
    assert "= Received, dBW" in cli("profile", asked[0], tmp_path / "path.png", *asked[1:]).stdout
    assert Image.open(tmp_path / "path.png").width > 1000


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"site": None}, "has 6 sites; name one"),
        ({"site": "S7"}, "no site 'S7'"),
        ({"to": "north"}, "is no place"),
        ({"to": (1, 2, 3)}, "is no place"),
        ({"to": "nan,3"}, "is no place"),
        ({"to": "-1.8,52.7"}, "--to: .*exchange"),
        ({"to": "120,52"}, "no latitude"),
        ({"to": (470e3, 310e3)}, "no height at latitude .* from site S1"),
        ({"to": (sites()[1]["x"], sites()[1]["y"])}, "where the site stands"),
        ({"out": "path.pdf"}, "as .png or .csv"),
        ({"out": "people.csv"}, "this is an input"),
    ],
)
def test_bad_input_is_named(tmp_path, monkeypatch, keys, words):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(gpuplan.InputError, match=words):
        gpuplan.profile(config(tmp_path), **{"site": "S1", "to": TO} | keys)


def test_a_percentage_that_has_no_effect_is_named(tmp_path, caplog):
    model = {"model": "itm", "frequency_mhz": 600, "variability_mode": 12}
    keys = one_site(tmp_path, propagation=model | {"time_percent": 90, "location_percent": 95})
    assert gpuplan.profile(keys, to=TO).notes["p1812"].startswith("its time_percent is 50,")
    assert "location_percent has no effect" in caplog.text
