"""Synthetic cellular networks, built around a hidden plan so that each is sure to be feasible."""

import numpy as np
from pydantic import Field

from gpuplan.core.instance import Array, Instance
from gpuplan.problems.problem import Generator
from gpuplan.problems.separation.constraints import Domains

_SECTORS, _SPACING_M = 3, 1500.0
_NEIGHBOURS, _HANDOVERS = 30, 5
_CO_CELL, _CO_SITE = 3, 2


class SeparationGenerator(Generator):
    sites: int = Field(default=60, ge=1, le=20_000)
    """The GSM network has so many masts of three cells each."""
    carriers: int = Field(default=4, ge=1, le=16)
    """Each cell has up to so many carriers."""
    channels: int = Field(default=60, ge=1, le=1000)
    """The band has so many channels."""
    blocked_percent: float = Field(default=0, ge=0, le=100)
    """Each cell may not use this share of them."""


def planted(name: str, generator: SeparationGenerator, seed: int) -> tuple[Instance, Array]:
    """Sites of three cells, with 1 to `carriers` each, and the hidden plan's channels."""
    from scipy.spatial import KDTree

    random, cells = np.random.default_rng(seed), _SECTORS * generator.sites
    site = np.arange(cells) // _SECTORS
    masts = random.uniform(0, _SPACING_M * np.sqrt(generator.sites), (generator.sites, 2))
    bearing = 2 * np.pi * (np.arange(cells) / _SECTORS + random.random(generator.sites)[site])
    centre = masts[site] + _SPACING_M / 3 * np.column_stack([np.sin(bearing), np.cos(bearing)])
    gaps_m, near = KDTree(centre).query(centre, np.arange(2, min(cells, _NEIGHBOURS + 1) + 1))

    distance = [{cell: _CO_CELL} for cell in range(cells)]
    for cell in range(cells):
        for other in {
            *near[cell, :_HANDOVERS].tolist(),
            *range(site[cell] * _SECTORS, (site[cell] + 1) * _SECTORS),
        } - {cell}:
            distance[cell][other] = distance[other][cell] = (
                _CO_SITE if site[other] == site[cell] else 1 + (cell + other) % 2
            )
    hidden = _hidden_plan(generator, random, distance)

    domains, spectrum = Domains(), np.arange(generator.channels)
    unblocked = 100 * random.random((cells, generator.channels)) >= generator.blocked_percent
    domain = [
        domains.index_of({*spectrum[unblocked[cell]].tolist(), *hidden[cell]} or {0}) for cell in range(cells)
    ]
    hard = np.array([(a, b, d) for a in range(cells) for b, d in distance[a].items() if a <= b])
    co = np.minimum(1, 0.3 * (1 + gaps_m.ravel() / _SPACING_M) ** -3.5 * random.lognormal(0, 1, gaps_m.size))
    none = np.zeros(len(hard))
    links = {
        "site": np.r_[hard[:, 0], np.repeat(np.arange(cells), near.shape[1])],
        "other": np.r_[hard[:, 1], near.ravel()],
        "distance": np.r_[hard[:, 2], np.zeros(near.size, int)],
        "co": np.r_[none, co.round(5)],
        "adjacent": np.r_[none, (co / 8).round(5)],
    }
    sites = {
        "id": np.array([f"S{site[cell] + 1}{'ABC'[cell % _SECTORS]}" for cell in range(cells)]),
        "x": centre[:, 0],
        "y": centre[:, 1],
        "carriers": np.array(list(map(len, hidden))),
        "domain": np.array(domain),
    }
    return Instance(name, "separation", sites, domains.table(), links), np.array(
        [c for own in hidden for c in own]
    )


def _hidden_plan(
    generator: SeparationGenerator, random: np.random.Generator, distance: list[dict[int, int]]
) -> list[list[int]]:
    """Carriers take random free channels, a layer at a time. One that finds none is left out."""
    hidden: list[list[int]] = [[] for _ in distance]
    free = np.ones((len(distance), generator.channels), bool)
    wanted = random.integers(1, generator.carriers + 1, len(distance))
    for layer in range(generator.carriers):
        for cell in random.permutation(np.flatnonzero(wanted > layer)):
            if free[cell].any():
                hidden[cell].append(channel := int(random.choice(np.flatnonzero(free[cell]))))
                for other, apart in distance[cell].items():
                    free[other, max(0, channel - apart + 1) : channel + apart] = False
    return hidden


def generate(name: str, generator: SeparationGenerator, seed: int) -> Instance:
    return planted(name, generator, seed)[0]


def sample() -> Instance:
    # A ring of five needs three channels, and its cliques show only two: the search cannot stop early.
    links = {"site": np.arange(5), "other": np.arange(1, 6) % 5, "distance": np.ones(5)}
    return Instance(
        "sample", "separation", {"id": np.arange(5)}, {"channel": np.arange(4)}, links, {"objective": "span"}
    )
