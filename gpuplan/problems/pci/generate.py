"""Made-up mobile networks of three-sector masts, whose identities were handed out with little care."""

import numpy as np
from pydantic import Field

from gpuplan.core.instance import Instance
from gpuplan.problems.pci.neighbours import merged
from gpuplan.problems.pci.rules import GROUP, REGULAR, TOP
from gpuplan.problems.problem import Generator

_SPACING_M, _CANDIDATES = 1000.0, 2
_LTE_GROUPS, _ROOTS, _ROOTS_A_CELL = 168, 838, 10


class PciGenerator(Generator):
    masts: int = Field(default=100, ge=1, le=100_000)
    """The network has so many masts of three cells each."""
    neighbours: int = Field(default=8, ge=1, le=64)
    """Each cell lists so many neighbours, and is listed by others."""


def generate(name: str, generator: PciGenerator, seed: int) -> Instance:
    from scipy.spatial import KDTree

    random, masts, cells = np.random.default_rng(seed), generator.masts, GROUP * generator.masts
    mast, sector = np.divmod(np.arange(cells), GROUP)
    places = random.uniform(0, _SPACING_M * np.sqrt(masts), (masts, 2))[mast]
    azimuth_deg = (120 * sector + random.integers(0, 120, masts)[mast]).astype(float)
    centres = places + _SPACING_M / 3 * np.column_stack(
        [np.sin(np.radians(azimuth_deg)), np.cos(np.radians(azimuth_deg))]
    )
    gaps_m, near = KDTree(centres).query(
        centres, np.arange(2, min(cells, _CANDIDATES * generator.neighbours + 1) + 1)
    )
    handovers = np.ceil(2000 * np.exp(-3 * gaps_m / _SPACING_M) * random.lognormal(0, 1, gaps_m.shape))
    listed = np.argsort(-handovers, axis=1, kind="stable")[:, : generator.neighbours]
    other = np.column_stack(
        [GROUP * mast + (sector + 1) % GROUP, np.take_along_axis(near, listed, 1)]
    ).ravel()
    weight = np.column_stack([np.zeros(cells), np.take_along_axis(handovers, listed, 1)]).ravel()
    site = np.arange(cells).repeat(len(other) // cells)
    pairs = merged(site, other, np.where(mast[site] == mast[other], TOP, REGULAR), weight)
    sites = {
        "id": np.array([f"M{one + 1}{'ABC'[own]}" for one, own in zip(mast, sector, strict=True)]),
        "x": places[:, 0],
        "y": places[:, 1],
        "azimuth_deg": azimuth_deg,
        "pci": GROUP * random.integers(0, _LTE_GROUPS, masts)[mast] + sector,
        "rsi": _ROOTS_A_CELL * random.integers(0, _ROOTS // _ROOTS_A_CELL, cells),
    }
    return Instance(
        name, "pci", sites, {}, dict(zip(("site", "other", "level", "weight"), pairs, strict=True))
    )


def sample() -> Instance:
    # Four cells that are all neighbours have a collision, so the search cannot stop early.
    site, other = np.triu_indices(4, 1)
    return Instance(
        "sample", "pci", {"pci": np.zeros(4)}, {}, {"site": site, "other": other}, {"max_pci": 11}
    )
