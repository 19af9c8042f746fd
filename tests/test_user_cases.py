"""What trips people up in coverage tools, a test for each."""

import logging

import numpy as np
import pyproj
import pytest
import rasterio

import gpuplan
from gpuplan import InputError
from tests.helpers import build_network, network_config, write_raster

P1812 = {"model": "p1812", "frequency_mhz": 600}
FREE_SPACE = {"model": "free-space", "frequency_mhz": 600}
MAST = {"height_m": [40], "max_dbw": [30]}
ORIGIN = {"x": [0], "y": [0], **MAST}
ROW, COLUMN = np.indices((200, 200)) + 0.5
HILLS = (300 + 150 * np.sin(COLUMN / 9) * np.cos(ROW / 13)).astype("f4")
RIDGE = np.where(np.abs(COLUMN - 130) < 4, 600, 50).astype("f4")


def losses(*arguments, **keys):
    return build_network(*arguments, **keys).links["loss_db"]


def east_and_west(folder, lat, lon, heights=RIDGE, **keys):
    """The losses 0.3 degrees east and west of a site in the middle of a raster one degree square."""
    terrain = write_raster(folder / "dem.tif", heights, lon - 0.5, lat + 0.5, 0.005, "EPSG:4326")
    points = {"lat": [lat, lat], "lon": [lon + 0.3, lon - 0.3]}
    return losses(folder, P1812, {"lat": [lat], "lon": [lon], **MAST}, points, terrain=terrain, **keys)


def on_plane(folder, heights=HILLS, sites=ORIGIN, points=None, nodata=None, **keys):
    """Over 20 km square of terrain, with the origin at the centre of cell 100, 20."""
    files = write_raster(folder / "dem.tif", heights, -2050, 10_050, 100, nodata=nodata)
    terrain = {"files": files, **keys.pop("terrain", {})}
    return losses(
        folder, keys.pop("model", P1812), sites, points or {"x": [15_000], "y": [0]}, terrain=terrain, **keys
    )


def write_msi(path, horizontal_db, vertical_db):
    cuts = {"HORIZONTAL": horizontal_db, "VERTICAL": vertical_db}
    lines = [
        f"{name} 360\n" + "".join(f"{a} {db}\n" for a, db in enumerate(cut)) for name, cut in cuts.items()
    ]
    path.write_text("NAME test\n" + "".join(lines))
    return path.name


OFF_AXIS = np.minimum(np.arange(360), 360 - np.arange(360))


@pytest.mark.parametrize(("lat", "lon"), [(-33.5, 151.5), (45.5, -110.5)])
def test_every_hemisphere_reads_the_right_terrain(tmp_path, device, lat, lon):
    behind_ridge_db, open_db = east_and_west(tmp_path, lat, lon, backend=device.backend)
    assert behind_ridge_db > open_db + 25


def test_longitude_zero_is_no_special_place(tmp_path):
    np.testing.assert_allclose(
        east_and_west(tmp_path, 51, 0.1, HILLS), east_and_west(tmp_path, 51, 24.1, HILLS), atol=0.01
    )


def test_a_longitude_beyond_180_is_wrapped(tmp_path):
    points = {"lat": [22.3], "lon": [114.2]}
    wrapped, plain = (
        losses(tmp_path, FREE_SPACE, {"lat": [22], "lon": [lon], **MAST}, points) for lon in (-246, 114)
    )
    assert wrapped == plain


def test_terrain_is_joined_across_longitude_180(tmp_path):
    tiles = [
        write_raster(tmp_path / "west.tif", RIDGE[:, :100], 179.5, -16.5, 0.005, "EPSG:4326"),
        write_raster(tmp_path / "east.tif", RIDGE[:, 100:], -180, -16.5, 0.005, "EPSG:4326"),
    ]
    points = {"lat": [-17, -17], "lon": [-179.7, 179.7]}
    found_db = losses(tmp_path, P1812, {"lat": [-17], "lon": [180], **MAST}, points, terrain=tiles)
    np.testing.assert_allclose(found_db, east_and_west(tmp_path, -17, 12), atol=0.5)


