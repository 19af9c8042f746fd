import numpy as np
import pytest

import gpuplan
from gpuplan import InputError
from gpuplan.formats.antennas import read_pattern
from gpuplan.formats.antennas.planet import msi_text
from tests.formats import patterns
from tests.helpers import network_config

ALL_ROUND, FRONT = np.arange(360), np.arange(-90, 91)


@pytest.mark.parametrize(
    "name",
    [
        "80010465_0791_x_co.msi",
        "AMB4520R8v06_1845_M45_04T_y1.msi",
        "B800A065-18-4E.pln",
        "LTE-L_1960MHz_P1.txt",
        "SV460-SF2SNM_0920_00T.msi",
        "anonymous.msi",
    ],
)
def test_msi_files(shared, name):
    path = shared / "antennas" / name
    horizontal, vertical = np.loadtxt([line for line in path.read_text().splitlines() if line[:1].isdigit()])[
        :, 1
    ].reshape(2, 360)
    pattern = read_pattern(path)
    np.testing.assert_allclose(pattern.horizontal_db(ALL_ROUND), horizontal - horizontal.min())
    np.testing.assert_allclose(pattern.vertical_db(FRONT), vertical[-FRONT] - vertical[-FRONT].min())


def test_published_features_of_real_patterns(shared):
    huawei, splat = (
        read_pattern(shared / "antennas" / n) for n in ("AMB4520R8v06_1845_M45_04T_y1.msi", "wnju-dt.az")
    )
    assert huawei.horizontal_db([0, 32]) == pytest.approx([7.08, 0])
    assert huawei.vertical_db(-4) == 0
    assert splat.horizontal_db([0, 110]) == pytest.approx([-20 * np.log10(0.49), 0], abs=0.1)
    assert splat.vertical_db(10) == pytest.approx(-20 * np.log10(0.04))
    assert np.isfinite(splat.vertical_db(np.arange(-900, 901) / 10)).all()


@pytest.mark.parametrize("name", ["DB413-B.ant", "generic_antenna.ant"])
def test_radio_mobile_files(shared, name):
    gain_db, pattern = np.loadtxt(shared / "antennas" / name), read_pattern(shared / "antennas" / name)
    np.testing.assert_allclose(pattern.horizontal_db(ALL_ROUND), -gain_db[:360])
    np.testing.assert_allclose(pattern.vertical_db(FRONT), -gain_db[360 + 90 - FRONT])


def test_splat_files_are_read_as_field_not_power(shared):
    splat, radio_mobile = (
        read_pattern(shared / "antennas" / f"DB413-B.{suffix}") for suffix in ("el", "ant")
    )
    np.testing.assert_allclose(
        splat.horizontal_db(ALL_ROUND), 2 * radio_mobile.horizontal_db(ALL_ROUND), atol=0.1
    )
    assert splat.vertical_db([0, 2, 10]) == pytest.approx(-20 * np.log10([1, 0.7943, 0.0398]))


def test_splat_rotation_and_tilt(tmp_path):
    (tmp_path / "a.az").write_text("90\n0 1\n90 0.1\n180 0.1\n270 0.1\n")
    (tmp_path / "a.el").write_text("2.5 130\n-10 0.1\n0 1\n90 0\n")
    pattern = read_pattern(tmp_path / "a.az")
    assert pattern.horizontal_db([90, 0]) == pytest.approx([0, 20])
    assert (pattern.tilt_deg, pattern.tilt_bearing_deg) == (2.5, 130)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.msi", "HORIZONTAL 2\n0 0\n180 x\nVERTICAL 1\n0 0\n", "a.msi: line 3"),
        ("a.msi", "HORIZONTAL 1\n0 0\nVERTICAL 360\n0 0\n", "line 3 promises 360 rows"),
        ("a.ant", "0\n" * 500, "500 values"),
        ("a.az", "0\n0 -3\n", "relative fields"),
    ],
    ids=range(4),
)
def test_a_broken_file_is_refused(tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=words):
        read_pattern(tmp_path / name)


@pytest.mark.parametrize("form", patterns.PATTERNS)
@pytest.mark.parametrize("suffix", ["txt", "ant"])
def test_formats_are_told_by_content_and_give_one_pattern(tmp_path, form, suffix):
    (path := tmp_path / f"a.{suffix}").write_text(patterns.PATTERNS[form])
    pattern = read_pattern(path, 600)
    np.testing.assert_allclose(pattern.horizontal_db(ALL_ROUND), patterns.horizontal_db(ALL_ROUND), atol=1e-3)
    np.testing.assert_allclose(pattern.vertical_db(FRONT), patterns.vertical_db(FRONT), atol=1e-3)


@pytest.mark.parametrize("form", patterns.PATTERNS)
def test_a_file_that_is_cut_short_is_refused(tmp_path, form):
    text = patterns.PATTERNS[form]
    (path := tmp_path / "a.txt").write_text(text[: len(text) * 2 // 3])
    with pytest.raises(InputError):
        read_pattern(path, 600)


def test_a_pattern_is_checked_for_sense(tmp_path, caplog):
    (path := tmp_path / "a.msi").write_text(patterns.msi(lambda down_db: np.roll(down_db, 180)))
    read_pattern(path)
    assert "more backwards than forwards" in caplog.text
    path.write_text(patterns.msi(lambda down_db: 10 ** (-down_db / 20)))
    with pytest.raises(InputError, match="like relative fields"):
        read_pattern(path)


def test_no_real_pattern_is_doubted(shared, caplog):
    assert len([read_pattern(path) for path in (shared / "antennas").iterdir() if path.suffix != ".md"]) == 12
    assert not caplog.text


@pytest.mark.parametrize(
    ("name", "rear_db"),
    [("AMB4520R8v06_1845_M45_04T_y1.msi", [34, 39, 36, 36]), ("80010465_0791_x_co.msi", [16, 16, 21, 10])],
)
@pytest.mark.parametrize("problem", ["power", "sectors"])
def test_behind_and_below_a_real_antenna_loses_what_its_file_shows(
    shared, tmp_path, device, problem, name, rear_db
):
    """It looks north from 100 m up. The points lie to the south, 20, 30, 45 and 60 degrees below."""
    site = {
        "x": [0],
        "y": [0],
        "height_m": [110],
        "max_dbw": [0],
        "azimuth_deg": [0],
        "mechanical_tilt_deg": [0],
    }
    points = {"x": [0] * 4, "y": -100 / np.tan(np.radians([20, 30, 45, 60]))}
    model = {"model": "free-space", "frequency_mhz": 800}

    def received_db(problem, pattern_cuts="capped", **antenna):
        config = network_config(
            tmp_path, model, site | antenna, points, device.backend, pattern_cuts=pattern_cuts
        )
        (instance,) = gpuplan.build({**config, "problem": problem})
        return gpuplan.evaluate(instance).points["sinr_db"]

    isotropic_db, antenna = received_db("power"), [shared / "antennas" / name]
    assert isotropic_db - received_db(problem, antenna=antenna) == pytest.approx(rear_db, abs=0.6)
    assert (isotropic_db - received_db(problem, "summed", antenna=antenna) > 42).all()


def test_a_padded_rear_cut_leaves_the_horizontal_one_whole(tmp_path):
    (tmp_path / "flat.msi").write_text(msi_text("flat", 25.0 * (np.arange(36) > 9), None, ""))
    assert read_pattern(tmp_path / "flat.msi").cap_db(FRONT) == pytest.approx(25)
