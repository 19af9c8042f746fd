import numpy as np
import pytest

import gpuplan
from gpuplan import InputError
from tests.helpers import build_network, network_config, write_csv, write_raster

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
        ("free-space", 600, {"building": "traditional", "wall_db": 9}, "keep one"),
    ],
)
def test_surroundings_that_cannot_hold_are_refused(tmp_path, model, mhz, receiver, words):
    with pytest.raises(InputError, match=words):
        build_network(tmp_path, {"model": model, "frequency_mhz": mhz}, SITE, POINTS, receiver=receiver)


FLAT = np.full((41, 300), 5, "f4")
MAST = {**SITE, "height_m": [150]}
FAR = {"x": np.arange(12_000, 28_000, 1000), "y": [0] * 16}


def over_terrain(folder, model, rules=None, clutter_m=None, backend="cpu", sites=MAST, **network):
    """The instance of a flat strip, in cells of 100 m."""
    terrain = {"files": write_raster(folder / "ground.tif", FLAT, -550, 2050, 100)}
    if clutter_m is not None:
        trees = write_raster(folder / "trees.tif", (0 * FLAT + clutter_m).astype("f4"), -550, 2050, 100)
        terrain["clutter"] = {"files": trees, "classes": "none"}
    model = {"model": "p1812", "frequency_mhz": 600, **model}
    config = network_config(folder, model, sites, FAR, backend, terrain=terrain, **network)
    return next(gpuplan.build({**config, "rules": rules or {}}))


@pytest.mark.parametrize(("mhz", "ge06_db"), [(200, 12), (500, 16), (800, 18)])
@pytest.mark.parametrize("model", ["p1812", "p1546"])
@pytest.mark.parametrize("receiver", ["mobile", "portable", "indoor"])
def test_a_preset_near_the_ground_has_the_published_height_loss(tmp_path, mhz, ge06_db, model, receiver):
    model, rules = {"model": model, "frequency_mhz": mhz}, {"system": "dvb-t", "receiver": receiver}
    low, high = (
        over_terrain(tmp_path, model, rules, receiver=keys).links["loss_db"]
        for keys in ({}, {"height_m": 10})
    )
    # P.1546 has a height gain of its own.
    assert low - high == pytest.approx(ge06_db, abs=0.6 if model["model"] == "p1812" else 2.5)


def test_a_presets_height_loss_can_be_turned_off(tmp_path):
    rules, aerial = {"system": "dvb-t", "receiver": "portable"}, {"height_m": 1.5, "gain_dbd": 0}
    off, plain = (
        over_terrain(tmp_path, {}, rules, receiver={"clutter": "none"}),
        over_terrain(tmp_path, {}, receiver=aerial),
    )
    assert np.array_equal(off.links["loss_db"], plain.links["loss_db"])


PATCHES = 15 * (np.random.default_rng(1).random(FLAT.shape) < 0.5)


@pytest.mark.parametrize("clutter_m", [15, PATCHES], ids=["everywhere", "in patches"])
@pytest.mark.parametrize(
    "receiver", [{"height_m": 1.5}, {"height_m": 10}, {"height_m": 1.5, "clutter": "open"}]
)
def test_the_loss_under_clutter_does_not_follow_the_step(tmp_path, device, clutter_m, receiver):
    def loss_db(clutter_m, step_m):
        instance = over_terrain(
            tmp_path, {"step_m": step_m}, None, clutter_m, device.backend, receiver=receiver
        )
        return instance.links["loss_db"]

    coarse, middle, fine = (loss_db(clutter_m, step_m) for step_m in (1000, 100, 30))
    assert max(np.abs(coarse - fine).max(), np.abs(middle - fine).max()) < 1.5
    assert np.mean(coarse - loss_db(None, 1000)) > 3


def test_nor_does_that_of_a_mast_in_the_clutter(tmp_path):
    def loss_db(mast_m, step_m):
        sites = {**SITE, "height_m": [mast_m]}
        return over_terrain(tmp_path, {"step_m": step_m}, None, 15, sites=sites).links["loss_db"]

    assert loss_db(8, 1000) == pytest.approx(loss_db(8, 30), abs=1.5)
    assert (loss_db(8, 100) > loss_db(15, 100) + 10).all()


@pytest.mark.parametrize("model", ["p1546", "p1812"])
def test_a_limit_holds_in_the_open_unless_the_config_says_otherwise(tmp_path, model):
    border = write_csv(tmp_path / "border.csv", x=[9000, 20_000], y=[500, 500])

    def today_dbw(clutter_m, **keys):
        protected = {"file": border, "over_today_db": 0, "propagation": {"model": model}, **keys}
        return over_terrain(tmp_path, {}, None, clutter_m, protected=protected).points["protect_dbw"][-2:]

    assert np.array_equal(today_dbw(15), today_dbw(None))
    assert (today_dbw(15, clutter="raster") < today_dbw(None) - 6).all()
