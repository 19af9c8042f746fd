"""Resolves a config into its runs: each instance under each combination of its sweep."""

import itertools
import json
import logging
import math
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gpuplan.backend.choice import Hardware
from gpuplan.batch.completion import for_coverage, is_only_an_area, with_calibrated_errors, with_lrp
from gpuplan.batch.inputs import GeneratedInput, GivenInput, Input, NetworkInput, PublicInput, StoredInput
from gpuplan.config import Cluster, Config, GridOptions, Search, TableOptions, Verify, parse
from gpuplan.core.digest import digest
from gpuplan.core.errors import (
    DeviceError,
    GpuplanError,
    InputError,
    OutputError,
    ResultError,
    located,
    require_kind,
    suggest,
)
from gpuplan.core.instance import Instance, Table
from gpuplan.core.result import COVERAGE, Summary
from gpuplan.formats.config_file import overridden, read_config
from gpuplan.formats.files import matching_files, read_bytes
from gpuplan.formats.inputs import listing
from gpuplan.formats.lines import public_name
from gpuplan.network.correction import correction_of
from gpuplan.planning import ANNEAL
from gpuplan.prediction.points import Asked
from gpuplan.problems import problem_named
from gpuplan.problems.problem import Problem
from gpuplan.problems.source import Source
from gpuplan.store.instance_set import instance_names
from gpuplan.verification.verifier import Verifier, verifiable_of

log = logging.getLogger(__name__)

ConfigLike: TypeAlias = str | PathLike[str] | Mapping[str, Any]
_Variants: TypeAlias = list[tuple[dict[str, Any], Config]]

MOST_COMBINATIONS = 10_000
MOST_RUNS = 1_000_000
_COLUMN_OF_KEY = {
    "areas": "points/area",
    "licence_areas": "points/network",
    "protected": "points/protect_dbw",
    "candidates": "sites/may_change",
    "handovers": "sites/pci",
}
_SOURCES, _SETTINGS = ("generate", "network"), ("rules", "search")


@dataclass(frozen=True)
class Run:
    """One search with one result, and all that is needed to do it. It travels to workers."""

    name: str
    problem_name: str
    method: str
    input: Input
    instance_name: str  # runs with the same one share a reading and a propagation
    rules: dict[str, Any]
    search: Search
    grid: GridOptions | None = None
    checkpoint_seconds: float = math.inf
    settings_digest: str = ""  # of all in the config that the plan depends on
    swept: dict[str, Any] = field(default_factory=dict)
    is_alone: bool = True
    is_divided: bool = False  # other processes have runs of its instance too
    verify: Verify | None = None
    verify_is_asked: bool = False  # and not merely the default
    named_paths: tuple[Path, ...] = ()  # its config, and the files and globs there but those of other runs
    coverage: Asked | None = None  # if nothing is searched

    def input_files(self) -> Iterator[Path]:
        for pattern in self.named_paths:
            with suppress(InputError):  # whatever reads it says so
                yield from matching_files(pattern)
        if isinstance(self.input, StoredInput | PublicInput):
            yield self.input.origin

    def verifier(self, source: Source) -> Verifier | None:
        """For what its input has read."""
        if not self.verify:
            return None
        given = self.input
        under_model = partial(given.under_model, self.problem)
        with located(given.origin):
            return Verifier(
                self.problem, self.verify, source, under_model, given.other_models, self.verify_is_asked
            )

    @property
    def problem(self) -> Problem:
        return problem_named(self.problem_name)

    @property
    def grid_keys(self) -> dict[str, Any] | None:
        """As a result's `config` holds them."""
        return self.grid.model_dump(mode="json", exclude_none=True) if self.grid else None

    def failed(self, error: Exception) -> Summary:
        """Its row. An error that is not this run's alone is raised instead."""
        is_ours = isinstance(error, GpuplanError)
        spares_others = isinstance(self.input, StoredInput | PublicInput) or (
            isinstance(error, ResultError) and not self.is_alone
        )
        if isinstance(error, OutputError | DeviceError) or (self.is_alone and not is_ours):
            raise error
        if isinstance(error, InputError) and not spares_others:
            raise error
        cause = str(error) if is_ours else f"{self.name}: {type(error).__name__}: {error}"
        log.error("%s", cause)
        return Summary(self.name, "failed", error=cause)


