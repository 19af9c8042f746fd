import json

import numpy as np
import pytest

import gpuplan
from gpuplan import InputError
from gpuplan.backend.device import CpuDevice
from gpuplan.config import Propagation
from gpuplan.propagation import p1546
from gpuplan.propagation.p1546 import curves, field
from tests.helpers import build_network, write_raster

SURROUNDINGS = {"sea": field.BY_THE_SEA, "rural": field.RURAL, "suburban": field.SUBURBAN}


def published(shared, name):
    return json.loads((shared / "p1546" / f"{name}.json").read_text())


def loss_of_case(given, device):
    keys = {name: given[name] for name in ("frequency_mhz", "time_percent", "location_percent", "sea")}
    known = given["terrain_known"]
    radio = curves.radio_of(Propagation(model="p1546", **keys), known)._replace(
        sigma_db=curves.sigma_db(given["frequency_mhz"], given["wa_m"], known)
    )
    drop_m = given["ha_m"] + (given["tx_ground_m"] or 0) - given["h2_m"] - (given["rx_ground_m"] or 0)
    effective_m = given["heff_m"] if given["hb_m"] is None else given["hb_m"]
    angles = given["theta1_deg"] or 0, given["theta2_deg"] or 0
    clutter_m = field.NO_CLUTTER if given["r1_m"] is None else given["r1_m"], given["r2_m"]
    figures = (
        given["land_km"],
        given["sea_km"],
        effective_m,
        given["ha_m"],
        given["h2_m"],
        drop_m,
        *angles,
        *clutter_m,
    )
    return p1546.path_loss_db(
        field.Path(*map(float, figures), SURROUNDINGS.get(given["area"], field.URBAN)), radio, device
    )


@pytest.mark.parametrize(("name", "count"), [("validation", 52), ("extra-cases", 300)])
def test_the_published_cases(shared, device, name, count):
    cases = published(shared, name)["cases"]
    errors_db = [loss_of_case(case["inputs"], device) - case["loss_db"] for case in cases]
    assert len(cases) == count
    assert np.abs(errors_db).max() < (0.001 if device.backend == "cpu" else 0.05)


def test_profiles_give_the_published_heights_and_angles(shared):
    document = published(shared, "validation")
    for case in document["cases"]:
        given, profile = case["inputs"], document["profiles"][case["profile"]]
        km, ground_m = np.array(profile["distance_km"]), np.array(profile["height_m"], float)
        path = p1546.surveyed(km, ground_m, km < 0, given["ha_m"], given["h2_m"])
        expected = given["heff_m"], given["theta1_deg"], given["theta2_deg"]
        assert (path.effective_m, path.tx_angle, path.rx_angle) == pytest.approx(expected, abs=1e-6), case[
            "name"
        ]


def test_the_shipped_curves_are_the_published_ones(shared):
    shipped = curves.Path(curves.__file__).parent
    for name in ("curves.csv", "LICENSE.txt"):
        assert (shipped / name).read_bytes() == (shared / "p1546" / name).read_bytes()


@pytest.mark.parametrize(
    ("mhz", "percent", "km", "field_dbuv_m"),
    [(600, 50, 50, 37.83), (225, 50, 42, 44.99), (225, 1, 120, 29.18)],
)
def test_a_network_without_terrain_is_flat_land(tmp_path, mhz, percent, km, field_dbuv_m):
    model = {"model": "p1546", "frequency_mhz": mhz, "time_percent": percent}
    sites = {"x": [0], "y": [0], "max_dbw": [30], "height_m": [150]}
    instance = build_network(tmp_path, model, sites, {"x": [1000 * km], "y": [0]})
    found = 30 - instance.links["loss_db"] + instance.points["field_offset_db"]
    assert found == pytest.approx(
        [field_dbuv_m], abs=0.08
    )  # the model's constants differ from ours by 0.07 dB


