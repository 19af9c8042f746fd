import json

import numpy as np
import pytest

import gpuplan
from gpuplan.calibration.spread import remaining_errors
from tests.helpers import cli, network_config, one_line_error, write_config, write_csv, write_raster

MHZ = 600
SITES = {"id": list("ABCD"), "x": [0, 9000, 0, 9000], "y": [0, 0, 9000, 9000], "max_dbw": [30, 33, 27, 30]}


def drive(folder, bias_db, noise_db=0.0, sites=4, count=400):
    """Fields of free space, less a bias by distance and site, and the config of that network."""
    random = np.random.default_rng(3)
    site, (x, y) = random.integers(0, sites, count), random.uniform(-20_000, 30_000, (2, count))
    km = np.hypot(x - np.take(SITES["x"], site), y - np.take(SITES["y"], site)) / 1000
    field = (
        76.92
        + np.take(SITES["max_dbw"], site)
        - 20 * np.log10(km)
        - bias_db(km, site)
        + random.normal(0, noise_db, count)
    )
    columns = {"site": np.take(SITES["id"], site), "x": x, "y": y, "field_dbuv_m": field}
    config = network_config(
        folder, {"model": "free-space", "frequency_mhz": MHZ}, SITES, {"x": [1, 9000], "y": [1, 9000]}
    )
    return config, columns


def calibrate(folder, config, columns, **options):
    return gpuplan.calibrate(config, write_csv(folder / "drive.csv", **columns), **options)


def test_a_known_bias_is_found_and_a_config_can_name_it(tmp_path, device):
    config, columns = drive(tmp_path, lambda km, site: 6 + 12 * np.log10(km / 10), noise_db=3)
    config["backend"] = device.backend
    found = calibrate(tmp_path, config, columns, correction=tmp_path / "fit.yaml", plot=tmp_path / "fit.png")
    assert [found.correction[name] for name in ("offset_db", "slope_db", "clutter_db")] == pytest.approx(
        [6, 12, 0], abs=0.8
    )
    assert (found.left_out_by, found.corrected_rms_db) == ("site", pytest.approx(3, abs=0.3))
    assert found.gain_db > 6
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
    config["network"]["propagation"]["correction"] = str(tmp_path / "fit.yaml")
    again = calibrate(tmp_path, config, columns, correction=tmp_path / "fit.yaml")
    assert (again.overall.mean_db, again.overall.spread_db) == (
        pytest.approx(0, abs=0.02),
        pytest.approx(3, abs=0.3),
    )
    assert again.correction == pytest.approx(found.correction, abs=0.011)


def test_errors_are_told_by_site_distance_and_clutter(tmp_path):
    config, columns = drive(tmp_path, lambda km, site: 4.0 * site + 10 * (km > 30))
    km = (
        np.hypot(
            *(
                columns[axis] - np.take(SITES[axis], np.searchsorted(SITES["id"], columns["site"]))
                for axis in "xy"
            )
        )
        / 1000
    )
    bias_db = 4.0 * np.searchsorted(SITES["id"], columns["site"]) + 10 * (km > 30)
    found = calibrate(tmp_path, config, {**columns, "clutter": np.where(columns["x"] > 0, "town", "fields")})
    told = {
        one.group: (one.count, one.mean_db, one.spread_db)
        for one in (found.overall, *found.by_site, *found.by_distance, *found.by_clutter)
    }
    groups = {
        "all": km > 0,
        "C": columns["site"] == "C",
        "10 to 30 km": (km > 10) & (km <= 30),
        "town": columns["x"] > 0,
    }
    for name, rows in groups.items():
        assert told[name] == pytest.approx((rows.sum(), bias_db[rows].mean(), bias_db[rows].std()), abs=0.02)


def test_what_differs_only_between_sites_earns_no_gain(tmp_path):
    config, columns = drive(tmp_path, lambda km, site: np.take([8, -8, 8, -8], site))
    found = calibrate(tmp_path, config, columns)
    assert (found.correction["offset_db"], found.correction["slope_db"]) == (0, 0)
    assert found.gain_db <= 1e-9


def test_one_site_is_left_out_by_place_and_may_give_received_power(tmp_path):
    config, columns = drive(tmp_path, lambda km, site: 5, sites=1)
    config["network"]["receiver"]["gain_dbi"] = 3
    config["measurements"] = {"columns": {"power_dbm": "RxLev"}}
    columns["RxLev"] = columns.pop("field_dbuv_m") - 20 * np.log10(MHZ) - 107.22 + 3 + 30
    found = calibrate(tmp_path, config, columns)
    assert (found.left_out_by, found.correction["offset_db"]) == ("place", pytest.approx(5, abs=0.02))