class Batch(NamedTuple):
    runs: list[Run]
    folder: Path
    hardware: Hardware
    cluster: Cluster | None
    measurements: TableOptions | None = None

    @property
    def digest(self) -> str:
        """Of all that its results depend on, but their input."""
        return digest([run.name + run.settings_digest for run in self.runs], self.runs[0].grid_keys)

    def inputs(self, *more: Path) -> Table:
        """A listing of the files that its runs read."""
        unlike = {(run.named_paths, run.input.origin): run for run in self.runs}
        return listing([*more, *(path for run in unlike.values() for path in run.input_files())])


def expand(
    source: ConfigLike,
    overrides: Mapping[str, Any] | None = None,
    method: str | None = ANNEAL,
    asked: Asked | None = None,
) -> Batch:
    """Check a config, given as a file or a mapping, and every combination of its sweep.

    Without a `method`, it is for `anneal`, or for `coverage` if only that could take it.
    """
    require_kind("config", source, str | PathLike | Mapping, "a YAML file's path, or a mapping of its keys")
    require_kind("overrides", overrides, Mapping | None, "a mapping of dotted keys to values")
    path = Path("config") if isinstance(source, Mapping) else Path(source).expanduser()
    given = source if isinstance(source, Mapping) else read_config(path)
    with located(path):
        values = _without_numpy(overridden(given, overrides or {}))
        method = method or (COVERAGE if is_only_an_area(values) else ANNEAL)
        config = _parsed(values, method, path)
        problem = problem_named(config.problem)
        verify = _verify_of(config, problem)
        groups = _variants_by_source(config, problem, values, method, path)
    _warn_of_unlike_errors(config, verify)
    if method == COVERAGE:
        asked = (asked or Asked())._replace(counts_area=is_only_an_area(values))
    runs: list[Run] = []
    for source_label, variants in groups.items():
        inputs = _inputs(variants[0][1], problem, path)
        if len(runs) + len(inputs) * len(variants) > MOST_RUNS:
            raise InputError(f"{path}: over {MOST_RUNS:,} runs; split the config, or sweep fewer values")
        digests = [_settings(variant, method, inputs[0].recipe) for _, variant in variants]
        paths = [
            _named_paths(variant, None if isinstance(source, Mapping) else path) for _, variant in variants
        ]
        labels = [_label(swept, config.sweep) for swept, _ in variants]
        runs += [
            Run(
                name=one.name + label,
                problem_name=problem.name,
                method=method,
                input=one,
                instance_name=one.name + source_label,
                rules=variant.rules,
                search=variant.search,
                grid=config.grid,
                checkpoint_seconds=config.checkpoint_seconds,
                settings_digest=settings,
                swept=swept,
                verify=verify,
                verify_is_asked=config.verify is not None,
                is_alone=len(groups) == len(inputs) == len(variants) == 1,
                named_paths=(*named, *filter(None, [asked and asked.plan])),
                coverage=asked,
            )
            for one in inputs
            for (swept, variant), label, settings, named in zip(variants, labels, digests, paths, strict=True)
        ]
    _refuse_like_names(runs, path)
    folder = config.output / COVERAGE if asked else config.output
    return Batch(runs, folder, Hardware(config.backend, config.threads), config.cluster, config.measurements)


def _parsed(values: Mapping[str, Any], method: str, path: Path) -> Config:
    values = with_calibrated_errors(with_lrp(values, path.parent), path.parent)
    return parse(Config, for_coverage(values) if method == COVERAGE else values, folder=path.parent)


def single_run(given: Instance | ConfigLike, method: str, keys: Mapping[str, Any]) -> tuple[Run, Hardware]:
    """The run of an instance or a config, under some top-level keys of a config. None stands for no key."""
    require_kind(
        "instance",
        given,
        Instance | str | PathLike | Mapping,
        "an Instance, or a config as a path or a mapping",
    )
    keys = {key: value for key, value in keys.items() if value is not None}
    for key in keys.keys() & {"rules", "search"}:
        require_kind(key, keys[key], Mapping, "a mapping of a config's keys")
    if isinstance(given, Instance):
        return _run_of_instance(given, method, keys)
    overrides = {key: value for key, value in keys.items() if not isinstance(value, Mapping)}
    for key in keys.keys() - overrides.keys():
        overrides |= {f"{key}.{name}": value for name, value in keys[key].items()}
    return only_run(expand(given, overrides, method))


