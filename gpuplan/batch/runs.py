"""A config as the runs that it asks for: each instance under each combination of its sweep."""

import itertools
import json
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from gpuplan.batch.planning import ANNEAL
from gpuplan.batch.sources import Entry, entries_of
from gpuplan.config import Config, Search, parse
from gpuplan.digest import digest
from gpuplan.errors import InputError, located, suggest
from gpuplan.formats.config_file import overridden, read_config
from gpuplan.problems import problem_named

ConfigLike: TypeAlias = str | PathLike[str] | Mapping[str, Any]

MOST_COMBINATIONS = 10_000
MOST_RUNS = 1_000_000
_SOURCES, _SETTINGS = ("generate", "network"), ("rules", "search")


@dataclass(frozen=True)
class Run:
    """One search, with one result."""

    name: str
    rules: dict[str, Any]
    search: Search
    settings: str
    """A digest of all in the config that the plan depends on."""
    swept: dict[str, Any]


@dataclass(frozen=True)
class Unit:
    """An instance with its runs, which share one reading and one propagation."""

    name: str
    entry: Entry
    runs: tuple[Run, ...]
    divided: bool = False
    """Other processes have the rest of its runs."""


class Setup(NamedTuple):
    config: Config
    units: list[Unit]


def set_up(source: ConfigLike, overrides: Mapping[str, Any] | None = None, method: str = ANNEAL) -> Setup:
    """Check a config, given as a file or a mapping, and every combination of its sweep."""
    path = Path("config") if isinstance(source, Mapping) else Path(source).expanduser()
    given = source if isinstance(source, Mapping) else read_config(path)
    with located(path):
        values = overridden(given, overrides or {})
        config = parse(Config, values, folder=path.parent)
        problem = problem_named(config.problem)
        if method != ANNEAL:
            problem.method_named(method)
        groups: dict[str, list[tuple[dict[str, Any], Config]]] = {}
        shaping = [
            f"rules.{rule}" for rule in (problem.network_rules(config.network) if config.network else ())
        ]
        for combination in _combinations(config.sweep):
            variant = parse(Config, overridden({**values, "sweep": {}}, combination), folder=path.parent)
            rules = parse(problem.rules, variant.rules, "rules")
            if method != ANNEAL:
                problem.check_method(method, rules)
            variant = variant.model_copy(update={"rules": rules.model_dump(mode="json", exclude_unset=True)})
            of_source = {
                key: value for key, value in combination.items() if key.startswith((*_SOURCES, *shaping))
            }
            groups.setdefault(_label(of_source, config.sweep), []).append((combination, variant))
    units: list[Unit] = []
    count = 0
    for source_label, variants in groups.items():
        entries = entries_of(variants[0][1], path)
        if (count := count + len(entries) * len(variants)) > MOST_RUNS:
            raise InputError(f"{path}: over {MOST_RUNS:,} runs; split the config, or sweep fewer values")
        settings = [_settings(variant, method, entries[0]) for _, variant in variants]
        labels = [_label(swept, config.sweep) for swept, _ in variants]
        for entry in entries:
            runs = tuple(
                Run(entry.name + label, variant.rules, variant.search, its_settings, swept)
                for (swept, variant), label, its_settings in zip(variants, labels, settings, strict=True)
            )
            units.append(Unit(entry.name + source_label, entry, runs))
    _refuse_like_names(units, path)
    return Setup(config, units)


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


def _settings(config: Config, method: str, entry: Entry) -> str:
    search = config.search.model_dump(exclude_defaults=True)
    return digest(config.problem, method, config.rules, search, entry.recipe)


def _refuse_like_names(units: Sequence[Unit], path: Path) -> None:
    """Also those that the file systems of Windows and macOS would take for one."""
    seen: dict[str, str] = {}
    for run in (run for unit in units for run in unit.runs):
        key = unicodedata.normalize("NFC", run.name).casefold()
        if key in seen:
            alike = f" and {run.name!r}, which some file systems take for one" * (seen[key] != run.name)
            raise InputError(f"{path}: two runs would be called {seen[key]!r}{alike}; rename an instance")
        seen[key] = run.name


def divided(units: Sequence[Unit], parts: int) -> list[Unit]:
    """At least `parts` units if there are runs enough, so that a sweep over one instance can be spread."""
    pieces = math.ceil(parts / max(1, len(units)))
    return [
        replace(unit, runs=unit.runs[piece::pieces], divided=True)
        if min(pieces, len(unit.runs)) > 1
        else unit
        for unit in units
        for piece in range(min(pieces, len(unit.runs)))
    ]


def shard_of(units: Sequence[Unit], shard: str) -> list[Unit]:
    """Shard `I/N`. Shards 0 and N are the same one, so that job arrays may count from 0 or from 1."""
    match = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", shard)
    index, count = map(int, match.groups()) if match else (0, 0)
    if not count or index > count:
        raise InputError(f"--shard {shard}: write it as I/N, with I from 0 to N - 1, or from 1 to N")
    return divided(units, count)[index % count :: count]
