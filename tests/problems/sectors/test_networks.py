"""`sectors` from users' tables and antenna files, and back out to plans, grids and reports."""

import csv

import numpy as np
import pytest
import rasterio

import gpuplan
from gpuplan import InputError
from tests.helpers import cli, network_config, planning_of, write_config, write_raster

FREE = {"model": "free-space", "frequency_mhz": 1800}
MASTS = {"id": ["A", "B"], "x": [0, 3000], "y": [0, 0], "height_m": [31.5, 21.5], "max_dbw": [30, 27]}
POINTS = {"x": [0, 300, 1000, 2000], "y": [300, 0, -1000, 40]}


def config_of(folder, sites, points=POINTS, propagation=FREE, rules=None, **keys):
    config = network_config(
        folder, propagation, sites, points, noise_dbw=-110, receiver={"height_m": 1.5}, **keys
    )
    return {**config, "problem": "sectors", "rules": rules or {}}


def build(*arguments, **keys):
    return next(gpuplan.build(config_of(*arguments, **keys)))


def write_msi(path, tilt_deg):
    """The formula's two parabolas, with an electrical tilt."""
    angle = (np.arange(360) + 180) % 360 - 180
    cuts = {"HORIZONTAL": 12 * (angle / 65) ** 2, "VERTICAL": 12 * ((angle - tilt_deg) / 10) ** 2}
    rows = [
        f"{name} 360\n" + "".join(f"{n} {min(db, 30):.4f}\n" for n, db in enumerate(cut))
        for name, cut in cuts.items()
    ]
    path.write_text("NAME test\n" + "".join(rows))
    return str(path)


def test_a_row_a_mast_is_a_row_a_sector(tmp_path, device):
    short = build(
        tmp_path,
        {**MASTS, "sectors": [3, 2], "azimuth_deg": [250, ""], "tilt_deg": [4, 6]},
        backend=device.backend,
    )
    assert short.sites["id"].tolist() == ["A/1", "A/2", "A/3", "B/1", "B/2"]
    rows = {name: np.repeat(values, [3, 2]) for name, values in {**MASTS, "tilt_deg": [4, 6]}.items()}
    long = build(
        tmp_path,
        {**rows, "id": short.sites["id"], "azimuth_deg": [250, 10, 130, 0, 180]},
        backend=device.backend,
    )
    for table in ("sites", "links"):
        for name, values in getattr(long, table).items():
            assert np.array_equal(values, getattr(short, table)[name]), name
    links = {name: values[short.links["site"] == 2] for name, values in short.links.items()}
    apart_m = np.hypot(POINTS["x"], POINTS["y"])
    assert links["bearing_deg"] == pytest.approx([0, 90, 135, 88.854], abs=1e-3)
    assert links["depression_deg"] == pytest.approx(np.degrees(np.arctan(30 / apart_m)), abs=0.01)
    assert links["loss_db"] == pytest.approx(
        20 * np.log10(np.hypot(apart_m, 30) * 1800) - 27.55 - 2.15, abs=0.01
    )


def test_hills_count_in_the_angles_and_the_range_in_the_links(tmp_path):
    ground = write_raster(
        tmp_path / "ground.tif", np.tile(np.arange(50, dtype="f4") * 10, (30, 1)), -550, 1500, 100
    )
    keys = {"propagation": {"model": "p1812", "frequency_mhz": 1800}, "terrain": ground}
    sites = {**MASTS, "azimuth_deg": [0, 0], "tilt_deg": [0, 0]}
    whole, near = build(tmp_path, sites, **keys), build(tmp_path, sites, rules={"range_m": 1200}, **keys)
    assert whole.links["depression_deg"][[0, 1, 7]] == pytest.approx(
        np.degrees(np.arctan([0.1, 0, 120 / 1000.8])), abs=0.01
    )
    assert list(zip(near.links["site"], near.links["point"], strict=True)) == [(0, 0), (0, 1), (1, 3)]
    assert near.links["loss_db"] == pytest.approx(whole.links["loss_db"][[0, 1, 7]])
    (found,) = gpuplan.check(config_of(tmp_path, sites, rules={"range_m": 1200}, **keys))
    assert (found.sites, found.links, found.error) == (2, 3, None)


