"""`verify`: unseen places beside a scoring of every cell, and what it adds to a command."""

import copy
import tempfile
from pathlib import Path

import numpy as np
import rasterio
from harness import anneal, config_of_page, for_the_model_alone, parser, print_header, print_row, run_parts
from scipy import ndimage

import gpuplan

MOST_STANDARD_ERRORS = 3
MOST_ADDED_SHARE, MOST_ADDED_MB = 0.5, 300
TOWN_CELLS, TOWN_CELL_M, TOWN_MASTS = 160, 25, 36


def made_up_town(folder: Path, seed: int) -> dict:
    """108 sectors, over people on cells of 25 m that are merged into cells of 150 m."""
    random, side_m = np.random.default_rng(seed), TOWN_CELLS * TOWN_CELL_M
    districts = ndimage.gaussian_filter(random.normal(size=(TOWN_CELLS, TOWN_CELLS)), 8)
    people = np.exp(districts / districts.std()).astype(np.float32)
    with rasterio.open(
        folder / "people.tif",
        "w",
        width=TOWN_CELLS,
        height=TOWN_CELLS,
        count=1,
        dtype=people.dtype,
        transform=rasterio.Affine(TOWN_CELL_M, 0, 0, 0, -TOWN_CELL_M, side_m),
    ) as raster:
        raster.write(people, 1)
    masts = random.uniform(0, side_m, (TOWN_MASTS, 2))
    np.savetxt(folder / "masts.csv", masts, "%.0f", ",", header="x,y", comments="")
    defaults = {"sectors": 3, "azimuth_deg": 0, "tilt_deg": 4, "height_m": 30, "max_w": 400}
    network = {
        "sites": {"file": folder / "masts.csv", "defaults": defaults},
        "points": {"file": folder / "people.tif", "cell_m": 150},
        "receiver": {"height_m": 1.5, "noise_dbw": -124},
        "propagation": {"model": "cost231", "frequency_mhz": 1800},
    }
    return {"problem": "sectors", "network": network, "rules": {"sir_db": 6}, "search": {"seconds": 5}}


def block_12b(arguments) -> dict:
    config = for_the_model_alone(config_of_page("replan-a-network", arguments.data), cell_m=4000)
    return config | {"search": {"seconds": 10}}


def block(arguments, name: str, receiver: str) -> dict:
    config = block_12b(arguments)
    del config["sweep"], config["grid"]
    config["network"]["sites"]["where"] = {"Block": name}
    config["rules"]["receiver"] = receiver
    return config


def beside_every_cell(label: str, config: dict, backend: str) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        gpuplan.run({**config, "output": folder, "backend": backend})
        result = gpuplan.read_result(next(Path(folder).glob("*.h5")))
    unmerged = copy.deepcopy(config)
    del unmerged["network"]["points"]["cell_m"]
    (every_cell,) = gpuplan.build(unmerged)
    score = gpuplan.evaluate(every_cell, result)
    whole = score.figures.get("monte_carlo_percent", score.coverage_percent)
    tests = result.tables["verification"]
    (planned, unseen, _), error = tests["coverage_percent"], tests["standard_error"][1]
    apart = (unseen - whole) / error
    cells = f"{planned:.2f}", f"{unseen:.2f} ± {error:.2f}", f"{every_cell.point_count:,}", f"{whole:.2f}"
    print_row(label, *cells, f"{apart:+.1f}")
    return abs(apart) <= MOST_STANDARD_ERRORS


def accuracy(arguments) -> bool:
    print_header("covered, %", "as planned", "unseen places", "cells", "all of them", "standard errors apart")
    met = True
    for name, receiver in (("12B", "mobile"), ("12B", "indoor"), ("11D", "indoor")):
        met &= beside_every_cell(
            f"block {name}, {receiver}", block(arguments, name, receiver), arguments.backend
        )
    for seed in (1, 2, 3):
        with tempfile.TemporaryDirectory() as folder:
            town = made_up_town(Path(folder), seed)
            met &= beside_every_cell(f"town {seed}, 108 sectors", town, arguments.backend)
    return met


def cost(arguments) -> bool:
    config = block_12b(arguments) | {"backend": arguments.backend}
    print_header("block 12B, both receivers", "command, s", "peak, MB", "added ms a place")
    plain = anneal(config | {"verify": False})
    print_row("not verified", f"{plain.wall_seconds:.1f}", f"{plain.peak_mb:,.0f}", "")
    runs = {places: anneal(config | {"verify": {"places": places}}) for places in (20_000, 100_000)}
    for places, run in runs.items():
        added_ms = 1000 * (run.wall_seconds - plain.wall_seconds) / places
        print_row(f"{places:,} places", f"{run.wall_seconds:.1f}", f"{run.peak_mb:,.0f}", f"{added_ms:.2f}")
    usual = runs[20_000]
    is_quick = usual.wall_seconds <= (1 + MOST_ADDED_SHARE) * plain.wall_seconds
    return is_quick and usual.peak_mb <= plain.peak_mb + MOST_ADDED_MB


if __name__ == "__main__":
    raise SystemExit(run_parts(parser(__doc__), accuracy, cost))
