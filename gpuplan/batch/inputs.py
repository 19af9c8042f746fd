"""Where instances come from. An input names an instance, and loads it only when asked."""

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
from gpuplan.problems.source import Source
from gpuplan.store.instance_set import read_instance


@dataclass(frozen=True)
class Input(ABC):
    name: str
    origin: Path
    """The file that an error about this instance names."""

    @abstractmethod
    def read(self, problem: Problem) -> Source: ...

    @property
    def recipe(self) -> dict[str, Any]:
        """What the config alone says of the input, and shares with the other inputs."""
        return self.mean_over

    @property
    def mean_over(self) -> dict[str, Any]:
        """See `Network.mean_over`."""
        return {}

    @property
    def has_people(self) -> bool:
        """Or else its points only stand for an area."""
        return True

    @property
    def other_models(self) -> dict[str, dict[str, Any]]:
        """Each under its key in the config."""
        return {
            f"network.other_models.{at}": keys
            for at, keys in enumerate(self.mean_over.get("other_models", ()))
        }

    def under_model(self, problem: Problem, keys: Mapping[str, Any], key: str) -> Source:
        """As `read`, with some keys laid over the loss model. `key` is where the config has them."""
        raise InputError("verify.models: only a network has a loss model to replace; remove them")

    def digest(self, source: Source) -> str:
        return source.digest()

    def build(self, problem: Problem, source: Source, device: Device) -> Instance:
        with located(self.origin):
            return problem.build(self.name, source, device)

    def load(self, problem: Problem, device: Device) -> Instance:
        return self.build(problem, self.read(problem), device)


@dataclass(frozen=True)
class StoredInput(Input):
    allow: tuple[str, ...]

    def read(self, problem: Problem) -> Source:
        return problem.inputs.listed(read_instance(self.origin, self.name, self.allow))


@dataclass(frozen=True)
class PublicInput(Input):
    reader: Callable[[Path], Instance]

    def read(self, problem: Problem) -> Source:
        return problem.inputs.listed(self.reader(self.origin))


@dataclass(frozen=True)
class GivenInput(Input):
    instance: Instance

    def read(self, problem: Problem) -> Source:
        return problem.inputs.listed(self.instance)


@dataclass(frozen=True)
class NetworkInput(Input):
    network: Network
    rules: dict[str, Any]

    def read(self, problem: Problem) -> Source:
        with located(self.origin):
            return problem.inputs.read_network(self.network, self.rules)

    @property
    def mean_over(self) -> dict[str, Any]:
        return self.network.mean_over

    @property
    def has_people(self) -> bool:
        return self.network.points.file is not None

    def under_model(self, problem: Problem, keys: Mapping[str, Any], key: str) -> Source:
        network = self.network.under_model(keys, key)
        with located(key):
            return problem.inputs.read_network(network, self.rules)


@dataclass(frozen=True)
class GeneratedInput(Input):
    generator: Generator
    seed: int

    def read(self, problem: Problem) -> Source:
        return problem.inputs.generate(self.name, self.generator, self.seed)

    @property
    def recipe(self) -> dict[str, Any]:
        return self.generator.model_dump(exclude={"count", "seed"}, exclude_defaults=True)

    def digest(self, source: Source) -> str:
        # Not of the arrays, whose last bits differ between processors.
        return digest(self.recipe, self.seed)
