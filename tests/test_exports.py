import csv
import json
import re
from html.parser import HTMLParser

import matplotlib.image
import numpy as np
import pytest
import rasterio

import gpuplan
from tests.helpers import cli, one_line_error, random_power, write_config

NAMES = ["<script>alert(1)</script>", "=1+1", '"><img src=x>', r"$\frac{$", "{{ 7*7 }}"]


@pytest.fixture(scope="module")
def instance():
    instance = random_power(3, points=100, name="<b>$x^$</b>")
    y, x = np.indices((10, 10)).reshape(2, -1) * 1000.0
    instance.points.update(x=x + 400e3, y=y + 300e3)
    limit_dbw = np.where(np.arange(5)[:, None] == 2, -200, np.full((5, 36), np.inf))
    instance.sites.update(id=np.array(NAMES), x=x[::21] + 400e3, y=y[::21] + 300e3, limit_dbw=limit_dbw)
    return gpuplan.Instance(**{**vars(instance), "crs": "EPSG:27700"})


@pytest.fixture(scope="module")
def result(instance):
    return gpuplan.anneal(instance, search={"sweeps": 50}, backend="cpu")


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text.append(data)


def test_the_report_is_one_offline_file_in_which_names_stay_text(result, tmp_path):
    gpuplan.export(result, tmp_path / "report.html")
    page = Page((tmp_path / "report.html").read_text())
    tags = [tag for tag, _ in page.tags]
    assert {*NAMES, result.instance, f"{result.coverage_percent:.2f} %"} <= set(page.text)
    assert tags.count("script") == 3  # the map's data, Leaflet, and our own
    assert (tags.count("img"), tags.count("polygon")) == (
        3,
        5 + np.isfinite(result.plan["erp_dbw"][:, 0]).sum(),
    )
    links = [value for _, found in page.tags for key, value in found.items() if key in ("src", "href")]
    assert all(link.startswith(("data:", "#")) for link in links)
    gained = result.points["weight"][result.points["covered"] & ~result.baseline["covered"]].sum()
    assert float(page.text[page.text.index("People gained as planned") + 1]) == pytest.approx(
        gained, rel=0.01
    )


def test_a_csv_plan_holds_no_formula_and_scores_the_same(instance, result, tmp_path):
    gpuplan.export(result, tmp_path / "plan.csv")
    rows = list(csv.DictReader((tmp_path / "plan.csv").read_text().splitlines()))
    assert not [cell for row in rows for cell in row.values() if re.match(r"[=+@]|-\D", cell)]
    score = gpuplan.evaluate(instance, tmp_path / "plan.csv")
    assert (score.objective, score.feasible) == (result.objective, True)


def test_geojson_is_in_degrees(result, tmp_path):
    gpuplan.export(result, tmp_path / "plan.geojson")
    features = json.loads((tmp_path / "plan.geojson").read_text(), parse_constant=pytest.fail)["features"]
    assert features[0]["geometry"]["coordinates"] == pytest.approx([-2.0014, 52.5978], abs=1e-3)
    assert [feature["properties"]["id"] for feature in features] == NAMES
    assert (features[2]["properties"]["on"], features[2]["properties"]["erp_dbw_0"]) == (False, None)


def test_the_map_shows_covered_and_uncovered(result, tmp_path):
    gpuplan.export(result, tmp_path / "map.png")
    red, _, blue, _ = matplotlib.image.imread(tmp_path / "map.png").T
    assert (blue > red + 0.1).mean() > 0.1
    assert (red > blue + 0.1).mean() > 0.02


def test_without_a_grid_cells_show_their_points(result, tmp_path):
    gpuplan.export(result, tmp_path / "grid.tif")
    with rasterio.open(tmp_path / "grid.tif") as raster:
        covered = list(raster.sample(zip(result.points["x"], result.points["y"], strict=True), 2))
    assert np.array_equal(np.ravel(covered), result.points["covered"])


def test_without_coordinates_a_report_leaves_out_the_maps(tmp_path):
    gpuplan.write_result(
        tmp_path / "r.h5", gpuplan.anneal(random_power(1), search={"sweeps": 0}, backend="cpu")
    )
    assert cli("export", tmp_path / "r.h5", tmp_path / "r.html").exit_code == 0
    one_line_error(cli("export", tmp_path / "r.h5", tmp_path / "r.png"), "no x and y")
    one_line_error(cli("export", tmp_path / "r.h5", tmp_path / "r.htm"), "did you mean '.html'")
    one_line_error(cli("export", tmp_path / "r.h5", tmp_path / "r.h5"), "choose another name")


def test_an_index_lists_failed_and_damaged_runs_and_ranks_a_set(tmp_path):
    broken = random_power(3, name="<b>broken")
    broken.points["weight"][0] = -1
    gpuplan.write_instances(
        tmp_path / "set.h5", [*(random_power(seed, name=f"n{seed}") for seed in range(3)), broken]
    )
    assert cli("anneal", write_config(tmp_path, instances="set.h5")).exit_code == 1
    (tmp_path / "results" / "n2.h5").write_text("cut short")
    (tmp_path / "set.h5").rename(tmp_path / "results" / "set.h5")
    assert cli("export", tmp_path / "results", tmp_path / "index.html", "--reports", 1).exit_code == 0
    page = Page((tmp_path / "index.html").read_text())
    assert [found["href"] for tag, found in page.tags if tag == "a"] == [
        "./index-reports/n0.html",
        "./results/n1.h5",
    ]
    assert "2 ok, 1 damaged, 1 failed." in "".join(page.text)
    assert {"<b>broken", "All results, from the lowest to the highest"} <= set(page.text)


def test_a_report_takes_only_the_known_leaflet_and_keeps_its_licence(result, tmp_path, monkeypatch):
    gpuplan.export(result, tmp_path / "report.html")
    assert "Redistribution and use in source and binary forms" in (tmp_path / "report.html").read_text()
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "leaflet.js").write_text("alert(1)")
    monkeypatch.setattr("gpuplan.report.templating.resources.files", lambda package: tmp_path)
    with pytest.raises(gpuplan.GpuplanError, match="install XStatic-Leaflet"):
        gpuplan.export(result, tmp_path / "other.html")
