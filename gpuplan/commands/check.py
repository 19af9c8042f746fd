"""`gpuplan check`: reads all input of a config, plans nothing, and says what it understood."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from gpuplan.backend.choice import Hardware
from gpuplan.backend.device import CpuDevice
from gpuplan.batch.expand import Batch, ConfigLike, Run, expand
from gpuplan.batch.group import by_instance
from gpuplan.batch.inputs import GeneratedInput
from gpuplan.batch.memory import estimate_bytes
from gpuplan.batch.searched import other_sources
from gpuplan.batch.work import Reading
from gpuplan.config import parse
from gpuplan.core import findings
from gpuplan.core.digest import digest
from gpuplan.core.errors import InputError, located
from gpuplan.core.findings import counted
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.limits import free_bytes
from gpuplan.formats.drafts import replacing
from gpuplan.formats.inputs import refuse_if_spared, sparing
from gpuplan.formats.projection import WGS84, crs_label, transformed
from gpuplan.network.areas import is_singled_out
from gpuplan.network.layers import Layers
from gpuplan.problems.source import Modelled
from gpuplan.propagation.pairs import bounds_of, column, rows_of
from gpuplan.verification.tallies import too_few_points, too_small_a_sample

_MOST_GENERATED = 3
_MOST_LINKS_TRIED = 1_000_000
_RANGES = {
    "max_dbw": "highest ERP {} dBW",
    "height_m": "antennas {} m above ground",
    "ground_m": "ground {} m above sea level",
    "capacity": "capacity {}",
    "noise_dbw": "noise {} dBW",
}
_TOTALS = {"weight": "people", "demand": "demand", "demand_mbps": "Mbit/s", "circuits": "circuits"}


@dataclass(frozen=True, kw_only=True)
class Inspection:
    """What was understood of one instance. With an `error`, the rest is as far as it got."""

    instance: str
    sites: int | None = None
    points: int | None = None
    links: int | None = None
    """Of a network, an estimate."""
    people: float | None = None
    crs: str | None = None
    bounds: tuple[float, float, float, float] | None = None
    memory_bytes: int | None = None
    """An estimate of what `anneal` takes on the CPU."""
    facts: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    error: str | None = None
    warnings: tuple[str, ...] = ()
    """Why a plan of it may not hold in the field."""


def check(
    config: ConfigLike, overrides: Mapping[str, Any] | None = None, *, map: str | PathLike[str] | None = None
) -> list[Inspection]:
    """Read all input of a config, plan nothing, and say for each instance what was understood.

    Bad input of one instance is its `error`. `map` names a PNG file for a picture of the first.
    """
    return list(_inspect(expand(config, overrides, None), Path(map).expanduser() if map else None))


def _inspect(batch: Batch, map_path: Path | None) -> Iterator[Inspection]:
    """Each instance, but of generated ones only the first few. The map shows the first."""
    if map_path and map_path.suffix.lower() != ".png":
        raise InputError(f"{map_path}: the map is a PNG; end its name in .png")
    if map_path:
        with sparing(batch.inputs()):
            refuse_if_spared(map_path)
    groups = by_instance(batch.runs)
    if isinstance(batch.runs[0].input, GeneratedInput):
        first_seed = batch.runs[0].input.seed
        groups = [runs for runs in groups if getattr(runs[0].input, "seed", 0) < first_seed + _MOST_GENERATED]
    for runs in groups:
        with findings.collected() as found:
            try:
                trial = _Trial(runs[0], is_planned_here=not batch.cluster)
                layers = trial.tried(runs)
                inspection = _described(runs[0], layers, trial.packed_bytes, found)
                inspection = replace(inspection, warnings=_warnings(runs, layers))
            except InputError as error:
                name, facts, doubts = runs[0].instance_name, tuple(found.facts), tuple(found.doubts)
                inspection = Inspection(instance=name, facts=facts, doubts=doubts, error=str(error))
        yield inspection
        if map_path and not inspection.error:
            _draw(inspection.instance, layers, map_path)
            map_path = None


class _Trial(Reading):
    """The steps of `anneal` up to its search. A large network goes through them with a few of its points."""

    def __init__(self, run: Run, is_planned_here: bool) -> None:
        super().__init__(run, Hardware("cpu", None))
        self._is_planned_here = is_planned_here
        self.packed_bytes = 0

    def tried(self, runs: list[Run]) -> Layers:
        layers = self.layers
        if self._run.coverage:
            findings.doubt("network.points: missing, so only coverage and profile take this config")
            _ = self.instance
        elif not layers or layers.link_count <= _MOST_LINKS_TRIED or self.source.modelled:
            for run in {digest(run.rules, run.search.replicas): run for run in runs}.values():
                planning = self.planning(run)
                self.packed_bytes = max(self.packed_bytes, planning.space.device_bytes(1))
                if self._is_planned_here:
                    planning.require_room(CpuDevice())
        other_sources(self._run.problem, self._run.input)
        self._run.verifier(self.source)
        if not layers:
            layers = _of_instance(self.instance)
            with located(self._run.input.origin):
                self.require_grid(layers)
        return layers

    def require_room(self, layers: Layers) -> None:
        if self._is_planned_here and not self._run.coverage:
            super().require_room(layers)

    @cached_property
    def searched(self) -> None:
        return None

    def _built(self) -> Instance:
        source, run = self.source, self._run
        if source.modelled and self.layers and self.layers.link_count > _MOST_LINKS_TRIED:
            source = _thinned(source.modelled, _MOST_LINKS_TRIED / self.layers.link_count)
        return run.input.build(run.problem, source, CpuDevice())


def _thinned(source: Modelled, share: float) -> Modelled:
    """The points with rules of their own stay, and the heaviest."""
    points = source.scenario.points
    is_kept = is_singled_out(points)
    is_kept[:: math.ceil(1 / share)] = is_kept[column(points, "weight", 1).argmax()] = True
    return replace(source, scenario=replace(source.scenario, points=rows_of(points, is_kept)))


def _warnings(runs: list[Run], layers: Layers) -> tuple[str, ...]:
    problem = runs[0].problem
    if sample := runs[0].input.mean_over.get("points.sample"):
        return tuple(too_small_a_sample(sample, len(layers.sites["x"])))
    if runs[0].coverage or not problem.scoring.verifiable:
        return ()
    own = {key: rule for key, rule in layers.rules.items() if key in problem.rules.model_fields}
    each_rules = (parse(problem.rules, {**own, **run.rules}, "rules") for run in runs)
    settings = max(problem.scoring.verifiable.free_settings(layers.sites, rules) for rules in each_rules)
    return tuple(too_few_points(int(np.count_nonzero(layers.points["weight"])), settings))


def _of_instance(instance: Instance) -> Layers:
    return Layers(
        instance.sites,
        instance.points,
        instance.crs,
        max(map(len, instance.links.values()), default=0),
        rules=instance.rules,
    )


def _described(run: Run, layers: Layers, packed_bytes: int, found: findings.Findings) -> Inspection:
    sites, points, crs, links, relief, foreign, _ = layers
    site_count, point_count = (len(next(iter(table.values()), ())) for table in (sites, points))
    tables = {
        "site": sites,
        "foreign site": foreign,
        "point" if run.problem.scoring.has_places or "x" in points else "channel": points,
    }
    facts = [_table_fact(thing, table) for thing, table in tables.items() if table]
    placed = [table for table in (sites, points, foreign) if table and "x" in table]
    bounds = bounds_of(*placed) if placed else None
    if bounds:
        facts += [f"working CRS: {crs_label(crs)}, in metres", f"extent: {_extent(placed, crs)}"]
    if relief:
        cell_m = np.sqrt(relief.mesh.cell_east * relief.mesh.cell_north)
        facts.append(
            f"terrain: {_range(relief.height_m.round())} m above sea level, in cells of {cell_m:.0f} m"
        )
    size = estimate_bytes(run, layers, packed_bytes)
    facts.append(f"memory: about {size / 1e9:,.1f} GB, for about {counted(links, 'link')}")
    if size > (free := free_bytes()):
        findings.doubt(
            f"the run needs about {size / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB are free here"
        )
    return Inspection(
        instance=run.instance_name,
        sites=site_count,
        points=point_count,
        links=links,
        people=float(points["weight"].sum()) if "weight" in points else None,
        crs=crs,
        bounds=bounds,
        memory_bytes=int(size),
        facts=(*facts, *_by_file(found.facts, run.input.origin.absolute().parent)),
        doubts=tuple(found.doubts),
    )


def _by_file(facts: list[str], folder: Path) -> list[str]:
    """Each starts with the name of its file, which is cut to start at the config's folder."""
    short = (fact.removeprefix(f"{folder}/").removeprefix(f"{folder.resolve()}/") for fact in facts)
    return sorted(short, key=lambda fact: fact.partition(": ")[0])


