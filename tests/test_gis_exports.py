"""Exports for other programs, as GDAL's own commands read them."""

import io
import json
import subprocess
import zipfile
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio
import shapely
from PIL import Image, ImageColor
from pyproj import Transformer

import gpuplan
from gpuplan.formats.antennas import read_pattern
from gpuplan.problems import problem_names
from gpuplan.report import colour_scales
from tests.helpers import cli, one_line_error, require, write_csv

KML = "{http://www.opengis.net/kml/2.2}"


@pytest.fixture
def result(example):
    return gpuplan.read_result(example("power") / "results" / "power.h5")


def gdal(program, *arguments):
    done = subprocess.run(
        [require(program), *map(str, arguments)], capture_output=True, text=True, check=True
    )
    assert done.stderr == ""
    return json.loads(done.stdout)


def features(path, layer):
    """Its shapes in degrees, and its attributes."""
    found = gdal("ogr2ogr", "-f", "GeoJSON", "-t_srs", "OGC:CRS84", "/vsistdout/", path, layer)["features"]
    return np.array([shapely.geometry.shape(one["geometry"]) for one in found]), [
        one["properties"] for one in found
    ]


def degrees(result, x, y):
    return np.column_stack(Transformer.from_crs(result.crs, 4326, always_xy=True).transform(x, y))


def some_cells(grid):
    """The centres of every seventh, and whether they are covered."""
    x, y = (axis.ravel()[::7] for axis in np.meshgrid(grid.x, grid.y))
    return x, y, grid.read()["covered"].ravel()[::7]


@pytest.mark.parametrize("problem", problem_names())
@pytest.mark.parametrize(("suffix", "layer", "name"), [(".kmz", "Sites", "Name"), (".gpkg", "sites", "name")])
def test_sites_lie_where_their_table_has_them(example, tmp_path, problem, suffix, layer, name):
    gpuplan.export(example(problem) / "results" / f"{problem}.h5", out := tmp_path / f"plan!{suffix}")
    table = example(problem) / {"power": "transmitters.csv", "pci": "lte-cells.csv"}.get(problem, "masts.csv")
    shapes, rows = features(out, layer)
    name = "id" if (problem, suffix) == ("pci", ".gpkg") else name
    for given in np.genfromtxt(table, None, delimiter=",", names=True, encoding="utf-8"):
        own = shapes[
            [(row[name] or "").startswith(given["id" if problem == "pci" else "name"]) for row in rows]
        ]
        assert len(own) == (3 if problem == "sectors" or (problem, suffix) == ("separation", ".gpkg") else 1)
        assert shapely.distance(own, shapely.Point(given["lon"], given["lat"])).max() < 1e-6


def test_a_geopackage_has_the_changes_and_the_covered_cells(result, tmp_path):
    gpuplan.export(result, out := tmp_path / "plan.gpkg")
    assert [row["id"] for row in features(out, "changes")[1]] == result.sites["id"][
        result.sites["changed"]
    ].tolist()
    gained = result.points["covered"] > result.baseline["covered"]
    for layer, state, (x, y, expected) in (
        ("coverage", "covered", some_cells(result.grid)),
        ("gained_and_lost", "gained", (result.points["x"], result.points["y"], gained)),
    ):
        shapes, rows = features(out, layer)
        area = shapely.MultiPolygon(list(shapes[[row["state"] == state for row in rows]]))
        assert np.array_equal(shapely.contains_xy(area, degrees(result, x, y)), expected)
    rows = features(out, "points")[1]
    assert [row["server"] for row in rows] == [
        result.sites["id"][at] if at >= 0 else None for at in result.points["server"]
    ]