@pytest.mark.parametrize(
    ("site", "point", "crs", "cause"),
    [
        ({"lat": [151.2], "lon": [-33.9]}, {"lat": [-33.8], "lon": [151.2]}, None, "swapped"),
        ({"lat": [-3.2], "lon": [55.9]}, {"lat": [55.8], "lon": [-3.1]}, None, "swapped"),
        ({"lat": [55.9], "lon": [-3.2]}, {"lat": [-3.1], "lon": [55.8]}, None, "swapped"),
        ({"lat": [-3.2], "lon": [55.9]}, {"lat": [-3.1], "lon": [55.8]}, "EPSG:27700", "swapped"),
        ({"lat": [673_000], "lon": [325_000]}, {"lat": [55.8], "lon": [-3.1]}, None, "metres"),
        ({"x": [-3.2], "y": [55.9]}, {"x": [325_000], "y": [673_000]}, "EPSG:27700", "degrees"),
        ({"lat": [55.9], "lon": [-3.2]}, {"lat": [55.8], "lon": [-3.1]}, "EPSG:3857", "distorts distances"),
    ],
)
def test_mixed_up_coordinates_are_refused_with_the_cause(tmp_path, site, point, crs, cause):
    with pytest.raises(InputError, match=cause):
        losses(tmp_path, FREE_SPACE, {**site, **MAST}, point, crs=crs)


def test_swapped_coordinates_are_told_by_the_terrain(tmp_path):
    terrain = write_raster(tmp_path / "dem.tif", HILLS, 8, 47, 0.005, "EPSG:4326")
    with pytest.raises(InputError, match="swapped"):
        losses(
            tmp_path,
            P1812,
            {"lat": [8.5], "lon": [46.5], **MAST},
            {"lat": [8.6], "lon": [46.5]},
            terrain=terrain,
        )


def test_a_missing_tile_is_named(tmp_path, device):
    terrain = write_raster(tmp_path / "dem.tif", HILLS, -4, 56, 0.005, "EPSG:4326")
    sites, points = {"lat": [55.5], "lon": [-3.5], **MAST}, {"lat": [55.5], "lon": [-2.5]}
    with pytest.raises(InputError, match="tile N55W003"):
        losses(tmp_path, P1812, sites, points, device.backend, terrain=terrain)


def test_nodata_is_never_a_height(tmp_path, caplog):
    caplog.set_level(logging.INFO, "gpuplan")
    level = np.full((200, 200), 500, "i2")
    holed, drowned = level.copy(), level.copy()
    holed[99:102, 90:93] = drowned[:, 100:] = 32767
    assert on_plane(tmp_path, holed, nodata=32767) == pytest.approx(on_plane(tmp_path, level), abs=1e-3)
    assert "9 in voids were filled, and 0.0 % are sea" in caplog.text
    with pytest.raises(InputError, match="no height at x"):
        on_plane(tmp_path, drowned, nodata=32767)
    on_land = np.arange(151) < 80
    typed_db = gpuplan.p1812_loss_db(np.arange(151) / 10, 500 * on_land, zone=1 + 3 * on_land, tx_height_m=40)
    assert on_plane(tmp_path, drowned, nodata=32767, terrain={"nodata": "sea"}) == pytest.approx(
        typed_db - 2.15, abs=0.01
    )
    assert "47.1 % are sea" in caplog.text


def test_oblong_pixels_and_seams_leave_no_trace(tmp_path):
    sites, points = (
        {"lat": [55.52], "lon": [-3.6], **MAST},
        {"lat": [55.4, 55.6, 55.7], "lon": [-2.6, -2.9, -2.4]},
    )
    cell = (0.01, 0.005)
    whole = write_raster(tmp_path / "whole.tif", HILLS, -4, 56, cell, "EPSG:4326")
    write_raster(tmp_path / "tile-a.tif", HILLS[:, :100], -4, 56, cell, "EPSG:4326")
    write_raster(tmp_path / "tile-b.tif", HILLS[:, 100:], -3, 56, cell, "EPSG:4326")
    tiled_db = losses(tmp_path, P1812, sites, points, terrain=str(tmp_path / "tile-*.tif"))
    np.testing.assert_allclose(tiled_db, losses(tmp_path, P1812, sites, points, terrain=whole), atol=1e-3)
    stretched = write_raster(tmp_path / "oblong.tif", HILLS[1::3], -2050, 10_050, (100, 300))
    oblong_db = losses(
        tmp_path, {**P1812, "step_m": 100}, ORIGIN, {"x": [15_000], "y": [0]}, terrain=stretched
    )
    assert oblong_db == pytest.approx(on_plane(tmp_path), abs=1e-3)