def test_clutter_gets_its_own_term(tmp_path):
    clutter_m = (15 * (np.arange(60) // 5 % 2) + np.zeros((60, 1))).astype("f4")
    terrain = {
        "files": write_raster(tmp_path / "ground.tif", np.full((60, 60), 5, "f4"), -25_000, 35_000, 1000),
        "clutter": {
            "files": write_raster(tmp_path / "clutter.tif", clutter_m, -25_000, 35_000, 1000),
            "classes": "none",
        },
    }
    _, columns = drive(tmp_path, lambda km, site: 0)
    model, points = {"model": "p1546", "frequency_mhz": MHZ}, {axis: columns[axis] for axis in "xy"}
    config = network_config(tmp_path, model, {**SITES, "height_m": [60] * 4}, points, terrain=terrain)
    instance, site = next(gpuplan.build(config)), np.searchsorted(SITES["id"], columns["site"])
    loss_db = instance.links["loss_db"].reshape(4, -1)[site, np.arange(len(site))]
    in_town = clutter_m[0, ((columns["x"] + 25_000) // 1000).astype(int)] > 0
    columns["field_dbuv_m"] = (
        instance.sites["max_dbw"][site] - loss_db + instance.points["field_offset_db"] - 9 * in_town
    )
    found = calibrate(tmp_path, config, columns)
    assert {one.group: round(one.mean_db, 2) for one in found.by_clutter} == {"open": 0, "urban or trees": 9}
    model["correction"] = found.correction
    assert found.correction["clutter_db"] == pytest.approx(6)
    assert calibrate(tmp_path, config, columns).overall.spread_db < 0.01


def test_the_command_prints_and_plots(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config, columns = drive(tmp_path, lambda km, site: 7, noise_db=2)
    arguments = "calibrate", write_config(tmp_path, **config), write_csv(tmp_path / "drive.csv", **columns)
    outcome = cli(*arguments)
    assert outcome.exit_code == 0, outcome.output
    assert all(
        words in outcome.stdout for words in ("10 to 30 km", "correction: {offset_db: ", "site by site")
    )
    assert (tmp_path / "calibration.png").exists()
    assert json.loads(cli(*arguments, "--json").stdout)["gain_db"] == pytest.approx(
        np.hypot(7, 2) - 2, abs=0.4
    )
    one_line_error(cli(*arguments, "--correction", arguments[1]), "is no correction")
    assert "problem" in arguments[1].read_text()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda columns: {**columns, "site": ["E"] * 400}, "no site 'E'"),
        (lambda columns: {**columns, "power_dbm": [-60] * 400}, "given 2 times"),
        (lambda columns: {**columns, "field_dbuv_m": [-90] * 400}, "field_dbuv_m is -90"),
        (lambda columns: {name: columns[name] for name in ("site", "x", "y")}, "no column for the level"),
    ],
)
def test_bad_measurements_are_named(tmp_path, change, words):
    config, columns = drive(tmp_path, lambda km, site: 0)
    with pytest.raises(gpuplan.InputError, match=words):
        calibrate(tmp_path, config, change(columns))


def test_a_site_is_found_in_either_unicode_form(tmp_path):
    config, columns = drive(tmp_path, lambda km, site: 0, sites=1)
    write_csv(tmp_path / "sites.csv", **{**SITES, "id": ["M\u00f4n", *"BCD"]})
    assert calibrate(tmp_path, config, {**columns, "site": ["Mo\u0302n"] * 400}).by_site[0].count == 400


def test_only_a_network_has_a_model(tmp_path):
    with pytest.raises(gpuplan.InputError, match="no loss model to calibrate"):
        gpuplan.calibrate({"problem": "power", "generate": {}}, tmp_path / "drive.csv")


@pytest.mark.parametrize(("of_place_db", "of_site_db"), [(6, 0), (0, 6)])
def test_only_what_sites_share_at_a_place_counts_as_bias(of_place_db, of_site_db):
    random, (place, site) = np.random.default_rng(1), np.indices((2000, 40)).reshape(2, -1)
    left_db = random.normal(0, 2, len(site)) + of_place_db * random.normal(size=2000)[place]
    left_db += of_site_db * np.resize([1, -1], 40)[site]
    found = remaining_errors(left_db, site, 500.0 * place, 0.0 * place)
    assert found == pytest.approx({"error_db": np.hypot(2, of_site_db), "bias_db": of_place_db}, abs=0.3)


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        ({"field_dbuv_m": ""}, "6 rows with no level"),
        ({"field_dbuv_m": "n/a"}, "6 rows with no level"),
        ({"field_dbuv_m": -999}, "6 rows with the marker -999"),
        ({"field_dbuv_m": 2147483647}, "6 rows with the marker 2147483647"),
        ({"field_dbuv_m": 0}, "6 rows with the marker 0"),
        ({"field_dbuv_m": "#DIV/0!"}, "6 rows with no level"),
        ({"x": ""}, "6 rows with no place"),
        ({"x": 900_000}, "6 rows with stray places"),
        ({"site": "Z"}, "6 rows of sites that the network lacks"),
    ],
)
def test_rows_that_say_nothing_are_left_out_and_counted(tmp_path, caplog, bad, words):
    config, columns = drive(tmp_path, lambda km, site: 5)
    log = {name: [*values, *[bad.get(name, values[0])] * 6] for name, values in columns.items()}
    overall = calibrate(tmp_path, config, log).overall
    assert (overall.count, overall.mean_db) == (400, pytest.approx(5, abs=0.02))
    assert words in caplog.text


def test_a_parked_car_counts_once(tmp_path, caplog):
    config, columns = drive(tmp_path, lambda km, site: 0, count=100)
    log = {name: np.append(values, [values[0]] * 900) for name, values in columns.items()}
    log["field_dbuv_m"][100:] -= 10
    overall = calibrate(tmp_path, config, log).overall
    assert (overall.count, overall.mean_db) == (100, pytest.approx(0.1, abs=0.02))
    assert "901 rows repeat 1 place" in caplog.text


def test_a_correction_that_makes_unseen_errors_grow_is_not_given(tmp_path, caplog):
    config, columns = drive(tmp_path, lambda km, site: np.take([-20, 2, 4, 6], site))
    found = calibrate(tmp_path, config, columns)
    assert found.gain_db == pytest.approx(0)
    assert not any(found.correction[name] for name in ("offset_db", "slope_db", "clutter_db"))


def test_several_markers_on_one_side_are_left_out(tmp_path):
    config, columns = drive(tmp_path, lambda km, site: 5)
    columns["field_dbuv_m"][:12] = [0, -1, -30] * 4
    assert calibrate(tmp_path, config, columns).overall.count == 388
