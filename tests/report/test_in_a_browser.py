"""The report as its reader meets it, in Chromium."""

import io
import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageColor
from playwright.sync_api import expect

import gpuplan
from gpuplan.problems import problem_names
from gpuplan.report import colour_scales
from tests.helpers import ROOT, random_power
from tests.report.reading import centre_on, number, picture, rows_of, seek

MARKUP = [
    "<img src=x onerror=alert(1)>",
    "</script><script>alert(2)</script>",
    "<!--<script>",
    '"><b>bold</b> &amp; {{ 7*7 }}',
    "__proto__",
]


@pytest.fixture
def report(opened, tmp_path):
    def open_report(result):
        gpuplan.export(result, tmp_path / "report.html")
        return opened(tmp_path / "report.html")

    return open_report


@pytest.fixture(scope="module")
def planned(example):
    return lambda problem: gpuplan.read_result(example(problem) / "results" / f"{problem}.h5")


@pytest.fixture(scope="module")
def exported(planned, tmp_path_factory):
    @cache
    def path_of(problem):
        gpuplan.export(planned(problem), path := tmp_path_factory.mktemp(problem) / "report.html")
        return path

    return path_of


@pytest.fixture
def shown(opened, exported, planned):
    """The page and the result of a problem's example."""
    return lambda problem, **options: (opened(exported(problem), **options), planned(problem))


def lonely(result, among):
    """Of some points, the one farthest from all sites, where a click can hit no site."""
    points, sites = (table["x"] + 1j * table["y"] for table in (result.points, result.sites))
    return int(np.argmax(np.abs(points[:, None] - sites).min(axis=1) * among))


@pytest.mark.parametrize("problem", problem_names())
def test_each_problems_layers_switch_and_clicks_give_the_results_values(shown, problem):
    page, result = shown(problem)
    page.wait_for_selector("#legend table")
    pictures = set()
    for choice in (choices := page.locator("#layers input").all()):
        choice.check()
        pictures.add(page.screenshot(clip=page.locator("#map").bounding_box()))
    assert len(pictures) == len(choices) >= (1 if problem in ("separation", "pci") else 3)

    centre_on(page, result, result.sites, 3)
    page.locator("#map").click()
    if problem == "pci":
        (cell,) = np.flatnonzero(result.sites["id"] == page.locator("#panel h3 span").inner_text())
        assert rows_of(page, "#panel .facts")["PCI"][-1] == str(result.plan["pci"][cell])
        return
    assert page.locator("#panel h3 span").inner_text().startswith(result.sites["name"][3])
    if problem == "separation":
        own = result.plan["channel"][result.plan["carrier"] == result.sites["id"][3]]
        assert rows_of(page, "#panel .facts")["Channels"] == [", ".join(map(str, own))]
        return
    point = lonely(result, result.points["covered"])
    centre_on(page, result, result.points, point)
    page.locator("#map").click()
    facts = rows_of(page, "#panel .facts")
    expect(page.locator("#panel h3 span")).to_have_text(f"Point {result.points['id'][point]}")
    (ratio,) = (
        cells[-1] for label, cells in facts.items() if label in ("SINR, dB", "C/I, dB", "Uplink SIR, dB")
    )
    assert number(ratio) == pytest.approx(result.points["sinr_db"][point], abs=0.051)
    assert facts["Covered"][-1] == "yes"
    assert facts["Server"][-1].startswith(result.sites["name"][result.points["server"][point]])


