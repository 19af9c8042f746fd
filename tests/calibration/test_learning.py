"""What `calibrate` learns from made-up drive tests, and that a config then predicts just that."""

import csv

import numpy as np
import pytest
import yaml

import gpuplan
from gpuplan import InputError
from scripts import made_up_drive
from scripts.made_up_drive import cells, drive, with_fault, write_table
from tests.helpers import cli, network_config, one_line_error, write_config, write_raster
from tests.propagation import towns


def calibrated(folder, listed, log, **files):
    config = made_up_drive.config(folder, listed) | {"backend": "cpu", "output": str(folder / "results")}
    return config, gpuplan.calibrate(config, write_table(folder / "log.csv", log), **files)


def with_correction(config, correction):
    propagation = config["network"]["propagation"] | {"correction": correction}
    return config | {"network": config["network"] | {"propagation": propagation}}


def predicted(folder, config, log, column="predicted_dbm"):
    gpuplan.calibrate(config, write_table(folder / "asked.csv", log), predictions=folder / "out.csv")
    with (folder / "out.csv").open(encoding="utf-8") as file:
        return np.array([float(row[column] or "nan") for row in csv.DictReader(file)])


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def some(log, rows):
    return {name: values[rows] for name, values in log.items()}


def test_sectors_are_predicted_with_their_patterns(tmp_path):
    true = cells(3, 1)
    log = drive(true, 40, 1, shadow_db=0, noise_db=0)
    config, found = calibrated(tmp_path, true, log)
    assert predicted(tmp_path, config, log) == pytest.approx(log["power_dbm"], abs=0.15)
    assert not found.correction["offset_db"]
    assert "horizontal_depth" not in found.correction


@pytest.mark.parametrize("bandwidth", [{"bandwidth_mhz": [10] * 9}, {}])
def test_an_rsrp_is_the_power_of_one_subcarrier(tmp_path, caplog, bandwidth):
    log = drive(true := cells(3, 1), 40, 1, shadow_db=0, noise_db=0)
    log["rsrp_dbm"] = log.pop("power_dbm") - 10 * np.log10(600)
    config, found = calibrated(tmp_path, true | bandwidth, log)
    assert found.overall.mean_db == pytest.approx(0 if bandwidth else 27.78, abs=0.02)
    assert ("subcarrier" in caplog.text) == (not bandwidth)
    assert predicted(tmp_path, config, log) == pytest.approx(
        log["rsrp_dbm"] + found.overall.mean_db, abs=0.15
    )


def test_planted_terms_are_found_and_hold_in_another_town(tmp_path):
    def log_of(true, seed, noise_db):
        log = drive(true, 150, seed, depth=0.6, shadow_db=0, noise_db=noise_db, slope_db=-8)
        log["power_dbm"] -= 25 * np.log10(true["height_m"].repeat(150) / 30)
        return log

    config, found = calibrated(tmp_path, cells(12, 1), log_of(cells(12, 1), 1, 4))
    depths = [found.correction[f"{cut}_depth"] for cut in ("horizontal", "vertical")]
    assert depths == pytest.approx([0.6, 0.6], abs=0.02)
    assert [found.correction[key] for key in ("slope_db", "height_db")] == pytest.approx([-8, 25], abs=1.5)
    assert (found.corrected_rms_db, found.known_rms_db) == (pytest.approx(4, abs=0.1), None)
    config = with_correction(made_up_drive.config(tmp_path, other := cells(4, 2)), found.correction)
    log = log_of(other, 2, 0)
    assert rms(predicted(tmp_path, config, log) - log["power_dbm"]) < 0.3


def test_shadows_alone_teach_no_term_of_the_masts(tmp_path):
    _, found = calibrated(tmp_path, true := cells(4, 3), drive(true, 100, 3))
    assert "height_db" not in found.correction
    assert found.gain_db > -1e-9


def test_a_cells_offset_is_shrunk_the_more_the_less_it_was_measured(tmp_path):
    log = drive(true := cells(6, 1), 200, 1, shadow_db=0, noise_db=8)
    log["power_dbm"] -= np.resize([4, -4], 18).repeat(200)
    _, found = calibrated(tmp_path, true, some(log, slice(199, None)))
    offsets_db = [found.site_offsets_db.get(name, 0) for name in true["id"]]
    assert offsets_db[1:] == pytest.approx(np.resize([-4, 4], 17), abs=2)
    assert abs(offsets_db[0]) < 0.3 * abs(found.by_site[0].mean_db) + 0.1


