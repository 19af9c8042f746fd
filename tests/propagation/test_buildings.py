"""Buildings against a plain ray, and from each kind of file."""

import numpy as np
import pytest

import gpuplan
from gpuplan import InputError
from gpuplan.backend.device import CpuDevice
from gpuplan.batch.expand import expand
from gpuplan.formats.projection import WGS84, transformed
from gpuplan.propagation.blockage import Skyline
from gpuplan.propagation.pairs import padded
from tests.helpers import network_config, write_raster
from tests.propagation.towns import (
    CRS,
    SIDE_M,
    SOUTH,
    WEST,
    as_footprints,
    as_raster,
    blocks,
    plain_ray,
    roof_m,
)

TOWN = blocks()
MASTS = np.array([[603.0, 597, 35], [-150, 1300, 60], [101, 203, 6]])
PLACES = np.column_stack(
    [np.random.default_rng(5).uniform(0, SIDE_M, (64, 2)), np.resize([1.5, 1.5, 12], 64)]
)
MODEL = {"model": "tr38901", "frequency_mhz": 2600}


def config(folder, terrain, model=MODEL, problem="sectors", **network):
    sites = {"x": WEST + MASTS[:, 0], "y": SOUTH + MASTS[:, 1], "height_m": MASTS[:, 2], "max_dbw": [20] * 3}
    points = {"x": WEST + PLACES[:, 0], "y": SOUTH + PLACES[:, 1]}
    if problem == "sectors":
        sites |= {"azimuth_deg": [0] * 3, "tilt_deg": [2] * 3}
        points |= {"height_m": PLACES[:, 2]}
    return network_config(folder, model, sites, points, crs=CRS, terrain=terrain, **network) | {
        "problem": problem
    }


def scenario_of(keys):
    run = expand(keys).runs[0]
    return run.input.read(run.problem).loss_scenario


def blockage(scenario, device):
    found = Skyline(scenario.buildings, device).towards(padded(scenario.points))(scenario.sites)
    return np.column_stack([device.read(one) for one in found])


def losses_db(keys):
    return next(gpuplan.build(keys)).links["loss_db"]


@pytest.mark.parametrize("slope", [0, 0.05])
def test_paths_agree_with_a_plain_ray(tmp_path, device, slope):
    terrain = {"buildings": as_raster(tmp_path, TOWN)}
    if slope:
        ground = slope * np.tile(np.arange(-450, 1800, 100), (23, 1)).astype("f4")
        terrain["files"] = write_raster(tmp_path / "dem.tif", ground + 99, WEST - 500, SOUTH + 1800, 100, CRS)
    found = blockage(scenario_of(config(tmp_path, terrain)), device)
    right = np.array(
        [plain_ray(TOWN, mast, place, lambda x: slope * x) for mast in MASTS for place in PLACES]
    )
    assert 0.1 < np.mean(right[:, 0] == 0) < 0.5
    # A step of 2 m is out by one at each wall, and may pass a corner by.
    assert found[:, 0] == pytest.approx(right[:, 0], abs=7)
    assert np.mean(found[:, 0] - right[:, 0]) == pytest.approx(0, abs=0.3)
    assert np.mean(np.abs(found[:, 1] - right[:, 1]) < 0.5) > 0.93
    assert not found[right[:, 0] == 0].any()
    assert found[right[:, 0] > 3].all()


def test_footprints_in_any_crs_are_the_same_town(tmp_path):
    def in_degrees(x, y):
        return [float(one[0]) for one in transformed(np.array([x]), np.array([y]), CRS, WGS84)]

    right = blockage(scenario_of(config(tmp_path, {"buildings": as_raster(tmp_path, TOWN)})), CpuDevice())
    for keys in ({}, {"place": in_degrees, "crs": None}):
        buildings = {"file": as_footprints(tmp_path, TOWN, "H", **keys), "columns": {"height_m": "H"}}
        scenario = scenario_of(config(tmp_path, {"buildings": buildings | {"cell_m": 2}}))
        assert blockage(scenario, CpuDevice()) == pytest.approx(right, abs=0.01)


def test_buildings_decide_the_line_of_sight(tmp_path, device):
    terrain = {"buildings": as_raster(tmp_path, TOWN)}
    is_hidden = blockage(scenario_of(config(tmp_path, terrain)), CpuDevice())[:, 0] > 0
    always_db, never_db = (
        losses_db(config(tmp_path, terrain, MODEL | {"line_of_sight": word})) for word in ("always", "never")
    )
    assert (never_db - always_db).mean() > 15
    found_db = losses_db(config(tmp_path, terrain, backend=device.backend))
    assert found_db == pytest.approx(np.where(is_hidden, never_db, always_db), abs=0.01)


