"""Made-up users, gathered in towns, with candidate sites among them."""

import numpy as np
from pydantic import Field

from gpuplan.core.instance import Instance
from gpuplan.core.limits import MOST_POINTS, MOST_SITES, require_rows
from gpuplan.problems.problem import Generator


class SitingGenerator(Generator):
    """The defaults are the thesis's: firms of 25 to 500 people, and 64 kbit/s for every five."""

    sites: int = Field(default=50, ge=1, le=MOST_SITES)
    """There are so many candidate sites."""
    points: int = Field(default=1000, ge=1, le=MOST_POINTS)
    """There are so many users."""
    side_m: float = Field(default=20_000, ge=1, le=1e7)
    """The area is a square of this side."""
    towns: int = Field(default=4, ge=0, le=10_000)
    """The users gather in so many towns."""
    capacity: float = Field(default=120_000, ge=0, le=1e15)
    """Each site can carry so much demand."""
    site_cost: float = Field(default=100_000, ge=0, le=1e12)
    """A site costs so much on average."""


def generate(name: str, generator: SitingGenerator, seed: int) -> Instance:
    require_rows("points", generator.points)
    random, side_m = np.random.default_rng(seed), generator.side_m
    towns = random.uniform(0.15, 0.85, (generator.towns, 2))

    def places(count: int) -> dict[str, np.ndarray]:
        drawn = random.random((count, 2))
        urban = np.flatnonzero(random.random(count) < (0.6 if len(towns) else 0))
        drawn[urban] = random.normal(random.choice(towns, len(urban)), 0.16 / np.sqrt(max(1, len(towns))))
        x, y = np.round(side_m * (1 - np.abs(1 - np.abs(drawn)))).T
        return {"x": x, "y": y}

    count = generator.sites
    cost = np.round(generator.site_cost * random.uniform(0.7, 1.3, count))
    sites = {**places(count), "capacity": np.full(count, generator.capacity), "cost": cost}
    people = np.minimum(25 + random.exponential(60, generator.points), 500)
    return Instance(name, "siting", sites, {**places(generator.points), "demand": 64 * (people // 5)}, {})


def sample() -> Instance:
    return generate("sample", SitingGenerator(sites=3, points=9, side_m=1000, capacity=3000), 1)
