"""`topology`: the radio, access and core networks of UMTS in one plan."""

from pathlib import Path
from types import MappingProxyType

from gpuplan.instance import Instance, Table
from gpuplan.problems.problem import RadioProblem
from gpuplan.problems.topology.chains import TopologyLandscape
from gpuplan.problems.topology.exact import solve_exactly
from gpuplan.problems.topology.generate import TopologyGenerator, generate
from gpuplan.problems.topology.methods import METHODS
from gpuplan.problems.topology.plan_table import plan_table, read_plan
from gpuplan.problems.topology.rules import SCHEMA, Rules, completed
from gpuplan.problems.topology.score import score
from gpuplan.result import Result, Score


class Topology(RadioProblem):
    name = "topology"
    schema = SCHEMA
    rules = Rules
    generator = TopologyGenerator
    methods = MappingProxyType({**METHODS, "exact": solve_exactly})

    def checked(self, instance: Instance) -> Instance:
        return completed(super().checked(instance))

    def score(self, instance: Instance, rules: Rules, plan: Table) -> Score:
        return score(instance, rules, plan)

    def landscape(self, instance: Instance, rules: Rules) -> TopologyLandscape:
        return TopologyLandscape(instance, rules)

    def sample(self) -> Instance:
        return generate("sample", TopologyGenerator(points=3, sites=2, hubs=1, side_m=500), 1)

    def generate(self, name: str, generator: TopologyGenerator, seed: int) -> Instance:
        return generate(name, generator, seed)

    def plan_table(self, result: Result) -> Table:
        return plan_table(result)

    def read_plan(self, path: Path, instance: Instance) -> Table:
        return read_plan(path, instance)


PROBLEM = Topology()