def test_only_points_under_a_roof_suffer_the_walls(tmp_path):
    path, walls = as_raster(tmp_path, TOWN), {"wall_db": 13}
    plain_db = losses_db(config(tmp_path, {"buildings": path}))
    is_inside = np.tile(roof_m(TOWN, *PLACES.T[:2]) > PLACES[:, 2], 3)
    assert 0 < is_inside.mean() < 0.5
    found_db = losses_db(config(tmp_path, {"buildings": path}, receiver=walls))
    assert found_db - plain_db == pytest.approx(13 * is_inside, abs=0.001)
    everyone = config(tmp_path, {"buildings": {"files": path, "indoors": False}}, receiver=walls)
    assert losses_db(everyone) - plain_db == pytest.approx(13, abs=0.001)


def test_the_roofs_round_a_place(tmp_path):
    buildings = scenario_of(config(tmp_path, {"buildings": as_raster(tmp_path, TOWN, 5)})).buildings
    x, y = TOWN[0, :2] + 2.5
    for side_m, of_roofs, find in ((55, np.sign, buildings.built_share), (205, abs, buildings.mean_height_m)):
        east, north = (one.ravel() for one in np.meshgrid(*[np.arange(0, side_m, 5) - side_m / 2 + 2.5] * 2))
        right = of_roofs(roof_m(TOWN, x + east, y + north)).mean()
        assert right > 0
        assert find(np.array([WEST + x, 0]), np.array([SOUTH + y, 0])) == pytest.approx([right, 0], abs=1e-4)


def test_a_grid_beyond_the_points_has_its_buildings(tmp_path):
    keys = config(tmp_path, {"buildings": as_raster(tmp_path, TOWN)})
    keys["network"]["sites"] = {"x": WEST + 603, "y": SOUTH + 597, "height_m": 35, "max_dbw": 20}
    keys["network"]["sites"] |= {"azimuth_deg": 0, "tilt_deg": 2}
    keys["grid"] = {"cell_m": 60, "bounds": [WEST, SOUTH, WEST + SIDE_M, SOUTH + SIDE_M]}
    whole = gpuplan.coverage(keys).grid.read()["signal_dbm"]
    keys["network"]["points"] = [{"x": WEST + 610, "y": SOUTH + 650, "weight": 1}]
    assert gpuplan.coverage(keys).grid.read()["signal_dbm"] == pytest.approx(whole, abs=0.01)


def test_masts_are_proposed_on_roofs(tmp_path):
    keys = config(tmp_path, {"buildings": as_raster(tmp_path, TOWN)}) | {"rules": {"sir_db": 15}}
    found = gpuplan.propose(keys, on="roofs", count=3, heights_m=[4])
    x, y = transformed(found["lon"], found["lat"], WGS84, CRS)
    nearby_m = [roof_m(TOWN, x - WEST + east, y - SOUTH + north) for east in (-1, 1) for north in (-1, 1)]
    assert (found["height_m"] - 4 == nearby_m).any(axis=0).all()


def test_another_model_says_that_it_ignores_them(tmp_path, caplog):
    model = {"model": "cost231", "frequency_mhz": 1800}
    losses_db(config(tmp_path, {"buildings": as_raster(tmp_path, TOWN, 10)}, model, "power"))
    assert "cost231 takes no account of buildings" in caplog.text


@pytest.mark.parametrize(
    ("terrain", "words"),
    [
        (lambda folder: {"buildings": as_raster(folder, TOWN * [1, 1, 1, 1, 25], 10)}, "over 120 m high"),
        (lambda folder: {"buildings": {"files": as_raster(folder, TOWN, 10), "where": {"a": 1}}}, "rasters"),
        (lambda folder: {"buildings": as_footprints(folder, TOWN, "floors")}, "no column height_m"),
        (lambda folder: {"buildings": str(folder / "sites.csv")}, "no shapes"),
        (lambda folder: {"landcover": as_raster(folder, TOWN * [1, 1, 1, 1, 0.1], 10)}, "no classes"),
        (lambda folder: {"clutter": as_raster(folder, TOWN, 10)}, "files is missing"),
    ],
)
def test_bad_files_are_named(tmp_path, terrain, words):
    with pytest.raises(InputError, match=words):
        losses_db(config(tmp_path, terrain(tmp_path)))


@pytest.mark.parametrize(
    ("town", "words"),
    [
        (np.add(TOWN, [9000, 0, 9000, 0, 0]), "no building stands"),
        (np.minimum(TOWN, [9000] * 4 + [1]), "as in a mask"),
        (np.array([[0, 0, 900, 900, 4]]), "no open ground"),
        (np.array([[90, 190, 120, 220, 25]]), "site 2: its antenna lies below the roof"),
    ],
)
def test_unlikely_buildings_are_doubted(tmp_path, caplog, town, words):
    losses_db(config(tmp_path, {"buildings": as_footprints(tmp_path, town)}))
    assert words in caplog.text


def test_beyond_the_buildings_files_sight_is_a_chance(tmp_path, device):
    shed = as_footprints(tmp_path, np.array([[0, 0, 10, 10, 1]]))
    is_far = np.tile(PLACES[:, :2].max(axis=1) > 250, 3)
    found_db = losses_db(config(tmp_path, {"buildings": shed}, backend=device.backend))
    assert found_db[is_far] == pytest.approx(losses_db(config(tmp_path, None))[is_far], abs=0.01)