@pytest.mark.parametrize("mhz", [80, 600, 3000])
def test_paths_over_a_raster_are_those_typed_out(tmp_path, device, mhz):
    km = np.arange(161) / 2
    ground_m = np.where(
        (km > 30) & (km < 55), np.nan, 20 + 150 * np.sin(km / 3) ** 2 * (np.abs(km - 42) > 15)
    )
    raster = write_raster(
        tmp_path / "ground.tif", np.tile(ground_m, (9, 1)).astype("f4"), -250, 2250, 500, nodata=np.nan
    )
    model = {
        "model": "p1546",
        "frequency_mhz": mhz,
        "time_percent": 20,
        "interference_time_percent": 1,
        "sea": "warm",
    }
    steps = np.array([4, 7, 23, 29, 31, 50, 70, 100, 115, 157])
    instance = build_network(
        tmp_path,
        model,
        {"x": [500], "y": [0], "max_dbw": [30], "height_m": [40]},
        {"x": 500 + 500 * steps, "y": 0 * steps},
        device.backend,
        terrain={"files": raster, "nodata": "sea"},
        receiver={"height_m": 5},
    )
    for column, percent in (("loss_db", 20), ("interference_loss_db", 1)):
        expected = [
            gpuplan.p1546_loss_db(
                km[: n + 1],
                np.nan_to_num(ground_m[1 : n + 2]),
                at_sea=np.isnan(ground_m[1 : n + 2]),
                frequency_mhz=mhz,
                time_percent=percent,
                tx_height_m=40,
                rx_height_m=5,
                sea="warm",
            )
            for n in steps
        ]
        assert instance.links[column] + 2.15 == pytest.approx(expected, abs=0.01)


def test_kernel_and_twin_agree_on_low_masts_over_the_sea(cuda):
    """No published case has one."""
    random = np.random.default_rng(0)
    for _ in range(100):
        settings = Propagation(
            model="p1546", frequency_mhz=random.choice([40, 150, 900, 3500]), time_percent=5
        )
        km, mast_m = 10 ** random.uniform(-1.6, 2), random.uniform(1, 12)
        path = field.Path(
            km * random.choice([0, 0.3]).item(), km, mast_m, mast_m, 4.0, 0.0, 0.0, 0.0, -1.0, 0.0, 0
        )
        radio = curves.radio_of(settings, has_terrain=False)
        assert p1546.path_loss_db(path, radio, cuda) == pytest.approx(
            p1546.path_loss_db(path, radio, CpuDevice()), abs=0.05
        )


def test_the_errors_on_measured_paths_are_the_known_ones(shared):
    document, errors_db = json.loads((shared / "measurements" / "trans-horizon.json").read_text()), []
    for path in document["paths"]:
        if path["frequency_mhz"] <= 1000 and path["loss_db"].get("1") is not None:
            profile = document["profiles"][path["profile"]]
            at_sea = np.zeros(len(profile["height_m"]), bool)
            for first, stop in profile["sea"]:
                at_sea[first:stop] = True
            loss_db = gpuplan.p1546_loss_db(
                np.linspace(0, profile["length_km"], len(at_sea)),
                profile["height_m"],
                at_sea=at_sea,
                frequency_mhz=path["frequency_mhz"],
                time_percent=1,
                tx_height_m=path["tx"]["height_m"],
                rx_height_m=path["rx"]["height_m"],
            )
            errors_db.append(loss_db - path["loss_db"]["1"])
    assert (len(errors_db), np.mean(errors_db), np.std(errors_db)) == pytest.approx((72, 3.2, 14.1), abs=0.2)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"frequency_mhz": 5000}, "30 to 4000"),
        ({"distance_km": [0, 1, 30]}, "from 3 to 15 km"),
        ({"at_sea": [True]}, "at_sea has 1 values"),
        ({"rx_height_m": 0}, "rx_height_m"),
        ({"sea": "tepid"}, "'cold' or 'warm'"),
    ],
)
def test_bad_paths_are_named(arguments, words):
    with pytest.raises(InputError, match=words):
        gpuplan.p1546_loss_db(**{"distance_km": [0, 10, 30], "height_m": 0, **arguments})
