"""What a raster's numbers mean, and where it lies."""

import numpy as np
import pyproj
import pytest
from rasterio import Affine

from gpuplan import InputError
from gpuplan.config import TerrainFiles
from gpuplan.core import findings
from gpuplan.network.terrain.reading import read_terrain
from tests.helpers import write_csv
from tests.network.forms import SITES, assert_same_network, built, doubts_of, write_tif

UTM, WEST, NORTH, CELL = "EPSG:32632", 450_000, 5_162_000, 200
GRID = Affine(CELL, 0, WEST, 0, -CELL, NORTH)
DEGREES = Affine(0.004, 0, 8.3, 0, -0.004, 46.7)
ROW, COLUMN = np.indices((100, 100))
HILLS = np.round(900 + 150 * np.sin(COLUMN / 7) * np.cos(ROW / 9)).astype("f4")
COAST = np.where(COLUMN < 50, 2.0 * (50 - COLUMN), 0).astype("f4")


def relief_of(files, working_crs=UTM, corner=(WEST, NORTH), **options):
    """On the very cells of the grid, less a margin of three."""
    west, north = corner
    bounds = (west + 3 * CELL, north - 97 * CELL, west + 97 * CELL, north - 3 * CELL)
    with findings.collected() as found:
        relief = read_terrain(TerrainFiles(files=files, **options), working_crs, bounds, bounds[:2])
    return relief, " ".join(found.doubts)


def read(folder, values, terrain=None, **raster):
    return relief_of(write_tif(folder / "dem.tif", values, GRID, **{"crs": UTM, **raster}), **terrain or {})


def in_colours(packed):
    packed = packed.astype(int)
    return np.array([packed >> 16, packed >> 8 & 255, packed & 255], "u1")


@pytest.mark.parametrize(
    ("values", "raster", "terrain"),
    [
        (HILLS / 0.3048, {"unit": "ft"}, {}),
        (HILLS / 0.3048, {"tags": {"UNITS": "Feet"}}, {}),
        (HILLS * 3937 / 1200, {"unit": "US survey foot"}, {}),
        (HILLS * 3937 / 1200, {"crs": "EPSG:32632+6360"}, {}),
        (HILLS / 0.3048, {}, {"unit": "ft"}),
        (HILLS, {"unit": "ft"}, {"unit": "m"}),
        (HILLS, {"unit": "m a.s.l."}, {}),
        ((HILLS * 100).astype("i4"), {"unit": "cm"}, {}),
        ((HILLS * 10).astype("i2"), {"unit": "decimetres"}, {}),
        (((HILLS - 500) * 4).astype("i2"), {"scale": (0.25, 500)}, {}),
        (((HILLS - 500) * 4).astype("i2"), {"tags": {"scale_factor": 0.25, "add_offset": 500}}, {}),
        (np.array([0 * HILLS, HILLS]), {}, {"band": 2}),
        (in_colours((HILLS + 10_000) * 10), {}, {"colours": "terrain-rgb"}),
        (in_colours((HILLS + 32768) * 256), {}, {"colours": "terrarium"}),
        (HILLS, {"crs": None}, {"crs": UTM}),
    ],
    ids=range(15),
)
def test_heights_come_out_in_metres(tmp_path, values, raster, terrain):
    relief, doubts = read(tmp_path, values, terrain, **raster)
    np.testing.assert_allclose(relief.height_m, HILLS, atol=0.001)
    assert not doubts


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (HILLS * 100, "cannot be metres; set unit"),
        (in_colours((HILLS + 32768) * 256), "set colours"),
        (np.array([HILLS / 5] * 3).astype("u1"), "picture"),
    ],
    ids=range(3),
)
def test_heights_with_no_sure_meaning_are_refused(tmp_path, values, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, values)


