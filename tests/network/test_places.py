"""Coordinates as people write them, and the slips that they make."""

import numpy as np
import pyproj
import pytest

import gpuplan
from gpuplan import InputError
from gpuplan.config import TableOptions
from gpuplan.formats.tables.table import UserTable
from gpuplan.network.places import read_places
from tests.helpers import write_csv
from tests.network.forms import PEOPLE, SITES, assert_same_network, built, config_of, doubts_of

LAT, LON = 52 + 34 / 60 + 40 / 3600, -(3 + 1 / 60 + 23 / 3600)


def place(folder, row, **options):
    path = folder / "s.tsv"
    path.write_text("\t".join(row) + "\n" + "\t".join(row.values()), encoding="utf-8")
    places = read_places(UserTable(path, TableOptions(**options)), None)
    return places.y[0], places.x[0]


@pytest.mark.parametrize(
    ("lat", "lon", "options"),
    [
        ("52°34'40\"N", "3°01'23\"W", {}),
        ("N 52 34 40", "W 3 1 23", {}),
        ("52:34:40", "-3:01:23", {}),
        ("52-34-40.0 N", "003-01-23.0 W", {}),
        ("52d34m40s", "3d01m23sW", {}),
        ("52 deg 34 min 40 sec North", "3 deg 1 min 23 sec West", {}),
        ("52.34.40", "-3.01.23", {}),
        ("52.34.40,0 N", "3.01.23,0 W", {}),
        ("523440N", "0030123W", {}),
        ("N523440.0", "W30123.0", {}),
        ("52N3440", "003W0123", {}),
        ("5234.66667N", "00301.38333W", {}),
        ("52° 34.66667'", "\u22123° 1.38333'", {}),
        ("523440", "-30123", {"angles": "ddmmss"}),
        ("5234.66667", "-301.38333", {"angles": "ddmm"}),
        ("52.344", "-3.0123", {"angles": "dd.mmss"}),
        ("52.5777778", "3.0230556", {"hemispheres": "W"}),
        ("52,5777778 n", "3,0230556° w", {}),
    ],
)
def test_an_angle_in_one_cell(tmp_path, lat, lon, options):
    assert place(tmp_path, {"lat": lat, "lon": lon}, **options) == pytest.approx((LAT, LON), abs=1e-6)


@pytest.mark.parametrize(
    ("names", "cells", "columns"),
    [
        ("a b c d e f g h", "52 34 40 N 3 1 23 W", {"lat": list("abcd"), "lon": list("efgh")}),
        ("a b c d e f", "52 34 40 -3 1 23", {"lat": list("abc"), "lon": list("def")}),
        ("a b c d", "N 523440 W 0030123", {"lat": list("ab"), "lon": list("cd")}),
        ("lat ns lon ew", "52.5777778 N 3.0230556 W", {}),
        ("lat_deg lat_min lat_sec lat_dir lon_deg lon_min lon_sec lon_dir", "52 34 40 N 3 1 23 W", {}),
    ],
)
def test_an_angle_in_several_cells(tmp_path, names, cells, columns):
    row = dict(zip(names.split(), cells.split(), strict=True))
    assert place(tmp_path, row, columns=columns) == pytest.approx((LAT, LON), abs=1e-6)


def test_a_minus_on_zero_degrees_counts(tmp_path):
    row = {"lat": "0 30 00 S", "d": "-0", "m": "15"}
    assert place(tmp_path, row, columns={"lon": ["d", "m"]}) == (-0.5, -0.25)


@pytest.mark.parametrize(
    "lat", ["52 61 00 N", "52.5 30 N", "52 34 40 E", "-52 34 N", "526140N", "52.345.678", "523440"]
)
def test_an_angle_that_makes_no_sense_is_refused(tmp_path, lat):
    with pytest.raises(InputError, match="line 2: lat"):
        place(tmp_path, {"lat": lat, "lon": "3"})