def _table_fact(thing: str, table: Table) -> str:
    totals = [f"{table[name].sum():,.0f} {unit} in all" for name, unit in _TOTALS.items() if name in table]
    ranges = [text.format(_range(table[name])) for name, text in _RANGES.items() if name in table]
    return "; ".join([counted(len(next(iter(table.values()))), thing), *totals, *ranges])


def _range(values: Array) -> str:
    least, most = (f"{round(float(end.reduce(values, None)), 1):z,g}" for end in (np.fmin, np.fmax))
    return least if least == most else f"{least} to {most}"


def _extent(tables: list[Table], crs: str | None) -> str:
    west, south, east, north = bounds_of(*tables)
    text = f"{(east - west) / 1000:,.1f} by {(north - south) / 1000:,.1f} km"
    text += f"; x {west:.0f} to {east:.0f}, y {south:.0f} to {north:.0f}"
    if not crs:
        return text
    lon, lat = transformed(np.array([west, east]), np.array([south, north]), crs, WGS84)
    return f"{text}; from latitude {lat[0]:.3f}, longitude {lon[0]:.3f} to {lat[1]:.3f}, {lon[1]:.3f}"


def _draw(name: str, layers: Layers, path: Path) -> None:
    from gpuplan.report.overview import draw_overview

    if "x" not in layers.sites and "x" not in layers.points:
        raise InputError(f"--map: {name} has no x and y to draw; add them, or ask for no map")
    picture = draw_overview(name, layers)
    with replacing(path) as draft:
        draft.write_bytes(picture)
