"""A network judged at its points, a tile at a time, so that its links are never held all at once."""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpuplan.backend.device import Device
from gpuplan.core.digest import digest
from gpuplan.core.errors import InputError, Interrupted
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.result import COVERAGE, Result, Score
from gpuplan.formats.files import read_bytes
from gpuplan.network.layers import Layers
from gpuplan.network.sampling import places_at
from gpuplan.plans import PlanLike, plan_arrays
from gpuplan.prediction import tables
from gpuplan.prediction.layers import has_noise, layers_from
from gpuplan.prediction.outages import Tile, Trials
from gpuplan.problems.power.scoring.monte_carlo import MOST_DISAGREEMENT_PERCENT
from gpuplan.problems.problem import Given, Problem
from gpuplan.problems.source import Source
from gpuplan.propagation.pairs import hilbert_order
from gpuplan.propagation.propagator import Propagator
from gpuplan.propagation.scenario import Scenario

log = logging.getLogger(__name__)

_LINKS_A_TILE = 4_000_000
_LEAST_POINTS_A_TILE = 256
_ANY_RATIO_DB = -100
_OF_TRAFFIC = ("demand_mbps", "carried_mbps", "overloaded_cells", "load", "need")


class Asked(NamedTuple):
    """The options of `gpuplan coverage`."""

    plan: Path | None = None
    outages: bool = False
    counts_area: bool = False  # since the config has no points

    def digest(self) -> str:
        return digest(self.plan and np.frombuffer(read_bytes(self.plan), np.uint8), self.outages)


