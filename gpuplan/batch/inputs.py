"""The three sources of instances. An input names an instance, and loads it only when asked."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpuplan.backend.device import Device
from gpuplan.config import Network
from gpuplan.core.digest import digest
from gpuplan.core.errors import InputError, located
from gpuplan.core.instance import Instance
from gpuplan.problems.problem import Generator, Problem
from gpuplan.propagation.scenario import Scenario, in_float32
from gpuplan.store.instance_set import read_instance


@dataclass(frozen=True)
class Input(ABC):
    name: str
    origin: Path
    """The file that an error about this instance names."""

    @abstractmethod
    def read(self, problem: Problem) -> Instance | Scenario:
        """All input, with no propagation computed yet."""

    @property
    def recipe(self) -> dict[str, Any]:
        """What the config alone says of the input, and shares with the other inputs."""
        return {}

    def digest(self, source: Instance | Scenario) -> str:
        """Changes with the input's content, and not with its files' names, places or dates."""
        assert isinstance(source, Instance)
        return digest(source.sites, source.points, source.links, source.rules, source.crs)

    def build(self, problem: Problem, source: Instance | Scenario, device: Device) -> Instance:
        """The checked instance of what `read` gave."""
        with located(self.origin):
            instance = problem.instance_of(self.name, source, device)
            with located(self.name):
                if instance.problem != problem.name:
                    raise InputError(
                        f"its problem is {instance.problem!r}; run it with a config for that problem"
                    )
                return problem.checked(instance)

    def load(self, problem: Problem, device: Device) -> Instance:
        return self.build(problem, self.read(problem), device)


@dataclass(frozen=True)
class StoredInput(Input):
    allow: tuple[str, ...]

    def read(self, problem: Problem) -> Instance:
        return read_instance(self.origin, self.name, self.allow)


@dataclass(frozen=True)
class PublicInput(Input):
    reader: Callable[[Path], Instance]

    def read(self, problem: Problem) -> Instance:
        return self.reader(self.origin)


@dataclass(frozen=True)
class NetworkInput(Input):
    network: Network
    rules: dict[str, Any]

    def read(self, problem: Problem) -> Instance | Scenario:
        with located(self.origin):
            return problem.read_network(self.name, self.network, self.rules)

    def under_model(self, problem: Problem, keys: Mapping[str, Any], key: str) -> Instance | Scenario:
        """As `read`, with some keys laid over the loss model. `key` is where the config has them."""
        network = self.network.under_model(keys, key)
        with located(key):
            return problem.read_network(self.name, network, self.rules)

    def digest(self, source: Instance | Scenario) -> str:
        if isinstance(source, Scenario):
            return digest(source.content())
        return digest(*map(in_float32, (source.sites, source.points, source.links)), source.crs)


@dataclass(frozen=True)
class GeneratedInput(Input):
    generator: Generator
    seed: int

    def read(self, problem: Problem) -> Instance | Scenario:
        return problem.generate(self.name, self.generator, self.seed)

    @property
    def recipe(self) -> dict[str, Any]:
        return self.generator.model_dump(exclude={"count", "seed"}, exclude_defaults=True)

    def digest(self, source: Instance | Scenario) -> str:
        # Not of the arrays, whose last bits differ between processors.
        return digest(self.recipe, self.seed)
