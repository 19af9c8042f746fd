"""The models over real terrain beside pycraf and SPLAT!, and the memory of a large coverage grid.

pycraf has another model, ITU-R P.452, so it compares the time to a map and not the same arithmetic.
The peers need the `bench` extra and Debian's `splat`; one that is missing is left out.
"""

import importlib.util
import json
import math
import shutil
import statistics
import subprocess
import tempfile
import time
import warnings
import zipfile
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
from harness import anneal, parser, print_header, print_machine, print_row

import gpuplan
from gpuplan.backend.choice import choose_device
from gpuplan.config import Network, parse
from gpuplan.formats.projection import WGS84, transformed
from gpuplan.network.reading import read_scenario
from gpuplan.problems import problem_named
from gpuplan.propagation.propagator import Propagator

LAT, LON, HALF_SIDE_KM, STEP_M, CRS = 55.5, -3.0, 35.3, 90, "EPSG:32630"  # paths then average 300 samples
(X,), (Y,) = transformed(np.array([LON]), np.array([LAT]), WGS84, CRS)
BOUNDS = [X - 1000 * HALF_SIDE_KM, Y - 1000 * HALF_SIDE_KM, X + 1000 * HALF_SIDE_KM, Y + 1000 * HALF_SIDE_KM]


def timed(work: Callable[[], int], repeats: int) -> tuple[int, float]:
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        links = work()
        seconds.append(time.perf_counter() - started)
    return links, statistics.median(seconds)


def network(folder: Path, places: np.ndarray, side: int, **propagation: object) -> dict[str, object]:
    np.savetxt(folder / "sites.csv", places, delimiter=",", header="x,y", comments="")
    return {
        "crs": CRS,
        "sites": {"file": folder / "sites.csv", "defaults": {"height_m": 50, "max_kw": 1}},
        "points": {"grid": [side, side], "bounds": BOUNDS},
        "terrain": folder / "*.hgt",
        "receiver": {"noise_dbw": -128},
        "propagation": {"model": "p1812", "frequency_mhz": 600, "step_m": STEP_M, **propagation},
    }


def ours(folder: Path, backend: str, sites: int, **propagation: object) -> tuple[int, float]:
    """From terrain in memory to the fading matrix, sampling included."""
    places = np.array([X, Y]) + np.random.default_rng(1).uniform(-1000, 1000, (sites, 2))
    options = parse(Network, network(folder, places, 700, **propagation))
    scenario, device = (
        read_scenario(options, problem_named("power").schema),
        choose_device(backend, threads=1),
    )
    propagator = Propagator(scenario, device)

    def work() -> int:
        return len(device.read(propagator.matrix(scenario.sites, scenario.points)[0].loss_db))

    work()
    return timed(work, 3)


def pycraf_map(folder: Path) -> tuple[int, float]:
    warnings.simplefilter("ignore")
    from astropy import units as u
    from pycraf import pathprof

    pathprof.set_num_threads(1)
    size = 2 * HALF_SIDE_KM / 111.2 * u.deg

    def work() -> int:
        with pathprof.SrtmConf.set(srtm_dir=str(folder), download="never"), redirect_stdout(None):
            profiles = pathprof.height_map_data(
                LON * u.deg, LAT * u.deg, size, size, map_resolution=9 * u.arcsec
            )
        air = 288 * u.K, 1013 * u.hPa
        return pathprof.atten_map_fast(0.6 * u.GHz, *air, 50 * u.m, 10 * u.m, 1 * u.percent, profiles)[
            "L_b"
        ].size

    return timed(work, 3)


def splat_map(folder: Path) -> tuple[int, float]:
    """The whole command, which also reads its tiles and writes a picture."""
    for tile in folder.glob("*.hgt"):
        subprocess.run(
            ["srtm2sdf", "-d", "/dev/null", tile.name], cwd=folder, check=True, capture_output=True
        )
    (folder / "tx.qth").write_text(f"tx\n{LAT}\n{-LON}\n50 m\n")
    (folder / "tx.lrp").write_text("15\n0.005\n301\n600\n5\n0\n0.5\n0.5\n")
    radius_km = 1.5 * 300 * STEP_M / 1000  # the mean distance in a disc is two thirds of its radius
    command = [
        "splat",
        "-t",
        "tx.qth",
        "-L",
        "10",
        "-R",
        str(radius_km),
        "-metric",
        "-olditm",
        "-o",
        "map.ppm",
    ]

    def work() -> int:
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return round(math.pi * radius_km**2 / ((111.2 / 1200) ** 2 * math.cos(math.radians(LAT))))

    return timed(work, 1)


