"""The three sources of instances. An entry names an instance, and loads it only when asked."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpuplan.backend.device import Device
from gpuplan.config import Config, Network, parse
from gpuplan.digest import digest
from gpuplan.errors import InputError, located
from gpuplan.formats.constraints import public_name
from gpuplan.formats.files import matching_files
from gpuplan.formats.instance_set import instance_names, read_instance
from gpuplan.instance import Instance
from gpuplan.problems import problem_named
from gpuplan.problems.problem import Generator, Problem, RadioProblem
from gpuplan.propagation.scene import Scene, in_float32


def instance_of(problem: Problem, name: str, source: Instance | Scene, device: Device) -> Instance:
    if isinstance(source, Instance):
        return source
    assert isinstance(problem, RadioProblem)
    return problem.from_scene(name, source, device)


@dataclass(frozen=True)
class Entry(ABC):
    name: str
    origin: Path
    """The file that an error about this instance names."""

    @abstractmethod
    def read(self, problem: Problem) -> Instance | Scene:
        """All input, with no propagation computed yet."""

    @property
    def recipe(self) -> dict[str, Any]:
        """What the config alone says of the input, and shares with the other entries."""
        return {}

    def digest(self, source: Instance | Scene) -> str:
        """Changes with the input's content, and not with its files' names, places or dates."""
        assert isinstance(source, Instance)
        return digest(source.sites, source.points, source.links, source.rules, source.crs)

    def build(self, problem: Problem, source: Instance | Scene, device: Device) -> Instance:
        """The checked instance of what `read` gave."""
        with located(self.origin):
            instance = instance_of(problem, self.name, source, device)
            with located(self.name):
                if instance.problem != problem.name:
                    raise InputError(
                        f"its problem is {instance.problem!r}; run it with a config for that problem"
                    )
                return problem.checked(instance)

    def load(self, problem: Problem, device: Device) -> Instance:
        return self.build(problem, self.read(problem), device)


@dataclass(frozen=True)
class StoredEntry(Entry):
    def read(self, problem: Problem) -> Instance:
        return read_instance(self.origin, self.name)


@dataclass(frozen=True)
class PublicEntry(Entry):
    reader: Callable[[Path], Instance]

    def read(self, problem: Problem) -> Instance:
        return self.reader(self.origin)


@dataclass(frozen=True)
class NetworkEntry(Entry):
    network: Network
    rules: dict[str, Any]

    def read(self, problem: Problem) -> Instance | Scene:
        with located(self.origin):
            return problem.read_network(self.name, self.network, self.rules)

    def digest(self, source: Instance | Scene) -> str:
        if isinstance(source, Scene):
            return digest(source.content())
        return digest(*map(in_float32, (source.sites, source.points, source.links)), source.crs)


@dataclass(frozen=True)
class GeneratedEntry(Entry):
    generator: Generator
    seed: int

    def read(self, problem: Problem) -> Instance | Scene:
        return problem.generate(self.name, self.generator, self.seed)

    @property
    def recipe(self) -> dict[str, Any]:
        return self.generator.model_dump(exclude={"count", "seed"}, exclude_defaults=True)

    def digest(self, source: Instance | Scene) -> str:
        # Not of the arrays, whose last bits differ between processors.
        return digest(self.recipe, self.seed)


def entries_of(config: Config, path: Path) -> list[Entry]:
    """The instances of the config that lies at `path`."""
    problem = problem_named(config.problem)
    if config.grid and not problem.has_places:
        raise InputError(f"{path}: grid: {problem.name} has no coverage to put on one; remove it")
    if config.network:
        return [NetworkEntry(config.network.name or path.stem, path, config.network, config.rules)]
    if config.generate is not None:
        with located(path):
            generator = parse(problem.generator, config.generate, "generate")
        seeds = range(generator.seed, generator.seed + generator.count)
        return [GeneratedEntry(f"{config.problem}-{seed}", path, generator, seed) for seed in seeds]
    with located(path), located("instances"):
        files = dict.fromkeys(file for pattern in config.instances or () for file in matching_files(pattern))
    entries: dict[str, Entry] = {}
    for file in files:
        reader = problem.reader_of(file)
        for name in [public_name(file)] if reader else instance_names(file):
            if name in entries:
                raise InputError(
                    f"{file}: the instance {name!r} is in {entries[name].origin} too; rename one"
                )
            entries[name] = PublicEntry(name, file, reader) if reader else StoredEntry(name, file)
    return list(entries.values())