def test_powers_that_do_not_show_become_offsets_and_a_new_power_still_counts(tmp_path):
    log = drive(true := cells(9, 1), 40, 1, shadow_db=0, noise_db=1)
    listed = true | {"max_dbw": true["max_dbw"] + np.resize([-3, 0, 3, 0], 27)}
    config, found = calibrated(tmp_path, listed, some(log, slice(120, None)), correction=tmp_path / "k.yaml")
    assert [found.site_offsets_db[name] for name in ("M0-A", "M0-C")] == pytest.approx([-3, 3], abs=0.4)
    write_table(tmp_path / "cells.csv", listed | {"max_dbw": listed["max_dbw"] + 2})
    errors_db = predicted(tmp_path, with_correction(config, str(tmp_path / "k.yaml")), log) - log["power_dbm"]
    assert errors_db.reshape(27, -1).mean(axis=1) == pytest.approx(2, abs=0.6)


@pytest.fixture(scope="module")
def shadowed(tmp_path_factory):
    """A correction with all that goes with the sites, fitted to half of a drive test; and the other half."""
    folder = tmp_path_factory.mktemp("shadowed")
    true = cells(3, 4) | {"id": np.array(["=A", "007", "1e3", "yes", "a: b", "Môn", "G", "H", "I"])}
    log = drive(true, 1200, 4, depth=0.6, noise_db=1)
    config, found = calibrated(folder, true, some(log, slice(0, None, 2)), correction=folder / "k.yaml")
    return folder, with_correction(config, str(folder / "k.yaml")), found, some(log, slice(1, None, 2))


def test_errors_count_near_where_they_were_measured_and_not_far_away(shadowed, tmp_path):
    folder, config, found, unseen = shadowed
    keys = yaml.safe_load((folder / "k.yaml").read_text(encoding="utf-8"))
    del keys["local_errors"]
    plain = with_correction(config, keys)
    with_db, without_db = (
        rms(predicted(tmp_path, one, unseen) - unseen["power_dbm"]) for one in (config, plain)
    )
    assert with_db < 0.65 * without_db
    assert with_db < found.known_rms_db < without_db
    far = unseen | {"x": unseen["x"] + 6000}
    assert predicted(tmp_path, config, far) == pytest.approx(predicted(tmp_path, plain, far), abs=0.011)


def test_local_errors_are_added_as_their_table_says(shadowed, tmp_path, device):
    folder, config, _, unseen = shadowed
    keys, log = (
        yaml.safe_load((folder / "k.yaml").read_text(encoding="utf-8")),
        some(unseen, slice(-20, None)),
    )
    range_m = keys.pop("local_errors")["range_m"]
    with (folder / "k-local.csv").open(encoding="utf-8") as file:
        x, y, weight_db = np.array([row[1:] for row in csv.reader(file) if row[0] == "I"], float).T
    distance_m = np.hypot(log["x"][:, None] - x, log["y"][:, None] - y)
    right_db = np.maximum(1 - distance_m / range_m, 0) ** 4 @ weight_db
    plain_dbm = predicted(tmp_path, with_correction(config, keys), log)
    found_dbm = predicted(tmp_path, config | {"backend": device.backend}, log)
    assert plain_dbm - found_dbm == pytest.approx(right_db, abs=0.02)


def test_maps_and_searches_take_all_of_a_correction(shadowed, tmp_path):
    _, config, found, unseen = shadowed
    places = {axis: unseen[axis][::40] for axis in "xy"}
    count, ids = len(places["x"]), [one.group for one in found.by_site]
    log = {axis: np.tile(places[axis], 9) for axis in "xy"}
    log |= {"site": np.repeat(ids, count), "power_dbm": np.full(9 * count, -90)}
    strongest_dbm = predicted(tmp_path, config, log).reshape(9, -1).max(axis=0)
    network = {"points": write_table(tmp_path / "people.csv", places | {"weight": np.ones(count)})}
    network["receiver"] = {"height_m": 1.5, "noise_dbw": -130}
    config = config | {
        "network": config["network"] | network,
        "rules": {"error_db": "calibrated", "sir_db": 5},
    }
    assert gpuplan.coverage(config).points["signal_dbm"] == pytest.approx(strongest_dbm, abs=0.05)
    result = gpuplan.anneal(config, search={"sweeps": 30}, verify={"places": 1000})
    assert [result.config["rules"][key] for key in ("error_db", "bias_db")] == [found.error_db, found.bias_db]
    assert result.figures["expected_percent"] > result.figures["baseline_expected_percent"]
    assert not result.figures["errors_assumed"]