def test_a_place_tells_its_people_its_margin_and_its_chief_sites_with_their_delays(shown):
    page, result = shown("power")
    point = lonely(result, result.points["covered"] > result.baseline["covered"])
    centre_on(page, result, result.points, point)
    page.get_by_label("Gained and lost").check()
    middle = picture(page)
    assert tuple(middle[len(middle) // 2, middle.shape[1] // 2]) == ImageColor.getrgb(
        colour_scales.CHANGE.keys[2].colour
    )
    page.locator("#map").click()
    facts = rows_of(page, "#panel .facts")
    assert (number(*facts["People"]), facts["Covered"]) == (result.points["weight"][point], ["no", "yes"])
    assert facts["Area"] == [result.points["area"][point]]
    for label, name, factor in (("Margin, dB", "margin_db", 1), ("Locations served, %", "probability", 100)):
        stored = [factor * table[name][point] for table in (result.baseline, result.points)]
        assert list(map(number, facts[label])) == pytest.approx(stored, abs=0.051)
    for role in ("wanted", "interfering", "baseline_wanted", "baseline_interfering"):
        listed = list(rows_of(page, f"#panel .signals.{role}").items())[1:]
        site, dbw, delay_us = (
            result.signals[f"{role}_{name}"][point] for name in ("site", "dbw", "delay_us")
        )
        assert [name for name, _ in listed] == result.sites["name"][site[site >= 0]].tolist()
        assert [number(cells[0]) for _, cells in listed] == pytest.approx(dbw[site >= 0], abs=0.051)
        assert [number(cells[1]) for _, cells in listed] == pytest.approx(delay_us[site >= 0], abs=0.51)
    gained = result.points["weight"][result.points["covered"] > result.baseline["covered"]].sum()
    assert number(*rows_of(page, "#legend")["gained"]) == gained


def test_a_site_shows_its_diagram_against_todays(shown):
    page, result = shown("power")
    seek(page, "high fel")
    site = result.sites["name"].tolist().index("High Fell")
    bearing = np.radians(np.arange(36) * 10)
    for name, erp_dbw in (("after", result.plan["erp_dbw"]), ("before", result.baseline["erp_dbw"])):
        corners = page.locator(f"#panel polygon.{name}").get_attribute("points")
        east, south = np.array([corner.split(",") for corner in corners.split()], float).T
        radius = 44 * (1 + (erp_dbw[site] - result.sites["max_dbw"][site]) / 45).clip(0)
        assert east - 1j * south == pytest.approx(radius * (np.sin(bearing) + 1j * np.cos(bearing)), abs=0.25)
    assert list(map(number, rows_of(page, "#panel .facts")["Delay added, µs"])) == [
        0,
        result.plan["added_delay_us"][site],
    ]


def test_the_changes_sort_and_lead_to_the_map(shown):
    page, result = shown("power")
    table = page.locator("h2:text('The changes') ~ .listing table").first
    for sign in (1, -1):
        table.get_by_role("button", name="people served").click()
        served = sign * np.array(list(map(number, table.locator("td:last-child").all_inner_texts())))
        assert len(served) == result.sites["changed"].sum()
        assert (np.diff(served) >= 0).all()
    (first := table.locator("td button").first).click()
    expect(page.locator("#panel h3 span")).to_have_text(first.inner_text())
    expect(page.locator("#map")).to_be_in_viewport()


def test_markup_shows_as_text_everywhere(report):
    instance = random_power(3, points=100, name=MARKUP[1], most_changes=5)
    y, x = np.indices((10, 10)).reshape(2, -1) * 1000.0
    instance.points.update(
        x=x, y=y, id=np.array([f"{MARKUP[0]}{at}" for at in range(100)]), area=np.array(MARKUP * 20)
    )
    instance.sites.update(id=np.array(MARKUP[::-1]), name=np.array(MARKUP), x=x[::21] + 500, y=y[::21] + 500)
    page = report(result := gpuplan.anneal(instance, search={"sweeps": 8}, backend="cpu"))
    expect(page.locator("h1")).to_have_text(MARKUP[1])
    for site, name in enumerate(MARKUP):
        page.fill("#search", name[1:])
        page.locator("#found").get_by_role("button", name=name, exact=True).click()
        expect(page.locator("#panel h3 span")).to_have_text(name)
        assert rows_of(page, "#panel .facts").get("Id", [name]) == [MARKUP[::-1][site]]
    centre_on(page, result, result.points, 90)
    page.locator("#map").click()
    expect(page.locator("#panel h3 span")).to_have_text(f"Point {MARKUP[0]}90")
    assert rows_of(page, "#panel .facts")["Area"] == [MARKUP[0]]
    assert set(page.locator("#panel .signals button").all_text_contents()) <= set(MARKUP)
    assert set(MARKUP) <= set(page.locator(".listing td").all_text_contents())
    assert page.locator("img[src=x], b:text-is('bold')").count() == 0


def test_only_the_base_map_fetches_anything(shown):
    (page, _), tile = shown("power"), io.BytesIO()
    Image.new("RGB", (256, 256), "#010203").save(tile, "png")
    page.route(
        re.compile("^https:"), lambda route: route.fulfill(body=tile.getvalue(), content_type="image/png")
    )
    seek(page, "High Fell")
    assert page.complaints == []
    page.check("#base-map")
    expect(page.locator("#base-refusal")).to_be_visible()
    assert page.complaints == []
    page.fill("#base-address", "https://tiles.example/{z}/{x}/{y}.png")
    page.dispatch_event("#base-address", "change")
    page.wait_for_selector(".leaflet-tile-pane .leaflet-tile-loaded")
    expect(page.locator(".leaflet-control-attribution")).to_contain_text("Tiles from tiles.example")
    page.uncheck("#base-map")
    tiles = [
        address.removeprefix("https://tiles.example/").removesuffix(".png") for address in page.complaints
    ]
    zoom, column, _ = np.array([tile.split("/") for tile in tiles], int).T
    assert np.median((column + 0.5) / 2**zoom * 360 - 180) == pytest.approx(-9, abs=0.4)
    page.complaints.clear()


def test_without_scripts_there_are_the_figures_and_a_still_map(shown):
    page, result = shown("power", java_script_enabled=False)
    expect(page.locator(".figures b").first).to_contain_text(f"{result.figures['verified_percent']:.1f} ±")
    expect(page.get_by_alt_text("Maps of coverage before and after")).to_be_visible()
    expect(page.locator("#explorer")).to_be_hidden()


@pytest.mark.parametrize("problem", ["power", "topology"])
def test_it_fits_a_phone_and_paper(shown, problem):
    page, _ = shown(problem, viewport={"width": 360, "height": 740}, is_mobile=True)
    seek(page, "T1" if problem == "power" else "M1")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    expect(page.locator("#panel h3")).to_be_in_viewport()
    expect(page.locator(".stills img").first).to_be_hidden()
    page.set_viewport_size({"width": 700, "height": 1000})
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    assert page.evaluate("document.documentElement.scrollWidth") <= 700
    expect(page.locator(".stills img").first).to_be_visible()
    expect(page.locator("#search")).to_be_hidden()


def test_a_network_across_longitude_180_stays_in_one_piece(planned, report):
    result = replace(planned("power"), crs="+proj=tmerc +lon_0=180 +x_0=500000 +y_0=7000000 +datum=WGS84")
    page = report(result)
    for side in (-1, 1):
        centre_on(
            page, result, result.points, point := lonely(result, side * (result.points["x"] - 500e3) > 0)
        )
        page.locator("#map").click()
        expect(page.locator("#panel h3 span")).to_have_text(f"Point {point}")


def test_of_too_many_points_the_heaviest_stay(planned, report, monkeypatch):
    monkeypatch.setattr("gpuplan.report.explorer.MOST_POINTS", 500)
    page = report(result := planned("power"))
    expect(page.locator("#legend")).to_contain_text(f"of {len(result.points['id']):,}")
    centre_on(page, result, result.points, point := result.points["weight"].argmax())
    page.locator("#map").click()
    expect(page.locator("#panel h3 span")).to_have_text(f"Point {point}")


@pytest.mark.parametrize(
    "file", sorted((ROOT / "tests/store/stored/results-1").glob("*.h5")), ids=lambda path: path.stem
)
def test_a_result_of_the_first_release_still_gives_a_report(report, file):
    page = report(result := gpuplan.read_result(file))
    expect(page.locator("h1")).to_have_text(result.instance)
    if "x" in result.points:
        centre_on(page, result, result.points, 0)
        page.locator("#map").click()
        expect(page.locator("#panel .facts")).to_be_visible()


def test_an_index_leads_to_the_reports(opened, tmp_path):
    instances = [replace(random_power(seed), name=name) for seed, name in enumerate(("a#b?c%20", MARKUP[0]))]
    gpuplan.write_instances(tmp_path / "set.h5", instances)
    config = {
        "problem": "power",
        "instances": tmp_path / "set.h5",
        "output": tmp_path / "out",
        "search": {"sweeps": 4},
    }
    rows = gpuplan.run(config | {"sweep": {"rules.sir_db": [5, 10]}})
    gpuplan.export(tmp_path / "out", index := Path(tmp_path, "in dex#.html"))
    for row in rows[1:3]:
        page = opened(index)
        expect(page.get_by_alt_text("The trade-off over sir_db")).to_be_visible()
        assert number(rows_of(page, ".listing")[row.instance][3]) == pytest.approx(
            row.coverage_percent, abs=0.0051
        )
        page.get_by_role("link", name=row.instance).click()
        expect(page.locator("h1")).to_have_text(row.instance)
