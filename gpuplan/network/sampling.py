"""Fresh places among a network's people: drawn by weight, and anywhere within a cell."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from gpuplan.config import Network, Points
from gpuplan.core import findings
from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array, Column, Table
from gpuplan.network.areas import is_singled_out, within_areas
from gpuplan.network.people import People, as_points, options_in_metres, people_in_files
from gpuplan.network.sites import SiteTable
from gpuplan.propagation.pairs import bounds_of, column, hilbert_order, rows_of
from gpuplan.propagation.scenario import Scenario

_OF_A_PLACE = ("x", "y", "noise_dbw", "network", "area", "height_m", "indoor", "mbps_a_person")
_MOST_OVERSAMPLING = 50
_MOST_LEFT_OUT = 0.01  # of the places, for want of terrain under them
_SEED_OF_RESULT = 2
NO_RULE = {"required": False, "protect_dbw": np.inf, "protect_dbuv_m": np.inf}
"""What a point holds in these columns if it has no rule of its own."""


def drawn_by_weight(weight: Array, count: int, random: Generator) -> Array:
    """Indices in rising order, one from each of `count` equal shares of the weight.

    Such a stratified sample varies no more than independent draws do, and mostly less.
    """
    total = np.cumsum(weight)
    shares = (np.arange(count) + random.random(count)) / count
    return np.asarray(
        np.searchsorted(total, shares * total[-1], "right").clip(max=np.flatnonzero(weight)[-1])
    )


def places_at(points: Table, rows: Array | slice) -> Table:
    """With only those columns that decide what is received there, and where it counts."""
    return {name: points[name][rows] for name in _OF_A_PLACE if name in points}


def peopled(points: Table) -> Table:
    """As places, with their weights."""
    rows = points["weight"] > 0
    return {**places_at(points, rows), "weight": points["weight"][rows]}


def places_in_meshes(points: Table, mesh_m: tuple[float, float], count: int, random: Generator) -> Table:
    """For points that are the centres of a lattice's meshes."""
    places = places_at(points, drawn_by_weight(points["weight"], count, random))
    for axis, side_m in zip("xy", mesh_m, strict=True):
        places[axis] = places[axis] + side_m * (random.random(count) - 0.5)
    return places


def fresh_places(scenario: Scenario, count: int, random: Generator) -> Table:
    """About so many. Where the points are the people themselves, one of those may come many times."""
    places = scenario.draw_places(count, random) if scenario.draw_places else None
    if places is None:
        people = scenario.people or scenario.points
        return places_at(people, drawn_by_weight(column(people, "weight", 1), count, random))
    if not len(places["x"]):
        raise InputError("no place that was drawn lies in a licence area; draw more")
    return places_at(places, slice(None))


def on_terrain(scenario: Scenario, places: Table) -> Scenario:
    """With these for its points, but for the few that have no terrain under them."""
    scenario = replace(scenario.covering(bounds_of(places)), points=places)
    if not scenario.relief:
        return scenario
    is_off = np.isnan(scenario.relief.heights_m(places["x"], places["y"]))
    if is_off.mean() > _MOST_LEFT_OUT:
        at = is_off.argmax()
        raise InputError(
            f"network.terrain has no height under {100 * is_off.mean():.3g} % of the people, as at "
            f"x {places['x'][at]:.0f}, y {places['y'][at]:.0f}; add terrain, or set its nodata to sea"
        )
    return replace(scenario, points=rows_of(places, ~is_off))


def standing_for(people: Table, places: Table) -> Table:
    """The places in equal shares of the people's weight, with neighbours together.

    The points that have a rule of their own follow, without weight.
    """
    count, singled_out = len(places["x"]), rows_of(people, is_singled_out(people))
    places = rows_of(places, hilbert_order(places["x"], places["y"]))
    places["weight"] = np.full(count, column(people, "weight", 1).sum() / count)
    if not len(singled_out["x"]):
        return places
    places |= {name: np.full(count, blank) for name, blank in NO_RULE.items() if name in people}
    if "id" in people:
        places["id"] = np.strings.add("place ", np.arange(count).astype(str))
    singled_out["weight"] = np.zeros(len(singled_out["x"]))
    return {name: np.concatenate([values, singled_out[name]]) for name, values in places.items()}


def sampled(scenario: Scenario, network: Network) -> Scenario:
    """With the draw for its result in place of its points, if the network asks for a sample."""
    if not network.points.sample:
        return scenario
    if network.points.cell_m:
        findings.doubt(
            "network.points.cell_m has no effect beside sample, whose places are drawn before any merging"
        )
    people, random = scenario.points, np.random.default_rng(_SEED_OF_RESULT)
    places = fresh_places(scenario, network.points.sample, random)
    scenario = on_terrain(scenario, places)
    with findings.collected():  # all has been said
        places = within_areas(
            network.model_copy(update={"licence_areas": None}), scenario.points, scenario.crs
        )
    return replace(scenario, points=standing_for(people, places), people=people)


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