@pytest.mark.parametrize("fault", ["none", "azimuth", "swapped feeder", "place"])
def test_a_wrongly_listed_cell_is_named_and_no_other(tmp_path, fault):
    listed, wrong = with_fault(true := cells(4, 7), fault, 4)
    _, found = calibrated(tmp_path, listed, drive(true, 300, 7, depth=0.8, shadow_db=5))
    assert {(one.site, one.fault) for one in found.suspects} == {(name, fault) for name in wrong}
    if fault == "azimuth":
        assert float(found.suspects[0].finding.split()[-1]) == pytest.approx(true["azimuth_deg"][4], abs=10)


def test_buildings_and_land_cover_are_learnt(tmp_path, device):
    town, random = towns.blocks(), np.random.default_rng(2)
    masts = np.column_stack([random.uniform(100, 1100, (4, 2)), [35, 40, 45, 50]])
    site, (x, y) = np.arange(4).repeat(150), random.uniform(0, towns.SIDE_M, (2, 600))
    rays = [
        towns.plain_ray(town, masts[at], np.array([*place, 1.5]))
        for at, *place in zip(site, x, y, strict=True)
    ]
    classes = np.where(np.arange(12) % 3, 7, 240).astype("u2") + np.zeros((12, 1), "u2")
    slant_m = np.linalg.norm(np.column_stack([x, y, 0 * x + 1.5]) - masts[site], axis=1)
    loss_db = 20 * np.log10(slant_m * 2600) - 27.55 + 12 * np.log10(1 + np.array(rays)[:, 0] / 10)
    loss_db += 9 * (towns.roof_m(town, x, y) > 0) + 6 * (classes[0, (x // 100).astype(int)] == 240)
    log = {"site": site, "x": towns.WEST + x, "y": towns.SOUTH + y, "power_dbm": 32.15 - loss_db}
    sites = {"x": towns.WEST + masts[:, 0], "y": towns.SOUTH + masts[:, 1], "height_m": masts[:, 2]}
    terrain = {"buildings": towns.as_raster(tmp_path, town)}
    terrain["landcover"] = write_raster(
        tmp_path / "l.tif", classes, towns.WEST, towns.SOUTH + 1200, 100, towns.CRS
    )
    model, points = {"model": "free-space", "frequency_mhz": 2600}, {axis: sites[axis] for axis in "xy"}
    keys = {"crs": towns.CRS, "terrain": terrain, "receiver": {"height_m": 1.5}}
    config = network_config(tmp_path, model, sites | {"max_dbw": [0] * 4}, points, **keys)
    found = gpuplan.calibrate(config, write_table(tmp_path / "log.csv", log))
    figures, by_class = found.correction, found.correction["landcover_db"]
    learnt = figures["blocked_length_db"], figures["indoor_db"], by_class[240] - by_class[7]
    assert learnt == pytest.approx([12, 9, 6], abs=0.4)
    assert found.corrected_rms_db < 0.5 < 4 < found.rivals_rms_db["free-space"]
    config = with_correction(config, figures) | {"backend": device.backend}
    assert rms(predicted(tmp_path, config, log) - log["power_dbm"]) < 0.5


def test_an_antenna_files_depth_is_learnt_for_a_broadcast_site(tmp_path):
    horizontal_db = np.minimum(12 * (((np.arange(360) + 180) % 360 - 180) / 70) ** 2, 24)
    cuts = ["HORIZONTAL 360", *(f"{at} {db:.3f}" for at, db in enumerate(horizontal_db)), "VERTICAL 360"]
    cuts += [f"{at} {24 * (90 < at < 270)}" for at in range(360)]
    (tmp_path / "a.msi").write_text("\n".join(["NAME a", "GAIN 10 dBd", *cuts]))
    bearing_deg = np.tile(np.arange(0, 360, 3), 3)
    site, azimuth_deg = np.arange(3).repeat(120), np.array([0, 100, 250])
    sites = {"x": [0, 20e3, 40e3], "y": [0] * 3, "height_m": [10] * 3, "max_dbw": [30] * 3}
    sites |= {"antenna": ["a.msi"] * 3, "azimuth_deg": azimuth_deg}
    log = {"site": site, "x": 20e3 * site + 5e3 * np.sin(np.radians(bearing_deg))}
    log["y"] = 5e3 * np.cos(np.radians(bearing_deg))
    log["field_dbuv_m"] = 106.92 - 20 * np.log10(5) - 0.5 * horizontal_db[bearing_deg - azimuth_deg[site]]
    config = network_config(
        tmp_path, {"model": "free-space", "frequency_mhz": 600}, sites, {"x": [1], "y": [1]}
    )
    found = gpuplan.calibrate(config, write_table(tmp_path / "log.csv", log))
    assert found.correction["horizontal_depth"] == pytest.approx(0.5, abs=0.01)
    found_dbuv_m = predicted(tmp_path, with_correction(config, found.correction), log, "predicted_dbuv_m")
    assert found_dbuv_m == pytest.approx(log["field_dbuv_m"], abs=0.1)


@pytest.mark.parametrize("problem", ["cells", "frequency", "separation", "siting", "topology"])
def test_every_problem_with_a_network_can_be_calibrated(example, tmp_path, problem):
    config = yaml.safe_load((example(problem) / f"{problem}.yaml").read_text())
    config["network"].setdefault("propagation", {"model": "free-space", "frequency_mhz": 3500})
    if problem == "siting":
        config["rules"] = config.get("rules", {}) | {"min_signal_dbw": -120}
        config["network"]["sites"]["defaults"]["max_w"] = 10
    path = write_config(tmp_path, **config)
    for file in example(problem).glob("*.*"):
        (tmp_path / file.name).symlink_to(file)
    sites = next(gpuplan.build(path)).sites
    log = {"site": sites["id"][:3].repeat(20), "power_dbm": np.full(60, -80)}
    log |= {axis: sites[axis][:3].repeat(20) + np.linspace(300, 900, 60) for axis in "xy"}
    crs = {"measurements.crs": next(gpuplan.build(path)).crs}
    gpuplan.calibrate(path, write_table(tmp_path / "log.csv", log), crs, predictions=tmp_path / "out.csv")
    log["power_dbm"] = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1, usecols=-1) - 5
    found = gpuplan.calibrate(path, write_table(tmp_path / "log.csv", log), crs)
    assert found.correction["offset_db"] == pytest.approx(5, abs=0.02)


def test_predictions_keep_every_row_in_its_order(tmp_path):
    log = drive(true := cells(3, 1), 20, 1, shadow_db=0, noise_db=0)
    log = some(log, np.append(np.random.default_rng(0).permutation(180), [7] * 9))
    right_dbm, log = log["power_dbm"].copy(), {name: values.astype(object) for name, values in log.items()}
    log["power_dbm"][:2], log["x"][2], log["site"][3] = ["", -999], "", "=other"
    right_dbm[2:4] = np.nan
    config, _ = calibrated(tmp_path, true, log)
    assert predicted(tmp_path, config, log) == pytest.approx(right_dbm, abs=0.15, nan_ok=True)
    assert (tmp_path / "out.csv").read_text().splitlines()[4].startswith("'=other,")
    assert "'-" not in (tmp_path / "out.csv").read_text()


def test_the_page_has_the_other_models_and_keeps_ids_as_text(tmp_path):
    true = cells(3, 7) | {"id": np.array([f"<b>{at}" for at in range(9)])}
    listed, _ = with_fault(true, "azimuth", 4)
    _, found = calibrated(tmp_path, listed, drive(true, 200, 7, shadow_db=0), report=tmp_path / "page.html")
    assert min(found.rivals_rms_db, key=found.rivals_rms_db.get) in ("cost231", "tr38901")
    assert {"free-space", "p1546"} < found.rivals_rms_db.keys()
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "<td>&lt;b&gt;4</td><td>azimuth</td>" in page
    assert f"<td>a constant level</td><td>{found.constant_rms_db:.2f}</td>" in page
    assert page.count("<img") == 3


@pytest.mark.parametrize(
    ("rows", "words"),
    [(slice(1), "too few measurements"), (slice(120), "from one mast"), (slice(240), "from two masts")],
)
def test_thin_evidence_is_named(tmp_path, caplog, rows, words):
    calibrated(tmp_path, true := cells(3, 1), some(drive(true, 40, 1), rows), report=tmp_path / "page.html")
    assert words in caplog.text


def test_a_log_of_the_serving_cell_is_named(tmp_path, caplog):
    calibrated(tmp_path, true := cells(3, 1), drive(true, 100, 1))
    assert "serving cell" not in caplog.text
    calibrated(tmp_path, true, drive(true, 100, 1, depth=0.2, slope_db=-25))
    assert "serving cell" in caplog.text


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"network.propagation.correction": {"indoor_db": 3}}, "indoor_db needs terrain.buildings"),
        ({"network.propagation.correction": {"landcover_db": {1: 3}}}, "needs terrain.landcover"),
        ({"rules.error_db": "calibrated"}, "no calibration gives it"),
    ],
)
def test_what_a_correction_lacks_is_named(tmp_path, keys, words):
    with pytest.raises(InputError, match=words):
        gpuplan.coverage(made_up_drive.config(tmp_path, cells(1, 1)), keys)