@dataclass
class Prediction:
    """`layers` are those of a source that has a loss model."""

    problem: Problem
    name: str
    source: Source
    layers: Layers | None
    given_rules: Given
    weights: str | None = None
    """What those of the points count: `people`, `km2` of the area that they stand for, or nothing."""

    def __post_init__(self) -> None:
        if self.scenario and "length_km" in (self.scenario.people or self.scenario.points):
            self.weights = "km"

    def result(
        self, plan: PlanLike | None, outages: bool, threads: int, stop: threading.Event, device: Device
    ) -> Result:
        """Of today's network, or of a plan. No rule of a plan is judged."""
        started, judge = time.perf_counter(), None
        for rows, instance in self._tiles(device):
            if stop.is_set():
                raise Interrupted
            judge = judge or _Judge(self, instance, plan, threads, stop, device)
            judge.add(rows, instance, outages and self.has_threshold)
        assert judge
        if outages and not self.has_threshold:
            log.warning("%s: --outages needs a threshold; add network.receiver.noise_dbw", self.name)
        return replace(judge.result(), seconds=time.perf_counter() - started)

    @property
    def scenario(self) -> Scenario | None:
        return self.source.modelled.scenario if self.source.modelled else None

    @cached_property
    def has_threshold(self) -> bool:
        if not self.scenario or has_noise(self.scenario) or self.given_rules.get("signal_dbw") is not None:
            return True
        if self.given_rules.keys() & {"sir_db", "system"}:
            log.warning(
                "%s: with no network.receiver.noise_dbw there is no threshold, so it maps the signal",
                self.name,
            )
        return False

    @cached_property
    def is_coupled(self) -> bool:
        own = self.scenario.rules if self.scenario else {}
        return self.problem.scoring.couples_points({**own, **self.given_rules})

    def _tiles(self, device: Device) -> Iterator[tuple[Array | slice, Instance]]:
        if not (modelled := self.source.modelled):
            yield slice(None), self.problem.build(self.name, self.source, device)
            return
        points = modelled.scenario.points
        if self.is_coupled:
            yield slice(None), self.instance_at(points, device)
            return
        order, links = hilbert_order(points["x"], points["y"]), self.layers.link_count if self.layers else 1
        step = max(_LEAST_POINTS_A_TILE, _LINKS_A_TILE * len(order) // max(links, 1))
        for rows in np.split(order, range(step, len(order), step)):
            yield (rows := np.sort(rows)), self.instance_at(places_at(points, rows), device)

    def instance_at(self, places: Table, device: Device, is_alone: bool = False) -> Instance:
        """`is_alone` leaves out the foreign sites."""
        assert self.source.modelled
        source = self.source.modelled.at({"weight": np.ones(len(places["x"]))} | places)
        source = replace(source, scenario=replace(source.scenario, foreign=None)) if is_alone else source
        return self.problem.build(self.name, source, device)


def _land_km2(scenario: Scenario) -> Array:
    """That each point of a lattice stands for. On a map of nothing but sea, that counts."""
    x, y = scenario.points["x"], scenario.points["y"]
    cell_km2 = np.diff(np.unique(x))[0] * np.diff(np.unique(y))[0] / 1e6
    is_land = ~scenario.relief.sea_at(x, y) if scenario.relief else np.ones(len(x), bool)
    return np.asarray(cell_km2 * (is_land | ~is_land.any()))


class _Judge:
    """Gathers what the tiles give. The first of them has the sites, and so the rules and the plan."""

    def __init__(
        self,
        of: Prediction,
        first: Instance,
        plan: PlanLike | None,
        threads: int,
        stop: threading.Event,
        device: Device,
    ) -> None:
        self._of, self._first, self._device, self._scoring = of, first, device, of.problem.scoring
        lifted = {} if of.has_threshold else {"sir_db": _ANY_RATIO_DB}
        self._rules: Any = of.problem.rules_for(
            first, {**of.given_rules, **self._scoring.open_rules, **lifted}
        )
        self._today = self._scoring.baseline(first) or {}
        self._plan, self._is_today = plan_arrays(of.problem, first, plan), plan is None
        is_coupled = self._scoring.couples_points(self._rules.model_dump())
        self._trials = Trials(
            lambda instance: self._score(instance).points["covered"], threads, stop, is_coupled
        )
        self._points = dict(of.scenario.points if of.scenario else first.points)
        if of.scenario and of.weights == "km2":
            self._points["weight"] = _land_km2(of.scenario)
        if not self._points["weight"].any():
            raise InputError(f"{of.name}: points/weight is 0 everywhere; give some point a weight")
        self._count = len(self._points["weight"])
        self._found: Table = {}
        self._signals: Table = {}
        self._of_sites: Table = {}
        self._figures: dict[str, float] = {}
        self._sums: defaultdict[str, Any] = defaultdict(float)

    def add(self, rows: Array | slice, instance: Instance, has_outages: bool) -> None:
        score, scenario, verifiable = self._score(instance), self._of.scenario, self._scoring.verifiable
        assert verifiable
        tile = Tile(instance, self._points["weight"][rows], score.points["covered"])
        found = layers_from(score.points, scenario, self._rules, self._of.has_threshold)
        self._of_sites = score.sites
        if self._trials.is_coupled:
            self._figures = {name: score.figures[name] for name in _OF_TRAFFIC if name in score.figures}
        else:  # a tile has only a part of each cell's demand
            found, self._of_sites = (
                {name: values for name, values in table.items() if name not in _OF_TRAFFIC}
                for table in (found, score.sites)
            )
        if self._of.has_threshold:
            found["noise_dbw"] = instance.points["noise_dbw"]
        if self._of.has_threshold and getattr(self._rules, "sigma_db", None):
            (found["monte_carlo_covered"],) = verifiable.covered(
                instance, self._rules, [self._plan], self._device
            )
        self._fill(self._found, rows, found)
        if self._scoring.signals:
            self._fill(self._signals, rows, self._scoring.signals(instance, self._rules, self._plan, score))
        if has_outages:
            self._sums["sites"] += self._trials.outages(tile, np.arange(instance.site_count))
            if len(np.unique(self._masts)) < instance.site_count:
                self._sums["masts"] += self._trials.outages(tile, self._masts)
        if scenario and scenario.foreign:
            places = scenario.points if self._trials.is_coupled else places_at(self._points, rows)
            heard = Propagator(scenario, self._device).foreign_signals(places)
            self._fill(self._signals, rows, tables.strongest_foreign(heard, instance.point_count))
            if has_outages:
                # Links that foreign signals drown were dropped, and count again once those are silent.
                tile = tile._replace(instance=self._of.instance_at(places, self._device, is_alone=True))
                self._sums["foreign"] += self._trials.silences(tile, heard, len(scenario.foreign["x"]))

    def result(self) -> Result:
        of, first, scenario = self._of, self._first, self._of.scenario
        points = {"id": np.arange(self._count).astype(str), **self._points, **self._found}
        points = {name: values for name, values in points.items() if of.has_threshold or name != "noise_dbw"}
        weight, is_served = points["weight"], points.get("covered", True) & (points["server"] >= 0)
        served = np.bincount(points["server"][is_served], weight[is_served], first.site_count)
        covered = float(weight[points["covered"]].sum()) if of.has_threshold else 0.0
        percent = 100 * covered / float(weight.sum()) if of.has_threshold else None
        figures = dict(self._figures)
        if of.weights in ("people", "km"):  # the grid counts the area
            figures[of.weights] = float(weight.sum())
            figures |= {f"covered_{of.weights}": covered} if of.has_threshold else {}
        if "monte_carlo_covered" in points:
            figures["monte_carlo_percent"] = float(
                100 * weight[points["monte_carlo_covered"]].sum() / weight.sum()
            )
        found = tables.by_area(points) | tables.of_outages(
            first.sites, self._masts, self._sums, served, covered
        )
        if scenario and scenario.foreign:
            found["interferers"] = tables.of_interferers(
                scenario.foreign, points, self._signals, self._sums.get("foreign")
            )
        mapped = {"weights": of.weights, "is_today": self._is_today}
        mapped["is_sample"] = bool(scenario and scenario.people)
        return Result(
            problem=of.problem.name,
            instance=of.name,
            method=COVERAGE,
            backend=self._device.backend,
            seed=0,
            seconds=0.0,
            objective=covered,
            feasible=True,
            coverage_percent=percent,
            crs=first.crs,
            config={
                "problem": of.problem.name,
                "rules": self._rules.model_dump(mode="json"),
                COVERAGE: mapped,
            },
            plan=self._today | self._plan,
            baseline=self._today,
            sites={**first.sites, **self._of_sites, "served": served},
            points=points,
            history={},
            figures=figures,
            tables=found,
            signals=self._signals,
            warnings=self._warnings(percent, figures.get("monte_carlo_percent")),
        )

    @cached_property
    def _masts(self) -> Array:
        """A number for each site. Sectors at one place share theirs."""
        sites = self._first.sites
        if "azimuth_deg" not in sites or "x" not in sites:
            return np.arange(self._first.site_count)
        return np.unique(sites["x"] + 1j * sites["y"], return_inverse=True)[1]

    def _score(self, instance: Instance) -> Score:
        return (self._scoring.quick_score or self._scoring.score)(instance, self._rules, self._plan)

    def _fill(self, whole: Table, rows: Array | slice, part: Table) -> None:
        for name, values in part.items():
            if name not in whole:
                whole[name] = np.empty((self._count, *values.shape[1:]), values.dtype)
            whole[name][rows] = values

    def _warnings(self, percent: float | None, by_monte_carlo: float | None) -> tuple[str, ...]:
        if (
            percent is None
            or by_monte_carlo is None
            or abs(percent - by_monte_carlo) <= MOST_DISAGREEMENT_PERCENT
        ):
            return ()
        text = (
            f"k-LNM, which the map shows, covers {percent:.2f} % and Monte Carlo {by_monte_carlo:.2f} %; "
            "trust Monte Carlo"
        )
        log.warning("%s: %s", self._of.name, text)
        return (text,)
