"""Protected points, areas and licence areas, from users' files."""

import csv
import json

import numpy as np
import pyogrio
import pytest
import shapely

import gpuplan
from gpuplan import InputError
from gpuplan.formats.projection import transformed
from tests.helpers import (
    build_network,
    cli,
    network_config,
    one_line_error,
    write_config,
    write_csv,
    write_raster,
)

CRS, EAST, NORTH = "EPSG:27700", 400_000, 300_000
FREE = {"model": "free-space", "frequency_mhz": 200}
SITES = {
    "id": ["A", "B"],
    "x": [EAST, EAST + 20_000],
    "y": [NORTH] * 2,
    "max_dbw": [30, 20],
    "height_m": [150, 60],
}
POINTS = {"x": EAST + np.array([1000, 6000, 14_000, 19_000]), "y": [NORTH] * 4}
BORDER = shapely.LineString([(EAST, NORTH + 50_000), (EAST + 20_000, NORTH + 50_000)])


def write_shapes(path, shapes, **columns):
    """In degrees, unless the format can name its CRS."""
    crs = CRS if path.suffix in (".gpkg", ".shp") else "EPSG:4326"
    shapes = shapely.transform(
        np.array(shapes, object), lambda xy: np.column_stack(transformed(*xy.T, CRS, crs))
    )
    fields = [np.array(values, object if isinstance(values[0], str) else None) for values in columns.values()]
    options = {"crs": crs, "geometry_type": "Unknown", "driver": "KML" if path.suffix == ".kml" else None}
    pyogrio.raw.write(path, shapely.to_wkb(shapes), fields, list(columns), **options)
    return str(path)


def build(folder, propagation=FREE, sites=SITES, points=POINTS, **network):
    return build_network(folder, propagation, sites, points, noise_dbw=-130, crs=CRS, **network)


def limits_dbuv_m(instance):
    return (instance.points["protect_dbw"] + instance.points["field_offset_db"])[4:]


@pytest.mark.parametrize("suffix", [".geojson", ".gpkg", ".shp", ".kml"])
def test_a_border_is_sampled_at_its_step(tmp_path, suffix):
    file = write_shapes(tmp_path / f"border{suffix}", [BORDER], name=["north"])
    instance = build(tmp_path, protected={"file": file, "step_m": 5001, "limit_dbuv_m": 30})
    assert instance.points["x"][4:] == pytest.approx(EAST + 5000 * np.arange(5), abs=1)
    assert instance.points["y"][4:] == pytest.approx(NORTH + 50_000, abs=12)  # straight in degrees
    assert limits_dbuv_m(instance) == pytest.approx(30)
    assert instance.points["weight"].tolist() == [1] * 4 + [0] * 5
    assert len(set(instance.points["id"])) == 9


def test_polygons_and_points_have_their_own_limits(tmp_path):
    shapes = [
        shapely.box(EAST, NORTH + 40_000, EAST + 10_000, NORTH + 50_000),
        shapely.Point(EAST, NORTH - 30_000),
    ]
    file = write_shapes(
        tmp_path / "theirs.gpkg", shapes, name=["isle", "mast"], protect_dbuv_m=[np.nan, 12.0]
    )
    instance = build(tmp_path, protected={"file": file, "step_m": 10_000, "limit_dbuv_m": 30})
    assert instance.points["id"][4:].tolist() == ["isle/1", "isle/2", "isle/3", "isle/4", "mast/1"]
    assert limits_dbuv_m(instance) == pytest.approx([30] * 4 + [12])


def test_limits_go_by_p1546_while_coverage_goes_by_p1812(tmp_path, device):
    ground = write_raster(
        tmp_path / "ground.tif", np.full((80, 40), 50, "f4"), EAST - 10_000, NORTH + 70_000, 1000, CRS
    )
    keys = {"terrain": ground, "receiver": {"height_m": 1.5, "gain_dbi": -8}, "backend": device.backend}
    model, table = (
        {"model": "p1812", "frequency_mhz": 200},
        write_csv(tmp_path / "far.csv", id=["far"], x=[EAST], y=[NORTH + 60_000]),
    )
    plain, instance = (
        build(tmp_path, model, **keys),
        build(tmp_path, model, protected={"file": table, "over_today_db": 0.5}, **keys),
    )
    fields = []
    for km, erp_dbw, mast_m in ((60, 30, 150), (np.hypot(20, 60), 20, 60)):
        loss_db = gpuplan.p1546_loss_db(
            np.linspace(0, km, 65), 50, frequency_mhz=200, time_percent=1, tx_height_m=mast_m
        )
        fields.append(erp_dbw - loss_db + 20 * np.log10(200) + 109.37)
    assert limits_dbuv_m(instance) == pytest.approx(
        [10 * np.log10(np.sum(10 ** (np.array(fields) / 10))) + 0.5], abs=0.01
    )
    assert np.array_equal(instance.links["loss_db"][instance.links["point"] < 4], plain.links["loss_db"])


