"""Capacitated facility location, in the two layouts of its public benchmarks. Both are numbers alone.

Holmberg's and Yang's: m sites and n users; m pairs of capacity and cost; n demands; m rows of n link costs.
Avella and Boccia's: n and m; n demands; m capacities; m costs; m rows of n costs for one unit of demand.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuplan.core.errors import InputError, located
from gpuplan.core.instance import Array, Instance
from gpuplan.formats.archives import suffix_of
from gpuplan.formats.lines import public_name
from gpuplan.formats.text import read_text


class _Reading(NamedTuple):
    capacity: Array
    site_cost: Array
    demand: Array
    link_cost: Array

    @property
    def has_room(self) -> bool:
        capacity, demand = self.capacity, self.demand
        return bool(capacity.sum() >= demand.sum() and capacity.max(initial=0) >= demand.max(initial=0))


def read_facility_location(path: Path) -> Instance:
    with located(path):
        lines = [line.split() for line in read_text(path, ends_at_nul=True).split("\n") if line.strip()]
        words = [word for line in lines for word in line]
        if len(words) < 2 or not all(
            word.isascii() and word.isdigit() and len(word) < 10 for word in words[:2]
        ):
            raise InputError(
                "this is no HDF5, and does not start with the counts of sites and users; check it"
            )
        named = {".holmberg": _as_holmberg, ".avella": _as_avella}.get(suffix_of(path.name))
        found = named(words) if named else _by_content(lines, words)
    sites = {"capacity": found.capacity, "cost": found.site_cost}
    links = {"cost": found.link_cost}
    return Instance(
        public_name(path), "siting", sites, {"demand": found.demand}, links, {"objective": "cost"}
    )


def _by_content(lines: list[list[str]], words: list[str]) -> _Reading:
    """By the count of numbers, by Holmberg's line for each site, or by which reading has room for all."""
    first, second = int(words[0]), int(words[1])
    has_pairs = all(len(line) == 2 for line in lines[: first + 1])  # with two users, so have Avella's lines
    if len(words) != _length(second, first) or (has_pairs and first > 2):
        return _as_holmberg(words)
    holmbergs = [_as_holmberg(words)] if len(words) >= _length(first, second) else []
    readings = holmbergs if has_pairs and holmbergs else [*holmbergs, _as_avella(words)]
    if len(sound := [reading for reading in readings if reading.has_room]) == 1:
        return sound[0]
    raise InputError(
        "it is not clear whether this has Holmberg's layout, or Avella and Boccia's; "
        "end its name in .holmberg or .avella"
    )


def _as_holmberg(words: list[str]) -> _Reading:
    sites, users = int(words[0]), int(words[1])
    pairs, demand, cost = np.split(_numbers(words, sites, users), [2 * sites, 2 * sites + users])
    return _Reading(pairs[::2], pairs[1::2], demand, cost.reshape(sites, users))


def _as_avella(words: list[str]) -> _Reading:
    users, sites = int(words[0]), int(words[1])
    demand, capacity, site_cost, cost = np.split(
        _numbers(words, sites, users), np.cumsum([users, sites, sites])
    )
    with np.errstate(over="ignore", invalid="ignore"):  # the instance's own check names such a number
        return _Reading(capacity, site_cost, demand, cost.reshape(sites, users) * demand)


def _length(sites: int, users: int) -> int:
    return 2 + 2 * sites + users + sites * users


def _numbers(words: list[str], sites: int, users: int) -> Array:
    """Those after the counts. Some published files have more at the end."""
    if len(words) < (needed := _length(sites, users)):
        raise InputError(f"its counts need {needed:,} numbers, and it has {len(words):,}; copy it again")
    try:
        return np.array(words[2:needed], np.float64)
    except ValueError as error:
        raise InputError(f"{error}; give only numbers") from None
