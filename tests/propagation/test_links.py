import math

import numpy as np
import pytest

from gpuplan.propagation import propagator
from tests.helpers import build_network

MAST = {"x": [0], "y": [0], "height_m": [50], "max_dbw": [30]}


# Worked by hand from the published formulas, for a mast of 50 m and a receiver of 1.5 m at 10 km.
@pytest.mark.parametrize(
    ("propagation", "basic_db"),
    [
        ({"model": "free-space", "frequency_mhz": 1000}, 112.448),
        ({"model": "power-law", "exponent": 3.5}, 140.0),
        ({"model": "hata", "frequency_mhz": 900}, 157.109),
        ({"model": "hata", "frequency_mhz": 900, "environment": "metropolitan"}, 157.126),
        ({"model": "hata", "frequency_mhz": 900, "environment": "suburban"}, 147.166),
        ({"model": "hata", "frequency_mhz": 900, "environment": "open"}, 128.603),
        ({"model": "cost231", "frequency_mhz": 1800}, 166.903),
        ({"model": "COST231", "frequency_mhz": 1800, "environment": "metropolitan"}, 169.903),
    ],
)
def test_models_give_their_textbook_loss(tmp_path, device, propagation, basic_db):
    points = {"x": [6000, 0], "y": [8000, 0]}
    links = build_network(
        tmp_path, propagation, MAST, points, device.backend, receiver={"gain_dbi": 4, "height_m": 1.5}
    ).links
    assert links["loss_db"][0] == pytest.approx(basic_db - 2.15 - 4, abs=0.002)
    assert links["delay_us"][0] == pytest.approx(33.3564, abs=1e-3)
    assert 0 <= links["loss_db"][1] < 80


def test_directions_run_clockwise_from_north(tmp_path, device):
    bearings = np.radians([0, 4.9, 5.1, 45, 90, 180, 270, 354.9, 355.1])
    points = {"x": 1000 * np.sin(bearings), "y": 1000 * np.cos(bearings)}
    links = build_network(tmp_path, {"model": "power-law", "exponent": 3}, MAST, points, device.backend).links
    assert links["direction"].tolist() == [0, 0, 1, 5, 9, 18, 27, 35, 0]


def test_only_links_far_below_the_noise_are_dropped(tmp_path, device, monkeypatch):
    monkeypatch.setattr(propagator, "TILE_PAIRS", 700)
    random = np.random.default_rng(1)
    sites = {
        "x": random.uniform(0, 9e4, 7),
        "y": random.uniform(0, 9e4, 7),
        "max_dbw": random.uniform(0, 30, 7),
    }
    points = {"x": random.uniform(0, 9e4, 301), "y": random.uniform(0, 9e4, 301)}
    links = build_network(
        tmp_path, {"model": "power-law", "exponent": 4}, sites, points, device.backend, -130
    ).links
    loss_db = 40 * np.log10(np.hypot(*(sites[axis][:, None] - points[axis] for axis in "xy"))) - 2.15
    site, point = np.nonzero(sites["max_dbw"][:, None] - loss_db >= -160)
    assert 100 < len(site) < 1800
    assert (links["site"].tolist(), links["point"].tolist()) == (site.tolist(), point.tolist())
    np.testing.assert_allclose(links["loss_db"], loss_db[site, point], atol=1e-4)


def test_a_low_mast_is_raised_with_a_warning(tmp_path, caplog):
    sites = {"x": [0, 0], "y": [0, 0], "height_m": [0, 30], "max_dbw": [30, 30]}
    links = build_network(
        tmp_path, {"model": "hata", "frequency_mhz": 600}, sites, {"x": [5000], "y": [0]}
    ).links
    assert links["loss_db"][0] == links["loss_db"][1]
    assert "30 m" in caplog.text


def test_degrees_get_a_metric_crs(tmp_path):
    sites = {"lat": [-33.9], "lon": [151.2], "max_kw": [2]}
    instance = build_network(
        tmp_path, {"model": "power-law", "exponent": 2}, sites, {"lat": [-33.8], "lon": [151.2]}
    )
    assert instance.crs == "EPSG:32756"
    assert instance.sites["max_dbw"][0] == pytest.approx(10 * math.log10(2000))
    assert instance.links["delay_us"][0] * 299.792458 == pytest.approx(11_092, abs=10)
