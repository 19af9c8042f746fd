import json

import numpy as np
import pytest
import rasterio
import rasterio.shutil

import gpuplan
from gpuplan.config import TerrainFiles
from gpuplan.formats import projection
from gpuplan.network import population
from gpuplan.network.terrain.reading import read_terrain
from tests.helpers import build_network, network_config, write_csv, write_raster

LAW = {"model": "power-law", "exponent": 4}
SITE = {"x": [0], "y": [0], "max_dbw": [30]}
POINT = {"x": [1000], "y": [0]}


def with_points(folder, points):
    (instance,) = gpuplan.build(network_config(folder, LAW, SITE, POINT), {"network.points": points})
    return instance.points


@pytest.mark.parametrize("cell_m", [None, 300, 1000, 10**6])
def test_merging_keeps_the_total_and_the_centre_of_mass(tmp_path, monkeypatch, cell_m):
    monkeypatch.setattr(population, "_STRIP_CELLS", 150)
    people = np.random.default_rng(1).choice([np.nan, 0, 1.5, 40], (23, 31))
    row, column = np.nonzero(people > 0)
    x, y, weight = 100 * column + 50, 2300 - 100 * row - 50, people[row, column]
    raster = write_raster(tmp_path / "people.tif", people, 0, 2300, 100, nodata=np.nan)
    for file in (raster, write_csv(tmp_path / "people.csv", x=x, y=y, weight=weight)):
        points = with_points(tmp_path, {"file": file, "cell_m": cell_m})
        assert len(points["x"]) == len(set(zip(x // (cell_m or 1), y // (cell_m or 1), strict=True)))
        assert points["weight"].sum() == pytest.approx(weight.sum())
        assert points["weight"] @ points["y"] == pytest.approx(weight @ y)
        within = with_points(tmp_path, {"file": file, "cell_m": cell_m, "bounds": [0, 0, 1000, 500]})
        assert within["weight"].sum() == pytest.approx(weight[(x < 1000) & (y < 500)].sum())


def test_a_grid_of_points(tmp_path):
    points = with_points(tmp_path, {"grid": [2, 3], "bounds": [0, 0, 20, 60]})
    assert (points["x"].tolist(), points["y"].tolist()) == ([5, 15] * 3, [50, 50, 30, 30, 10, 10])


def test_foreign_transmitters_become_noise(tmp_path, device):
    pattern = {f"attenuation_db_{bearing}": [7 * (bearing == 270), 0] for bearing in range(0, 360, 10)}
    foreign = write_csv(
        tmp_path / "foreign.csv", x=[11_000, 1000], y=[0, 10_000], max_dbw=[40, 30], **pattern
    )
    instance = build_network(tmp_path, LAW, SITE, POINT, device.backend, -128, foreign=foreign)
    expected_w = sum(10 ** (dbw / 10) for dbw in (-128, 33 - 160 + 2.15, 30 - 160 + 2.15))
    assert instance.site_count == 1
    assert instance.points["noise_dbw"] == pytest.approx(10 * np.log10(expected_w), abs=1e-4)


def test_diagrams_caps_and_delays_come_from_the_table(tmp_path):
    today = {f"current_dbw_{bearing}": [bearing / 100] for bearing in range(0, 360, 10)}
    sites = {**SITE, **today, "limit_dbw": [20], "fixed": ["yes"], "delay_us": [100]}
    instance = build_network(tmp_path, LAW, sites, POINT)
    assert instance.sites["current_dbw"][0] == pytest.approx(np.arange(36) / 10)
    assert (instance.sites["limit_dbw"].tolist(), instance.sites["fixed"].tolist()) == ([[20] * 36], [True])
    assert instance.links["delay_us"] == pytest.approx(103.3356, abs=1e-3)


def test_a_misspelt_name_under_columns_is_refused(tmp_path):
    with pytest.raises(gpuplan.InputError, match="did you mean 'delay_us'"):
        next(
            gpuplan.build(
                network_config(tmp_path, LAW, SITE, POINT), {"network.sites.columns": {"delay": "x"}}
            )
        )


def test_geojson_sites(tmp_path):
    place = {"type": "Point", "coordinates": [8.5, 47.4, 400]}
    features = [
        {"type": "Feature", "id": "007", "geometry": place, "properties": {"kW": 1.234, "note": None}}
    ]
    (tmp_path / "s.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    config = network_config(tmp_path, LAW, SITE, {"lat": [47.4], "lon": [8.5]})
    (instance,) = gpuplan.build(
        config, {"network.sites": {"file": tmp_path / "s.geojson", "columns": {"max_kw": "kW"}}}
    )
    assert (instance.sites["id"][0], instance.sites["x"]) == ("007", instance.points["x"])
    assert instance.sites["max_dbw"] == pytest.approx(10 * np.log10(1234))


def test_the_swiss_files_load(shared):
    folder = shared / "switzerland"
    people = {"x": "x_llc_3035", "y": "y_llc_3035"}
    network = {
        "sites": {
            "file": folder / "antennenstandorte-5g_de.json",
            "defaults": {"height_m": 25, "max_w": 500},
        },
        "points": {"file": folder / "population_2021_1km_CH.csv", "columns": people, "crs": "EPSG:3035"}
        | {"offset": [500, 500], "cell_m": 40_000},
        "terrain": {"files": folder / "CHE_msk_alt.tif", "nodata": "sea"},
        "receiver": {"noise_dbw": -130},
        "propagation": {"model": "p1812", "frequency_mhz": 3600},
    }
    (instance,) = gpuplan.build({"problem": "power", "network": network, "backend": "cpu"})
    total = np.loadtxt(folder / "population_2021_1km_CH.csv", delimiter=",", skiprows=1, usecols=2).sum()
    assert (instance.site_count, instance.crs, instance.points["weight"].sum()) == (9062, "EPSG:2056", total)
    assert len(np.unique(instance.links["point"])) > 0.9 * instance.point_count


def test_srtm_tiles_zipped_plain_and_in_a_vrt(shared, tmp_path):
    zipped = sorted((shared / "uk" / "srtm3").glob("*.hgt.zip"))
    rasterio.shutil.copy(zipped[0], tmp_path / "N55W003.hgt", driver="SRTMHGT")
    rasterio.shutil.copy(zipped[1], tmp_path / "west.vrt", driver="VRT")
    bounds = (320_000, 640_000, 350_000, 660_000)  # across 3 degrees west
    reliefs = [
        read_terrain(TerrainFiles(files=files), "EPSG:27700", bounds, bounds[:2])
        for files in (zipped, [tmp_path / "N55W003.hgt", tmp_path / "west.vrt"])
    ]
    assert np.array_equal(reliefs[0].height_m, reliefs[1].height_m)
    assert reliefs[0].height_m.size < 150_000
    x, y = np.linspace((338_500, 641_000), (349_000, 659_000), 200).T
    with rasterio.open(zipped[0]) as tile:
        nearest_m = np.ravel(
            list(tile.sample(zip(*projection.transformed(x, y, "EPSG:27700", "EPSG:4326"), strict=True)))
        )
    assert np.abs(reliefs[0].heights_m(x, y) - nearest_m).mean() < 4
