"""Values that cannot be right, columns that must not be ignored, and models outside their range."""

import numpy as np
import pyproj
import pytest
from rasterio import Affine

from gpuplan import InputError
from tests.helpers import cli, write_config, write_csv
from tests.network.forms import PEOPLE, SITES, assert_same_network, built, config_of, doubts_of, write_tif

HATA = {"model": "hata", "frequency_mhz": 600}


def sites_with(folder, **columns):
    return write_csv(folder / "s.csv", **{name: one for name, one in (SITES | columns).items() if one})


@pytest.fixture
def plateau(tmp_path):
    return write_tif(
        tmp_path / "dem.tif", np.full((150, 60), 800, "i2"), Affine(0.01, 0, 8.2, 0, -0.01, 47.7)
    )


def test_a_sound_network_raises_no_doubt(tmp_path, plateau):
    assert not doubts_of(tmp_path, terrain=plateau, sites=sites_with(tmp_path, ground_m=[790, 800, 850]))


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"lat": [46.53, 47.54, 46.5], "lon": [8.5] * 3}, "'Birch' lies 112 km from their middle"),
        (
            {"ground_m": [800, 80, 800]},
            "site Birch: by its ground_m, the antenna lies 660 m below the terrain",
        ),
        ({"ground_m": [800, 2625, 800]}, "the mast stands 1,825 m above the terrain"),
        ({"height_m": [45, 860, 35]}, "line 3: height_m is 860, taller than any mast"),
        ({"max_dbw": None, "max_kw": [1000, 20_000, 500]}, "line 3: max_kw gives 73.0 dBW, a power beyond"),
        ({"max_dbw": None, "max_w": [500, 500_000, 400]}, "1,000 times the power of any other site"),
        ({"Ground": [800] * 3}, "the column 'Ground' is ignored; if it is ground_m"),
        ({"azimuth_deg": [10] * 3}, "azimuth_deg has no effect without a pattern"),
    ],
)
def test_what_looks_wrong_is_told(tmp_path, plateau, columns, words):
    assert words in doubts_of(tmp_path, terrain=plateau, sites=sites_with(tmp_path, **columns))


def test_heights_in_other_units(tmp_path):
    in_feet = sites_with(tmp_path, height_m=None, **{"Height (ft)": [h / 0.3048 for h in SITES["height_m"]]})
    assert_same_network(built(tmp_path, sites=in_feet, propagation=HATA), built(tmp_path, propagation=HATA))
    with pytest.raises(InputError, match="give it as height_ft"):
        built(tmp_path, sites={"file": in_feet, "columns": {"height_m": "Height (ft)"}})
    with pytest.raises(InputError, match="line 2: height_m is 45000"):
        built(tmp_path, sites=sites_with(tmp_path, height_m=[45_000, 60, 35]))


def test_a_model_outside_its_range_is_told_once_with_its_links(tmp_path):
    people = PEOPLE | {"lat": [46.528, 46.56, 46.5, 46.9], "lon": [8.432, 8.48, 8.58, 8.55]}
    ends = [np.repeat(SITES[axis], 4) for axis in ("lon", "lat")] + [
        people[axis] * 3 for axis in ("lon", "lat")
    ]
    distance_m = pyproj.Geod(ellps="WGS84").inv(*map(np.array, ends))[2]
    assert ((distance_m < 1000).sum(), (distance_m > 20_000).sum()) == (1, 3)
    network = config_of(
        tmp_path,
        sites=sites_with(tmp_path, height_m=[12, 250, 300]),
        points=write_csv(tmp_path / "p.csv", **people),
        propagation=HATA,
        receiver={"height_m": 60, "noise_dbw": -130},
    )["network"]
    config = write_config(tmp_path, network=network, sweep={"network.propagation.frequency_mhz": [500, 600]})
    assert cli("build", config, tmp_path / "set.h5").stderr == (
        "warning: hata is used outside its valid range, among 12 links: receiver.height_m is 60, outside "
        "1 to 10 m (12 links); 1 mast raised to 30 m (4 links); 2 masts over 200 m (8 links); "
        "distances under 1 km (1 link); distances over 20 km (3 links)\n"
    )
    assert "another unit" in doubts_of(tmp_path, propagation={"model": "free-space", "frequency_mhz": 0.6})


@pytest.fixture
def panels(tmp_path):
    cut = "".join(f"{angle} {min(angle, 360 - angle, 60) / 2}\n" for angle in range(360))
    (tmp_path / "a.msi").write_text(f"HORIZONTAL 360\n{cut}VERTICAL 360\n{cut}")
    return {"antenna": ["a.msi"] * 3}


@pytest.mark.parametrize(
    ("azimuth", "tilt"), [("Azimuth", "Tilt"), ("Bearing (°)", "Downtilt"), ("AZ", "Mechanical tilt [deg]")]
)
def test_angles_under_their_usual_names_are_used(tmp_path, panels, azimuth, tilt):
    right = built(
        tmp_path, sites=sites_with(tmp_path, **panels, azimuth_deg=[120, 220, 340], tilt_deg=[2, 4, 0])
    )
    sites = sites_with(tmp_path, **panels, **{azimuth: [120, 220, 340], tilt: [2, 4, 0], "E-Tilt": [1] * 3})
    assert_same_network(built(tmp_path, sites=sites), right)
    assert "'E-Tilt' is ignored" in doubts_of(tmp_path, sites=sites)


@pytest.mark.parametrize(
    ("column", "ours"), [({"AER_NB_AZIMUT": [120] * 3}, "azimuth_deg"), ({"Tilt": [-2, -4, 0]}, "tilt_deg")]
)
def test_a_column_that_may_hold_an_angle_must_be_settled(tmp_path, panels, column, ours):
    sites = sites_with(tmp_path, **panels, **column)
    with pytest.raises(InputError, match=f"set columns.{ours} to it, or defaults.{ours} to 0"):
        built(tmp_path, sites=sites)
    ignored = built(tmp_path, sites={"file": sites, "defaults": {ours: 0}})
    assert_same_network(ignored, built(tmp_path, sites=sites_with(tmp_path, **panels)))
