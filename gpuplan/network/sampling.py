"""Fresh places among a network's people: drawn by weight, and anywhere within a cell."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from gpuplan.config import Network, Points
from gpuplan.core import findings
from gpuplan.core.instance import Array, Column, Table
from gpuplan.network.areas import within_areas
from gpuplan.network.people import People, as_points, options_in_metres, people_in_files
from gpuplan.network.sites import SiteTable
from gpuplan.propagation.pairs import bounds_of

_OF_A_PLACE = ("x", "y", "noise_dbw", "network")
_MOST_OVERSAMPLING = 50


def drawn_by_weight(weight: Array, count: int, random: Generator) -> Array:
    """Indices in rising order, one from each of `count` equal shares of the weight.

    Such a stratified sample varies no more than independent draws do, and mostly less.
    """
    total = np.cumsum(weight)
    shares = (np.arange(count) + random.random(count)) / count
    return np.asarray(
        np.searchsorted(total, shares * total[-1], "right").clip(max=np.flatnonzero(weight)[-1])
    )


def places_at(points: Table, rows: Array) -> Table:
    """With only those columns that decide what is received there."""
    return {name: points[name][rows] for name in _OF_A_PLACE if name in points}


def places_in_meshes(points: Table, mesh_m: tuple[float, float], count: int, random: Generator) -> Table:
    """For points that are the centres of a lattice's meshes."""
    places = places_at(points, drawn_by_weight(points["weight"], count, random))
    for axis, side_m in zip("xy", mesh_m, strict=True):
        places[axis] = places[axis] + side_m * (random.random(count) - 0.5)
    return places


@dataclass(frozen=True)
class Population:
    """The people of a network as its files give them. A raster is read again, a strip at a time."""

    network: Network
    columns: Mapping[str, Column]
    sites: SiteTable
    crs: str | None
    points: Table

    def draw(self, count: int, random: Generator) -> Table | None:
        """None where the points are the people themselves."""
        options = self._options
        if options.grid:
            west, south, east, north = options.bounds or bounds_of(self.sites.read({}, self.crs))
            mesh_m = (east - west) / options.grid[0], (north - south) / options.grid[1]
            return places_in_meshes(self.points, mesh_m, count, random)
        with findings.collected():  # all has been said
            if options.voronoi or self._are_the_points():
                return None
            places = self._licensed(count, random)
            if (kept := len(places["x"])) < count:
                places = self._licensed(int(count * min(count / max(kept, 1), _MOST_OVERSAMPLING)), random)
        if "noise_dbw" not in places:
            places["noise_dbw"] = np.full(len(places["x"]), self.network.receiver.noise_dbw)
        return places

    @cached_property
    def _options(self) -> Points:
        return options_in_metres(self.network, self.sites, self.crs)

    def _people(self) -> Iterator[People]:
        return people_in_files(self.network, self._options, self.columns, self.sites.places, self.crs)

    def _are_the_points(self) -> bool:
        if not (self._options.cell_m or self._options.square_m) and "id" in self.points:
            return True
        first = next(self._people())
        if first.cell is not None:
            return False
        return len(as_points(first, self._options, self.crs)["x"]) == len(self._rows(first)["row"])

    def _licensed(self, count: int, random: Generator) -> Table:
        """Of so many places, those that some network may serve."""
        totals = np.array([self._rows(people)["weight"].sum() for people in self._people()])
        counts = np.bincount(drawn_by_weight(totals, count, random), minlength=len(totals))
        parts = [
            self._drawn(people, own, random)
            for people, own in zip(self._people(), counts, strict=True)
            if own
        ]
        places = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return within_areas(self.network.model_copy(update={"areas": None}), places, self.crs)

    def _rows(self, people: People) -> Table:
        """The `row` and `weight` of those within the bounds."""
        numbered = people._replace(columns={**people.columns, "row": np.arange(len(people.places.x))})
        return as_points(numbered, self._options.model_copy(update={"cell_m": None}), self.crs)

    def _drawn(self, people: People, count: int, random: Generator) -> Table:
        inside = self._rows(people)
        rows = inside["row"][drawn_by_weight(inside["weight"], count, random)]
        at = np.column_stack([people.places.x[rows], people.places.y[rows]])
        if people.cell is not None:
            at = at + (random.random((count, 2)) - 0.5) @ people.cell
        drawn = People(places_at(people.columns, rows), people.places._replace(x=at[:, 0], y=at[:, 1]))
        return as_points(drawn, self._options.model_copy(update={"cell_m": None, "bounds": None}), self.crs)
