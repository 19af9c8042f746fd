"""The time and the memory of `gpuplan coverage`, from the command to the page, once compiled."""

import json
import sys
import tempfile
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from harness import command, config_of_page, parser, print_header, print_machine, print_row

import gpuplan

RADIUS_M, CELL_M = 100_000, 90


def mirrored_tiles(data: Path, folder: Path) -> Path:
    """The reference data has two tiles at 3 arc-seconds. Their mirror images make 3 by 6 degrees of them."""
    halves = []
    for name in ("N55W004.hgt", "N55W003.hgt"):
        with zipfile.ZipFile(data / "uk" / "srtm3" / f"{name}.zip") as archive:
            halves.append(np.frombuffer(archive.read(name), ">i2").reshape(1201, 1201)[:-1, :-1])
    height_m = np.pad(np.hstack(halves), ((1200, 1200), (2400, 2400)), "symmetric").astype(np.int16)
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(1 / 1200, 0, -6, 0, -1 / 1200, 57)}
    path, (rows, columns) = folder / "terrain.tif", height_m.shape
    with rasterio.open(path, "w", "GTiff", columns, rows, 1, dtype="int16", nodata=-32768, **place) as raster:
        raster.write(height_m, 1)
    return path


def one_site(terrain: Path, model: str) -> dict[str, Any]:
    network = {
        "sites": {"lat": 55.5, "lon": -3, "height_m": 50, "max_kw": 1},
        "terrain": terrain,
        "propagation": {"model": model, "frequency_mhz": 600, "step_m": CELL_M},
    }
    return {"problem": "power", "network": network, "grid": {"radius_m": RADIUS_M, "cell_m": CELL_M}}


def block_12b(data: Path, cell_m: float) -> dict[str, Any]:
    """For a car radio, with every inhabited square km as a point."""
    config = config_of_page("replan-a-network", data)
    del config["sweep"], config["network"]["points"]["sample"]
    return config | {"rules": config["rules"] | {"receiver": "mobile"}, "grid": {"cell_m": cell_m}}


def measure(folder: Path, label: str, config: dict[str, Any], *options: str) -> None:
    (folder / "map.yaml").write_text(json.dumps(config, default=str))
    for cells in (
        ["--set", "grid.cell_m=20000", "--set", "network.points.cell_m=50000"],
        [],
    ):  # first compiles
        cells = cells if "points" in config["network"] else cells[:2]
        map_seconds, map_mb = command(folder, "coverage", "map.yaml", "--out", "map.h5", *options, *cells)
    page_seconds, page_mb = command(folder, "export", "map.h5", "map.html")
    result = gpuplan.read_result(folder / "map.h5")
    counts = len(result.grid.x) * len(result.grid.y), len(result.points["x"])
    seconds = map_seconds, page_seconds, map_seconds + page_seconds
    sizes_mb = max(map_mb, page_mb), (folder / "map.html").stat().st_size / 2**20
    print_row(
        label, *(f"{n:,}" for n in counts), *(f"{s:.1f}" for s in seconds), *(f"{mb:.0f}" for mb in sizes_mb)
    )
    sys.stdout.flush()


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--one-site", action="store_true", help="leave out block 12B, which takes minutes")
    arguments = options.parse_args()
    print_machine()
    print_header("map", "cells", "points", "coverage, s", "page, s", "both, s", "peak, MB", "page, MB")
    backend = {"backend": arguments.backend}
    with tempfile.TemporaryDirectory() as name:
        terrain = mirrored_tiles(arguments.data, folder := Path(name))
        for model in ("itm", "p1812"):
            measure(folder, f"one site, 100 km at 90 m, `{model}`", one_site(terrain, model) | backend)
        if not arguments.one_site:
            measure(folder, "12B at 500 m", block_12b(arguments.data, 500) | backend)
            measure(
                folder, "12B at 6 km, with outages", block_12b(arguments.data, 6000) | backend, "--outages"
            )


if __name__ == "__main__":
    main()