def planned(folder, sir_db=60):
    sites = {"x": [401_100, 408_900], "y": [302_100, 306_300], "max_dbw": [30, 30]}
    points = {"x": [400_000, 410_000], "y": [300_000, 307_000]}
    config = network_config(folder, FREE_SPACE, sites, points, noise_dbw=-130, crs="EPSG:27700")
    config["network"]["sites"] = {
        "file": config["network"]["sites"],
        "defaults": {"fixed": 1, "current_dbw": 30},
    }
    config |= {"grid": {"cell_m": 200}, "search": {"sweeps": 1}, "rules": {"sir_db": sir_db}}
    gpuplan.run({**config, "output": str(folder / f"at-{sir_db}")})
    return gpuplan.read_result(folder / f"at-{sir_db}" / "config.h5")


def test_an_exported_grid_has_each_transmitter_in_its_pixel(tmp_path):
    result = planned(tmp_path)
    gpuplan.export(result, tmp_path / "grid.tif")
    with rasterio.open(tmp_path / "grid.tif") as raster:
        assert (raster.crs.to_epsg(), raster.transform.e) == (27700, -200)
        brightest = np.argsort(raster.read(1), axis=None)[-2:]
        centres = {raster.xy(*divmod(cell, raster.width)) for cell in brightest}
    assert centres == {(401_100, 302_100), (408_900, 306_300)}


def test_lowering_the_threshold_only_adds_coverage(tmp_path):
    strict, lenient = (planned(tmp_path, sir_db).grid.read()["covered"] for sir_db in (70, 66))
    assert (lenient >= strict).all()
    assert lenient.sum() > strict.sum() > 0


def test_heights_above_ground_and_above_sea_agree(tmp_path):
    from_sea = {**ORIGIN, "ground_m": [0], "height_m": [HILLS[100, 20] + 40]}
    assert on_plane(tmp_path, sites=from_sea) == pytest.approx(on_plane(tmp_path), abs=1e-3)


def test_each_site_differs_from_omnidirectional_by_its_own_pattern(tmp_path, device):
    beams = [np.minimum(OFF_AXIS / 2, 30), np.arange(360) / 20]
    files = [write_msi(tmp_path / f"{at}.msi", beam, [0] * 360) for at, beam in enumerate(beams)]
    sites = {
        "x": [0] * 3,
        "y": [0] * 3,
        "max_dbw": [30] * 3,
        "antenna": ["", *files],
        "azimuth_deg": [0, 70, 200],
    }
    bearing = np.arange(3, 360, 10)
    points = {"x": 5000 * np.sin(np.radians(bearing)), "y": 5000 * np.cos(np.radians(bearing))}
    omni_db, first_db, second_db = losses(tmp_path, FREE_SPACE, sites, points, device.backend).reshape(3, -1)
    np.testing.assert_allclose(first_db - omni_db, beams[0][(bearing - 70) % 360], atol=1e-3)
    np.testing.assert_allclose(second_db - omni_db, beams[1][(bearing - 200) % 360], atol=1e-3)


def test_downtilt_lowers_the_front_lobe_and_raises_the_back(tmp_path, device):
    antenna = write_msi(tmp_path / "a.msi", [0] * 360, np.minimum(OFF_AXIS, 40))
    mast_m = 10 + 1000 * np.tan(np.radians(5))
    sites = {
        "x": [0, 0],
        "y": [0, 0],
        "max_dbw": [30, 30],
        "height_m": [mast_m] * 2,
        "antenna": ["", antenna],
    }
    sites |= {"azimuth_deg": [90, 90], "tilt_deg": [5, 5]}
    loss_db = losses(tmp_path, FREE_SPACE, sites, {"x": [1000, -1000, 0], "y": [0, 0, 1000]}, device.backend)
    np.testing.assert_allclose(loss_db[3:] - loss_db[:3], [0, 10, 5], atol=0.03)


def test_units_of_power_agree(tmp_path):
    point = {"x": [1000], "y": [0]}
    for name, value in {"max_w": 2000, "max_kw": 2, "max_dbw": 33.0103, "max_dbm": 63.0103}.items():
        instance = build_network(tmp_path, FREE_SPACE, {"x": [0], "y": [0], name: [value]}, point)
        assert instance.sites["max_dbw"] == pytest.approx(33.0103)
    isotropic_db = 32.4478 + 20 * np.log10(600)
    assert instance.links["loss_db"] == pytest.approx(isotropic_db - 2.15, abs=1e-3)
    in_dbd, in_dbi = (
        losses(tmp_path, FREE_SPACE, ORIGIN, point, receiver=gain)
        for gain in ({"gain_dbd": 7}, {"gain_dbi": 9.15})
    )
    assert in_dbd == pytest.approx(in_dbi)