@pytest.mark.parametrize(
    ("mark", "dtype"),
    [
        (-32768, "i2"),
        (32767, "i2"),
        (65535, "u2"),
        (9999, "i2"),
        (-9999, "f4"),
        (-99, "i2"),
        (-3.4e38, "f4"),
        (0, "i2"),
    ],
)
def test_an_untagged_void_is_filled_like_a_tagged_one(tmp_path, mark, dtype):
    holed = HILLS.astype(dtype)
    holed[48:52, 38:42] = mark
    tagged, untagged = (
        write_tif(tmp_path / f"{at}.tif", holed, DEGREES, nodata=n) for at, n in enumerate([mark, None])
    )
    (right, _), (found, doubts) = relief_of(tagged), relief_of(untagged)
    assert np.array_equal(found.height_m, right.height_m)
    assert found.height_m.min() >= HILLS.min() - 0.01
    assert "mark voids" in doubts


@pytest.mark.parametrize(
    ("sea_m", "terrain"),
    [
        (0, {"nodata": "sea"}),
        (0, {"zero": "sea"}),
        (-3.0 * (COLUMN - 49), {}),
        (-80.0 * (COLUMN - 49), {"nodata": "sea"}),
        (-0.1 * (COLUMN - 49), {"below_zero": "sea"}),
    ],
    ids=range(5),
)
def test_the_sea_is_level_however_it_is_stored(tmp_path, sea_m, terrain):
    relief, _ = read(tmp_path, np.where(COAST > 0, COAST, sea_m).astype("f4"), terrain)
    assert np.array_equal(relief.is_sea(1), COAST == 0)
    np.testing.assert_allclose(relief.height_m, COAST, atol=1e-4)


@pytest.mark.parametrize(
    ("land_m", "crs", "corner", "terrain"),
    [
        (-6, UTM, (WEST, NORTH), {"nodata": "sea"}),  # a polder
        (-3.0 * (COLUMN - 49), "EPSG:32636", (725_000, 3_500_000), {"nodata": "sea"}),  # by the Dead Sea
        (-3.0 * (COLUMN - 49), UTM, (WEST, NORTH), {"below_zero": "land"}),
        (0, UTM, (WEST, NORTH), {"nodata": "sea", "zero": "land"}),
    ],
    ids=range(4),
)
def test_low_land_stays_land(tmp_path, land_m, crs, corner, terrain):
    values = np.where(COAST > 0, COAST, land_m).astype("f4")
    path = write_tif(tmp_path / "dem.tif", values, Affine(CELL, 0, corner[0], 0, -CELL, corner[1]), crs)
    relief, doubts = relief_of(path, crs, corner, **terrain)
    np.testing.assert_allclose(relief.height_m, values, atol=1e-3)
    assert (relief.is_sea(1).any(), doubts) == (False, "")


def test_a_flat_at_zero_is_land_unless_the_config_speaks_of_sea(tmp_path):
    relief, doubts = read(tmp_path, COAST)
    assert not relief.is_sea(1).any()
    assert "zero: sea or land settles it" in doubts


def test_a_void_in_the_hills_is_never_sea(tmp_path):
    holed = HILLS.copy()
    holed[:4, 20:26] = holed[40:60, 40:60] = np.nan
    relief, _ = read(tmp_path, holed, {"nodata": "sea"})
    assert not relief.is_sea(1)[np.isfinite(relief.height_m)].any()
    assert np.abs(relief.height_m - HILLS)[:4].max() < 40
    assert np.isnan(relief.height_m[45:55, 45:55]).all()


def with_clutter(folder, codes, clutter=None, **raster):
    cover = write_tif(folder / "cover.tif", np.resize(codes, (100, 100)), GRID, UTM, **raster)
    relief, doubts = read(folder, HILLS, {"clutter": {"files": cover, **(clutter or {})}})
    return relief.clutter_m.ravel()[: len(codes)].tolist(), doubts


@pytest.mark.parametrize(
    ("codes", "legend", "metres"),
    [
        ([10, 30, 50, 80, 95], "worldcover", [15, 0, 15, 0, 15]),
        ([111, 112, 121, 124, 142, 211, 312, 523], "corine", [15, 10, 15, 10, 10, 0, 15, 0]),
        ([11, 21, 23, 24, 42, 82, 90], "nlcd", [0, 10, 10, 15, 15, 0, 0]),
    ],
)
def test_land_cover_is_known_by_its_codes(tmp_path, codes, legend, metres):
    assert with_clutter(tmp_path, np.uint16(codes), {"classes": legend}) == (metres, "")
    found, doubts = with_clutter(tmp_path, np.uint16(codes))
    assert found == metres
    assert f"classes of {legend}" in doubts