@pytest.mark.parametrize(
    ("columns", "tilt_deg", "mechanical_deg"),
    [
        ({}, 4, 0),
        ({"mechanical_tilt_deg": 2}, 6, 2),
        ({"electrical_tilt_deg": 7}, 7, 0),
        ({"electrical_tilt_deg": 7, "mechanical_tilt_deg": -1}, 6, -1),
        ({"electrical_tilt_deg": 7, "tilt_deg": 9}, 9, 2),
        ({"mechanical_tilt_deg": 1, "tilt_deg": 9}, 9, 1),
        ({"tilt_deg": 9}, 9, 0),
    ],
)
def test_an_antenna_files_own_tilt_is_electrical(tmp_path, caplog, columns, tilt_deg, mechanical_deg):
    mast = {"x": [0], "y": [0], "height_m": [31.5], "max_dbw": [30], "azimuth_deg": [0]}
    points = {"x": [0, 0, 300], "y": [300, 150, 500]}
    given = {name: [value] for name, value in columns.items()}
    listed = build(tmp_path, {**mast, **given, "antenna": [write_msi(tmp_path / "panel.msi", 4)]}, points)
    assert (listed.sites["tilt_deg"], listed.sites["mechanical_tilt_deg"]) == (tilt_deg, mechanical_deg)
    assert ("taken as the whole tilt" in caplog.text) == (list(columns) == ["tilt_deg"])
    formula = build(
        tmp_path, {**mast, "tilt_deg": [tilt_deg], "mechanical_tilt_deg": [mechanical_deg]}, points
    )
    assert gpuplan.evaluate(listed).points["signal_dbw"] == pytest.approx(
        gpuplan.evaluate(formula).points["signal_dbw"], abs=0.04
    )


def test_a_mechanical_tilt_leaves_the_sides_level(tmp_path):
    mast = {
        "x": [0],
        "y": [0],
        "height_m": [1.5],
        "max_dbw": [30],
        "azimuth_deg": [0],
        "beamwidth_deg": [360],
    }
    electrical, mechanical = (
        gpuplan.evaluate(
            build(tmp_path, {**mast, f"{kind}_tilt_deg": [10]}, {"x": [0, 100], "y": [100, 0]})
        ).points["signal_dbw"]
        for kind in ("electrical", "mechanical")
    )
    assert mechanical - electrical == pytest.approx([0, 12], abs=0.01)


def test_real_antenna_files_keep_their_patterns(shared, tmp_path):
    files = [
        shared / "antennas" / name for name in ("B800A065-18-4E.pln", "AMB4520R8v06_1845_M45_04T_y1.msi")
    ]
    instance = build(tmp_path, {**MASTS, "sectors": [1, 3], "antenna": files})
    assert instance.sites["tilt_deg"].tolist() == [4] * 4
    assert instance.sites["horizontal_db"][1, [0, 32]] == pytest.approx([7.08, 0], abs=0.01)
    assert instance.sites["vertical_db"].argmin(axis=1).tolist() == [90] * 4
    assert gpuplan.anneal(instance, search={"sweeps": 9}).feasible


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"tilt_deg": [1, 1]}, "there is no column azimuth_deg"),
        ({"azimuth_deg": [1, ""], "tilt_deg": [1, 1]}, "line 3: azimuth_deg is blank"),
        ({"azimuth_deg": [1, 400], "tilt_deg": [1, 1]}, "line 3: azimuth_deg is 400"),
        ({"azimuth_deg": [1, 1]}, "line 2: there is no tilt"),
        ({"azimuth_deg": [1, 1], "tilt_deg": [1, 120]}, "line 3: tilt_deg is 120"),
        ({"sectors": [3, 0], "tilt_deg": [1, 1]}, "line 3: sectors is 0"),
        (
            {
                "sectors": [3, 3],
                "tilt_deg": [5, 5],
                "electrical_tilt_deg": [2, 2],
                "mechanical_tilt_deg": [3, 2],
            },
            "line 3: tilt_deg is not the sum",
        ),
    ],
)
def test_bad_tables_are_named(tmp_path, columns, words):
    with pytest.raises(InputError, match=words):
        build(tmp_path, {**MASTS, **columns})


