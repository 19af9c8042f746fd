import numpy as np
import pytest

import gpuplan
from gpuplan import InputError
from tests.helpers import build_network, network_config, write_raster

SITE = {"x": [0], "y": [0], "max_dbw": [30], "height_m": [2]}
POINTS = {"x": [2000, 4000], "y": [0, 0]}


def extra_db(folder, mhz, backend="cpu", **receiver):
    model = {"model": "free-space", "frequency_mhz": mhz}
    plain, own = (
        build_network(folder, model, SITE, POINTS, backend, receiver={"height_m": 2, **keys})
        for keys in ({}, receiver)
    )
    offset_db = own.points["field_offset_db"] - plain.points["field_offset_db"]
    return own.links["loss_db"] - plain.links["loss_db"], offset_db


@pytest.mark.parametrize(("clutter", "loss_db"), [("open", 16.00), ("urban", 24.50)])
def test_clutter_takes_the_published_loss_and_lowers_the_field(tmp_path, device, clutter, loss_db):
    assert extra_db(tmp_path, 1500, device.backend, clutter=clutter) == (
        pytest.approx([loss_db] * 2, abs=0.006),
        pytest.approx([0, 0]),
    )


@pytest.mark.parametrize(
    ("mhz", "building", "percent", "loss_db"),
    [(200, "traditional", None, 13.97), (650, "thermally-efficient", 95, 51.13)],
)
def test_walls_take_the_published_loss_and_leave_the_field_outside(tmp_path, mhz, building, percent, loss_db):
    for found in extra_db(tmp_path, mhz, building=building, building_percent=percent):
        assert found == pytest.approx([loss_db] * 2, abs=0.006)


def test_an_aerial_above_the_clutter_loses_nothing(tmp_path):
    model = {"model": "free-space", "frequency_mhz": 600}
    plain, own = (
        build_network(tmp_path, model, SITE, POINTS, receiver={"height_m": 16, **keys})
        for keys in ({}, {"clutter": "urban"})
    )
    assert np.array_equal(plain.links["loss_db"], own.links["loss_db"])


def test_a_raster_gives_each_receiver_its_own_clutter(tmp_path):
    clutter_m = np.where(np.arange(60) < 35, 0, 15) + np.zeros((9, 1), "f4")
    terrain = {
        "files": write_raster(tmp_path / "ground.tif", np.full((9, 60), 5, "f4"), -500, 450, 100),
        "clutter": {
            "files": write_raster(tmp_path / "clutter.tif", clutter_m.astype("f4"), -500, 450, 100),
            "classes": "none",
        },
    }

    def losses_db(**receiver):
        model = {"model": "p1812", "frequency_mhz": 1500}
        return build_network(tmp_path, model, SITE, POINTS, terrain=terrain, receiver=receiver).links[
            "loss_db"
        ]

    expected = [losses_db(height_m=10)[0] + 16.00, losses_db(height_m=15)[1] + 24.50]
    assert losses_db(height_m=2, clutter="raster") == pytest.approx(expected, abs=0.01)


def test_a_building_takes_the_place_of_a_presets_walls(tmp_path):
    def loss_db(rules, **receiver):
        config = network_config(
            tmp_path, {"model": "free-space", "frequency_mhz": 200}, SITE, POINTS, receiver=receiver
        )
        return next(gpuplan.build({**config, "rules": {"system": "dab", "receiver": rules}})).links["loss_db"]

    assert loss_db("indoor", building="traditional") - loss_db("portable") == pytest.approx(
        [13.97] * 2, abs=0.01
    )


@pytest.mark.parametrize(
    ("model", "mhz", "receiver", "words"),
    [
        ("hata", 600, {"clutter": "urban"}, "holds the receiver's clutter already"),
        ("free-space", 3500, {"clutter": "urban"}, "30 to 3000 MHz"),
        ("free-space", 600, {"clutter": "raster"}, "needs terrain.clutter"),
        ("free-space", 50, {"building": "traditional"}, "80 MHz"),
        ("free-space", 600, {"building_percent": 90}, "needs receiver.building"),
    ],
)
def test_surroundings_that_cannot_hold_are_refused(tmp_path, model, mhz, receiver, words):
    with pytest.raises(InputError, match=words):
        build_network(tmp_path, {"model": model, "frequency_mhz": mhz}, SITE, POINTS, receiver=receiver)
