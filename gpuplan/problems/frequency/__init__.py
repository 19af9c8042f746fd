"""`frequency`: the least span of channels, under interference from all transmitters at once."""

from gpuplan.network.reading import read_scenario
from gpuplan.problems.frequency.anneal.chains import FrequencySpace
from gpuplan.problems.frequency.files import plan_table, read_plan, write_celar
from gpuplan.problems.frequency.generate import TownGenerator, generate, sample
from gpuplan.problems.frequency.methods import METHODS
from gpuplan.problems.frequency.rules import SCHEMA, Rules, checked
from gpuplan.problems.frequency.score import cover, score, signals
from gpuplan.problems.problem import Problem

PROBLEM = Problem(
    name="frequency",
    schema=SCHEMA,
    rules=Rules,
    checked=checked,
    score=score,
    cover=cover,
    signals=signals,
    generator=TownGenerator,
    generate=generate,
    sample=sample,
    plan_table=plan_table,
    read_plan=read_plan,
    exports={".celar": write_celar},
    read_network=lambda name, network, rules: read_scenario(network, SCHEMA),
    search_space=FrequencySpace,
    methods=METHODS,
)
