"""Draws the made-up island of `gpuplan init` into gpuplan/island/. It lies in the open Atlantic."""

import csv
import json
from pathlib import Path

import numpy as np
import pyproj
import rasterio
from scipy import ndimage

FOLDER = Path(__file__).resolve().parents[1] / "gpuplan" / "island"
CRS, CENTRE, CELL_M, SHAPE = "EPSG:32629", 500_000 + 5_370_000j, 400, (190, 290)
TOWNS = {
    "Saltmouth": (18 - 15j, 190_000),
    "Westhaven": (-36 - 5j, 60_000),
    "Northfleet": (4 + 19j, 45_000),
    "Eastcliff": (37 + 5j, 30_000),
    "Deepdale": (-14 + 9j, 14_000),
    "Southsands": (-14 - 19j, 25_000),
}
"""Each one's place in km east and north of the centre, and its people."""
HILLS = {
    "Beacon Hill": (14 - 8j, 10),
    "High Fell": (-3 + 3j, 20),
    "West Down": (-32 - 1j, 4),
    "Gull Head": (-40 + 7j, 1),
    "North Ridge": (1 + 15j, 4),
    "Raven Crag": (-19 + 14j, 1),
    "East Tor": (32 + 3j, 4),
    "Lantern Point": (34 - 10j, 1),
    "Black Moor": (19 + 12j, 2),
    "Long Barrow": (-15 - 13j, 2),
    "Mill Knoll": (2 - 17j, 1),
    "Fox Edge": (-28 - 13j, 1),
}
"""Each transmitter stands on the highest ground near its place, with so many times 50 W."""
STREETS = ("Harbour", "Market", "Station", "College", "Park", "Mill", "Quay", "Castle", "Bridge", "Orchard")

random = np.random.default_rng(5)
to_degrees = pyproj.Transformer.from_crs(CRS, 4326, always_xy=True).transform
row, column = np.indices(SHAPE) - (np.array(SHAPE)[:, None, None] - 1) / 2
cells = (column - 1j * row) * CELL_M / 1000


def noise(scale_km: float) -> np.ndarray:
    smooth = ndimage.gaussian_filter(random.normal(size=SHAPE), 1000 * scale_km / CELL_M)
    return smooth / smooth.std()


def at(raster: np.ndarray, places: np.ndarray) -> np.ndarray:
    index = np.array([-places.imag, places.real]) * 1000 / CELL_M + (np.array(SHAPE)[:, None] - 1) / 2
    return ndimage.map_coordinates(raster, index, order=1)


def lattice(columns: int, rows: int, step_km: float) -> np.ndarray:
    down, across = np.indices((rows, columns)).reshape(2, -1)
    return (across - (columns - 1) / 2 - 1j * (down - (rows - 1) / 2)) * step_km


def degrees(places: np.ndarray) -> dict:
    lon, lat = to_degrees((CENTRE + 1000 * places).real, (CENTRE + 1000 * places).imag)
    return {"lat": np.round(lat, 5), "lon": np.round(lon, 5)}


def metres(places: np.ndarray) -> dict:
    return {
        "x": np.rint((CENTRE + 1000 * places).real).astype(int),
        "y": np.rint((CENTRE + 1000 * places).imag).astype(int),
    }


def write_table(name: str, /, **columns) -> None:
    with (FOLDER / name).open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([columns, *zip(*columns.values(), strict=True)])


def terrain() -> np.ndarray:
    inland = 1 - (cells.real / 50) ** 2 - (cells.imag / 29) ** 2 + 0.17 * noise(4) + 0.05 * noise(1.2)
    lowland = np.prod(
        [1 - 0.85 * np.exp(-(np.abs((cells - place) / 5) ** 2)) for place, _ in TOWNS.values()], axis=0
    )
    rough = np.abs(1.2 + 0.55 * noise(3.5) + 0.22 * noise(1.2) + 0.06 * noise(0.5))
    height_m = np.where(inland > 0, 3 + 290 * inland.clip(0) ** 0.8 * rough * lowland, -32768).astype(
        np.int16
    )
    corner = CENTRE + CELL_M * (-SHAPE[1] + 1j * SHAPE[0]) / 2
    layout = {"width": SHAPE[1], "height": SHAPE[0], "count": 1, "dtype": "int16", "nodata": -32768}
    place = {"crs": CRS, "transform": rasterio.Affine(CELL_M, 0, corner.real, 0, -CELL_M, corner.imag)}
    with rasterio.open(
        FOLDER / "terrain.tif", "w", **layout, **place, compress="deflate", predictor=2
    ) as raster:
        raster.write(height_m, 1)
    return height_m.astype(float)


