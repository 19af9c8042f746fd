"""Synthetic broadcast networks: an island with hills, towns in its lowlands and masts on its hilltops."""

import math
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from gpuplan.config import AnyCase, Propagation, Receiver, Text
from gpuplan.core.errors import suggest
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.limits import require_rows
from gpuplan.network.sampling import places_in_meshes
from gpuplan.problems.common.fields import Fields
from gpuplan.problems.problem import Generator
from gpuplan.propagation.scenario import Scenario

_PEOPLE_PER_KM2 = 200
_RURAL_SHARE = 0.15
_SHARED_SHADOW = 0.3  # of its variance: what lies around a receiver shades all sites alike

# The sites and points of the DVB-T instances of D'Andreagiovanni and others, and the share that they covered.
_DVB = {
    "dvb1": (127, 2003, 0.97),
    "dvb2": (188, 1741, 0.97),
    "dvb3": (411, 5618, 0.71),
    "dvb4": (202, 4466, 0.89),
    "dvb5": (113, 2704, 0.96),
    "dvb6": (215, 4421, 0.75),
    "dvb7": (109, 197, 0.99),
    "dvb8": (183, 3400, 0.84),
    "dvb9": (127, 2003, 0.97),
}
_ITALY_CELL_M, _ITALY_SHARES = 1500, (0.45, 1.0)
_FOREIGN_DB = 100  # over the noise, in the districts that are drowned


class PowerGenerator(Generator):
    """The defaults are the size of the paper's instances."""

    family: Annotated[Text, AnyCase] = "island"
    """`island` has towns in its lowlands and masts on its hilltops. `italy` and `dvb1` to `dvb9` follow the
    papers' instances.
    """
    sites: int = Field(default=250, ge=1, le=100_000)
    """There are so many sites."""
    points: int = Field(default=10_500, ge=1, le=10_000_000)
    """There are so many points."""
    cell_m: float = Field(default=3000, ge=10, le=100_000)
    """The points lie this far apart."""
    towns: int | None = Field(default=None, ge=1, le=10_000)
    """There are so many towns, and by default half as many as sites."""
    frequency_mhz: float = Field(default=600, ge=150, le=1500)
    """The loss is Hata's at this frequency."""
    noise_dbw: float = Field(default=-128, ge=-400, le=300)
    """Each point has this noise."""
    shadowing_db: float = Field(default=5.5, ge=0, le=30)
    """Obstacles add a random loss with this standard deviation."""
    correlation_m: float = Field(default=10_000, gt=0)
    """That loss is alike over about this distance."""

    @model_validator(mode="before")
    @classmethod
    def _sizes_of_its_family(cls, values: Any) -> Any:
        family = str(values.get("family", "island")).lower()
        if family not in (known := ("island", "italy", *_DVB)):
            raise ValueError(f"there is no family {family!r}; {suggest(family, known)}")
        if family in _DVB:
            sites, points, _ = _DVB[family]
            cell_m = round(1000 * math.sqrt(min(max(5 * points, 3500), 30_000) / points), -2)
            return {"sites": sites, "points": points, "cell_m": cell_m, **values}
        return {"cell_m": _ITALY_CELL_M, **values} if family == "italy" else values

    @model_validator(mode="after")
    def _not_too_large(self) -> Self:
        if self.sites * self.points >= 2**31:
            raise ValueError("sites times points is over 2 billion; lower one of them")
        return self


def generate(name: str, generator: PowerGenerator, seed: int) -> Scenario:
    require_rows("points", generator.points)
    random = np.random.default_rng(seed)
    x, y = _island(generator, random)
    hills = Fields(random, 4 * generator.cell_m)
    weight = _people(generator, random, x, y, hills.at(x, y))
    sites = _hilltop_sites(generator, random, x, y, weight, hills)

    shadow = Fields(random, generator.correlation_m, generator.sites + 1)
    own, shared = shadow.amplitudes[1:], shadow.amplitudes[0]
    mix = math.sqrt(1 - _SHARED_SHADOW) * own + math.sqrt(_SHARED_SHADOW) * shared
    sites["shadow"] = generator.shadowing_db * mix

    def shadowing_db(some_sites: Table, places: Table) -> Array:
        return shadow.mixed(some_sites["shadow"], places["x"], places["y"])

    noise_dbw = np.full(len(x), generator.noise_dbw)
    if generator.family != "island":
        noise_dbw += _foreign_db(generator, random, x, y, weight)
    points = {"x": x, "y": y, "weight": weight, "noise_dbw": noise_dbw}
    return Scenario(
        sites=sites,
        points=points,
        receiver=Receiver(height_m=10, noise_dbw=generator.noise_dbw),
        propagation=Propagation(model="hata", frequency_mhz=generator.frequency_mhz, drop_below_noise_db=20),
        shadowing_db=shadowing_db,
        draw_places=partial(places_in_meshes, points, (generator.cell_m, generator.cell_m)),
    )


