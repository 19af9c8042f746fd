"""A made-up drive test of a mobile network, from plain formulas that share nothing with gpuplan."""

from pathlib import Path

import numpy as np
from scipy import ndimage

MHZ, SPACING_M, SHADOW_CELL_M = 1800, 900, 10
AZIMUTHS_DEG = (0, 120, 240)


def cells(masts: int, seed: int) -> dict:
    random, side = np.random.default_rng(seed), int(np.ceil(np.sqrt(masts)))
    places = SPACING_M * (np.column_stack(np.divmod(np.arange(masts), side)) + random.random((masts, 2)) / 2)
    x, y = places.round().repeat(len(AZIMUTHS_DEG), axis=0).T
    return {
        "id": np.array([f"M{mast}-{cell}" for mast in range(masts) for cell in "ABC"]),
        "x": x,
        "y": y,
        "height_m": random.integers(30, 50, masts).repeat(3),
        "azimuth_deg": (10 * random.integers(0, 12, (masts, 1)) + AZIMUTHS_DEG).ravel(),
        "tilt_deg": random.integers(2, 9, 3 * masts),
        "max_dbw": np.full(3 * masts, 28.0),
    }


def drive(true: dict, count: int, seed: int, depth=1.0, shadow_db=7.0, noise_db=3.0, slope_db=0.0) -> dict:
    """So many rows for each cell, as a scanner hears it within a kilometre and 120 degrees.

    The loss is COST 231's, with a slope more. A mast's cells share its shadows, which change over 50 m.
    """
    random, cell = np.random.default_rng(seed), np.arange(len(true["id"])).repeat(count)
    distance_m, aside_deg = random.uniform(80, 1000, len(cell)), random.uniform(-120, 120, len(cell))
    bearing, mast_m = np.radians(true["azimuth_deg"][cell] + aside_deg), true["height_m"][cell]
    east_m, north_m, log_f = distance_m * np.sin(bearing), distance_m * np.cos(bearing), np.log10(MHZ)
    below_deg = np.degrees(np.arctan2(mast_m - 1.5, distance_m)) - true["tilt_deg"][cell]
    loss_db = depth * np.minimum(12 * (aside_deg / 65) ** 2 + 12 * (below_deg / 10) ** 2, 30)
    loss_db += 46.3 + 33.9 * log_f - 13.82 * np.log10(mast_m) - (1.1 * log_f - 0.7) * 1.5 + 1.56 * log_f - 0.8
    loss_db += (44.9 - 6.55 * np.log10(mast_m) + slope_db) * np.log10(distance_m / 1000)
    for mast in range(len(true["id"]) // 3):
        own, white = cell // 3 == mast, random.normal(size=(2, 201, 201))
        shadows = ndimage.gaussian_filter(white[0], 2.5) + 2 * ndimage.gaussian_filter(white[1], 10)
        at = [(100 + one[own] / SHADOW_CELL_M).astype(int) for one in (east_m, north_m)]
        loss_db[own] += shadow_db * shadows[*at] / shadows.std()
    level_dbm = true["max_dbw"][cell] + 32.15 - loss_db + random.normal(0, noise_db, len(cell))
    x, y = true["x"][cell] + east_m, true["y"][cell] + north_m
    return {"site": true["id"][cell], "x": x.round(1), "y": y.round(1), "power_dbm": level_dbm.round(2)}


def write_table(path: Path, columns: dict) -> str:
    rows = zip(*columns.values(), strict=True)
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in [columns, *rows]), encoding="utf-8")
    return str(path)


def config(folder: Path, listed: dict) -> dict:
    network = {
        "sites": write_table(folder / "cells.csv", listed),
        "receiver": {"height_m": 1.5},
        "propagation": {"model": "cost231", "frequency_mhz": MHZ},
    }
    return {"problem": "sectors", "network": network}


def with_fault(true: dict, fault: str, cell: int) -> tuple[dict, set[str]]:
    """The table as it is wrongly listed, and the cells that are to be named."""
    listed, wrong = {name: values.copy() for name, values in true.items()}, [cell]
    if fault == "azimuth":
        listed["azimuth_deg"][cell] = (true["azimuth_deg"][cell] + 60 * (-1) ** cell) % 360
    elif fault == "swapped feeder":
        wrong = [cell, cell - cell % 3 + (cell + 1) % 3]
        listed["azimuth_deg"][wrong] = true["azimuth_deg"][wrong[::-1]]
    elif fault == "place":
        listed["x"][cell] += 400
    else:
        wrong = []
    return listed, set(true["id"][wrong].tolist())
