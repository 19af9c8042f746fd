"""The three sources of instances. An entry names an instance, and loads it only when asked."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from gpuplan.backend.device import Device
from gpuplan.config import Config, Network, parse
from gpuplan.errors import InputError, located
from gpuplan.formats.config_file import overridden, read_config
from gpuplan.formats.files import matching_files
from gpuplan.formats.instance_set import instance_names, read_instance
from gpuplan.instance import Instance
from gpuplan.problems import problem_named
from gpuplan.problems.problem import Generator, Problem
from gpuplan.propagation.network import read_scene
from gpuplan.propagation.scene import Scene

ConfigLike: TypeAlias = str | PathLike[str] | Mapping[str, Any]


class Loaded(NamedTuple):
    instance: Instance
    scene: Scene | None


@dataclass(frozen=True)
class Entry(ABC):
    name: str
    origin: Path | str
    """The file that an error about this instance names."""

    def load(self, problem: Problem, device: Device) -> Loaded:
        instance, scene = self._make(problem, device)
        with located(self.origin), located(self.name):
            if instance.problem != problem.name:
                raise InputError(
                    f"its problem is {instance.problem!r}; run it with a config for that problem"
                )
            return Loaded(problem.checked(instance), scene)

    @abstractmethod
    def _make(self, problem: Problem, device: Device) -> tuple[Instance, Scene | None]: ...


@dataclass(frozen=True)
class StoredEntry(Entry):
    def _make(self, problem: Problem, device: Device) -> tuple[Instance, None]:
        return read_instance(Path(self.origin), self.name), None


@dataclass(frozen=True)
class NetworkEntry(Entry):
    network: Network

    def _make(self, problem: Problem, device: Device) -> tuple[Instance, Scene]:
        with located(self.origin):
            scene = read_scene(self.network, problem.schema)
            return problem.from_scene(self.name, scene, device), scene


@dataclass(frozen=True)
class GeneratedEntry(Entry):
    generator: Generator
    seed: int

    def _make(self, problem: Problem, device: Device) -> tuple[Instance, Scene | None]:
        return problem.generate(self.name, self.generator, self.seed, device)


def load_config(source: ConfigLike, overrides: Mapping[str, Any] | None = None) -> tuple[Config, Path]:
    """Check a config, given as a file or as a mapping. Returns it with the path that stands for it."""
    path = Path("config") if isinstance(source, Mapping) else Path(source).expanduser()
    values = source if isinstance(source, Mapping) else read_config(path)
    with located(path):
        config = parse(Config, overridden(values, overrides or {}), folder=path.parent)
        parse(problem_named(config.problem).rules, config.rules, "rules")
    return config, path


def entries_of(config: Config, path: Path) -> list[Entry]:
    """The instances of the config that lies at `path`."""
    if config.network:
        return [NetworkEntry(config.network.name or path.stem, path, config.network)]
    if config.generate is not None:
        with located(path):
            generator = parse(problem_named(config.problem).generator, config.generate, "generate")
        seeds = range(generator.seed, generator.seed + generator.count)
        return [GeneratedEntry(f"{config.problem}-{seed}", path, generator, seed) for seed in seeds]
    with located(path), located("instances"):
        files = dict.fromkeys(file for pattern in config.instances or () for file in matching_files(pattern))
    entries: dict[str, Entry] = {}
    for file in files:
        for name in instance_names(file):
            if name in entries:
                raise InputError(
                    f"{file}: the instance {name!r} is in {entries[name].origin} too; rename one"
                )
            entries[name] = StoredEntry(name, file)
    return list(entries.values())
