"""`frequency`: the least span of channels, under interference from all transmitters at once."""

from gpuplan.problems.frequency.anneal.chains import FrequencySpace
from gpuplan.problems.frequency.files import plan_table, read_plan, write_celar
from gpuplan.problems.frequency.generate import TownGenerator, generate, sample
from gpuplan.problems.frequency.methods import METHODS
from gpuplan.problems.frequency.networks import NetworksSpace
from gpuplan.problems.frequency.rules import SCHEMA, Rules, checked, completed_rules
from gpuplan.problems.frequency.score import cover, score, signals
from gpuplan.problems.frequency.source import read_network
from gpuplan.problems.problem import Inputs, PlanFiles, Problem, Scoring, Searches
from gpuplan.problems.source import Modelled

PROBLEM = Problem(
    name="frequency",
    schema=SCHEMA,
    rules=Rules,
    checked=checked,
    completed_rules=completed_rules,
    inputs=Inputs(
        read_network=read_network,
        network_rules=lambda network: ("blocks",),
        generator=TownGenerator,
        generate=lambda *given: Modelled(generate(*given), SCHEMA, cover),
    ),
    scoring=Scoring(score=score, signals=signals),
    searches=Searches(
        space=lambda instance, rules: (NetworksSpace if rules.blocks else FrequencySpace)(instance, rules),
        methods=METHODS,
        sample=sample,
    ),
    files=PlanFiles(table=plan_table, read=read_plan, exports={".celar": write_celar}),
)
