"""Made-up blocks of houses, and a plain ray through them."""

import json

import numpy as np

from tests.helpers import write_raster

CRS, WEST, SOUTH, SIDE_M = "EPSG:32632", 500_000, 5_700_000, 1200


def blocks(count=220, seed=0):
    """Rows of west, south, east, north and height, from the town's corner. Edges lie on a 10 m lattice."""
    random = np.random.default_rng(seed)
    corner = 10 * random.integers(2, SIDE_M // 10 - 8, (count, 2))
    return np.column_stack(
        [corner, corner + 10 * random.integers(2, 6, (count, 2)), random.integers(6, 32, count)]
    )


def roof_m(town, x, y):
    west, south, east, north, height_m = town.T[:, :, None]
    return (height_m * ((x >= west) & (x < east) & (y > south) & (y <= north))).max(axis=0)


def as_raster(folder, town, cell_m=2):
    centres = np.arange(0, SIDE_M, cell_m) + cell_m / 2
    rows = np.array([roof_m(town, centres, y) for y in centres[::-1]], "f4")
    return write_raster(folder / "buildings.tif", rows, WEST, SOUTH + SIDE_M, cell_m, CRS)


def as_footprints(folder, town, column="height_m", place=lambda x, y: (x, y), crs=CRS):
    features = [
        {
            "type": "Feature",
            "properties": {column: height},
            "geometry": {
                "type": "Polygon",
                "coordinates": [
                    [place(WEST + x, SOUTH + y) for x, y in ((w, s), (e, s), (e, n), (w, n), (w, s))]
                ],
            },
        }
        for w, s, e, n, height in town.tolist()
    ]
    named = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    path = folder / "buildings.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", **named, "features": features}))
    return str(path)


def plain_ray(town, mast, receiver, ground_m=lambda x: 0 * x):
    """The blocked length and the greatest depth, sampled every 10 cm. Each end is x, y and a height."""
    length_m = np.hypot(*(mast - receiver)[:2])
    along_m = np.arange(0, length_m - 10, 0.1)
    start, end = (np.append(one[:2], one[2] + ground_m(one[0])) for one in (receiver, mast))
    x, y, ray_m = start[:, None] + (end - start)[:, None] * along_m / length_m
    depth_m = roof_m(town, x, y) + ground_m(x) - ray_m
    depth_m[np.logical_and.accumulate(depth_m > 0) & (along_m <= 25)] = 0
    return 0.1 * (depth_m > 0).sum(), depth_m.max(initial=0)
