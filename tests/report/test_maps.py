"""The pages of `coverage` and `compare` in Chromium: the grid, profiles, overlays and labels."""

from itertools import combinations

import numpy as np
import pytest
import rasterio
from PIL import ImageColor
from playwright.sync_api import expect
from pyproj import Transformer

import gpuplan
from gpuplan.report import colour_scales
from tests.prediction.networks import BOUNDS, CRS, config, hills, one_site, sites, write_shapes
from tests.report.reading import centre_on, number, picture, rows_of, seek

TO_DEGREES = Transformer.from_crs(CRS, 4326).transform
RECORD_LABELS = """() => {
  window.labels = [];
  const fillText = CanvasRenderingContext2D.prototype.fillText;
  CanvasRenderingContext2D.prototype.fillText = function (text, x, y) {
    labels.push({ text, x, y, width: this.measureText(text).width, tile: this.canvas });
    fillText.call(this, text, x, y);
  };
}"""
BOXES_OF_LABELS = """() => Object.fromEntries(labels.map(({ text, x, y, width, tile }) => {
  const { left, top } = tile.getBoundingClientRect();
  return [text, [left + x, top + y - 6, left + x + width, top + y + 6]];
}))"""


@pytest.fixture
def report(opened, tmp_path):
    def open_report(result, *overlays):
        gpuplan.export(result, tmp_path / "page.html", overlays=overlays)
        (page := opened(tmp_path / "page.html")).wait_for_selector("#legend table")
        return page

    return open_report


def go_to(page, x, y):
    seek(page, "{:.6f}, {:.6f}".format(*TO_DEGREES(x, y)))