def test_the_higher_of_a_limit_and_todays_field_counts(tmp_path):
    table = write_csv(tmp_path / "far.csv", x=[EAST] * 2, y=[NORTH + 20_000, NORTH + 300_000])
    own = {"file": table, "propagation": {"model": "free-space"}}
    today = limits_dbuv_m(build(tmp_path, protected={**own, "over_today_db": 0}))
    assert today[0] == pytest.approx(106.92 + 10 * np.log10(1 / 400 + 0.1 / 800), abs=0.01)
    assert limits_dbuv_m(
        build(tmp_path, protected={**own, "over_today_db": 0, "limit_dbuv_m": 70})
    ) == pytest.approx([today[0], 70])


def test_points_with_rules_are_neither_merged_nor_cut_off_and_lose_no_link(tmp_path):
    points = {
        "id": list("abcd"),
        "x": EAST + np.array([1000, 1100, 1200, 900_000]),
        "y": [NORTH + 1] * 4,
        "weight": [1, 5, 1, 0],
        "area": ["Kent", "Essex", "Kent", ""],
        "required": ["", "no", "yes", ""],
        "protect_dbuv_m": ["", "", "", 20],
    }
    config = network_config(tmp_path, FREE, SITES, points, noise_dbw=-60, crs=CRS)
    config["network"]["points"] = {
        "file": config["network"]["points"],
        "cell_m": 2000,
        "bounds": [EAST, NORTH, EAST + 9000, NORTH + 9000],
    }
    (instance,) = gpuplan.build(config)
    assert [instance.points[name].tolist() for name in ("id", "weight", "area", "required")] == [
        ["cell 0", "c", "d"],
        [6, 1, 0],
        ["Essex", "Kent", ""],
        [False, True, False],
    ]
    assert instance.points["protect_dbw"] == pytest.approx([np.inf, np.inf, 20 - 20 * np.log10(200) - 107.22])
    assert (instance.links["point"] == 2).sum() == 2


def halves(folder, suffix=".geojson", **columns):
    shapes = [
        shapely.box(EAST + west, NORTH - 9000, EAST + east, NORTH + 9000)
        for west, east in ((-9000, 3000), (10_000, 30_000))
    ]
    return write_shapes(folder / f"areas{suffix}", shapes, **columns)


@pytest.mark.parametrize("suffix", [".geojson", ".gpkg", ".kml"])
def test_polygons_name_areas_and_networks(tmp_path, suffix):
    file, sites = halves(tmp_path, suffix, name=["West", "East"]), {**SITES, "network": ["West", "East"]}
    assert build(tmp_path, areas=file).points["area"].tolist() == ["West", "", "East", "East"]
    assert build(tmp_path, sites=sites, licence_areas=file).points["network"].tolist() == [
        "West",
        "East",
        "East",
    ]
    kept = build(tmp_path, sites=sites, licence_areas={"file": file, "outside": "any"})
    assert kept.points["network"].tolist() == ["West", "", "East", "East"]


def test_a_network_without_sites_is_doubted(tmp_path, caplog):
    build(
        tmp_path,
        sites={**SITES, "network": ["West", "Eats"]},
        licence_areas=halves(tmp_path, network=["West", "East"]),
    )
    assert "no site belongs to the network 'East'" in caplog.text


def test_a_rooftop_aerial_points_at_its_own_network(tmp_path):
    keys = {
        "sites": {**SITES, "network": [1, 2]},
        "points": {"x": [EAST + 5000], "y": [NORTH], "network": [2]},
    }
    plain, aimed = (
        build(tmp_path, receiver={"discrimination": kind}, **keys).links["loss_db"]
        for kind in ("none", "bt419")
    )
    assert aimed - plain == pytest.approx([12, 0], abs=1e-4)


