"""Synthetic networks in a square, with sites drawn from a background density and a peak for each town."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from gpuplan.config import AnyCase, Points, Propagation, Receiver, listed
from gpuplan.core.instance import Instance
from gpuplan.network.people import laid_out
from gpuplan.problems.problem import Generator
from gpuplan.propagation.scenario import Scenario

_PerTown = Annotated[list[Annotated[float, Field(ge=0)]], BeforeValidator(listed), Field(min_length=1)]


class TownGenerator(Generator):
    """A peak is a cone, `height` times the background at its top and `width_m` from there to its foot."""

    sites: int = Field(default=45, ge=1, le=20_000)
    """So many sites are drawn from an even background and from the towns."""
    points: int = Field(default=10_000, ge=1, le=10_000_000)
    """A grid has about so many points."""
    reception: Annotated[Literal["grid", "voronoi"], AnyCase] = "grid"
    """The points lie on a grid, or at the corners of the sites' cells."""
    side_m: float = Field(default=100_000, ge=100, le=1e7)
    """The area is a square of this side."""
    towns: int = Field(default=2, ge=0, le=1000)
    """There are so many towns, each a cone of density."""
    height: _PerTown = Field(default=[20.0])
    """A town's top is so many times as dense as the background. Give one value, or one for each town."""
    width_m: _PerTown = Field(default=[20_000.0])
    """A town reaches this far from its top. Give one value, or one for each town."""
    exponent: float = Field(default=4, gt=0, le=10)
    """Power falls as this power of the distance."""

    @model_validator(mode="after")
    def _one_or_all(self) -> Self:
        if {len(self.height), len(self.width_m)} - {1, self.towns}:
            raise ValueError(f"give height and width_m once for all towns, or once for each of {self.towns}")
        if self.sites * self.points > 10**9:
            raise ValueError("sites times points is over a billion; lower one of them")
        return self


def generate(name: str, generator: TownGenerator, seed: int) -> Scenario:
    random, side_m, towns = np.random.default_rng(seed), generator.side_m, generator.towns
    centres = (
        random.uniform(0.2 * side_m, 0.8 * side_m, (towns, 2))
        if towns > 1
        else np.full((towns, 2), side_m / 2)
    )
    height, width_m = (np.resize(values, towns) for values in (generator.height, generator.width_m))
    width_m = width_m.clip(max=2 * side_m)
    volume = np.r_[math.pi / 3 * height * width_m**2, side_m**2]
    places = np.zeros((0, 2))
    while len(places) < generator.sites:
        town = random.choice(towns + 1, generator.sites, p=volume / volume.sum())
        drawn, peaked = random.uniform(0, side_m, (generator.sites, 2)), town[town < towns]
        radius_m = width_m[peaked] * random.beta(2, 2, len(peaked))
        bearing = random.uniform(0, 2 * math.pi, len(peaked))
        drawn[town < towns] = centres[peaked] + (radius_m * np.array([np.sin(bearing), np.cos(bearing)])).T
        places = np.vstack([places, drawn[((drawn > 0) & (drawn < side_m)).all(axis=1)]])
    x, y = places[: generator.sites].T.copy()
    sites = {
        "id": np.array([f"T{n + 1}" for n in range(len(x))]),
        "x": x,
        "y": y,
        "max_dbw": np.zeros(len(x)),
    }
    side, bounds = round(math.sqrt(generator.points)), (0, 0, side_m, side_m)
    options = (
        Points(voronoi=True, bounds=bounds)
        if generator.reception == "voronoi"
        else Points(grid=(side, side), bounds=bounds)
    )
    return Scenario(
        sites,
        laid_out(options, sites),
        Receiver(),
        Propagation(model="power-law", exponent=generator.exponent),
    )


def sample() -> Instance:
    # Each point can bear either of its interferers on its own channel, but not both.
    links = {"loss_db": np.float32(100) + 18 * (1 - np.eye(3, dtype=np.float32))}
    return Instance("sample", "frequency", {"id": np.arange(3)}, {"id": np.arange(3)}, links)