def test_ordered_changes_and_trunks_have_layers(example, tmp_path):
    (instance,) = gpuplan.build(example("power") / "power.yaml")
    for most in (0, 2):
        result = gpuplan.anneal(instance, rules={"most_changes": most}, search={"sweeps": 4})
        gpuplan.export(result, tmp_path / "plan.gpkg")
        rows = features(tmp_path / "plan.gpkg", "changes")[1]
        assert [(row["order"], row["site"]) for row in rows] == list(
            enumerate(result.tables["changes"]["site"], 1)
        )
        assert len(rows) == most
    gpuplan.export(
        result := gpuplan.read_result(example("topology") / "results/topology.h5"), tmp_path / "plan.gpkg"
    )
    lines, rows = features(tmp_path / "plan.gpkg", "trunks")
    ends = degrees(result, *(result.sites[axis][result.plan["trunks/to"]] for axis in "xy"))
    assert shapely.get_coordinates(shapely.get_point(lines, 1)) == pytest.approx(ends)


def test_google_earth_gets_the_cells_and_the_diagrams_in_their_places(result, tmp_path):
    gpuplan.export(result, out := tmp_path / "plan.kmz")
    with zipfile.ZipFile(out) as archive:
        overlays = ElementTree.fromstring(archive.read("doc.kml")).iter(f"{KML}GroundOverlay")
        (overlay,) = (one for one in overlays if one.findtext(f"{KML}visibility") == "1")
        pixels = np.asarray(
            Image.open(io.BytesIO(archive.read(overlay.findtext(f".//{KML}href")))).convert("RGB")
        )
    west, south, east, north = (
        float(overlay.findtext(f".//{KML}{edge}")) for edge in ("west", "south", "east", "north")
    )
    x, y, covered = some_cells(result.grid)
    lon, lat = degrees(result, x, y).T
    row, column = (
        (north - lat) / (north - south) * pixels.shape[0],
        (lon - west) / (east - west) * pixels.shape[1],
    )
    colours = np.array([ImageColor.getrgb(key.colour) for key in colour_scales.COVERAGE.keys])
    assert np.array_equal(pixels[row.astype(int), column.astype(int)], colours[covered.astype(int)])

    site = np.isfinite(result.plan["erp_dbw"][:, 0]).argmax()
    (mast,) = degrees(result, result.sites["x"][[site]], result.sites["y"][[site]])
    right, up = (
        (shapely.get_coordinates(features(out, "Planned diagrams")[0][0])[1:] - mast)
        * [np.cos(np.radians(mast[1])), 1]
    ).T
    direction = np.rint(np.degrees(np.arctan2(right, up)) / 10).astype(int) % 36
    height_db = 45 + result.plan["erp_dbw"][site, direction] - result.sites["max_dbw"][site]
    assert sorted(direction) == list(range(36))
    assert np.hypot(right, up) / height_db == pytest.approx(np.hypot(right, up)[0] / height_db[0], rel=1e-3)


def test_markup_in_a_name_stays_text_in_google_earth(result, tmp_path):
    name = "<b>]]>&$[name]\x01"
    gpuplan.export(
        replace(result, sites=result.sites | {"name": np.array([name, *result.sites["name"][1:]])}),
        tmp_path / "plan.kmz",
    )
    row = features(tmp_path / "plan.kmz", "Sites")[1][0]
    assert row["Name"] == name[:-1]
    assert row["description"].startswith("<b>&lt;b&gt;]]&gt;&amp;&#36;[name]</b>")


@pytest.mark.parametrize("layer", [None, "coverage"])
def test_geotiffs_are_cloud_optimised_with_their_cells_in_place(result, tmp_path, layer):
    small = result.grid.read()
    fine = {name: values.repeat(4, 0).repeat(4, 1) for name, values in small.items()}
    x, y = (
        (axis[:, None] + sign * 125 * (np.arange(4) - 1.5)).ravel()
        for axis, sign in ((result.grid.x, 1), (result.grid.y, -1))
    )
    grid = replace(result.grid, x=x, y=y, cell_m=125, bands=lambda: iter([fine]))
    gpuplan.export(replace(result, grid=grid), out := tmp_path / "grid.tif", layer=layer)
    about = gdal("gdalinfo", "-json", out)
    assert about["metadata"]["IMAGE_STRUCTURE"]["LAYOUT"] == "COG"
    assert (about["stac"]["proj:epsg"], len(about["bands"][0]["overviews"])) == (32629, 1)
    x, y, covered = some_cells(result.grid)
    with rasterio.open(out) as raster:
        assert np.array_equal(
            np.ravel(list(raster.sample(zip(x, y, strict=True), 1 if layer else 2))), covered
        )
    if layer:
        (band,) = about["bands"]
        assert band["colorTable"]["entries"][1] == [
            *ImageColor.getrgb(colour_scales.COVERAGE.keys[1].colour),
            255,
        ]
        assert band["metadata"][""]["CLASS_1"] == "covered"


