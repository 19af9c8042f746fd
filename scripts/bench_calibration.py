"""`calibrate` on real drive tests, on planted faults, and what it and buildings cost."""

import csv
import json
import logging
import tempfile
import time
from pathlib import Path

import made_up_drive
import numpy as np
from harness import command, parser, print_header, print_row, run_parts
from made_up_drive import write_table

import gpuplan

MOST_UNSEEN_DB, MOST_KNOWN_DB, SQUARE_M = 9.2, 6.2, 50
MOST_SECONDS, MOST_MB, MOST_TIMES_P1812 = 60, 1000, 3
TOWNS, MASTS, ROWS_A_CELL = range(101, 121), 9, 300
ALL_ROUND = {"azimuth_deg": "omni", "tilt_deg": 0, "vertical_beamwidth_deg": 180}
MODELS = ("free-space", "cost231", "tr38901", "p1812", "p1546", "itm")


def read_table(path: Path, delimiter: str = ",") -> dict:
    with path.open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file, delimiter=delimiter))
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def city_config(data: Path, model: str = "tr38901", layers=("buildings", "landcover")) -> dict:
    folder = data / "drive-tests" / "city"
    network = {
        "crs": "EPSG:32648",
        "sites": {"file": str(folder / "sectors.csv"), "defaults": {"gain_dbi": 17, "bandwidth_mhz": 20}},
        "terrain": {"files": str(folder / "terrain.tif")}
        | {one: str(folder / f"{one}.tif") for one in layers},
        "receiver": {"height_m": 1.5},
        # Each cell has its own frequency, which lies above COST 231's range.
        "propagation": {"model": model, "frequency_mhz": 2000 if model == "cost231" else 2585},
    }
    return {"problem": "sectors", "network": network}


def held_out_db(config: dict, known: Path | str, unknown: Path | str, folder: Path) -> np.ndarray:
    """The errors on one table, of a correction that was fitted to another."""
    correction, predictions = folder / "correction.yaml", folder / "predicted.csv"
    gpuplan.calibrate(config, known, correction=correction)
    return errors_db(config, unknown, predictions, {"network.propagation.correction": str(correction)})