def test_no_file_of_the_users_is_written_over(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config = write_config(tmp_path, **made_up_drive.config(tmp_path, true := cells(3, 1)))
    arguments = "calibrate", config, write_table(tmp_path / "log.csv", drive(true, 10, 1))
    (tmp_path / "k-local.csv").write_text("my,own\n")
    one_line_error(cli(*arguments, "--correction", "k.yaml"), "k-local.csv", "is no correction")
    for name in ("log.csv", "cells.csv"):
        one_line_error(cli(*arguments, "--predictions", name), "this is an input")
    one_line_error(cli(*arguments, "--report", "page.txt"), ".html")
    one_line_error(cli(*arguments, "--correction", "a.csv", "--predictions", "a.csv"), "two outputs")


def test_a_corrections_local_errors_are_an_input(shadowed):
    folder, config, *_ = shadowed
    with pytest.raises(InputError, match="this is an input"):
        gpuplan.calibrate(config, folder / "log.csv", predictions=folder / "k-local.csv")


def test_a_correction_under_other_settings_is_doubted(shadowed, caplog):
    folder, config, *_ = shadowed
    gpuplan.calibrate(config, folder / "log.csv")
    assert "unlike this network" not in caplog.text
    assert "which flatters it" in caplog.text
    (found,) = gpuplan.check(config, {"network.propagation.environment": "open"})
    assert any("fitted with environment urban" in one for one in found.doubts)


def test_a_ray_ends_at_the_antennas_under_clutter_too(tmp_path):
    town, random = towns.blocks(), np.random.default_rng(2)
    mast, (x, y) = np.array([600, 600, 40.0]), random.uniform(0, towns.SIDE_M, (2, 100))
    ground = write_raster(tmp_path / "g.tif", np.ones((30, 30), "f4"), 499_000, 5_702_000, 100, towns.CRS)
    keys = {"crs": towns.CRS, "terrain": {"files": ground, "buildings": towns.as_raster(tmp_path, town)}}
    keys["receiver"] = {"height_m": 1.5, "clutter": "metropolitan"}
    site = {"x": [towns.WEST + 600], "y": [towns.SOUTH + 600], "height_m": [40], "max_dbw": [0]}
    points, model = {"x": towns.WEST + x, "y": towns.SOUTH + y}, {"model": "p1812", "frequency_mhz": 900}
    config = network_config(tmp_path, model, site, points, **keys)
    plain_db, added_db = (
        next(gpuplan.build(one)).links["loss_db"]
        for one in (config, with_correction(config, {"out_of_sight_db": 10}))
    )
    blocked_m = np.array(
        [towns.plain_ray(town, mast, np.array([*one, 1.5]))[0] for one in zip(x, y, strict=True)]
    )
    assert (added_db - plain_db)[blocked_m > 3] == pytest.approx(10, abs=0.01)