def test_minutes_and_seconds_that_pass_for_decimals_are_doubted(tmp_path):
    random = np.random.default_rng(1)
    lat, lon = ([f"{d}.{m}{s}" for m, s in random.integers(20, 40, (12, 2))] for d in (46, 8))
    points = write_csv(tmp_path / "p.csv", lat=lat, lon=lon, weight=[1] * 12)
    assert "angles: dd.mmss" in doubts_of(tmp_path, points=points)


def test_a_named_column_wins_over_a_guessed_one(tmp_path):
    x, y = pyproj.Transformer.from_crs(4326, 32632, always_xy=True).transform(SITES["lon"], SITES["lat"])
    decoys = {"x": np.add(x, 40_000), "y": y, "max_w": [1] * 3, "E": x, "N": y}
    file, right = write_csv(tmp_path / "s.csv", **SITES, **decoys), built(tmp_path)
    for columns in ({"lat": "lat", "lon": "lon"}, {"x": "E", "y": "N"}):
        sites = {"file": file, "columns": columns | {"max_dbw": "max_dbw"}}
        assert_same_network(built(tmp_path, crs="EPSG:32632", sites=sites), right)
    with pytest.raises(InputError, match="disagree with lat and lon on 3 rows; name the right pair"):
        built(tmp_path, crs="EPSG:32632", sites=file)


@pytest.mark.parametrize("layer", ["sites", "points"])
@pytest.mark.parametrize(
    ("slip", "cause"),
    [
        (lambda lat, lon: (lon, lat), "swapped"),
        (lambda lat, lon: (lat, -lon), "hemispheres: W"),
        (lambda lat, lon: (-lat, lon), "hemispheres: S"),
        (lambda lat, lon: (-lat, -lon), "hemispheres: SW"),
        (lambda lat, lon: (lat, lon * np.resize([1, -1, 1, 1], len(lon))), "hemispheres: W"),
        (lambda lat, lon: (np.append(lat[1:], 0), np.append(lon[1:], 0)), "0, 0 is far from the others"),
    ],
)
def test_a_slip_in_either_layer_is_named(tmp_path, layer, slip, cause):
    table = SITES if layer == "sites" else PEOPLE
    lat, lon = slip(np.array(table["lat"]), np.array(table["lon"]))
    with pytest.raises(InputError, match=cause):
        built(tmp_path, **{layer: write_csv(tmp_path / "slip.csv", **table | {"lat": lat, "lon": lon})})


def test_eastings_and_northings_swapped(tmp_path):
    sites = write_csv(tmp_path / "s.csv", x=[5_150_000], y=[460_000], max_dbw=[30])
    with pytest.raises(InputError, match="swapped"):
        built(tmp_path, crs="EPSG:32632", sites=sites)


def test_people_on_both_sides_of_greenwich_are_no_slip(tmp_path):
    lon = np.arange(-9, 10)
    points = write_csv(tmp_path / "p.csv", lat=[46.5] * 19, lon=lon, weight=[1] * 19)
    assert built(tmp_path, points=points).point_count == 19


def test_bounds_in_degrees(tmp_path):
    def lon_lat(x, y):
        return pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform(x, y)

    bounds = [8.4, 46.45, 8.52, 46.6]
    within = built(tmp_path, points={"file": write_csv(tmp_path / "p.csv", **PEOPLE), "bounds": bounds})
    assert within.points["weight"].tolist() == [420, 1300]
    config = config_of(tmp_path) | {"grid": {"cell_m": 500, "bounds": bounds}, "search": {"sweeps": 1}}
    gpuplan.run(config | {"output": tmp_path / "out"})
    grid = gpuplan.read_result(tmp_path / "out" / "config.h5").grid
    assert lon_lat(grid.x.mean(), grid.y.mean()) == pytest.approx((8.46, 46.525), abs=0.005)
    with pytest.raises(InputError, match="longitude before latitude"):
        built(tmp_path, points={"grid": [2, 2], "bounds": [46.45, 8.4, 46.6, 8.52]})