def _foreign_db(
    generator: PowerGenerator, random: np.random.Generator, x: Array, y: Array, weight: Array
) -> Array:
    """Other networks on the channel drown whole districts, and leave only a share of the people in reach."""
    share = _DVB[generator.family][2] if generator.family in _DVB else random.uniform(*_ITALY_SHARES)
    field = Fields(random, max(np.ptp(x), generator.cell_m) / 4).at(x, y)
    edge = np.quantile(field, min(1, share + 0.01), weights=weight, method="inverted_cdf")
    return np.asarray(_FOREIGN_DB * np.clip(0.5 + 5 * (field - edge), 0, 1))


def _island(generator: PowerGenerator, random: np.random.Generator) -> tuple[Array, Array]:
    """The centres of the cells that are land: those where a dome with a rough surface is highest."""
    side = math.ceil(math.sqrt(2.2 * generator.points))
    side_m = side * generator.cell_m
    y, x = (np.indices((side, side)).reshape(2, -1) + 0.5) * generator.cell_m
    dome = -20 * ((x / side_m - 0.5) ** 2 + (y / side_m - 0.5) ** 2)
    rough = 0.7 * Fields(random, side_m / 6).at(x, y) + 0.25 * Fields(random, side_m / 25).at(x, y)
    land = np.sort(np.argsort(-(dome + rough), kind="stable")[: generator.points])
    return x[land], y[land]


def _people(
    generator: PowerGenerator, random: np.random.Generator, x: Array, y: Array, hills: Array
) -> Array:
    """Towns with sizes by Zipf's law, and a thin countryside."""
    lowland = np.exp(-hills)
    towns = np.zeros(len(x))
    centres = random.choice(
        len(x), generator.towns or max(1, generator.sites // 2), p=lowland / lowland.sum()
    )
    for rank, centre in enumerate(centres, 1):
        radius_m = generator.cell_m * (0.5 + 2.5 / math.sqrt(rank))
        spread = np.exp(-np.hypot(x - x[centre], y - y[centre]) / radius_m)
        towns += spread / spread.sum() / rank**0.8
    share = (1 - _RURAL_SHARE) * towns / towns.sum() + _RURAL_SHARE * lowland / lowland.sum()
    total = _PEOPLE_PER_KM2 * len(x) * (generator.cell_m / 1000) ** 2
    return np.asarray(np.ceil(total * share * random.lognormal(-0.125, 0.5, len(x))))


def _hilltop_sites(
    generator: PowerGenerator, random: np.random.Generator, x: Array, y: Array, weight: Array, hills: Fields
) -> Table:
    """Each site takes the highest of some spots around a peopled place; higher ones get more power."""
    count, spots = generator.sites, 12
    demand = weight**0.35
    near = random.choice(len(x), count, p=demand / demand.sum())
    spot_x, spot_y = (
        axis[near, None] + random.normal(0, generator.cell_m, (count, spots)) for axis in (x, y)
    )
    rise = hills.at(spot_x.ravel(), spot_y.ravel()).reshape(count, spots)
    top = (np.arange(count), rise.argmax(axis=1))
    height_m = np.clip(70 + 45 * rise[top], 30, 200)
    return {
        "id": np.array([f"S{number}" for number in range(1, count + 1)]),
        "x": spot_x[top],
        "y": spot_y[top],
        "height_m": height_m,
        "max_dbw": np.round(np.clip(random.normal(28 + height_m / 20, 4), 20, 47)),
    }


def sample() -> Instance:
    # Each point hears its own site, and the other just too well, too late: one of the two must lose.
    links = {
        "loss_db": np.array([[100.0, 110.0], [110.0, 100.0]]),
        "delay_us": np.array([[0.0, 900.0], [900.0, 0.0]]),
        "direction": np.zeros((2, 2)),
    }
    points = {"weight": np.ones(2), "noise_dbw": np.full(2, -130.0), "x": np.arange(2), "y": np.zeros(2)}
    return Instance("sample", "power", {"max_dbw": np.full(2, 30.0)}, points, links, {"directions": 1})