def test_classes_that_cannot_be_told_from_heights(tmp_path):
    counted = np.uint8([1, 2, 12, 23, 25, 44])
    assert with_clutter(tmp_path, counted, {"classes": "corine"})[0] == [15, 10, 0, 15, 15, 0]
    assert "look like land-cover classes" in with_clutter(tmp_path, counted)[1]
    assert with_clutter(tmp_path, np.uint8([0, 10, 15, 20])) == ([0, 10, 15, 20], "")
    assert with_clutter(tmp_path, np.uint8([10, 30, 80]), {"classes": "none"}) == ([10, 30, 80], "")
    assert with_clutter(tmp_path, np.uint8([0, 50]), unit="ft")[0] == pytest.approx([0, 15.24])
    assert with_clutter(tmp_path, np.uint8([1, 2]), {"classes": {1: 7.5, 2: 0}})[0] == [7.5, 0]
    with pytest.raises(InputError, match="the class 2"):
        with_clutter(tmp_path, np.uint8([1, 2]), {"classes": {1: 7.5}})
    with pytest.raises(InputError, match="surface model"):
        with_clutter(tmp_path, HILLS.ravel())


def slope(x, y):
    return 500 + (x - WEST) / 100 + (NORTH - y) / 50


def write_slope(path, transform, crs=UTM, size=100, plus=0):
    a, b, c, d, e, f = transform[:6]
    row, column = np.indices((size, size)) + 0.5
    places = a * column + b * row + c, d * column + e * row + f
    heights = slope(*pyproj.Transformer.from_crs(crs, UTM, always_xy=True).transform(*places)) + plus
    return write_tif(path, heights.astype("f4"), transform, crs)


def error_m(relief):
    x, y = np.meshgrid(WEST + np.linspace(2000, 18_000, 30), NORTH - np.linspace(2000, 18_000, 30))
    return np.abs(relief.heights_m(x, y) - slope(x, y))


@pytest.mark.parametrize(
    "transform",
    [
        Affine(CELL, 0, WEST, 0, CELL, NORTH - 20_000),
        Affine(-CELL, 0, WEST + 20_000, 0, -CELL, NORTH),
        Affine(0, CELL, WEST, -CELL, 0, NORTH),
        Affine(320, 240, WEST - 18_000, 240, -320, NORTH - 6000),
    ],
    ids=["south up", "east to west", "transposed", "rotated"],
)
def test_a_grid_may_lie_any_way_round(tmp_path, transform):
    assert error_m(relief_of(write_slope(tmp_path / "dem.tif", transform))[0]).max() < 0.01


def test_tiles_may_differ_in_crs_and_resolution(tmp_path):
    coarse = write_slope(tmp_path / "a.tif", Affine(0.01, 0, 8, 0, -0.01, 47), "EPSG:4326", plus=5)
    fine = write_slope(tmp_path / "b.tif", GRID, size=50)
    write_tif(tmp_path / "0.tif", HILLS, Affine(30, 0, 500_000, 0, -30, 4_000_000), "EPSG:32611")
    for files in ([fine, coarse], tmp_path / "*.tif"):
        relief, doubts = relief_of(files)
        assert (relief.mesh.cell_east, doubts) == (CELL, "")
        assert error_m(relief)[[0, -1], [0, -1]] == pytest.approx([0, 5], abs=0.5)
    assert "b.tif: it is finer than a.tif" in relief_of([coarse, fine])[1]
    assert "differ by about 300 m" in relief_of([fine, write_slope(tmp_path / "c.tif", GRID, plus=300)])[1]


def test_a_collar_of_zeros_gives_way_to_the_next_tile(tmp_path):
    halves = [np.where(half, HILLS, 0) for half in (COLUMN < 60, COLUMN > 40)]
    files = [write_tif(tmp_path / f"{at}.tif", half, GRID, UTM) for at, half in enumerate(halves)]
    np.testing.assert_allclose(relief_of(files)[0].height_m, HILLS, atol=0.001)