def broadcast(height_m: np.ndarray) -> None:
    places = lattice(112, 72, 1)
    places = places[at(height_m, places) > 0]
    apart_km = np.abs(places[:, None] - [place for place, _ in TOWNS.values()])
    urban = (np.exp(-apart_km / 2) / (8 * np.pi)) @ [people for _, people in TOWNS.values()]
    people = (urban + 90 * np.exp(-at(height_m, places) / 200)) * random.lognormal(0, 0.4, len(places))
    areas = np.array(list(TOWNS))[apart_km.argmin(axis=1)]
    write_table("people.csv", **metres(places), people=np.ceil(people).astype(int), area=areas)
    # P.1812 holds from 250 m on, so no mast stands nearer to a point.
    clear_m = height_m * (np.hypot(cells.real % 1 - 0.5, cells.imag % 1 - 0.5) > 0.3)
    tops = [cells.flat[(clear_m * (np.abs(cells - place) < 2.5)).argmax()] for place, _ in HILLS.values()]
    size = np.array([size for _, size in HILLS.values()])
    ids = [f"T{number + 1}" for number in range(len(size))]
    write_table(
        "transmitters.csv",
        id=ids,
        name=HILLS,
        **degrees(np.array(tops)),
        height_m=30 + 2 * size,
        max_kw=size / 20,
    )
    line = degrees(np.array([55 - 20j, 53 - 5j, 54 + 8j, 51 + 22j]))
    geometry = {"type": "LineString", "coordinates": np.c_[line["lon"], line["lat"]].tolist()}
    feature = {"type": "Feature", "properties": {"id": "border"}, "geometry": geometry}
    (FOLDER / "border.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": [feature]}) + "\n"
    )


def town() -> None:
    centre = TOWNS["Saltmouth"][0]
    places, masts = (
        centre + lattice(60, 48, 0.1),
        centre + lattice(5, 4, 1.15) + random.normal(0, 0.18, (20, 2)) @ [1, 1j],
    )
    people = 70 * np.exp(-np.abs(places - centre) / 2.5) * random.lognormal(0, 0.5, len(places))
    write_table("town.csv", **metres(places), people=np.ceil(people).astype(int))
    names = [f"{street} {kind}" for kind in ("Road", "Tower") for street in STREETS]
    ids = [f"M{number + 1}" for number in range(len(masts))]
    write_table(
        "masts.csv", id=ids, name=names, **degrees(masts), height_m=random.integers(30, 41, len(masts))
    )
    firms = random.choice(places, 150, False, people / people.sum()) + random.normal(0, 0.03, (150, 2)) @ [
        1,
        1j,
    ]
    traffic = {
        name: random.integers(1, most, 150)
        for name, most in (("demand", 40), ("circuits", 12), ("data_mbps", 9))
    }
    write_table("users.csv", id=[f"U{number + 1}" for number in range(150)], **degrees(firms), **traffic)
    kinds = ["rnc"] * 3 + ["msc"] * 2 + ["sgsn"] * 2
    hubs = degrees(centre + random.normal(0, 1, (len(kinds), 2)) @ [1, 1j])
    ids = [f"{kind.upper()} {kinds[: at + 1].count(kind)}" for at, kind in enumerate(kinds)]
    write_table("exchanges.csv", id=ids, **hubs, kind=kinds)
    lte(ids=[f"M{number + 1}" for number in range(len(masts))], masts=masts)


def lte(ids: list[str], masts: np.ndarray) -> None:
    """Three cells a mast. Identities come from a dozen groups, which is too few for so close a town."""
    mast, sector = np.divmod(np.arange(3 * len(masts)), 3)
    azimuth_deg = 120 * sector + 10 * random.integers(0, 12, len(masts))[mast]
    cells = np.array([f"{ids[one]}{'ABC'[own]}" for one, own in zip(mast, sector, strict=True)])
    pci = 3 * random.integers(40, 52, len(masts))[mast] + sector
    radio = {"azimuth_deg": azimuth_deg, "earfcn": [1300] * len(cells), "pci": pci}
    write_table("lte-cells.csv", id=cells, **degrees(masts[mast]), **radio, rsi=10 * (pci % 40))
    centres = masts[mast] + 0.4j * np.exp(-1j * np.radians(azimuth_deg))
    apart_km = np.abs(centres[:, None] - centres)
    count = (9000 * np.exp(-5 * apart_km) * random.lognormal(0, 0.5, apart_km.shape)).astype(int)
    source, target = np.nonzero((count >= 40) & (apart_km > 0))
    write_table("handovers.csv", source=cells[source], target=cells[target], count=count[source, target])


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    broadcast(terrain())
    town()
