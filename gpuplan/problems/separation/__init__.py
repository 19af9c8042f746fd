"""`separation`: channel assignment under constraints between pairs of carriers."""

from collections.abc import Callable
from pathlib import Path
from types import MappingProxyType

import numpy as np

from gpuplan.formats.celar import read_celar
from gpuplan.formats.colouring import read_colouring
from gpuplan.formats.constraint_table import read_constraint_table
from gpuplan.formats.cost259 import read_scenario
from gpuplan.formats.table import TABLE_SUFFIXES
from gpuplan.instance import Instance, Table
from gpuplan.problems.problem import Problem
from gpuplan.problems.separation.chains import SeparationLandscape
from gpuplan.problems.separation.generate import SeparationGenerator, planted
from gpuplan.problems.separation.plan_table import plan_table, read_plan, write_ass
from gpuplan.problems.separation.rules import SCHEMA, Rules, checked, score
from gpuplan.problems.separation.tabu import tabu
from gpuplan.result import Result, Score

_READERS = {
    ".scen": read_scenario,
    ".col": read_colouring,
    **dict.fromkeys(TABLE_SUFFIXES, read_constraint_table),
}


class Separation(Problem):
    name = "separation"
    schema = SCHEMA
    rules = Rules
    has_places = False
    generator = SeparationGenerator
    methods = MappingProxyType({"tabu": tabu})
    exports = MappingProxyType({".ass": write_ass})

    def reader_of(self, path: Path) -> Callable[[Path], Instance] | None:
        return (
            read_celar if path.is_dir() else _READERS.get(Path(path.name.lower().removesuffix(".gz")).suffix)
        )

    def checked(self, instance: Instance) -> Instance:
        return checked(instance)

    def score(self, instance: Instance, rules: Rules, plan: Table) -> Score:
        return score(instance, rules, plan)

    def baseline(self, instance: Instance) -> Table | None:
        sites = instance.sites
        has_all = (sites["current"] >= 0).all() and (sites["carriers"] == 1).all()
        return {"carrier": sites["id"], "channel": sites["current"]} if has_all else None

    def landscape(self, instance: Instance, rules: Rules) -> SeparationLandscape:
        return SeparationLandscape(instance, rules)

    def sample(self) -> Instance:
        # A ring of five needs three channels, and its cliques show only two: the search cannot stop early.
        links = {"site": np.arange(5), "other": np.arange(1, 6) % 5, "distance": np.ones(5)}
        return Instance("sample", self.name, {"id": np.arange(5)}, {}, links, {"objective": "span"})

    def generate(self, name: str, generator: SeparationGenerator, seed: int) -> Instance:
        return planted(name, generator, seed)[0]

    def plan_table(self, result: Result) -> Table:
        return plan_table(result)

    def read_plan(self, path: Path, instance: Instance) -> Table:
        return read_plan(path, instance)


PROBLEM = Separation()