@pytest.mark.parametrize("objective", ["coverage", "throughput"])
def test_a_plan_goes_out_as_a_table_a_grid_and_a_report_and_comes_back(tmp_path, monkeypatch, objective):
    monkeypatch.chdir(tmp_path)
    x, y = np.meshgrid(250 + 500 * np.arange(6), [750, 250, -250])
    sites = {**MASTS, "id": ["=A<b>", "B"], "sectors": [3, 3], "tilt_deg": [2, 2.5], "channel": [1, 1]}
    rules = {"sir_db": 8, "most_changes": 3, "objective": objective}
    config = config_of(tmp_path, sites, {"x": x.ravel(), "y": y.ravel()}, rules=rules)
    path = write_config(tmp_path, **config, grid={"cell_m": 500}, search={"sweeps": 20})
    for arguments in (
        ["anneal", path],
        *(
            ["export", "results/config.h5", f"out.{kind}"]
            for kind in ("csv", "tif", "html", "png", "geojson")
        ),
    ):
        outcome = cli(*arguments)
        assert outcome.exit_code == 0, outcome.output
    result = gpuplan.read_result("results/config.h5")
    assert result.objective > result.baseline_objective
    assert gpuplan.evaluate(next(gpuplan.build(path)), "out.csv").objective == result.objective
    with rasterio.open("out.tif") as raster:
        layers = dict(zip(raster.descriptions, raster.read().reshape(raster.count, -1), strict=True))
    for name in ("server", "sinr_db", "covered", "throughput"):
        assert layers[name] == pytest.approx(result.points[name].astype(float), rel=1e-5)
    page = (tmp_path / "out.html").read_text()
    assert "The changes, in order" in page
    assert "=A&lt;b&gt;/1" in page
    with (tmp_path / "out.csv").open() as file:
        assert next(csv.DictReader(file))["id"] == "'=A<b>/1"


def test_the_sectors_of_a_generated_mast_share_their_paths():
    (town,) = gpuplan.build({"problem": "sectors", "generate": {"masts": 9, "points": 400}})
    assert (town.site_count, town.point_count) == (27, 400)
    assert 3 * len(planning_of(town, {}, sweeps=0).space.model.paths.point) == len(town.links["site"])


@pytest.mark.parametrize("method", ["anneal", "descent", "edge-tilt"])
@pytest.mark.parametrize(("rules", "least_deg"), [({}, 6), ({"min_electrical_tilt_deg": -4}, 2)])
def test_no_plan_asks_for_less_electrical_tilt_than_the_rule(tmp_path, method, rules, least_deg):
    """The people are on the horizon, so less tilt is always better."""
    mast = {"x": [0], "y": [0], "height_m": [30], "max_dbw": [30], "azimuth_deg": [0]}
    tilts = {"mechanical_tilt_deg": [6], "electrical_tilt_deg": [3]}
    instance = build(
        tmp_path, mast | tilts, {"x": [0, 50], "y": [9000, 9000]}, rules={"objective": "throughput", **rules}
    )
    result = gpuplan.solve(instance, method, search={"sweeps": 20} if method == "anneal" else {"seconds": 60})
    assert result.feasible
    assert result.plan["tilt_deg"][0] == least_deg or method == "edge-tilt"
    lower = gpuplan.evaluate(instance, result.plan | {"tilt_deg": np.array([least_deg - 1])})
    assert "min_electrical_tilt_deg" in lower.violations[0]


@pytest.mark.parametrize("omni", [{"azimuth_deg": ["Omni"]}, {"azimuth_deg": [""], "beamwidth_deg": [360]}])
def test_an_omnidirectional_cell_is_the_same_all_round_and_is_not_turned(tmp_path, omni):
    mast = {"x": [0], "y": [0], "height_m": [30], "max_dbw": [30], "tilt_deg": [9], **omni}
    instance = build(
        tmp_path, mast, {"x": [0, 900, 0, -900], "y": [900, 0, -900, 0]}, rules={"objective": "throughput"}
    )
    assert np.ptp(gpuplan.evaluate(instance).points["sinr_db"]) < 1e-3
    plan = gpuplan.anneal(instance, search={"sweeps": 20}).plan
    assert (plan["azimuth_deg"][0], plan["tilt_deg"][0]) == (0, 2)


def test_an_added_tilt_comes_on_top_of_the_antenna_files(tmp_path):
    antennas = {"antenna": [write_msi(tmp_path / "a.msi", 4)] * 2, "azimuth_deg": [0, 0]}
    tilts = {"Mechanical Downtilt": [1, 1], "Additional Electrical Downtilt": [0, 3]}
    assert build(tmp_path, MASTS | antennas | tilts).sites["tilt_deg"].tolist() == [5, 8]
