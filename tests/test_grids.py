import numpy as np
import pytest
import rasterio
import xarray

import gpuplan
from gpuplan import grids
from tests.helpers import network_config, retune, write_csv, write_raster


def planned(folder, backend="cpu", **overrides):
    """A network over hills, whose points are the centres of its grid's cells."""
    random = np.random.default_rng(2)
    hills = random.uniform(0, 90, (50, 60)).astype("f4")
    x, y = random.uniform((400e3, 300e3), (437e3, 321e3), (9, 2)).T
    sites = {"x": x, "y": y, "height_m": [60] * 9, "max_dbw": random.uniform(10, 30, 9), "delay_us": x % 40}
    network = {"terrain": write_raster(folder / "dem.tif", hills, 390e3, 335e3, 1000), "crs": "EPSG:27700"}
    network["foreign"] = write_csv(folder / "foreign.csv", x=[395e3], y=[330e3], height_m=[50], max_dbw=[15])
    model = {"model": "p1812", "frequency_mhz": 600, "interference_time_percent": 1}
    config = network_config(folder, model, sites, {"x": [0]}, backend, -128, **network)
    config["network"]["points"] = {"grid": [37, 21], "bounds": [400e3, 300e3, 437e3, 321e3]}
    gpuplan.run(
        {**config, "rules": {"guard_us": 30}, "search": {"sweeps": 2}, "grid": {"cell_m": 1000}}, overrides
    )
    return gpuplan.read_result(folder / "results" / "config.h5")


@pytest.mark.parametrize(("servers", "tile"), [(4, 10**6), (1, 80), (8, 25)])
def test_the_grid_agrees_with_the_scorer_whatever_the_tiles(tmp_path, device, monkeypatch, servers, tile):
    monkeypatch.setattr(grids, "_MOST_TILE_CELLS", tile)
    result = planned(tmp_path, device.backend, **{"rules.servers": servers})
    layers = result.grid.read()
    assert 0.1 < layers["covered"].mean() < 0.99
    np.testing.assert_allclose(layers["sinr_db"].ravel(), result.points["sinr_db"], atol=1e-4)
    for name in ("covered", "server"):
        assert np.array_equal(layers[name].ravel(), result.points[name])


@pytest.mark.parametrize(
    "rules",
    [
        {"system": "dvb-t-2k", "receiver": "rooftop", "sir_db": 10},
        {"symbol_us": 100, "sigma_db": 4, "sir_db": 16, "servers": 8, "location_percent": 70},
        {"symbol_us": 100},
        {"symbol_us": 100, "sync": "strongest"},
        {"symbol_us": 100, "sync": "first", "sigma_db": 3, "sir_db": 12},
    ],
)
def test_the_grid_agrees_with_the_scorer_under_the_planners_rule(tmp_path, device, monkeypatch, rules):
    retune(monkeypatch, "power", 1)
    rules = {f"rules.{key}": rule for key, rule in {**rules, "delay_range_us": 20}.items()}
    result = planned(tmp_path, device.backend, verify=False, **rules)
    layers = result.grid.read()
    assert result.plan["added_delay_us"].any()
    assert 0.05 < layers["covered"].mean() < 0.995
    assert layers.keys() - {"probability"} == {"sinr_db", "covered", "server", "field_dbuv_m"}
    assert ("probability" in layers) == (result.config["rules"]["sigma_db"] > 0)
    for name, layer in layers.items():
        np.testing.assert_allclose(layer.ravel(), result.points[name], atol=1e-4)


@pytest.mark.parametrize(("sigma_db", "more"), [(0, ()), (4, ("probability", "field_dbuv_m"))])
def test_a_geotiff_gains_bands_only_with_probabilities(tmp_path, sigma_db, more):
    result = planned(tmp_path, **{"rules.sigma_db": sigma_db})
    gpuplan.export(result, tmp_path / "grid.tif")
    with rasterio.open(tmp_path / "grid.tif") as raster:
        assert raster.descriptions == ("sinr_db", "covered", "server", *more)
        for band, name in enumerate(more, 4):
            np.testing.assert_allclose(raster.read(band).ravel(), result.points[name], atol=1e-4)


def test_grids_open_in_place_in_xarray_and_gdal(tmp_path):
    result = planned(tmp_path)
    for name in ("grid.h5", "grid.tif"):
        gpuplan.export(result, tmp_path / name)
    stored = tmp_path / "results" / "config.h5"
    x, y, sinr_db = (result.points[name][100] for name in ("x", "y", "sinr_db"))
    for path, group in ((stored, "grid"), (tmp_path / "grid.h5", None)):
        with xarray.open_dataset(path, group=group, engine="h5netcdf", decode_coords="all") as grid:
            assert grid.sinr_db.sel(x=x, y=y) == pytest.approx(sinr_db, abs=1e-4)
            assert "British National Grid" in grid.sinr_db.coords["crs"].attrs["crs_wkt"]
    for name in (
        f'NETCDF:"{stored}":/grid/sinr_db',
        f'NETCDF:"{tmp_path / "grid.h5"}":sinr_db',
        tmp_path / "grid.tif",
    ):
        with rasterio.open(name) as raster:
            assert (raster.crs.to_epsg(), tuple(raster.bounds)) == (27700, (400e3, 300e3, 437e3, 321e3))
            assert raster.read(1)[raster.index(x, y)] == pytest.approx(sinr_db, abs=1e-4)


def test_a_grid_may_reach_beyond_the_points(tmp_path):
    result = planned(tmp_path, **{"grid.bounds": [391e3, 290e3, 445e3, 330e3]})
    sinr_db = result.grid.read()["sinr_db"]
    assert sinr_db.shape == (40, 54)
    np.testing.assert_allclose(sinr_db[9:30, 9:46].ravel(), result.points["sinr_db"], atol=0.01)
    assert np.array_equal(result.grid.read(every=7)["sinr_db"], sinr_db[::7, ::7])


def test_a_grid_that_fails_loses_no_plan(tmp_path):
    with pytest.raises(gpuplan.InputError, match="no height"):
        planned(tmp_path, **{"grid.bounds": [300e3, 290e3, 445e3, 330e3]})
    assert gpuplan.read_result(tmp_path / "results" / "config.h5").feasible
