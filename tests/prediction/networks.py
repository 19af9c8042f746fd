"""Small networks over made-up hills."""

import json

import numpy as np

from tests.helpers import write_csv, write_raster

CRS, WEST, NORTH, CELL_M = "EPSG:27700", 380e3, 340e3, 250
BOUNDS = [400e3, 300e3, 420e3, 316e3]


def hills(folder):
    row, column = np.indices((240, 260))
    height_m = 120 + 70 * np.sin(row / 7) * np.cos(column / 11) + 30 * np.sin((row + 2 * column) / 5)
    return write_raster(folder / "dem.tif", height_m.astype("f4"), WEST, NORTH, CELL_M, CRS)


def sites(problem="power", count=6):
    x, y = np.random.default_rng(3).uniform(BOUNDS[:2], BOUNDS[2:], (count, 2)).round().T.tolist()
    rows = [
        {"id": f"S{at}", "x": x[at], "y": y[at], "height_m": 40, "max_w": 2 + 3 * at} for at in range(count)
    ]
    if problem == "power":
        return [row | {"delay_us": 15 * at} for at, row in enumerate(rows)]
    return [
        row | {"id": f"{row['id']}-{turn}", "azimuth_deg": turn, "tilt_deg": 2}
        for row in rows
        for turn in (10, 190)
    ]


def config(folder, problem="power", rules=None, **network):
    random = np.random.default_rng(4)
    x, y = random.uniform(BOUNDS[:2], BOUNDS[2:], (700, 2)).round().T
    area = np.where(x < 410e3, "West", "East")
    people = write_csv(folder / "people.csv", x=x, y=y, weight=random.integers(1, 99, len(x)), area=area)
    return {
        "problem": problem,
        "backend": "cpu",
        "output": str(folder / "results"),
        "network": {
            "crs": CRS,
            "sites": sites(problem),
            "points": people,
            "terrain": hills(folder),
            "receiver": {"noise_dbw": -128},
            "propagation": {"model": "itm", "frequency_mhz": 600},
            **network,
        },
        "rules": {"guard_us": 30, "sir_db": 8} if rules is None and problem == "power" else rules or {},
        "grid": {"cell_m": 400, "bounds": BOUNDS},
    }


def one_site(folder, **network):
    """With nothing but the site, its model and its terrain."""
    site = {"id": "A", "x": 410e3, "y": 310e3, "height_m": 30, "max_w": 100}
    model = {"model": "itm", "frequency_mhz": 600}
    network = {"crs": CRS, "sites": site, "terrain": hills(folder), "propagation": model, **network}
    grid = {"cell_m": 250, "radius_m": 8000}
    return {"problem": "power", "backend": "cpu", "network": network, "grid": grid}


def saved(folder, keys, name="net.yaml"):
    (folder / name).write_text(json.dumps(keys))
    return folder / name


def write_shapes(path, *shapes, crs=CRS):
    """Each is a GeoJSON type, its coordinates and its properties."""
    features = [
        {"type": "Feature", "geometry": {"type": kind, "coordinates": where}, "properties": properties}
        for kind, where, properties in shapes
    ]
    named = {"crs": {"type": "name", "properties": {"name": crs}}}
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features, **named}))
    return str(path)
