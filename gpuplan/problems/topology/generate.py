"""Made-up districts, in the 42 sizes of the thesis or in any other."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from gpuplan.config import AnyCase
from gpuplan.core.instance import Instance
from gpuplan.core.limits import MOST_POINTS, MOST_SITES, require_rows
from gpuplan.problems.problem import Generator
from gpuplan.problems.topology.catalogue import KINDS

_THESIS_MBPS = 45  # a point, fitted so that the best plans cost what those of its table 4.7 do


class TopologyGenerator(Generator):
    """`size` is a row of the thesis's table 4.6, and the other counts override it. `sites` are node Bs'."""

    family: Annotated[Literal["light", "thesis"], AnyCase] = "light"
    """`thesis` raises a point's data to 45 Mbit/s, at which plans cost what the thesis's do."""
    size: int = Field(default=1, ge=1, le=42)
    """A row of the thesis's table: 10 to 40 points, 10 to 30 node B sites, and 5 or 10 sites of each
    other kind, on 4 km².
    """
    points: int | None = Field(default=None, ge=1, le=MOST_POINTS)
    """There are so many points, in place of the size's own number."""
    sites: int | None = Field(default=None, ge=1, le=MOST_SITES)
    """There are so many node B sites, in place of the size's own number."""
    hubs: int | None = Field(default=None, ge=1, le=10_000)
    """There are so many sites of each other kind, in place of the size's own number."""
    side_m: float | None = Field(default=None, ge=1, le=1e7)
    """The area is a square of this side."""
    circuits: float | None = Field(default=None, ge=0, le=1e6)
    """A point has so many circuits on average. The default is 16, unless sites are scarce."""
    data_mbps: float | None = Field(default=None, ge=0, le=1e6)
    """A point has so much data on average. The default is 16, unless sites are scarce."""


def generate(name: str, generator: TopologyGenerator, seed: int) -> Instance:
    """Unless they are given, the area and the demand are such that the sites can nearly always cope."""
    random, (group, row) = np.random.default_rng([seed, generator.size]), divmod(generator.size - 1, 7)
    points, nodebs = generator.points or 10 + 5 * row, generator.sites or 10 + 10 * (group % 3)
    hubs = generator.hubs or 5 + 5 * (group // 3)
    side_m = generator.side_m or 2000 * math.sqrt(max(1, nodebs / 30))
    require_rows("links", points * nodebs)
    usual = min(16.0, (36 if nodebs <= 30 else 30) * nodebs / points)
    circuits, data_mbps = (
        usual if mean is None else mean for mean in (generator.circuits, generator.data_mbps)
    )
    if generator.family == "thesis" and generator.data_mbps is None:
        data_mbps = _THESIS_MBPS
    (x, y), (site_x, site_y) = (
        random.uniform(0, side_m, (2, count)).round() for count in (points, nodebs + 3 * hubs)
    )
    km = np.hypot(site_x[:nodebs, None] - x, site_y[:nodebs, None] - y).clip(min=10) / 1000
    site, point = np.indices(km.shape, np.int32).reshape(2, -1)
    kind = np.repeat(KINDS, [nodebs, hubs, hubs, hubs])
    ids = [
        f"{prefix}{number + 1}"
        for prefix, count in zip("BRMS", (nodebs, hubs, hubs, hubs), strict=True)
        for number in range(count)
    ]
    demand = {
        "circuits": np.ceil(circuits * random.uniform(0.4, 1.6, points)),
        "data_mbps": (data_mbps * random.uniform(0.2, 1.8, points)).round(1),
    }
    links = {"site": site, "point": point, "loss_db": (118 + 35 * np.log10(km)).astype(np.float32).ravel()}
    sites = {"id": np.array(ids), "kind": kind, "x": site_x, "y": site_y}
    return Instance(name, "topology", sites, {"x": x, "y": y, **demand}, links)


def sample() -> Instance:
    return generate("sample", TopologyGenerator(points=3, sites=2, hubs=1, side_m=500), 1)