def errors_db(
    config: dict, table: Path | str, predictions: Path, overrides: dict | None = None
) -> np.ndarray:
    gpuplan.calibrate(config, table, overrides, predictions=predictions)
    found = read_table(predictions)
    return found["predicted_dbm"].astype(float) - found["rsrp_dbm"].astype(float)


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def city(arguments) -> bool:
    fit, test = (arguments.data / "drive-tests" / "city" / f"{name}.csv" for name in ("fit", "test"))
    tested, calibrated_db = read_table(test), {}
    print_header("the city's unseen masts, dB", "mean error", "rms", "with an offset", "calibrated")
    constant_db = rms(tested["rsrp_dbm"].astype(float) - read_table(fit)["rsrp_dbm"].astype(float).mean())
    print_row("a constant", "", "", f"{constant_db:.2f}", "")
    cases = [(model, ()) for model in MODELS] + [(model, ("buildings", "landcover")) for model in MODELS[1:4]]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for model, layers in cases:
            config = city_config(arguments.data, model, layers)
            fit_db, test_db = (errors_db(config, one, folder / "plain.csv") for one in (fit, test))
            calibrated_db[model, layers] = rms(held_out_db(config, fit, test, folder))
            figures = rms(test_db), rms(test_db - fit_db.mean()), calibrated_db[model, layers]
            label = f"`{model}`{' with buildings' * bool(layers)}"
            print_row(label, f"{test_db.mean():+.1f}", *(f"{one:.2f}" for one in figures))
        is_known = sum(tested[axis].astype(float) // SQUARE_M for axis in "xy") % 2 == 0
        known = {key: np.append(values, tested[key][is_known]) for key, values in read_table(fit).items()}
        unknown = {key: values[~is_known] for key, values in tested.items()}
        tables = write_table(folder / "known.csv", known), write_table(folder / "unknown.csv", unknown)
        known_db = rms(held_out_db(city_config(arguments.data), *tables, folder))
    print_row(
        f"`tr38901` with buildings, every other square of {SQUARE_M} m known", "", "", "", f"{known_db:.2f}"
    )
    return calibrated_db[cases[-2]] <= MOST_UNSEEN_DB and known_db <= MOST_KNOWN_DB


def recife(data: Path) -> tuple[dict, dict]:
    """Its log has path losses, so the antennas send all round. Three longitudes lack a factor of ten."""
    given = read_table(data / "drive-tests" / "recife" / "BTSs_Data.csv", ";")
    lon, log = given["lon"].astype(float), read_table(data / "drive-tests" / "recife" / "measurements.csv")
    cells = {"id": given["BTS_ID"], "lat": given["lat"], "lon": np.where(lon > -10, 10 * lon, lon)}
    cells |= {"height_m": given["height"]} | {name: [value] * len(lon) for name, value in ALL_ROUND.items()}
    eirp_dbm = given["eirp"].astype(float)
    level_dbm = eirp_dbm[np.searchsorted(cells["id"], log["BTS_ID"])] - log["PLreal"].astype(float)
    places = {"site": log["BTS_ID"], "lat": log["lat"], "lon": log["lon"]}
    return cells | {"eirp_dbm": eirp_dbm}, places | {"power_dbm": level_dbm}


def dortmund(data: Path, operator: str) -> tuple[dict, dict]:
    """Only each cell's place and frequency are known, so all are alike and send all round."""
    logs = [
        read_table(data / "drive-tests" / "dortmund" / f"{operator}_{area}.csv")
        for area in ("urban", "suburban")
    ]
    log = {name: np.concatenate([one[name] for one in logs]) for name in logs[0]}
    keys = np.column_stack([log[name] for name in ("cellLat", "cellLon", "cellFreq")])
    found, cell = np.unique(keys, axis=0, return_inverse=True)
    cells = dict(zip(("lat", "lon", "frequency_mhz"), found.T, strict=True))
    alike = ALL_ROUND | {"height_m": 30, "eirp_dbm": 61, "bandwidth_mhz": 20}
    cells |= {name: [value] * len(found) for name, value in alike.items()}
    return cells, {"site": cell.ravel(), "lat": log["lat"], "lon": log["lon"], "rsrp_dbm": log["rsrp"]}


def towns(arguments) -> bool:
    tests = {"Recife": recife(arguments.data)}
    tests |= {f"Dortmund, {one}": dortmund(arguments.data, one) for one in ("o2", "tmobile", "vodafone")}
    columns = "a constant", "`cost231` with an offset", "calibrated", "`tr38901` with an offset", "calibrated"
    print_header("rms on masts left out, dB", "measurements", *columns)
    for name, (cells, log) in tests.items():
        with tempfile.TemporaryDirectory() as folder:
            config, table = (
                made_up_drive.config(Path(folder), cells),
                write_table(Path(folder, "log.csv"), log),
            )
            figures = []
            for model in ("cost231", "tr38901"):
                found = gpuplan.calibrate(config, table, {"network.propagation.model": model})
                figures += [found.rivals_rms_db[model], found.corrected_rms_db]
        print_row(
            name, f"{found.overall.count:,}", *(f"{one:.2f}" for one in (found.constant_rms_db, *figures))
        )
    return True


def faults(arguments) -> bool:
    print_header("planted fault", "wrong cells", "named", "as that fault", "sound cells", "named")
    met = True
    for fault in ("none", "azimuth", "swapped feeder", "place"):
        counts = np.zeros(5, int)
        for seed in TOWNS:
            true = made_up_drive.cells(MASTS, seed)
            listed, wrong = made_up_drive.with_fault(true, fault, seed % len(true["id"]))
            with tempfile.TemporaryDirectory() as folder:
                log = made_up_drive.drive(true, ROWS_A_CELL, seed, depth=0.7)
                config = made_up_drive.config(Path(folder), listed)
                suspects = gpuplan.calibrate(config, write_table(Path(folder, "log.csv"), log)).suspects
            named, rightly = (
                {one.site for one in suspects if kind in ("", one.fault)} for kind in ("", fault)
            )
            counts += [
                len(wrong),
                len(named & wrong),
                len(rightly & wrong),
                3 * MASTS - len(wrong),
                len(named - wrong),
            ]
        print_row(fault, *counts)
        met &= not counts[-1] and (fault != "azimuth" or counts[0] == counts[1])
    return met


def cost(arguments) -> bool:
    config, folder = city_config(arguments.data), arguments.data / "drive-tests" / "city"
    logs = [read_table(folder / f"{name}.csv") for name in ("fit", "test")]
    with tempfile.TemporaryDirectory() as name:
        write_table(Path(name, "log.csv"), {key: np.append(logs[0][key], logs[1][key]) for key in logs[0]})
        Path(name, "city.yaml").write_text(json.dumps(config))
        words = "calibrate", "city.yaml", "log.csv", "--correction", "correction.yaml"
        seconds, peak_mb = command(name, *words)
        print_header("the city", "s", "peak, MB")
        print_row(
            f"calibrate {sum(len(one['x']) for one in logs):,} measurements",
            f"{seconds:.1f}",
            f"{peak_mb:,.0f}",
        )
        paged = command(name, *words, "--report", "city.html")
        print_row("the same, with its page and the other models", f"{paged[0]:.1f}", f"{paged[1]:,.0f}")
        links = {
            "`p1812`": (city_config(arguments.data, "p1812", ()), {}),
            "`tr38901` with buildings": (config, {}),
            "the same, calibrated": (config, {"network.propagation.correction": f"{name}/correction.yaml"}),
        }
        took = []
        for label, (keys, overrides) in links.items():
            overrides |= {"network.points": {"grid": [150, 150]}, "backend": arguments.backend}
            next(gpuplan.build(keys, overrides | {"network.points.grid": [2, 2]}))  # loads the kernels
            started = time.perf_counter()
            (instance,) = gpuplan.build(keys, overrides)
            took.append(time.perf_counter() - started)
            print_row(f"links of {instance.point_count:,} points, {label}", f"{took[-1]:.1f}", "")
    return seconds <= MOST_SECONDS and peak_mb <= MOST_MB and took[1] <= MOST_TIMES_P1812 * took[0]


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    raise SystemExit(run_parts(parser(__doc__), city, towns, faults, cost))
