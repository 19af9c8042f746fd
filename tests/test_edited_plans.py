"""Each edited column of an exported plan counts, or is refused or doubted."""

import csv

import pytest

import gpuplan
from gpuplan import InputError, Instance
from tests.helpers import write_csv

POINT = {"weight": [100], "noise_dbw": [-128]}
POWER = Instance(
    "p",
    "power",
    {"max_dbw": [17.989700043360187]},
    POINT,
    {"loss_db": [[100]], "direction": [[0]], "delay_us": [[0]]},
)
SECTORS = Instance(
    "s",
    "sectors",
    {"max_dbw": [26], "azimuth_deg": [0], "tilt_deg": [3], "mechanical_tilt_deg": [1]},
    POINT,
    {"loss_db": [[120]], "bearing_deg": [[0]], "depression_deg": [[3]]},
)


def scored(folder, instance, **edits):
    gpuplan.export(gpuplan.anneal(instance, search={"sweeps": 0}, backend="cpu"), folder / "plan.csv")
    with (folder / "plan.csv").open() as file:
        (row,) = csv.DictReader(file)
    assert edits.keys() <= row.keys()
    return gpuplan.evaluate(
        instance, write_csv(folder / "plan.csv", **{key: [cell] for key, cell in (row | edits).items()})
    )


@pytest.mark.parametrize("instance", [POWER, SECTORS], ids=["power", "sectors"])
def test_a_table_with_rounded_powers_is_still_the_plan(tmp_path, caplog, instance):
    score = scored(tmp_path, instance)
    assert (score.feasible, score.coverage_percent) == (True, 100)
    assert "agree" not in caplog.text
    assert "17.98970" not in (tmp_path / "plan.csv").read_text()


def test_a_site_is_switched_off_by_its_column(tmp_path):
    assert scored(tmp_path, POWER, on="False").coverage_percent == 0


@pytest.mark.parametrize(
    "edits",
    [
        {"tilt_deg": 13},
        {"electrical_tilt_deg": 12},
        {"tilt_deg": 13, "electrical_tilt_deg": 12},
        {"tilt_deg": "", "electrical_tilt_deg": 12},
    ],
    ids=str,
)
def test_either_tilt_counts(tmp_path, edits):
    """Ten degrees off a beam of ten cost 12 dB."""
    assert scored(tmp_path, SECTORS, **edits).points["sinr_db"] == pytest.approx(34 - 12)


@pytest.mark.parametrize(
    ("edits", "words"),
    [({"tilt_deg": 5, "electrical_tilt_deg": 9}, "make them agree"), ({"channel": 2}, "channel")],
)
def test_a_contradiction_is_refused(tmp_path, edits, words):
    with pytest.raises(InputError, match=words):
        scored(tmp_path, SECTORS, **edits)


@pytest.mark.parametrize(
    ("instance", "name"), [(POWER, "kw"), (SECTORS, "baseline_tilt_deg")], ids=["kw", "today"]
)
def test_a_column_that_only_describes_is_doubted(tmp_path, caplog, instance, name):
    scored(tmp_path, instance, **{name: 7})
    assert f"{name} does not agree" in caplog.text