def test_the_layer_of_changes_compares_the_points(result, tmp_path):
    gpuplan.export(result, tmp_path / "change.tif", layer="change")
    with rasterio.open(tmp_path / "change.tif") as raster:
        classes = np.ravel(list(raster.sample(zip(result.points["x"], result.points["y"], strict=True))))
        is_gained = classes == 2
        assert (raster.tags(1)["CLASS_2"], raster.read(1)[0, 0]) == ("gained", raster.nodata)
    assert np.array_equal(is_gained, result.points["covered"] > result.baseline["covered"])


def test_our_reader_takes_each_diagram_back(result, tmp_path, caplog):
    ids = np.array(["../up", "a", "A", *result.sites["id"][3:]])
    erp_dbw = np.where(np.isfinite(result.plan["erp_dbw"]), result.plan["erp_dbw"], 20)
    erp_dbw[3], erp_dbw[4] = -np.inf, 30 - np.abs(np.arange(36) - 18)  # off, and aimed south
    names = np.array(["Hill\nHORIZONTAL 1", *result.sites["name"][1:]])
    result = replace(
        result, sites=result.sites | {"id": ids, "name": names}, plan=result.plan | {"erp_dbw": erp_dbw}
    )
    gpuplan.export(result, tmp_path / "out" / "plan.msi")
    stems = ["..%2Fup", "a%%1", "A%%2", None, *ids[4:]]
    assert len(list(tmp_path.rglob("*.msi"))) == len(ids) - 1
    for stem, own_dbw in zip(stems, erp_dbw, strict=True):
        if stem:
            pattern = read_pattern(tmp_path / "out" / f"plan-{stem}.msi")
            assert own_dbw.max() - pattern.horizontal_db(np.arange(0, 360, 10)) == pytest.approx(
                own_dbw, abs=0.006
            )
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_a_network_with_the_exported_diagrams_covers_as_the_plan_does(example, result, tmp_path):
    gpuplan.export(result, tmp_path / "plan.msi")
    on, given = np.isfinite(result.plan["erp_dbw"][:, 0]), example("power")
    table = np.genfromtxt(given / "transmitters.csv", None, delimiter=",", names=True, encoding="utf-8")[on]
    sites = write_csv(
        tmp_path / "built.csv",
        **{name: table[name] for name in ("id", "lat", "lon", "height_m")},
        max_dbw=result.plan["erp_dbw"][on].max(axis=1),
        delay_us=result.plan["added_delay_us"][on],
        antenna=[f"plan-{site}.msi" for site in table["id"]],
    )
    (built,) = gpuplan.build(given / "power.yaml", {"network.sites": sites})
    assert gpuplan.evaluate(built).coverage_percent == pytest.approx(result.coverage_percent, abs=1.5)


def test_what_cannot_be_exported_is_refused_by_name(example, result, tmp_path):
    gpuplan.write_result(plain := tmp_path / "plain.h5", replace(result, crs=None, grid=None))
    one_line_error(cli("export", plain, tmp_path / "a.kmz"), "plain plane", "crs")
    one_line_error(cli("export", plain, tmp_path / "a.tif", "--layer", "chang"), "did you mean 'change'")
    one_line_error(cli("export", plain, tmp_path / "a.png", "--layer", "change"), "end its name in .tif")
    one_line_error(
        cli("export", example("cells") / "results/cells.h5", tmp_path / "a.msi"), "no export to '.msi'"
    )
    one_line_error(cli("export", example("cells"), tmp_path / "a.html"), "there is no result in it")
    one_line_error(cli("export", example("cells") / "results", tmp_path / "a.csv"), "index page")
    assert list(tmp_path.iterdir()) == [plain]
