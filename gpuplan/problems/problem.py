"""What the rest of gpuplan asks of a problem."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple, TypeAlias

from pydantic import Field

from gpuplan.backend.device import Device
from gpuplan.config import Network, Section, Seed, Verify, parse
from gpuplan.core.errors import InputError, located, suggest
from gpuplan.core.instance import Array, Instance, Schema, Table
from gpuplan.core.result import Impact, Result, Score
from gpuplan.problems.source import Listed, Source
from gpuplan.search.budget import Budget
from gpuplan.search.outcome import Outcome
from gpuplan.search.space import SearchSpace

Method: TypeAlias = Callable[[Instance, Any, Budget], Outcome]
"""Plans an instance under its rules, on the CPU."""
Given: TypeAlias = Mapping[str, Any]
"""Rules as a config or an instance gives them."""
FurtherTest: TypeAlias = Callable[[Instance, threading.Event], Impact]
"""Takes all unseen places at once, with their errors and in equal shares of the weight."""


class Generator(Section):
    """The keys of `generate:` that all problems share. Instance i is made from seed + i alone."""

    count: int = Field(default=1, ge=1, le=1_000_000)
    """So many instances are made, each from the next seed."""
    seed: Seed = 1
    """The first instance comes from this seed, and is named after it."""


class Verifiable(NamedTuple):
    """What `verify` asks of a problem."""

    covered: Callable[[Instance, Any, Sequence[Table], Device], Array]
    """[plans, points], by Monte Carlo if the rules have a spread."""
    masts: Callable[[Instance], Array]
    """A number for each site. Those with the same one share their paths, and so their errors."""
    free_settings: Callable[[Table, Any], int]
    """How many a search may choose for these sites."""
    settled: Callable[[Instance, Any, Table], Table] = lambda instance, rules, plan: plan
    """A plan with what `covered` needs to know of all the points, when it is given only some."""
    further_test: Callable[[Instance, Any, Table, Verify], FurtherTest | None] = lambda *given: None
    """For a plan of which more is to be verified than its coverage."""


class Inputs(NamedTuple):
    """Where its instances come from."""

    read_network: Callable[[Network, Given], Source]
    generator: type[Generator]
    generate: Callable[[str, Any, int], Source]
    network_rules: Callable[[Network], tuple[str, ...]] = lambda network: ()
    """The rules that `read_network` takes, since they decide which links it makes."""
    reader_of: Callable[[Path], Callable[[Path], Instance] | None] = lambda path: None
    """For a file or folder in a public format of this problem."""
    listed: type[Listed] = Listed


class Scoring(NamedTuple):
    """How its plans are judged."""

    score: Callable[[Instance, Any, Table], Score]
    """In plain float64, sharing no arithmetic with the search."""
    quick_score: Callable[[Instance, Any, Table], Score] | None = None
    """The same without those figures that take random draws."""
    maximises: Callable[[Any], bool] = lambda rules: False
    """Whether a higher objective is better."""
    baseline: Callable[[Instance], Table | None] = lambda instance: None
    """Today's plan, if there is one."""
    impact: Callable[[Instance, Any, Table, Score, Score], Impact] | None = None
    """What a result says beyond the score, given the plan's and today's."""
    signals: Callable[[Instance, Any, Table, Score], Table] | None = None
    """Each point's chief wanted and interfering sites under a plan: see common/chief_signals.py."""
    verifiable: Verifiable | None = None
    open_rules: Given = MappingProxyType({})
    """They lift the limits on a plan, which would refuse some networks as they are."""
    couples_points: Callable[[Given], bool] = lambda rules: False
    """Whether what a point gets, or a figure of it, depends on the others."""
    has_places: bool = True
    """Whether its points are places, which a map or a grid can show."""


class Searches(NamedTuple):
    """How it is planned."""

    space: Callable[[Instance, Any], SearchSpace]
    methods: Mapping[str, Method]
    sample: Callable[[], Instance]
    """A tiny instance, whose search compiles all that any search needs."""
    sample_rules: tuple[Given, ...] = ({},)
    """For each of its searches, rules that lead to it."""
    search_for: Callable[[Instance, Any], int] = lambda instance, rules: 0
    """Which of those leads to the same search as some others."""
    check_method: Callable[[str, Any], None] = lambda name, rules: None
    """Refuses rules that a method cannot honour."""
    method_rules: Mapping[str, Given] = {}
    """The rules that some methods take where neither a config nor an instance gives them."""


class PlanFiles(NamedTuple):
    """How its plans are written and read."""

    table: Callable[[Result], Table]
    """A plan as flat columns, `id` first, which `read` reads back."""
    read: Callable[[Path, Instance], Table]
    exports: Mapping[str, Callable[[Path, Result], None]] = {}
    """Writers of its own, by suffix."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """In its parts, `Any` stands for its own rules or generator."""

    name: str
    schema: Schema
    rules: type[Section]
    checked: Callable[[Instance], Instance]
    """The instance as all other parts take it, or an InputError."""
    completed_rules: Callable[[Instance, Any], Section] = lambda instance, rules: rules
    inputs: Inputs
    scoring: Scoring
    searches: Searches
    files: PlanFiles

    @property
    def package(self) -> str:
        """That of its rules, which also has its `report` and its example.yaml."""
        return self.rules.__module__.rpartition(".")[0]

    def method_named(self, name: str) -> Method:
        methods = self.searches.methods
        if name not in methods:
            raise InputError(f"--method: {self.name} has no {name!r}; {suggest(name, ['anneal', *methods])}")
        return methods[name]

    def rules_for(self, instance: Instance, given: Given) -> Section:
        """The given rules, over the instance's own, over the defaults."""
        unknown = instance.rules.keys() - self.rules.model_fields
        # A writer's own notes are passed over, but not what looks like a misspelt rule.
        notes = {key for key in unknown if not get_close_matches(key, self.rules.model_fields, cutoff=0.7)}
        own = {key: value for key, value in instance.rules.items() if key not in notes}
        return self.completed_rules(instance, parse(self.rules, {**own, **given}, "rules"))

    def build(self, name: str, source: Source, device: Device) -> Instance:
        """A source's checked instance."""
        instance = source.instance(device)
        with located(name):
            if instance.problem not in ("", self.name):
                raise InputError(
                    f"its problem is {instance.problem!r}; run it with a config for that problem"
                )
            return self.checked(replace(instance, name=name, problem=self.name))
