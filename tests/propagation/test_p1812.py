import json

import numpy as np
import pytest

import gpuplan


def official_cases(folder):
    for path in sorted(folder.glob("profiles/*.csv")):
        rows = [line.split(",") for line in path.read_text(encoding="latin-1").splitlines()]

        def value(label, rows=rows):
            return float(next(row[1] for row in rows if label in row[0]))

        def block(name, rows=rows):
            marks = [
                at
                for at, row in enumerate(rows)
                if row[0].lower() in (f"{{begin of {name}}}", f"{{end of {name}}}")
            ]
            return [row for row in rows[marks[0] + 1 : marks[1]] if row[0][:1].isdigit() and len(row) > 4]

        profile = np.array([row[:5] for row in block("profile")], float)
        labels = {"tx_lat": "Tx LAT", "tx_lon": "Tx LON", "rx_lat": "Rx LAT", "rx_lon": "Rx LON"}
        labels |= {"delta_n": " dN ", "n0": "refractivity No"}
        path_keys = {key: value(label) for key, label in labels.items()}
        path_keys |= dict(
            zip(("distance_km", "height_m", "clutter_m", "zone"), profile.T[[0, 1, 3, 4]], strict=True)
        )
        for row in block("measurements"):
            columns = {
                "frequency_mhz": 0,
                "tx_height_m": 1,
                "rx_height_m": 3,
                "time_percent": 14,
                "loss_db": 17,
            }
            radio = {key: float(row[at]) for key, at in columns.items()}
            yield {
                "name": path.stem,
                "polarization": ["horizontal", "vertical"][int(row[4]) - 1],
                **path_keys,
                **radio,
            }


def test_every_validation_case(shared, device):
    extra = json.loads((shared / "p1812" / "extra-cases.json").read_text())
    cases = [*official_cases(shared / "p1812"), *(extra["cases"] if isinstance(extra, dict) else extra)]
    assert len(cases) == 63 + 30
    errors_db = []
    for case in cases:
        name, expected_db = case.pop("name"), case.pop("loss_db")
        errors_db.append((abs(gpuplan.p1812_loss_db(**case, backend=device.backend) - expected_db), name))
    print("worst:", max(errors_db))
    assert [
        error for error in errors_db if not error[0] <= (0.001 if device.backend == "cpu" else 0.05)
    ] == []


def test_a_clear_path_loses_as_in_free_space():
    loss_db = gpuplan.p1812_loss_db(np.linspace(0, 2, 9), np.zeros(9), tx_height_m=300, rx_height_m=300)
    assert loss_db == pytest.approx(92.4 + 20 * np.log10(0.6 * 2), abs=0.01)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"distance_km": [0, 1, 1, 2, 3]}, "rising from 0"),
        ({"height_m": [0, 0, np.nan, 0, 0]}, r"height_m\[2\] is nan"),
        ({"height_m": [0, 0]}, "one for each"),
        ({"zone": 2}, "no zone 2"),
        ({"frequency_mhz": 7000}, "30 to 6000 MHz"),
        ({"time_percent": 90}, "time_percent"),
        ({"tx_height_m": 0}, "tx_height_m"),
    ],
)
def test_values_outside_the_model_are_refused(change, words):
    with pytest.raises(gpuplan.InputError, match=words):
        gpuplan.p1812_loss_db(**{"distance_km": range(5), "height_m": [0] * 5, **change})
