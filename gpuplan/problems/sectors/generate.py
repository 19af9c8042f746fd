"""Made-up towns: masts of three sectors on a rough grid, among hills, districts and correlated shadowing."""

import math
from functools import partial

import numpy as np
from pydantic import Field

from gpuplan.config import Propagation, Receiver
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.limits import require_rows
from gpuplan.network.sampling import places_in_meshes
from gpuplan.problems.common.fields import Fields
from gpuplan.problems.problem import Generator
from gpuplan.problems.sectors.paths import HillyScenario

_SECTORS = 3
_PEOPLE_PER_KM2 = 4000
_SHARED_SHADOW = 0.5  # of its variance: what lies around a receiver shades all masts alike
_MAX_DBW, _NOISE_DBW, _TILT_DEG = 30.0, -124.0, 2.0


class SectorsGenerator(Generator):
    masts: int = Field(default=40, ge=1, le=100_000)
    """The town has so many masts of three sectors each."""
    points: int = Field(default=6400, ge=1, le=10_000_000)
    """There are so many points."""
    spacing_m: float = Field(default=1000, ge=50, le=20_000)
    """The masts stand about this far apart."""
    hills_m: float = Field(default=25, ge=0, le=1000)
    """The ground rises and falls by about so much."""
    shadowing_db: float = Field(default=8, ge=0, le=30)
    """Obstacles add a random loss with this standard deviation."""
    correlation_m: float = Field(default=150, gt=0)
    """That loss is alike over about this distance."""
    channels: int = Field(default=1, ge=1, le=_SECTORS)
    """A mast's sectors take turns among so many channels."""
    bandwidth_mhz: float | None = Field(default=None, ge=0.1, le=2000)
    """Each sector has this bandwidth, which the rules of traffic need."""
    candidates: int = Field(default=0, ge=0, le=100_000)
    """So many more masts could be built, anywhere in the town, at costs from 50 to 150."""


def generate(name: str, generator: SectorsGenerator, seed: int) -> HillyScenario:
    require_rows("points", generator.points)
    random, spacing_m = np.random.default_rng(seed), generator.spacing_m
    side_m = spacing_m * math.sqrt(generator.masts)
    x, y = _spread_over(side_m, generator.points)
    districts = np.exp(0.8 * Fields(random, spacing_m).at(x, y))
    weight = np.ceil(_PEOPLE_PER_KM2 * (side_m / 1000) ** 2 * districts / districts.sum())
    hills = Fields(random, 2 * spacing_m)
    shadow = Fields(random, generator.correlation_m, generator.masts + 1)
    own, shared = shadow.amplitudes[1:], shadow.amplitudes[0]
    masts = _masts(generator, random, side_m)
    if generator.candidates:  # drawn last, so that the town is the same with and without
        masts = _with_candidates(masts, generator.candidates, random, side_m)
        own = np.vstack([own, Fields(random, generator.correlation_m, generator.candidates).amplitudes])
    masts["shadow"] = generator.shadowing_db * (
        math.sqrt(1 - _SHARED_SHADOW) * own + math.sqrt(_SHARED_SHADOW) * shared
    )
    points = {"x": x, "y": y, "weight": weight, "noise_dbw": np.full(len(x), _NOISE_DBW)}
    mesh_m = side_m / math.sqrt(generator.points)
    if generator.bandwidth_mhz:
        masts["bandwidth_mhz"] = np.full(len(masts["x"]), generator.bandwidth_mhz)
    return HillyScenario(
        sites=_sectors(masts, generator.channels),
        points=points,
        receiver=Receiver(height_m=1.5, gain_dbi=-10, noise_dbw=_NOISE_DBW),
        propagation=Propagation(model="cost231", frequency_mhz=1800, drop_below_noise_db=20),
        shadowing_db=lambda some, places: shadow.mixed(some["shadow"], places["x"], places["y"]),
        rules={"range_m": 8.0 * spacing_m},
        draw_places=partial(places_in_meshes, points, (mesh_m, mesh_m)),
        ground_m=lambda east, north: generator.hills_m * hills.at(east, north),
    )


def _spread_over(side_m: float, count: int) -> tuple[Array, Array]:
    """Row by row, as evenly as the count allows."""
    rows = max(1, round(math.sqrt(count)))
    row = np.arange(count) * rows // count
    place = np.arange(count) - np.searchsorted(row, row)
    return side_m * (place + 0.5) / np.bincount(row)[row], side_m * (row + 0.5) / rows


def _masts(generator: SectorsGenerator, random: np.random.Generator, side_m: float) -> Table:
    count = generator.masts
    x, y = _spread_over(side_m, count) + random.uniform(-0.35, 0.35, (2, count)) * generator.spacing_m
    return _equipped(x, y, random)


def _equipped(x: Array, y: Array, random: np.random.Generator) -> Table:
    height_m = random.uniform(22, 40, len(x)).round()
    return {
        "x": x,
        "y": y,
        "mast_m": height_m,
        "height_m": np.maximum(height_m, 30),
        "azimuth_deg": 10.0 * random.integers(0, 12, len(x)),
    }


def _with_candidates(masts: Table, count: int, random: np.random.Generator, side_m: float) -> Table:
    x, y = random.uniform(0, side_m, (2, count))
    new = _equipped(x, y, random) | {
        "candidate": np.ones(count, bool),
        "cost": 10.0 * random.integers(5, 16, count),
    }
    nothing = np.zeros(len(masts["x"]), bool)
    return {name: np.append(masts.get(name, nothing), values) for name, values in new.items()}


def _sectors(masts: Table, channels: int) -> Table:
    mast, number = np.divmod(np.arange(_SECTORS * len(masts["x"])), _SECTORS)
    return {
        **{name: values[mast] for name, values in masts.items()},
        "id": np.array([f"M{own + 1}/{turn + 1}" for own, turn in zip(mast, number, strict=True)]),
        "max_dbw": np.full(len(mast), _MAX_DBW),
        "azimuth_deg": masts["azimuth_deg"][mast] + 360 / _SECTORS * number,
        "tilt_deg": np.full(len(mast), _TILT_DEG),
        "channel": number % channels,
    }


def sample() -> Instance:
    # Three sectors that point the same way drown each other, and no plan covers the last point.
    sites = {"max_dbw": np.full(3, 30.0), "azimuth_deg": np.zeros(3), "tilt_deg": np.full(3, 4.0)}
    points = {"weight": np.ones(3), "noise_dbw": np.full(3, -125.0), "x": np.arange(3), "y": np.zeros(3)}
    links = {"loss_db": [120.0, 120, 170], "bearing_deg": [-30.0, 30, 0], "depression_deg": [2.0, 9, 5]}
    return Instance(
        "sample",
        "sectors",
        sites,
        points,
        {name: np.tile(row, (3, 1)) for name, row in links.items()},
        {"sir_db": 6},
    )
