"""What the rest of gpuplan asks of a problem."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
from pydantic import Field

from gpuplan.backend.device import Device
from gpuplan.config import Network, Section, Seed, parse
from gpuplan.core.errors import InputError, suggest
from gpuplan.core.instance import Array, Bounds, Instance, Schema, Table
from gpuplan.core.result import Account, Result, Score
from gpuplan.network.layers import Layers
from gpuplan.propagation.propagator import Propagator
from gpuplan.propagation.scenario import Scenario
from gpuplan.search.budget import Budget
from gpuplan.search.outcome import Outcome
from gpuplan.search.space import SearchSpace

if TYPE_CHECKING:
    from gpuplan.propagation.relief import Relief

Method: TypeAlias = Callable[[Instance, Any, Budget], Outcome]
"""Plans an instance under its rules, on the CPU."""
Given: TypeAlias = Mapping[str, Any]
"""Rules as a config or an instance gives them."""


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


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """Its parts, by the file that they come from. `Any` stands for its own rules or generator."""

    name: str

    # rules.py
    schema: Schema
    rules: type[Section]
    checked: Callable[[Instance], Instance]
    """The instance as all other parts take it, or an InputError."""
    completed_rules: Callable[[Instance, Any], Section] = lambda instance, rules: rules
    baseline: Callable[[Instance], Table | None] = lambda instance: None
    """Today's plan, if there is one."""

    # score.py
    score: Callable[[Instance, Any, Table], Score]
    """Judges a plan in plain float64, sharing no arithmetic with the search."""
    account: Callable[[Instance, Any, Table, Score, Score], Account] | None = None
    """What a result says beyond the score, given the plan's and today's."""
    maximises: Callable[[Any], bool] = lambda rules: False
    """Whether a higher objective is better."""
    cover: Callable[[Propagator, Any, Table, Table], Table] | None = None
    """A grid's layers at some places, under a plan that comes with the result's columns of the sites."""
    judge_of: Callable[[Instance, Any, Table, Bounds], Callable[[Table], Table] | None] | None = None
    """The same, where an instance needs no scenario to judge a plan within some bounds."""
    signals: Callable[[Instance, Any, Table, Score], Table] | None = None
    """Each point's chief wanted and interfering sites under a plan: see common/chief_signals.py."""
    verifiable: Verifiable | None = None
    has_places: bool = True
    """Whether its points are places, which a map or a grid can show."""

    # generate.py
    generator: type[Generator]
    generate: Callable[[str, Any, int], Instance | Scenario]
    sample: Callable[[], Instance]
    """A tiny instance, whose search compiles all that any search needs."""

    # files.py
    plan_table: Callable[[Result], Table]
    """A plan as flat columns, `id` first, which `read_plan` reads back."""
    read_plan: Callable[[Path, Instance], Table]
    reader_of: Callable[[Path], Callable[[Path], Instance] | None] = lambda path: None
    """For a file or folder in a public format of this problem."""
    exports: Mapping[str, Callable[[Path, Result], None]] = field(default_factory=dict)
    """Writers of its own, by suffix."""
    read_network: Callable[[str, Network, Given], Instance | Scenario]
    read_layers: Callable[[Network, Given], Layers] | None = None
    """The quick part of `read_network`, where that also works out the links."""
    relief_of: Callable[[Instance | Scenario], "Relief | None"] = lambda source: (
        source.relief if isinstance(source, Scenario) else None
    )
    """The terrain that `read_network` has read, if any."""
    derive: Callable[[str, Propagator], Instance] | None = None
    """Makes the instance of a scenario, where its links are not those from sites to points."""
    extended: Callable[[Instance, Propagator], Instance] = lambda instance, propagator: instance
    """Adds what else of a scenario belongs in its instance."""
    network_rules: Callable[[Network], tuple[str, ...]] = lambda network: ()
    """The rules that `read_network` takes, since they decide which links it makes."""

    # anneal/
    search_space: Callable[[Instance, Any], SearchSpace]
    sample_rules: tuple[Given, ...] = ({},)
    """For each of its searches, rules that lead to it."""
    search_for: Callable[[Instance, Any], int] = lambda instance, rules: 0
    """Which of those leads to the same search as some others."""

    # methods/
    methods: Mapping[str, Method]
    check_method: Callable[[str, Any], None] = lambda name, rules: None
    """Refuses rules that a method cannot honour."""
    method_rules: Mapping[str, Given] = field(default_factory=dict)
    """The rules that some methods take where neither a config nor an instance gives them."""

    def method_named(self, name: str) -> Method:
        if name not in self.methods:
            raise InputError(
                f"--method: {self.name} has no {name!r}; {suggest(name, ['anneal', *self.methods])}"
            )
        return self.methods[name]

    def rules_for(self, instance: Instance, given: Given) -> Section:
        """The given rules, over the instance's own, over the defaults."""
        unknown = instance.rules.keys() - self.rules.model_fields
        # A writer's own notes are passed over, but not what looks like a misspelt rule.
        notes = {key for key in unknown if not get_close_matches(key, self.rules.model_fields, cutoff=0.7)}
        own = {key: value for key, value in instance.rules.items() if key not in notes}
        return self.completed_rules(instance, parse(self.rules, {**own, **given}, "rules"))

    def instance_of(self, name: str, source: Instance | Scenario, device: Device) -> Instance:
        """A scenario's links are worked out on the device."""
        if isinstance(source, Instance):
            return source
        propagator = Propagator(source, device)
        if self.derive:
            return self.derive(name, propagator)
        points = propagator.with_foreign_noise(source.points)
        if "field_offset_db" in self.schema.points and source.field_offset_db is not None:
            points = {**points, "field_offset_db": np.full(len(points["x"]), source.field_offset_db)}
        instance = self.extended(propagator.instance_at(points, self.schema), propagator)
        return replace(instance, name=name, problem=self.name, rules=source.rules)
