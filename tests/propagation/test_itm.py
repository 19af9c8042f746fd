"""Longley-Rice against NTIA's examples, cases computed with its program, and itself over a raster."""

import csv

import numpy as np
import pytest

import gpuplan
from gpuplan import InputError, itm_loss_db
from gpuplan.formats.lrp import read_lrp
from tests.helpers import build_network, network_config, write_raster

LRP = """15.000 ; Earth Dielectric Constant (Relative permittivity)
0.005 ; Earth Conductivity (Siemens per meter)
320,0 ; Atmospheric Bending Constant (N-units)
868.000 ; Frequency in MHz (20 MHz to 20 GHz)
6 ; Radio Climate
1 ; Polarization (0 = Horizontal, 1 = Vertical)
0.70 ; Fraction of situations
0.90 ; Fraction of time
25.0 ; ERP in watts

Please consult the documentation for the meaning of this data.
"""
OF_THE_LRP = {
    "n0": 320,
    "frequency_mhz": 868,
    "climate": "Maritime temperate, over land",
    "polarization": "vertical",
}
OF_THE_LRP |= {"situation_percent": 70, "time_percent": 90, "variability_mode": 12}
ROW, COLUMN = np.indices((40, 1600))
HILLS = (400 + 150 * np.sin(COLUMN / 9) * np.cos(COLUMN / 53 + ROW / 5) + 90 * np.sin(COLUMN / 71)).astype(
    "f4"
)
MAST = {"x": [0], "y": [0], "height_m": [40]}


def tolerance_db(device):
    return 0.001 if device.backend == "cpu" else 0.05


@pytest.mark.parametrize(
    ("cases", "profiles", "count", "rounding_db"),
    [("ntia/p2p.csv", "ntia/pfls.csv", 5, 0.005), ("extra/cases.csv", "extra/profiles.csv", 200, 0)],
)
def test_the_reference_cases(shared, device, cases, profiles, count, rounding_db):
    cases, profiles = (
        list(csv.reader((shared / "itm" / name).read_text().splitlines())) for name in (cases, profiles)
    )
    names = (
        "tx_height_m rx_height_m permittivity conductivity n0 frequency_mhz polarization climate time_percent"
    )
    names += " location_percent situation_percent variability_mode loss_db"
    errors_db = []
    for case, profile in zip(cases[1:], profiles, strict=True):
        keys = dict(zip(names.split(), map(float, case), strict=False))
        keys["polarization"] = ("horizontal", "vertical")[int(keys["polarization"])]
        steps, step_m, *height_m = map(float, filter(None, profile))
        right_db = keys.pop("loss_db")
        errors_db.append(
            itm_loss_db(np.arange(steps + 1) * step_m / 1000, height_m, **keys, backend=device.backend)
            - right_db
        )
    assert len(errors_db) == count
    assert np.abs(errors_db).max() <= max(tolerance_db(device), rounding_db)


@pytest.mark.parametrize(
    ("steps", "scale", "step_m", "tx_m", "rx_m", "mhz", "polarization", "right_db"),
    [
        pytest.param(2, 1, 1000, 2, 100, 50, "vertical", 76.1705, id="too short for an irregularity"),
        pytest.param(2, 0, 5000, 1, 2, 20, "horizontal", 163.7127, id="raised heights"),
        pytest.param(17, 1, 500, 5, 1, 100, "horizontal", 114.3316, id="a purely logarithmic curve"),
        pytest.param(34, 2, 10000, 2, 2, 50, "horizontal", 184.5071, id="a high frequency gain"),
        pytest.param(34, 0, 5000, 5, 5, 20, "horizontal", 201.0157, id="no scatter"),
    ],
)
def test_the_rare_branches(device, steps, scale, step_m, tx_m, rx_m, mhz, polarization, right_db):
    at = np.arange(steps + 1)
    keys = {"frequency_mhz": mhz, "tx_height_m": tx_m, "rx_height_m": rx_m, "polarization": polarization}
    found_db = itm_loss_db(at * step_m / 1000, scale * ((at**2 + 16) % 17), **keys, backend=device.backend)
    assert found_db == pytest.approx(right_db, abs=tolerance_db(device))


def test_the_last_bits_of_the_step_do_not_move_the_loss():
    for steps in range(20, 400, 7):
        distance_km = np.arange(steps + 1) * 0.05
        found_db = [itm_loss_db(distance_km * (1 + off), HILLS[0, : steps + 1]) for off in (-2e-7, 0, 2e-7)]
        assert np.ptp(found_db) < 1e-4


