"""A scenario's links: one path from each mast to each point in range, which all its sectors share."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.limits import require_rows
from gpuplan.problems.common.links import first_rows, runs
from gpuplan.problems.sectors.bands import on_band
from gpuplan.problems.sectors.checks import checked
from gpuplan.problems.sectors.rules import SCHEMA, Rules
from gpuplan.problems.sectors.score import reception, throughput
from gpuplan.propagation.fading import EFFECTIVE_EARTH_M
from gpuplan.propagation.models import KernelModel, SharedProfiles
from gpuplan.propagation.pairs import column, hilbert_order, rows_of
from gpuplan.propagation.propagator import TILE_PAIRS, Propagator
from gpuplan.propagation.scenario import Scenario

_MASTS_AT_ONCE = 16
_OF_A_MAST = ("x", "y", "mast_m", "height_m", "ground_m")
_OF_A_CORRECTION = ("correction_db", "measured")


@dataclass(frozen=True)
class HillyScenario(Scenario):
    """For a loss model that takes no terrain, while the antennas still look up and down hills."""

    ground_m: Callable[[Array, Array], Array] | None = None


def instance_of(propagator: Propagator) -> Instance:
    scenario = propagator.scenario
    points = propagator.with_foreign_noise(scenario.points)
    return Instance(
        "", "sectors", _sectors(scenario), points, _links(propagator, points), scenario.rules, scenario.crs
    )


def cover(propagator: Propagator, rules: Rules, plan: Table, places: Table) -> Table:
    """A place shares its server with the people whom the plan gives it."""
    places = {**places, "weight": np.ones(len(places["x"]))}
    instance = checked(
        Instance("", "sectors", _sectors(propagator.scenario), places, _links(propagator, places))
    )
    found = reception(instance, rules, plan)
    return {**found, "throughput": throughput(found, plan.get("served", np.ones(instance.site_count)))}


def _sectors(scenario: Scenario) -> Table:
    return {**scenario.sites, "current_dbw": scenario.sites.get("today_dbw", scenario.sites["max_dbw"])}


def _links(propagator: Propagator, points: Table) -> Table:
    """Sectors at one place and height are on one mast, and those of one band share its paths.

    A sector with a correction of its own has paths of its own.
    """
    sectors = _sectors(propagator.scenario)
    place = [name for name in (*_OF_A_MAST, "frequency_mhz", *_OF_A_CORRECTION) if name in sectors]
    _, first, mast = np.unique(np.column_stack([sectors[name] for name in place]), True, True, axis=0)
    masts = rows_of(
        {name: sectors[name] for name in (*place, "id", "north_deg", "shadow") if name in sectors}, first
    )
    masts["max_dbw"] = np.full(len(first), -np.inf)
    np.maximum.at(masts["max_dbw"], mast, np.maximum(sectors["max_dbw"], sectors["current_dbw"]))
    tiles, count, sharing = [], 0, np.bincount(mast)
    for tile in _paths(propagator, masts, points):
        tiles.append(tile)
        require_rows("links", count := count + int(sharing[tile["site"]].sum()), SCHEMA.link_bytes)
    paths = {name: np.concatenate([tile[name] for tile in tiles]) for name in tiles[0]}
    del tiles
    order, first_path = np.argsort(paths["site"], kind="stable"), first_rows(paths.pop("site"), len(first))
    counts = np.diff(first_path)[mast]
    rows = order[runs(first_path[mast], counts)]
    return {"site": np.arange(len(mast), dtype=np.int32).repeat(counts), **rows_of(paths, rows)}


def _paths(propagator: Propagator, masts: Table, points: Table) -> Iterator[Table]:
    """Some neighbouring masts at a time, each to no more than the points around them."""
    scenario, range_m = propagator.scenario, propagator.scenario.rules.get("range_m", np.inf)
    points = {name: points[name] for name in ("x", "y", "noise_dbw", "height_m", "indoor") if name in points}
    aerials_m = _ground_m(scenario, points) + column(points, "height_m", scenario.receiver.height_m)
    rise_m = _antennas_m(scenario, masts), aerials_m
    for on_its_band, tile in _tiles(propagator, masts, len(points["x"]), range_m < np.inf):
        some = rows_of(masts, tile)
        beyond = [points[axis] - points[axis].clip(some[axis].min(), some[axis].max()) for axis in "xy"]
        near = np.flatnonzero(np.hypot(beyond[0], beyond[1]) <= range_m)
        site, point, loss_db = np.zeros(0, int), np.zeros(0, int), np.zeros(0, np.float32)
        if len(near):
            links = on_its_band.links(some, rows_of(points, near), ["loss_db"])
            site, point, loss_db = tile[links["site"]], near[links["point"]], links["loss_db"]
        east_m, north_m = (points[axis][point] - masts[axis][site] for axis in "xy")
        apart_m = np.hypot(east_m, north_m)
        drop_m = rise_m[0][site] - rise_m[1][point] + apart_m**2 / (2 * EFFECTIVE_EARTH_M)
        bearing_deg = (np.degrees(np.arctan2(east_m, north_m)) - column(masts, "north_deg")[site]) % 360
        found = {"site": site.astype(np.int32), "point": point.astype(np.int32), "loss_db": loss_db}
        found["bearing_deg"] = bearing_deg.astype(np.float32)
        found["depression_deg"] = np.degrees(np.arctan2(drop_m, apart_m)).astype(np.float32)
        yield rows_of(found, apart_m <= range_m)


def _tiles(
    propagator: Propagator, masts: Table, points: int, has_range: bool
) -> Iterator[tuple[Propagator, Array]]:
    scenario, device, model = (
        propagator.scenario,
        propagator.device,
        propagator.scenario.propagation.loss_model,
    )
    order, mhz = hilbert_order(masts["x"], masts["y"]), column(masts, "frequency_mhz")
    if mhz.any() and isinstance(model, KernelModel) and (on_bands := model.on_bands(scenario, device)):
        most = max(1, min(TILE_PAIRS // points, _MASTS_AT_ONCE if has_range else len(mhz)))
        for bands_mhz, rows in _by_bands(masts, order).items():
            shared = SharedProfiles(on_bands(bands_mhz), len(bands_mhz), device)
            each = [
                Propagator(on_band(scenario, one), device, shared.of_band(at))
                for at, one in enumerate(bands_mhz)
            ]
            for first in range(0, len(rows), most):
                yield from zip(each, np.transpose(rows[first : first + most]), strict=True)
        return
    for band_mhz in np.unique(mhz).tolist():
        own = order[mhz[order] == band_mhz]
        on_its_band = Propagator(on_band(scenario, band_mhz), device) if band_mhz else propagator
        for tile in np.array_split(own, -(-len(own) // _MASTS_AT_ONCE) if has_range else 1):
            yield on_its_band, tile


def _by_bands(masts: Table, order: Array) -> dict[tuple[float, ...], list[list[int]]]:
    """For each set of bands, the masts that have just those, each as its row for every band."""
    at_place, by_bands = defaultdict(list), defaultdict(list)
    places = np.column_stack([masts[name] for name in _OF_A_MAST if name in masts]).tolist()
    for row in order.tolist():
        at_place[tuple(places[row])].append(row)
    for rows in map(sorted, at_place.values()):
        by_bands[tuple(masts["frequency_mhz"][rows].tolist())].append(rows)
    return by_bands


def _antennas_m(scenario: Scenario, masts: Table) -> Array:
    """Above sea level. A model without terrain may have raised `height_m` into its range."""
    if scenario.relief:
        return np.asarray(masts["ground_m"] + masts["height_m"])
    return np.asarray(_ground_m(scenario, masts) + masts["mast_m"])


def _ground_m(scenario: Scenario, places: Table) -> Array:
    if scenario.relief:
        return scenario.relief.heights_m(places["x"], places["y"])
    if isinstance(scenario, HillyScenario) and scenario.ground_m:
        return scenario.ground_m(places["x"], places["y"])
    return np.zeros(len(places["x"]))