def test_a_grid_keeps_networks_apart(tmp_path, device):
    x = EAST + 500 + 1000 * np.arange(20)
    points = {"x": x, "y": [NORTH + 500] * 20, "network": ["1"] * 7 + [""] * 7 + ["2"] * 6}
    config = network_config(
        tmp_path, FREE, {**SITES, "network": [1, 2]}, points, device.backend, -130, crs=CRS
    )
    config |= {"rules": {"sir_db": 3}, "search": {"sweeps": 0}, "grid": {"cell_m": 1000}}
    gpuplan.run(config)
    result = gpuplan.read_result(tmp_path / "results" / "config.h5")
    assert result.grid.read()["sinr_db"][0] == pytest.approx(result.points["sinr_db"], abs=1e-3)
    assert result.points["sinr_db"].max() < 50  # as one network, all would be wanted


def test_a_sweep_is_exported_with_its_curves_and_tables(tmp_path):
    sites = {**SITES, "id": ["=A<b>", "B"], "delay_us": [0, 900]}
    protected = {"file": write_shapes(tmp_path / "border.gpkg", [BORDER], name=["<i>"]), "over_today_db": 0}
    config = network_config(
        tmp_path,
        FREE,
        sites,
        POINTS,
        noise_dbw=-130,
        crs=CRS,
        protected=protected,
        areas=halves(tmp_path, name=["W", "E"]),
    )
    config |= {"sweep": {"rules": {"most_changes": [0, 2], "kw_cost": [0.1, 500]}}, "search": {"sweeps": 20}}
    assert cli("anneal", write_config(tmp_path, **config)).exit_code == 0
    result = tmp_path / "results" / "config@kw_cost=500,most_changes=2.h5"
    assert cli("export", result, tmp_path / "report.html").exit_code == 0
    page = (tmp_path / "report.html").read_text()
    for words in (
        "against changed sites",
        "against mean ERP",
        "The changes, in order",
        "People by area",
        "&lt;i&gt;/1",
    ):
        assert words in page
    assert "A<b>" not in page
    assert cli("export", result, tmp_path / "changes.csv", "--table", "changes").exit_code == 0
    with (tmp_path / "changes.csv").open() as file:
        assert {row["site"] for row in csv.DictReader(file)} == {"'=A<b>", "B"}
    one_line_error(cli("export", result, tmp_path / "x.csv", "--table", "area"), "'areas'")
    one_line_error(cli("export", result, tmp_path / "x.html", "--table", "areas"), "end its name in .csv")


def test_bad_borders_and_areas_are_named(tmp_path):
    line, table = (
        write_shapes(tmp_path / "border.geojson", [BORDER], name=["n"]),
        write_csv(tmp_path / "t.csv", x=[1], y=[2], name=["n"]),
    )
    swapped = json.loads((tmp_path / "border.geojson").read_text())
    swapped["features"][0]["geometry"]["coordinates"] = [
        xy[::-1] for xy in swapped["features"][0]["geometry"]["coordinates"]
    ]
    (tmp_path / "swapped.geojson").write_text(json.dumps(swapped))
    faults = {
        "there is no limit": {"protected": line},
        "is far from": {"protected": {"file": str(tmp_path / "swapped.geojson"), "limit_dbuv_m": 1}},
        "p1812 needs network.terrain": {"protected": {"file": line, "propagation": {"model": "p1812"}}},
        "network.protected.propagation.time: unknown key": {
            "protected": {"file": line, "propagation": {"time": 1}}
        },
        "this is no polygon": {"areas": line},
        "has no shapes": {"licence_areas": table},
        "there is no column area": {"areas": halves(tmp_path, county=["a", "b"])},
        "no point lies in any": {
            "areas": write_shapes(tmp_path / "off.gpkg", [shapely.box(0, 0, 9000, 9000)], name=["n"])
        },
        "takes no aerial": {
            "receiver": {"discrimination": "bt419"},
            "points": {**POINTS, "protect_dbuv_m": [9] * 4},
        },
    }
    for words, keys in faults.items():
        with pytest.raises(InputError, match=words):
            build(tmp_path, **keys)
    with pytest.raises(InputError, match=r"network\.protected: cells has no use for it"):
        gpuplan.build({**network_config(tmp_path, FREE, SITES, POINTS, protected=line), "problem": "cells"})