def network_at(folder, lon, west):
    """The usual network with its meridian of 8.5 degrees moved to `lon`, on rasters that start at `west`."""
    sites = write_csv(folder / "s.csv", **SITES | {"lon": np.add(SITES["lon"], lon - 8.5)})
    grid, people = Affine(0.004, 0, west, 0, -0.004, 46.7), np.zeros((100, 100), "f4")
    people[40:60:7, 30:70:9] = 5
    points = {
        "file": write_tif(folder / "people.tif", people, grid),
        "bounds": [lon - 0.15, 46.4, lon + 0.15, 46.6],
    }
    heights = np.where(np.abs(COLUMN - 49.5) < 1, 900, HILLS)  # nothing is interpolated across 180
    crs = f"+proj=tmerc +lon_0={lon} +x_0=500000 +datum=WGS84"
    return built(
        folder, crs=crs, sites=sites, points=points, terrain=write_tif(folder / "dem.tif", heights, grid)
    )


@pytest.mark.parametrize(("lon", "west"), [(-72, 287.8), (180, 179.8), (180, -180.2), (0, 359.8), (0, -0.2)])
def test_longitudes_may_count_on_past_180(tmp_path, lon, west):
    found, right = network_at(tmp_path, lon, west), network_at(tmp_path, 8.5, 8.3)
    assert found.points["weight"].sum() == 75
    np.testing.assert_allclose(*(np.sort(one.links["loss_db"]) for one in (found, right)), atol=0.05)


def test_degrees_without_a_crs(tmp_path):
    bare, right = (
        write_tif(tmp_path / f"{at}.tif", HILLS, DEGREES, crs) for at, crs in enumerate([None, "EPSG:4326"])
    )
    assert_same_network(built(tmp_path, terrain=bare), built(tmp_path, terrain=right))
    assert "taken to be in degrees" in doubts_of(tmp_path, terrain=bare)


@pytest.mark.parametrize(
    ("raster", "options", "km2"),
    [
        ({"unit": "people/km2"}, {}, 1),
        ({"unit": "Persons per square kilometer"}, {}, 1),
        ({"unit": "km-2"}, {}, 1),
        ({"tags": {"units": "inhabitants/km²"}}, {}, 1),
        ({"tags": {"long_name": "Population density (people per sq km)"}}, {}, 1),
        ({"unit": "people per hectare"}, {}, 0.01),
        ({"unit": "persons/sq mi"}, {}, 1.609344**2),
        ({}, {"unit": "per-m2"}, 1e-6),
    ],
)
@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857"])
def test_a_density_is_multiplied_by_the_true_area(tmp_path, raster, options, km2, crs):
    to_crs = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True)
    (west, east), (south, north) = to_crs.transform([8.4, 8.6], [46.4, 46.6])
    grid = Affine((east - west) / 4, 0, west, 0, (south - north) / 4, north)
    people = write_tif(tmp_path / "p.tif", np.full((4, 4), 7, "f4"), grid, crs, **raster)
    area_m2, _ = pyproj.Geod(ellps="WGS84").polygon_area_perimeter(
        [8.4, 8.6, 8.6, 8.4], [46.4, 46.4, 46.6, 46.6]
    )
    total = built(tmp_path, points={"file": people, **options}).points["weight"].sum()
    assert total == pytest.approx(7 * area_m2 / 1e6 / km2, rel=1e-4)


def test_counts_of_people_in_tiles_that_overlap_and_have_untagged_voids(tmp_path):
    counts = np.ones((10, 10), "f4")
    counts[0] = -200
    write_tif(tmp_path / "density-a.tif", counts, GRID, UTM)
    write_tif(tmp_path / "density-b.tif", 3 * np.ones((10, 15), "f4"), GRID, UTM)
    files = str(tmp_path / "density-*.tif")
    assert built(tmp_path, points=files).points["weight"].sum() == 90 + 3 * 60
    assert "called a density" in doubts_of(tmp_path, points=files)
    assert "density, but" not in doubts_of(tmp_path, points={"file": files, "unit": "people"})