def over_hills(folder, propagation, sites, x, **keys):
    terrain = write_raster(folder / "hills.tif", HILLS, -550, 2050, 100)
    return build_network(folder, propagation, sites, {"x": x, "y": [0] * len(x)}, terrain=terrain, **keys)


def test_a_network_has_the_losses_of_the_typed_profiles(tmp_path, device):
    """Paths of very different lengths share a vector."""
    steps = np.unique(np.geomspace(4, 1500, 40).astype(int))
    propagation = {"model": "itm", "interference_time_percent": 1, **OF_THE_LRP}
    links = over_hills(
        tmp_path, propagation, MAST | {"max_dbw": [30]}, 100 * steps, backend=device.backend
    ).links
    for name, percent in (("loss_db", 90), ("interference_loss_db", 1)):
        keys = OF_THE_LRP | {"tx_height_m": 40, "time_percent": percent}
        right_db = [itm_loss_db(np.arange(n + 1) / 10, HILLS[20, 5 : n + 6], **keys) for n in steps]
        assert links[name] + 2.15 == pytest.approx(right_db, abs=0.01)


def test_a_file_of_splat_gives_the_parameters_and_the_power(tmp_path):
    (tmp_path / "tx.lrp").write_text(LRP)
    of_file = {"model": "itm", "file": tmp_path / "tx.lrp", "time_percent": 60}
    found = over_hills(tmp_path, of_file, MAST, [9000, 120_000])
    typed = over_hills(
        tmp_path, {"model": "itm", **OF_THE_LRP, "time_percent": 60}, MAST | {"max_w": [25]}, [9000, 120_000]
    )
    assert np.array_equal(found.links["loss_db"], typed.links["loss_db"])
    assert found.sites["max_dbw"] == pytest.approx(typed.sites["max_dbw"])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0.90 ;", "90 ;", "fraction of time is 90"),
        ("868.000", "MHz", "line 4"),
        (LRP[200:], "", "ends before"),
    ],
    ids=["percent", "word", "cut"],
)
def test_a_bad_file_of_splat_is_refused(tmp_path, old, new, words):
    (tmp_path / "tx.lrp").write_text(LRP.replace(old, new))
    with pytest.raises(InputError, match=words):
        over_hills(tmp_path, {"model": "itm", "file": tmp_path / "tx.lrp"}, MAST, [9000])


def test_a_gap_in_the_terrain_is_named(tmp_path, device):
    holed = np.where((COLUMN > 100) & (COLUMN < 140), np.float32(np.nan), HILLS)
    terrain = write_raster(tmp_path / "holed.tif", holed, -550, 2050, 100)
    given = {"model": "itm", "frequency_mhz": 600}, MAST | {"max_dbw": [30]}, {"x": [30_000], "y": [0]}
    with pytest.raises(InputError, match="there is no height at x 11"):
        next(gpuplan.build(network_config(tmp_path, *given, device.backend, terrain=terrain)))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"distance_km": [0, 1, 3, 4]}, "equal steps"),
        ({"climate": 8}, "climate"),
        ({"n0": 200}, "n0 from 250 to 400"),
        ({"n0": 250, "height_m": [6000] * 4}, "at this path's height"),
        ({"variability_mode": 14}, "no mode"),
        ({"frequency_mhz": 19}, "from 20 to 20000 MHz"),
        ({"permittivity": 1}, "no such ground"),
        (
            {
                "height_m": [0, 900, 900, 0],
                "frequency_mhz": 20,
                "polarization": "vertical",
                "conductivity": 5,
                "permittivity": 81,
            },
            "outside Longley-Rice",
        ),
    ],
)
def test_what_lies_outside_the_model_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        itm_loss_db(**{"distance_km": [0, 1, 2, 3], "height_m": [0] * 4} | keys)


@pytest.mark.parametrize(
    ("line", "erp_w"),
    [("46000W", 46000), ("0,250", 0.25), ("32.15 dBm", 1), ("0", None), ("Please consult the manual", None)]
    + [(line, "refused") for line in ("46,000", "46 000", "46 kW", "46kW", "16 dBW")],
)
def test_the_power_in_a_file_of_splat_is_read_or_refused(tmp_path, line, erp_w):
    (path := tmp_path / "site.lrp").write_text(f"15\n0.005\n301\n600\n5\n0\n0.5\n0.9\n{line} ; ERP\n")
    if erp_w == "refused":
        with pytest.raises(gpuplan.InputError, match=r"line 9 .* plain watts"):
            read_lrp(path)
    else:
        assert read_lrp(path).erp_w == (erp_w and pytest.approx(erp_w))
