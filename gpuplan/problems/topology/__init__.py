"""`topology`: the radio, access and core networks of UMTS in one plan."""

from gpuplan.network.reading import read_scenario
from gpuplan.problems.problem import Inputs, PlanFiles, Problem, Scoring, Searches
from gpuplan.problems.source import Listed, Modelled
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
    inputs=Inputs(
        read_network=lambda network, rules: Modelled(read_scenario(network, SCHEMA), SCHEMA, cover),
        generator=TopologyGenerator,
        generate=Listed.made_by(generate),
    ),
    scoring=Scoring(score=score),
    searches=Searches(space=TopologySpace, methods=METHODS, sample=sample),
    files=PlanFiles(table=plan_table, read=read_plan),
)