def test_a_path_at_71_north_has_a_finite_loss(tmp_path, device):
    loss_db = east_and_west(tmp_path, 71, 25.5, backend=device.backend)
    assert len(loss_db) == 2
    assert (loss_db > 100).all()
    assert (loss_db < 200).all()


@pytest.mark.parametrize(
    "settings", [{}, {"time_percent": 10, "polarization": "vertical", "location_percent": 95}]
)
def test_rasters_give_the_loss_of_the_typed_profile(tmp_path, device, settings):
    clutter_m = (COLUMN % 7 * 4).astype("f4")
    clutter = write_raster(tmp_path / "clutter.tif", clutter_m, -2050, 10_050, 100)
    model = {**P1812, **settings, "interference_time_percent": 1}
    terrain = {"files": write_raster(tmp_path / "dem.tif", HILLS, -2050, 10_050, 100), "clutter": clutter}
    links = build_network(
        tmp_path, model, ORIGIN, {"x": [15_000], "y": [0]}, device.backend, terrain=terrain
    ).links
    path = {
        "distance_km": np.arange(151) / 10,
        "height_m": HILLS[100, 20:171],
        "clutter_m": clutter_m[100, 20:171],
    }
    for column, percent in (("loss_db", {}), ("interference_loss_db", {"time_percent": 1})):
        typed_db = gpuplan.p1812_loss_db(**path, **settings | percent, tx_height_m=40)
        assert links[column] == pytest.approx(typed_db - 2.15, abs=0.002)


@pytest.mark.parametrize(
    "model", [P1812, FREE_SPACE, {"model": "power-law", "exponent": 4}, {**P1812, "model": "hata"}]
)
def test_no_link_gains_power(tmp_path, device, model):
    points, sites = {"x": [0, 0.2, 3, 40], "y": [0] * 4}, {**ORIGIN, "height_m": [10]}
    keys = {"model": model, "backend": device.backend, "receiver": {"gain_dbi": 40}}
    loss_db = on_plane(tmp_path, sites=sites, points=points, **keys)
    assert len(loss_db) == 4
    assert (loss_db >= 0).all()


def test_a_single_link_equals_its_entry_in_the_matrix(tmp_path, device):
    x, y = np.random.default_rng(1).uniform((-1000, -8000), (16_000, 8000), (24, 2)).T
    sites = {"x": x[:3], "y": y[:3], "height_m": [20, 50, 90], "max_dbw": [30] * 3}
    matrix_db = on_plane(
        tmp_path, sites=sites, points={"x": x[3:], "y": y[3:]}, backend=device.backend
    ).reshape(3, 21)
    for site, point in ((0, 0), (1, 20), (2, 7)):
        one_site = {name: [values[site]] for name, values in sites.items()}
        single_db = on_plane(tmp_path, sites=one_site, points={"x": [x[3 + point]], "y": [y[3 + point]]})
        assert single_db == pytest.approx(matrix_db[site, point], abs=0.005)


def test_bearings_are_from_true_north(tmp_path):
    # Twelve degrees from the zone's meridian, grid north is some ten degrees off.
    bearing = np.array([0, 4, 6, 94, 356])
    lon, lat, _ = pyproj.Geod(ellps="WGS84").fwd([27] * 5, [60] * 5, bearing, [5000] * 5)
    beam = write_msi(tmp_path / "a.msi", OFF_AXIS / 10, [0] * 360)
    sites = {"lat": [60, 60], "lon": [27, 27], "max_dbw": [30, 30], "antenna": ["", beam]}
    links = build_network(tmp_path, FREE_SPACE, sites, {"lat": lat, "lon": lon}, crs="EPSG:32633").links
    assert links["direction"][:5].tolist() == [0, 0, 1, 9, 0]
    np.testing.assert_allclose(links["loss_db"][5:] - links["loss_db"][:5], OFF_AXIS[bearing] / 10, atol=0.01)


def test_the_plan_does_not_depend_on_the_number_of_threads():
    config = {"problem": "power", "generate": {"sites": 12, "points": 500, "cell_m": 9000}, "backend": "cpu"}
    plans = []
    for threads in (1, 2, 5):
        (instance,) = gpuplan.build({**config, "threads": threads})
        plans.append(
            gpuplan.anneal(instance, search={"sweeps": 40}, backend="cpu", threads=threads).plan["erp_dbw"]
        )
    assert np.array_equal(plans[0], plans[1])
    assert np.array_equal(plans[0], plans[2])