def only_run(batch: Batch, cure: str = "give it to gpuplan.run, or narrow it to one") -> tuple[Run, Hardware]:
    if len(batch.runs) > 1:
        raise InputError(f"this config has {len(batch.runs):,} runs; {cure}")
    return batch.runs[0], batch.hardware


def _run_of_instance(instance: Instance, method: str, keys: Mapping[str, Any]) -> tuple[Run, Hardware]:
    with located(instance.name):
        config = parse(Config, {"problem": instance.problem, "generate": {}, **keys})
        verify = _verify_of(config, problem_named(config.problem))
    run = Run(
        name=instance.name,
        problem_name=config.problem,
        method=method,
        input=GivenInput(instance.name, Path(instance.name), instance),
        instance_name=instance.name,
        rules=config.rules,
        search=config.search,
        verify=verify,
        verify_is_asked=True,
    )
    return run, Hardware(config.backend, config.threads)


def _without_numpy(value: Any) -> Any:
    """A sweep from Python is often a range or an array."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, dict):
        return {key: _without_numpy(item) for key, item in value.items()}
    return list(map(_without_numpy, value)) if isinstance(value, list | tuple | range) else value


def _named_paths(config: Config, own: Path | None) -> tuple[Path, ...]:
    sections = filter(None, (config.network, config.measurements))
    named = [own, config.search.start_file, *(path for one in sections for path in one.named_paths())]
    if config.network and (correction := correction_of(config.network)) and correction.local_errors:
        named.append(correction.local_errors.file)
    return tuple(path.absolute() for path in named if path)


def _verify_of(config: Config, problem: Problem) -> Verify | None:
    if config.verify:
        verifiable_of(problem)
    if "verify" in config.model_fields_set:
        return config.verify
    return Verify() if config.network and problem.scoring.verifiable else None


def _warn_of_unlike_errors(config: Config, verify: Verify | None) -> None:
    is_swept = config.sweep.keys() & {"rules.error_db", "rules.bias_db"}
    if is_swept and verify and None in (verify.error_db, verify.bias_db):
        log.warning(
            "sweep: each run is verified under its own errors, so their figures cannot be compared; "
            "set verify.error_db and verify.bias_db"
        )


def _variants_by_source(
    config: Config, problem: Problem, values: Mapping[str, Any], method: str, path: Path
) -> dict[str, _Variants]:
    """Each combination with its own config, under the label of the keys that decide its instances."""
    if method == COVERAGE and not problem.scoring.verifiable:
        raise InputError(
            f"problem: coverage is for power and sectors; give one of those in place of {problem.name}"
        )
    if is_solved := method not in (ANNEAL, COVERAGE):
        problem.method_named(method)
    shaping = (
        [f"rules.{rule}" for rule in problem.inputs.network_rules(config.network)] if config.network else []
    )
    groups: dict[str, _Variants] = {}
    for combination in _combinations(config.sweep):
        variant = _parsed(overridden({**values, "sweep": {}}, combination), method, path)
        propagation = variant.network and variant.network.propagation
        frequency_mhz = propagation.frequency_mhz if propagation else None
        rules = parse(problem.rules, variant.rules, "rules", path.parent, frequency_mhz=frequency_mhz)
        if is_solved:
            problem.searches.check_method(method, rules)
        _check_mean(variant, problem, method)
        variant = variant.model_copy(update={"rules": rules.model_dump(mode="json", exclude_unset=True)})
        of_source = {
            key: value for key, value in combination.items() if key.startswith((*_SOURCES, *shaping))
        }
        groups.setdefault(_label(of_source, config.sweep), []).append((combination, variant))
    return groups


def _check_mean(config: Config, problem: Problem, method: str) -> None:
    for key in config.network.mean_over if config.network else ():
        if not problem.scoring.verifiable:
            raise InputError(
                f"network.{key}: it is for power and sectors, and not for {problem.name}; remove it"
            )
        if method not in (ANNEAL, COVERAGE):
            raise InputError(
                f"--method: {method} cannot honour network.{key}; use anneal, or remove that key"
            )


def _inputs(config: Config, problem: Problem, path: Path) -> list[Input]:
    """The instances of the config that lies at `path`."""
    if config.grid and not problem.scoring.has_places:
        raise InputError(f"{path}: grid: {problem.name} has no coverage to put on one; remove it")
    for key, column in _COLUMN_OF_KEY.items() if config.network else ():
        table, _, name = column.partition("/")
        if getattr(config.network, key) and name not in getattr(problem.schema, table):
            raise InputError(f"{path}: network.{key}: {problem.name} has no use for it; remove it")
    if config.network:
        return [NetworkInput(config.network.name or path.stem, path, config.network, config.rules)]
    if config.generate is not None:
        with located(path):
            generator = parse(problem.inputs.generator, config.generate, "generate")
        seeds = range(generator.seed, generator.seed + generator.count)
        return [GeneratedInput(f"{config.problem}-{seed}", path, generator, seed) for seed in seeds]
    with located(path), located("instances"):
        files = dict.fromkeys(file for pattern in config.instances or () for file in matching_files(pattern))
    inputs: dict[str, Input] = {}
    for file in files:
        reader = problem.inputs.reader_of(file)
        for name in [public_name(file)] if reader else instance_names(file):
            if name in inputs:
                raise InputError(f"{file}: the instance {name!r} is in {inputs[name].origin} too; rename one")
            inputs[name] = (
                PublicInput(name, file, reader) if reader else StoredInput(name, file, tuple(config.allow))
            )
    return list(inputs.values())


def _combinations(sweep: Mapping[str, list[Any]]) -> Iterator[dict[str, Any]]:
    for key, values in sweep.items():
        section, _, rest = key.partition(".")
        if section not in _SOURCES + _SETTINGS or not rest:
            cure = suggest(section, _SOURCES + _SETTINGS)
            raise InputError(f"sweep.{key}: start it with its section, as in rules.sir_db; {cure}")
        if len(set(map(_text, values))) < len(values):
            raise InputError(f"sweep.{key}: a value is repeated; keep one")
    if (count := math.prod(map(len, sweep.values()))) > MOST_COMBINATIONS:
        raise InputError(f"sweep: {count:,} combinations, over {MOST_COMBINATIONS:,}; sweep fewer values")
    return (dict(zip(sweep, values, strict=True)) for values in itertools.product(*sweep.values()))


def _label(combination: Mapping[str, Any], sweep: Mapping[str, Any]) -> str:
    """As in `@sir_db=9,seed=2`. A key is spelt out where its last word would not tell it from another."""
    words = Counter(key.rpartition(".")[2] for key in sweep)
    items = [
        f"{word if words[word := key.rpartition('.')[2]] == 1 else key}={_text(value)}"
        for key, value in combination.items()
    ]
    return f"@{','.join(items)}" if items else ""


def _text(value: Any) -> str:
    return (
        str(value) if isinstance(value, str | Path) else json.dumps(value, separators=(",", "="), default=str)
    )


def _settings(config: Config, method: str, recipe: Mapping[str, Any]) -> str:
    if method == COVERAGE:
        return digest(config.problem, method, config.rules, recipe, config.grid and config.grid.model_dump())
    search = config.search.model_dump(exclude_defaults=True)
    if start := config.search.start_file:
        search["start"] = digest(np.frombuffer(read_bytes(start), np.uint8))
    return digest(config.problem, method, config.rules, search, recipe)


def _refuse_like_names(runs: Sequence[Run], path: Path) -> None:
    """Also those that the file systems of Windows and macOS would take for one."""
    seen: dict[str, str] = {}
    for run in runs:
        key = unicodedata.normalize("NFC", run.name).casefold()
        if key in seen:
            alike = (
                f" and {run.name!r}, which some file systems take for one" if seen[key] != run.name else ""
            )
            raise InputError(f"{path}: two runs would be called {seen[key]!r}{alike}; rename an instance")
        seen[key] = run.name
