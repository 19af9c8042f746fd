"""Systems of coordinates that are mirrored or not in metres, the poles, and longitude 180."""

import numpy as np
import pyproj
import pytest
import rasterio
import shapely

import gpuplan
from tests.helpers import write_csv
from tests.network.forms import PEOPLE, built, config_of, doubts_of, write_layer, write_tif

ACROSS_180 = {
    "id": ["A"],
    "lat": [-17],
    "lon": [179.95],
    "height_m": [40],
    "max_w": [2000],
    "network": ["Fiji"],
}
ON_BOTH_SIDES = {"lat": [-17, -17, -19], "lon": [179.9, -179.9, 179.9], "weight": [100, 900, 5]}


def in_crs(path, crs, lat, lon, **columns):
    x, y = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform(lon, lat)
    return {"file": write_csv(path, x=x, y=y, **columns), "crs": crs}


@pytest.mark.parametrize(
    ("crs", "lat", "lon"), [("EPSG:2065", 50, 15), ("EPSG:5513", 50, 15), ("EPSG:2053", -26, 29)]
)
@pytest.mark.parametrize("is_the_networks", [False, True])
def test_bearings_hold_where_the_axes_run_south_and_west(tmp_path, crs, lat, lon, is_the_networks):
    sites = in_crs(tmp_path / "s.csv", crs, [lat], [lon], max_w=[100])
    around = [lat + 0.1, lat, lat - 0.1, lat], [lon, lon + 0.1, lon, lon - 0.1]
    points = in_crs(tmp_path / "p.csv", crs, *around, weight=[1] * 4)
    links = built(tmp_path, sites=sites, points=points, crs=crs if is_the_networks else None).links
    assert links["direction"][np.argsort(links["point"])].tolist() == [0, 9, 18, 27]


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:32632", "+proj=utm +zone=32 +datum=WGS84 +units=ft"])
def test_an_offset_is_in_metres(tmp_path, crs):
    points = in_crs(tmp_path / "p.csv", crs, **PEOPLE)
    still, moved = (built(tmp_path, points=points | {"offset": by}).points for by in ([0, 0], [300, -500]))
    assert moved["x"] - still["x"] == pytest.approx(300, abs=6)
    assert moved["y"] - still["y"] == pytest.approx(-500, abs=6)


@pytest.mark.parametrize("west", [179.5, -180.5])
def test_an_area_past_180_holds_the_people_on_both_sides(tmp_path, west):
    area = write_layer(tmp_path / "area.geojson", {"name": ["Fiji"]}, [shapely.box(west, -18, west + 1, -16)])
    sites, points = (
        write_csv(tmp_path / "s.csv", **ACROSS_180),
        write_csv(tmp_path / "p.csv", **ON_BOTH_SIDES),
    )
    (found,) = gpuplan.check(config_of(tmp_path, sites=sites, points=points, licence_areas=area))
    assert (found.error, found.people) == (None, 1000)


def test_a_border_takes_the_short_way_across_180(tmp_path):
    line = shapely.LineString([(179.8, -17.3), (-179.8, -17.3)])
    border = {"file": write_layer(tmp_path / "border.geojson", {"name": ["b"]}, [line]), "over_today_db": 0}
    sites, points = (
        write_csv(tmp_path / "s.csv", **ACROSS_180),
        write_csv(tmp_path / "p.csv", **ON_BOTH_SIDES),
    )
    found = built(tmp_path, sites=sites, points=points, protected=border).points
    assert np.ptp(found["x"][found["weight"] == 0]) == pytest.approx(42_500, abs=1500)


def test_a_network_may_lie_at_the_pole(tmp_path):
    sites = write_csv(tmp_path / "s.csv", lat=[89.9], lon=[40], max_w=[100])
    points = write_csv(tmp_path / "p.csv", lat=[89.9, 89.95], lon=[-40, -41], weight=[1, 1])
    links = built(tmp_path, sites=sites, points=points).links
    metres = pyproj.Geod(ellps="WGS84").inv(40, 89.9, -40, 89.9)[2]
    assert links["delay_us"][links["point"] == 0] == pytest.approx(metres / 299.79, rel=0.01)


def test_where_most_sites_have_slipped_the_doubt_blames_those(tmp_path):
    sites = {"id": list("ABCD"), "x": [4510, 4520, 4530, 452_000], "y": [5_150_000] * 4, "max_w": [100] * 4}
    points = write_csv(tmp_path / "p.csv", x=[451_000, 453_000], y=[5_150_000] * 2, weight=[1, 1])
    doubts = doubts_of(tmp_path, sites=write_csv(tmp_path / "s.csv", **sites), points=points)
    assert "far from the people: 3 sites; 'A'" in doubts


def test_heights_come_from_the_band_that_is_named_after_them(tmp_path):
    heights = np.tile(np.linspace(500, 1500, 60, dtype="f4"), (60, 1))
    place = rasterio.Affine(0.005, 0, 8.35, 0, -0.005, 46.65)
    both = write_tif(tmp_path / "both.tif", np.stack([heights.T, heights]), place)
    with rasterio.open(both, "r+") as raster:
        raster.descriptions = ("Hillshade", "Elevation")
    found, right = (
        built(tmp_path, terrain=one) for one in (both, write_tif(tmp_path / "one.tif", heights, place))
    )
    assert np.array_equal(found.links["loss_db"], right.links["loss_db"])