def middle_of(page):
    pixels = picture(page)
    return tuple(pixels[len(pixels) // 2, pixels.shape[1] // 2])


@pytest.mark.parametrize(("row", "column"), [(5, 50), (30, 36), (60, 3), (41, 22)])
def test_a_click_gives_the_cells_signal_and_the_profile_of_its_path(tmp_path, report, row, column):
    keys = one_site(tmp_path)
    page = report(result := gpuplan.coverage(keys))
    go_to(page, *(to := (result.grid.x[column], result.grid.y[row])))
    page.get_by_label("Close").click()
    page.locator("#map").click()
    field = number(*rows_of(page, "#panel .facts")["Wanted field, dBµV/m"])
    assert field == pytest.approx(result.grid.read()["field_dbuv_m"][row, column], abs=0.51)
    exact = gpuplan.profile(keys, to=to)
    length, verdict = page.locator("#path .verdict").inner_text().split(" km: ")
    assert float(length) == pytest.approx(exact.distance_km, abs=0.051)
    assert verdict.startswith("no line") == (exact.clearance_m < 0)
    outlines = (page.locator(f"#path .{name}").get_attribute("points") for name in ("ground", "ray"))
    ground, ray = (np.array([xy.split(",") for xy in text.split()], float) for text in outlines)
    across, down = ground[: len(ground) // 2].T
    samples, share = exact.samples, (across - across[0]) / np.ptp(across)
    right_m = np.interp(
        share * exact.distance_km, samples["distance_km"], samples["ground_m"] + samples["bulge_m"]
    )
    metres = np.polynomial.Polynomial.fit(down, right_m, 1)
    np.testing.assert_allclose(metres(down), right_m, atol=1.5)
    np.testing.assert_allclose(metres(ray[:, 1]), samples["ray_m"][[0, -1]], atol=1.5)


def test_a_point_has_the_profile_to_its_server_and_names_its_foreign_interferer(tmp_path, report):
    foreign = [{"id": "<i>Abroad</i>", "x": 402e3, "y": 320e3, "height_m": 90, "max_w": 30}]
    page = report(result := gpuplan.coverage(config(tmp_path, foreign=foreign), outages=True))
    centre_on(page, result, result.points, point := result.points["covered"].argmax())
    page.locator("#map").click()
    expect(page.locator("#path h4 button")).to_have_text(result.sites["id"][result.points["server"][point]])
    (level,) = rows_of(page, "#panel .foreign")["<i>Abroad</i>"]
    assert number(level) == pytest.approx(result.signals["foreign_dbw"][point, 0], abs=0.051)
    expect(page.locator("#legend")).to_contain_text("foreign site")
    go_to(page, 402e3, 320e3)
    assert middle_of(page) == ImageColor.getrgb("#d6336c")
    worst = result.tables["outages"]
    assert number(rows_of(page, "h2:text('Outages') + p + .listing")[worst["site"][0]][1]) == worst["lost"][0]


def test_a_comparison_shows_who_loses_on_the_map_and_in_its_tables(tmp_path, opened):
    keys = config(tmp_path, terrain=None, propagation={"model": "hata", "frequency_mhz": 600})
    a, b = gpuplan.coverage(keys), gpuplan.coverage(keys, {"network.sites": sites()[:-1]})
    found, page = gpuplan.compare(a, b, tmp_path / "page.html"), opened(tmp_path / "page.html")
    lost = a.points["weight"][a.points["covered"] > b.points["covered"]].sum()
    expect(page.locator(".figures div", has_text="People lost").locator("b")).to_have_text(f"{lost:,.0f}")
    page.wait_for_selector("#legend table")
    assert number(*rows_of(page, "#legend")["lost"]) == lost
    assert (
        sum(number(cells[-1]) for cells in list(rows_of(page, "h2:text('By area') + p + div").values())[1:])
        == lost
    )
    page.locator("[data-place] button").first.click()
    expect(page.locator("#panel h3 span")).to_have_text(f"Point {found.tables['places']['point'][0]}")
    facts = rows_of(page, "#panel .facts")
    assert (facts[""], facts["Covered"]) == (["A", "B"], ["yes", "no"])
    go_to(page, sites()[-1]["x"] + 400, sites()[-1]["y"] - 400)
    assert middle_of(page) == ImageColor.getrgb(colour_scales.CHANGE.keys[1].colour)


def test_a_coarse_grid_is_drawn_with_contours(tmp_path, report):
    """In free space they are circles, from which steps would stray by half a cell."""
    keys = one_site(tmp_path, terrain=None, propagation={"model": "free-space", "frequency_mhz": 600})
    page = report(gpuplan.coverage(keys, {"grid.cell_m": 800}))
    pixels = picture(page)
    row, column = np.array(pixels.shape[:2]) // 2
    ring = (pixels == pixels[row, column + 120]).all(axis=2)
    down, across = np.nonzero(ring) - np.array([[row], [column]])
    radius, angle = np.hypot(down, across), np.degrees(np.arctan2(down, across)).astype(int) // 5
    rims = [radius[angle == one].max() for one in np.unique(angle)]
    pixels_a_cell = len(pixels) / 22
    assert np.ptp(rims) < pixels_a_cell / 4


def test_overlays_are_drawn_and_no_labels_overlap(tmp_path, report):
    places = np.random.default_rng(1).uniform(BOUNDS[:2], BOUNDS[2:], (400, 2)).tolist()
    towns = [
        ("Point", xy, {"name": f"Town {'W' * (at % 7)}{at}", "population": at})
        for at, xy in enumerate(places)
    ]
    line = [TO_DEGREES(x, 303e3)[::-1] for x in (300e3, 405e3, 415e3, 500e3)]
    files = (
        write_shapes(tmp_path / "towns.geojson", *towns),
        write_shapes(tmp_path / "roads.geojson", ("LineString", line, {}), crs="EPSG:4326"),
        write_shapes(tmp_path / "county.geojson", ("Polygon", [[*places[:3], places[0]]], {})),
    )
    page = report(gpuplan.coverage(config(tmp_path, sites=sites(count=40))), *files)
    page.get_by_label("towns").uncheck()
    page.evaluate(RECORD_LABELS)
    page.get_by_label("towns").check()
    boxes = page.evaluate(BOXES_OF_LABELS)
    assert sum(name.startswith("S") for name in boxes) > 30
    assert sum(name.startswith("Town") for name in boxes) > 20
    for one, other in combinations(boxes.values(), 2):
        assert max(one[0], other[0]) >= min(one[2], other[2]) or max(one[1], other[1]) >= min(
            one[3], other[3]
        )
    go_to(page, 410e3, 303e3)
    page.get_by_label("Close").click()
    with_road = picture(page)
    page.get_by_label("roads").uncheck()
    page.wait_for_timeout(200)
    rows = np.flatnonzero((with_road != picture(page)).any(axis=2)[:, with_road.shape[1] // 2])
    assert rows.mean() == pytest.approx(len(with_road) / 2, abs=2)


@pytest.mark.parametrize("bands", [1, 3, 4])
def test_a_picture_is_a_base_map_that_fetches_nothing(tmp_path, report, bands):
    values = np.full((bands, 60, 60), 255, np.uint8)
    values[:3, :30] = 40
    place = {"crs": CRS, "transform": rasterio.Affine(500, 0, 395e3, 0, -500, 325e3), "dtype": "uint8"}
    with rasterio.open(tmp_path / "sheet.tif", "w", "GTiff", 60, 60, bands, **place) as raster:
        raster.write(values)
    page = report(gpuplan.coverage(one_site(tmp_path)), tmp_path / "sheet.tif")
    for y, grey in ((319.5e3, 40), (300.5e3, 255)):
        go_to(page, 410e3, y)
        page.get_by_label("Close").click()
        assert middle_of(page) == pytest.approx((grey,) * 3, abs=4)


def test_an_overlay_that_cannot_be_drawn_is_named(tmp_path):
    result = gpuplan.coverage(one_site(tmp_path))
    far = write_shapes(tmp_path / "far.geojson", ("Point", [120.5, -30.5], {}), crs="EPSG:4326")
    for overlay, out, words in (
        (far, "page.html", "far.geojson: nothing in it lies on this map"),
        (hills(tmp_path), "page.html", "holds figures"),
        (tmp_path / "none.gpkg", "page.html", "none.gpkg"),
        (far, "map.png", "--overlay is for a page"),
    ):
        with pytest.raises(gpuplan.InputError, match=words):
            gpuplan.export(result, tmp_path / out, overlays=[overlay])
