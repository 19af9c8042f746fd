"""`topology`: the radio, access and core networks of UMTS in one plan."""

from gpuplan.network.reading import read_scenario
from gpuplan.problems.problem import Problem
from gpuplan.problems.topology.anneal.chains import TopologySpace
from gpuplan.problems.topology.files import plan_table, read_plan
from gpuplan.problems.topology.generate import TopologyGenerator, generate, sample
from gpuplan.problems.topology.grid import cover
from gpuplan.problems.topology.methods import METHODS
from gpuplan.problems.topology.rules import SCHEMA, Rules, checked
from gpuplan.problems.topology.score import score

PROBLEM = Problem(
    name="topology",
    schema=SCHEMA,
    rules=Rules,
    checked=checked,
    score=score,
    cover=cover,
    generator=TopologyGenerator,
    generate=generate,
    sample=sample,
    plan_table=plan_table,
    read_plan=read_plan,
    read_network=lambda name, network, rules: read_scenario(network, SCHEMA),
    search_space=TopologySpace,
    methods=METHODS,
)
