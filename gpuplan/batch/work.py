"""From a run's input to its whole result. The batch loop and the Python functions both go this way."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from gpuplan.backend.choice import Hardware
from gpuplan.backend.device import CpuDevice, Device
from gpuplan.batch.expand import Run
from gpuplan.batch.memory import require_room
from gpuplan.batch.searched import searched_instance
from gpuplan.config import parse
from gpuplan.core.errors import located
from gpuplan.core.instance import Instance, Table
from gpuplan.core.result import Result
from gpuplan.formats.inputs import listing, noting
from gpuplan.grids import coverage_grid, grid_axes
from gpuplan.network.layers import Layers
from gpuplan.planning import Planning
from gpuplan.plans import PlanLike, plan_arrays
from gpuplan.prediction.layers import mapped_grid
from gpuplan.prediction.points import Prediction
from gpuplan.problems.source import Source
from gpuplan.verification.verifier import Verifier

Verify: TypeAlias = Callable[[Result, Device, threading.Event], Result]


class Reading:
    """The input of a run and its siblings, read and propagated at most once, and only if one needs it."""

    def __init__(self, run: Run, hardware: Hardware) -> None:
        self._run, self._hardware = run, hardware
        self.opened: set[Path] = set()

    @cached_property
    def source(self) -> Source:
        with noting(self.opened):
            return self._run.input.read(self._run.problem)

    @cached_property
    def instance(self) -> Instance:
        return self._built()

    @cached_property
    def searched(self) -> Instance | None:
        """None if the search works on the instance itself."""
        given, source = self._run.input, self.source.modelled
        if not (source and given.mean_over):
            return None
        build = partial(searched_instance, self._run.problem, given, source, self.instance)
        return self._hardware.run(build, given.name, "its links are")

    @cached_property
    def verifier(self) -> Verifier | None:
        return self._run.verifier(self.source)

    def verify(self) -> Verify | None:
        return partial(self.verifier.verified, self.instance) if self.verifier else None

    def planning(self, run: Run, start: PlanLike | None = None) -> Planning:
        """For a sibling. `start` takes the place of any plan that its config names."""
        instance = replace(self.instance, name=run.name)
        searched = self.searched
        if start is None:
            start = run.search.start_file
        with located(run.input.origin), located(run.name):
            arrays = None if start is None else plan_arrays(run.problem, instance, start)
            return Planning(run.problem, instance, run.rules, run.search, run.method, arrays, searched)

    @cached_property
    def layers(self) -> Layers | None:
        """With all refused that can be before any link is worked out."""
        with located(self._run.input.origin):
            if layers := self.source.layers():
                self.require_room(layers)
                self.require_grid(layers)
        return layers

    def require_room(self, layers: Layers) -> None:
        require_room(self._run.problem, layers)

    def require_grid(self, layers: Layers) -> None:
        if self._run.grid:
            grid_axes(self._run.grid, layers.sites, layers.points, layers.crs, self._run.name)

    def _built(self) -> Instance:
        _ = self.layers
        build = partial(self._run.input.build, self._run.problem, self.source)
        return self._hardware.run(build, self._run.input.name, "its links are")


class Description(NamedTuple):
    """What a source adds to a fresh result."""

    config: dict[str, Any]
    terrain: Table
    inputs: Table

    def added_to(self, result: Result) -> Result:
        return replace(
            result, config={**result.config, **self.config}, terrain=self.terrain, inputs=self.inputs
        )


@dataclass
class Work:
    """What is left to do of a run.

    Without `planning` or `predicts`, it lacks only its verification or its grid.
    """

    run: Run
    source: Source
    opened: set[Path]
    planning: Planning | None = None
    verify: Verify | None = None
    needs_grid: bool = False
    predicts: bool = False

    def predicted(self, hardware: Hardware, stop: threading.Event, plan: PlanLike | None = None) -> Result:
        """`plan` takes the place of the run's own."""
        run, given = self.run, self.run.input
        assert run.coverage
        with located(given.origin):
            if (layers := self.source.layers()) and run.grid:
                grid_axes(run.grid, layers.sites, layers.points, layers.crs, run.name)  # refuses a bad one
            weights = "people" if given.has_people else "km2" if run.coverage.counts_area else None
            prediction = Prediction(run.problem, run.name, self.source, layers, run.rules, weights)
            plan, threads = run.coverage.plan if plan is None else plan, CpuDevice(hardware.threads).width
            work = partial(prediction.result, plan, run.coverage.outages, threads, stop)
            return hardware.run(work, run.name, "its links are")

    def description(self) -> Description:
        config: dict[str, Any] = {}
        if modelled := self.source.modelled:
            scenario = modelled.scenario
            config["receiver"] = scenario.receiver.model_dump(exclude_none=True, exclude={"noise_figure_db"})
            config["propagation"] = scenario.propagation.model_dump(
                mode="json",
                exclude_defaults=True,
                exclude={"correction": {"fitted_to", "site_offsets_db", "local_errors"}},
            )
        config |= {key.rpartition(".")[2]: value for key, value in self.run.input.mean_over.items()}
        if self.run.problem.scoring.verifiable:
            config["verify"] = False  # not yet, if at all
        relief = self.source.relief
        inputs = listing([*self.run.input_files(), *sorted(self.opened)])
        terrain = relief.sketch(is_fine=bool(self.run.coverage)) if relief else {}
        if relief and modelled and "ground_m" in (sites := modelled.scenario.sites):
            terrain["antenna_m"] = sites["ground_m"] + sites["height_m"]
        return Description(config, terrain, inputs)

    def complete(
        self, result: Result, keep: Callable[[Result], Result], hardware: Hardware, stop: threading.Event
    ) -> Iterator[Result]:
        """Add the verification, and then the grid, whose cells are worked out as `keep` reads them."""
        if verify := self.verify:
            result = hardware.run(
                lambda device: verify(result, device, stop), self.run.name, "its verification is"
            )
            yield keep(result)
        if self.needs_grid:
            yield hardware.run(
                lambda device: keep(self._with_grid(result, device, stop)), self.run.name, "the grid is"
            )

    def _with_grid(self, result: Result, device: Device, stop: threading.Event) -> Result:
        run = self.run
        assert run.grid
        rules = self.planning.rules if self.planning else parse(run.problem.rules, result.config["rules"])
        grid = (mapped_grid if run.coverage else coverage_grid)(
            run.grid, rules, result, self.source, device, stop
        )
        return replace(result, grid=grid, config={**result.config, "grid": run.grid_keys})
