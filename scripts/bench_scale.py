"""Time and memory for each link at ten times the paper's size, and how soon what is too large is refused."""

import json
import math
import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
from harness import anneal, first_instance, parser, print_header, print_row, run_parts

import gpuplan
from gpuplan.formats.tables.delimited import write_rows

MEMORY_CASES = {
    "power": {},
    "power, system: dab": {"system": "dab"},
    "sectors": {},
    "cells": {},
    "frequency": {"channels": 12},
    "separation": {"channels": 60},
    "siting": {"range_m": 10_000},
    "topology": {"mobile_dbm": 60},
}
MEMORY_SIZES = ((40, 1000), (160, 30_000), (280, 60_000))


def growth(arguments) -> bool:
    """A stored instance is read, packed, swept 20 times, descended, scored and written."""
    print_header("points", "links", "command, s", "peak, MB", "µs a link", "bytes a link")
    runs, costs = [], []
    with tempfile.TemporaryDirectory() as folder:
        for points in (105, 105, 10_500, 105_000):  # the first compiles, and the second is the fixed cost
            instance = first_instance(
                "power", generate={"points": points, "cell_m": 3000 * math.sqrt(10_500 / points)}
            )
            gpuplan.write_instances(path := Path(folder, "set.h5"), [instance])
            runs.append(
                anneal(
                    {
                        "problem": "power",
                        "instances": path,
                        "search": {"sweeps": 20},
                        "backend": arguments.backend,
                    }
                )
            )
            if len(runs) > 2:
                run, fixed, links = runs[-1], runs[1], len(instance.links["site"])
                costs.append(
                    [
                        1e6 * (run.wall_seconds - fixed.wall_seconds) / links,
                        2**20 * (run.peak_mb - fixed.peak_mb) / links,
                    ]
                )
                print_row(
                    f"{points:,}",
                    f"{links:,}",
                    f"{run.wall_seconds:.1f}",
                    f"{run.peak_mb:.0f}",
                    f"{costs[-1][0]:.2f}",
                    f"{costs[-1][1]:.0f}",
                )
    print(
        f"\nThe last two columns leave out what a tiny instance takes: "
        f"{fixed.wall_seconds:.1f} s and {fixed.peak_mb:.0f} MB."
    )
    return all(large < 1.5 * small for small, large in zip(*costs, strict=True))


def town(folder: Path, problem: str, sites: int, points: int) -> dict:
    """A network of 20 km square with the columns of every problem."""
    random = np.random.default_rng(1)
    of_sites = {"height_m": 30, "max_w": 200, "cost": 1500, "capacity": points // 20, "tilt_deg": 4}
    of_sites |= {"azimuth_deg": random.integers(0, 360, sites)} if problem == "sectors" else {}
    of_sites |= {"kind": np.resize(["nodeb"] * 37 + ["rnc", "msc", "sgsn"], sites)}
    of_points = {"weight": 1, "demand": 1, "demand_mbps": 0.01, "circuits": 0.01, "data_mbps": 0.01}
    for name, count, columns in (("sites", sites, of_sites), ("points", points, of_points)):
        columns = dict(zip("xy", random.uniform(0, 20_000, (2, count)).round(), strict=True)) | columns
        rows = zip(*(np.broadcast_to(values, count).tolist() for values in columns.values()), strict=True)
        write_rows(folder / f"{name}.csv", list(columns), rows)
    return {
        "sites": folder / "sites.csv",
        "points": folder / "points.csv",
        "receiver": {"height_m": 1.5, "noise_dbw": -135},
        "propagation": {"model": "hata", "frequency_mhz": 900},
    }


def memory(arguments) -> bool:
    """What `check` estimates, against the peak of `anneal` on the CPU."""
    print_header("problem", *(f"{sites} sites, {points:,} points" for sites, points in MEMORY_SIZES))
    ratios = []
    with tempfile.TemporaryDirectory() as folder:
        for label, rules in MEMORY_CASES.items():
            problem, cells = label.partition(",")[0], []
            for sites, points in MEMORY_SIZES:
                config = {"problem": problem, "network": town(Path(folder), problem, sites, points)}
                config |= {"rules": rules, "search": {"seconds": 1}, "backend": "cpu"}
                if not cells:
                    anneal(config)  # compiles
                (found,), peak_mb = gpuplan.check(config), anneal(config).peak_mb
                ratios.append((estimate_mb := found.memory_bytes / 2**20) / peak_mb)
                cells.append(f"{estimate_mb:.0f} of {peak_mb:.0f} MB")
            print_row(f"`{label}`", *cells)
    return all(abs(ratio - 1) <= 1 / 3 for ratio in ratios)


def refusals(arguments) -> bool:
    """The whole command, the interpreter's start included: the median of five."""
    print_header("too large", "refused in, s")
    met = True
    with tempfile.TemporaryDirectory() as folder:
        instance = first_instance("power", generate={"sites": 5, "points": 100})
        gpuplan.write_instances(Path(folder, "set.h5"), [instance])
        with h5py.File(Path(folder, "set.h5"), "r+") as file:
            file[instance.name]["links"].create_dataset("hollow", (10**10,), "f4", chunks=True)
        Path(folder, "sites.csv").write_text("x,y\n0,0\n1,1\n")
        network = {
            "sites": "sites.csv",
            "points": {"grid": [10**5, 10**5]},
            "propagation": {"model": "power-law", "exponent": 4},
        }
        for label, config in {
            "a sweep": {"generate": {}, "sweep": {"search.seed": list(range(10_001))}},
            "a generated instance": {"generate": {"sites": 9999, "points": 9_999_999}},
            "a stored instance": {"instances": "set.h5"},
            "a grid of points": {"problem": "frequency", "network": network},
        }.items():
            path, seconds = Path(folder, "config.yaml"), []
            path.write_text(json.dumps({"problem": "power", "backend": arguments.backend, **config}))
            for _ in range(5):
                started = time.perf_counter()
                done = subprocess.run(
                    [sys.executable, "-m", "gpuplan", "anneal", path], capture_output=True, text=True
                )
                seconds.append(time.perf_counter() - started)
                if not re.search("over |would take", done.stderr):
                    sys.exit(done.stderr)
            print_row(label, f"{statistics.median(seconds):.2f}")
            met &= statistics.median(seconds) < 1
    return met


if __name__ == "__main__":
    raise SystemExit(run_parts(parser(__doc__), growth, memory, refusals))
