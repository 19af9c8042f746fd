"""What the rest of gpuplan asks of a problem."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from pathlib import Path
from types import MappingProxyType
from typing import Any, TypeAlias

from pydantic import Field

from gpuplan.backend.device import Device
from gpuplan.config import Network, Section, Seed, parse
from gpuplan.errors import InputError, suggest
from gpuplan.instance import Instance, Schema, Table, checked
from gpuplan.propagation.fading import Propagator
from gpuplan.propagation.network import read_scene
from gpuplan.propagation.scene import Scene
from gpuplan.result import Result, Score
from gpuplan.search.budget import Budget
from gpuplan.search.landscape import Landscape
from gpuplan.search.outcome import Outcome

Method: TypeAlias = Callable[[Instance, Any, Budget], Outcome]
"""Plans an instance under its rules, on the CPU."""


class Generator(Section):
    """The keys of `generate:` that all problems share. Instance i is made from seed + i alone."""

    count: int = Field(default=1, ge=1, le=1_000_000)
    seed: Seed = 1


class Problem(ABC):
    name: str
    schema: Schema
    rules: type[Section]
    generator: type[Generator]
    methods: Mapping[str, Method] = MappingProxyType({})
    """Those of `gpuplan solve`."""
    exports: Mapping[str, Callable[[Path, Result], None]] = MappingProxyType({})
    """Writers of its own, by suffix."""

    sample_rules: tuple[Mapping[str, Any], ...] = ({},)
    """For each of its searches, rules that lead to it."""

    has_places = True
    """Whether its points are places, which a map or a grid can show."""

    def network_rules(self, network: Network) -> tuple[str, ...]:
        """The rules that `read_network` takes, since they decide which links it makes."""
        return ()

    def read_network(self, name: str, network: Network, rules: Mapping[str, Any]) -> Instance | Scene:
        raise InputError(f"network: {self.name} has no sites on a map; give instances, or generate")

    def method_named(self, name: str) -> Method:
        if name not in self.methods:
            raise InputError(
                f"--method: {self.name} has no {name!r}; {suggest(name, ['anneal', *self.methods])}"
            )
        return self.methods[name]

    def check_method(self, name: str, rules: Any) -> None:  # noqa: B027
        """Refuse rules that one of the `methods` cannot honour."""

    def reader_of(self, path: Path) -> Callable[[Path], Instance] | None:
        """For a file or folder in a public format of this problem."""
        return None

    def checked(self, instance: Instance) -> Instance:
        """The instance as all other methods take it, or an InputError."""
        return checked(instance, self.schema)

    def rules_for(self, instance: Instance, given: Mapping[str, Any]) -> Section:
        """The given rules, over the instance's own, over the defaults."""
        unknown = instance.rules.keys() - self.rules.model_fields
        # A writer's own notes are passed over, but not what looks like a misspelt rule.
        notes = {key for key in unknown if not get_close_matches(key, self.rules.model_fields, cutoff=0.7)}
        own = {key: value for key, value in instance.rules.items() if key not in notes}
        return parse(self.rules, {**own, **given}, "rules")

    @abstractmethod
    def score(self, instance: Instance, rules: Any, plan: Table) -> Score:
        """Judge a plan in plain float64, sharing no arithmetic with the search."""

    def baseline(self, instance: Instance) -> Table | None:
        """Today's plan, if there is one."""
        return None

    @abstractmethod
    def landscape(self, instance: Instance, rules: Any) -> Landscape: ...

    @abstractmethod
    def sample(self) -> Instance:
        """A tiny instance, whose search compiles all that any search needs."""

    def search_for(self, rules: Any) -> int:
        """Which of `sample_rules` leads to the same search as these."""
        return 0

    @abstractmethod
    def generate(self, name: str, generator: Any, seed: int) -> Instance | Scene: ...

    @abstractmethod
    def plan_table(self, result: Result) -> Table:
        """A plan as flat columns, `id` first, which `read_plan` reads back."""

    @abstractmethod
    def read_plan(self, path: Path, instance: Instance) -> Table:
        """Read a plan from a file that is not a result file."""


class RadioProblem(Problem):
    """One whose links come from propagation."""

    def read_network(self, name: str, network: Network, rules: Mapping[str, Any]) -> Scene:
        return read_scene(network, self.schema)

    def from_scene(self, name: str, scene: Scene, device: Device) -> Instance:
        propagator = Propagator(scene, device)
        return self.instance_at(propagator, name, propagator.with_foreign_noise(scene.points))

    def instance_at(self, propagator: Propagator, name: str, places: Table) -> Instance:
        scene = propagator.scene
        links = propagator.links(scene.sites, places, only=self.schema.links.keys())
        return Instance(name, self.name, scene.sites, places, links, crs=scene.crs)


class CoverageProblem(RadioProblem):
    """One whose plans can be judged at any place, for a `grid`."""

    @abstractmethod
    def cover(self, propagator: Propagator, rules: Any, plan: Table, places: Table) -> Table:
        """A grid's layers at some places."""