def itm_climate(at_sea: np.ndarray) -> str:
    """The paths are nearly all in north-western Europe."""
    return f"maritime-temperate-over-{'sea' if at_sea.mean() > 0.5 else 'land'}"


def predicted_db(path: dict, profile: dict, percent: float) -> tuple[float, float, float]:
    """By P.1812, P.1546 and Longley-Rice, over bare ground."""
    at_sea, tx, rx = np.zeros(len(profile["height_m"]), bool), path["tx"], path["rx"]
    for first, stop in profile["sea"]:
        at_sea[first:stop] = True
    along = np.linspace(0, profile["length_km"], len(at_sea)), profile["height_m"]
    both = {"frequency_mhz": path["frequency_mhz"], "time_percent": percent}
    both |= {"tx_height_m": tx["height_m"], "rx_height_m": rx["height_m"]}
    climate = {"tx_lat": tx["lat"], "tx_lon": tx["lon"], "rx_lat": rx["lat"], "rx_lon": rx["lon"]}
    climate |= {"delta_n": path["delta_n"] or 45, "n0": path["n0"] or 325}
    return (
        gpuplan.p1812_loss_db(*along, zone=np.where(at_sea, 1, 4), **both, **climate),
        gpuplan.p1546_loss_db(*along, at_sea=at_sea, **both),
        gpuplan.itm_loss_db(*along, **both, n0=climate["n0"], climate=itm_climate(at_sea)),
    )


def print_errors(data: Path) -> None:
    measured = json.loads((data / "measurements" / "trans-horizon.json").read_text())
    columns = (
        name for model in ("P.1812", "P.1546", "Longley-Rice") for name in (f"{model}: mean", "spread")
    )
    print_header("predicted less measured loss, dB", "paths", *columns)
    for percent in (50, 10, 1):
        errors_db = [
            np.subtract(predicted_db(path, measured["profiles"][path["profile"]], percent), loss_db)
            for path in measured["paths"]
            if path["frequency_mhz"] <= 1000 and (loss_db := path["loss_db"].get(str(percent))) is not None
        ]
        cells = (
            text for one in np.transpose(errors_db) for text in (f"{one.mean():+.1f}", f"{one.std():.1f}")
        )
        print_row(f"{percent} % of time", len(errors_db), *cells)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--no-grid", action="store_true", help="leave out the grids, which take minutes")
    arguments = options.parse_args()
    print_machine()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for archive in (arguments.data / "uk" / "srtm3").glob("*.zip"):
            zipfile.ZipFile(archive).extractall(folder)
        twice = {"interference_time_percent": 1}
        programs = {
            "P.1812, 8 sites": lambda: ours(folder, arguments.backend, 8),
            "P.1546, 8 sites": lambda: ours(folder, arguments.backend, 8, model="p1546"),
            "P.1812, 8 sites, 50 % and 1 % of time": lambda: ours(folder, arguments.backend, 8, **twice),
            "P.1546, the same": lambda: ours(folder, arguments.backend, 8, model="p1546", **twice),
            "P.1812, one site": lambda: ours(folder, arguments.backend, 1),
            "Longley-Rice, one site": lambda: ours(folder, arguments.backend, 1, model="itm"),
            "pycraf, map mode": importlib.util.find_spec("pycraf") and (lambda: pycraf_map(folder)),
            "SPLAT!, Longley-Rice": shutil.which("splat") and (lambda: splat_map(folder)),
        }
        print_header("one thread", "links", "seconds", "links a second")
        for program, run in programs.items():
            if run:
                links, seconds = run()
                print_row(program, f"{links:,}", f"{seconds:.2f}", f"{links / seconds:,.0f}")
        print()
        print_errors(arguments.data)
        if arguments.no_grid:
            return
        print()
        print_header("cells, for 50 sites", "command, s", "peak, MB")
        places = np.random.default_rng(1).uniform(BOUNDS[:2], BOUNDS[2:], (50, 2))
        for side in (500, 2000):
            config = {
                "problem": "power",
                "network": network(folder, places, 50, step_m=500),
                "search": {"sweeps": 5},
            }
            grid = {"cell_m": 2000 * HALF_SIDE_KM / side, "bounds": BOUNDS}
            done = anneal({**config, "grid": grid, "backend": arguments.backend})
            print_row(f"{side * side:,}", f"{done.wall_seconds:.0f}", f"{done.peak_mb:.0f}")


if __name__ == "__main__":
    main()
