"""`cells`: sites, powers and channels, where each site is its own cell."""

from gpuplan.network.reading import read_scenario
from gpuplan.problems.cells.anneal.chains import CellsSpace
from gpuplan.problems.cells.files import plan_table, read_plan
from gpuplan.problems.cells.generate import CellsGenerator, generate, sample
from gpuplan.problems.cells.methods import METHODS
from gpuplan.problems.cells.rules import SCHEMA, Rules, checked
from gpuplan.problems.cells.score import cover, score, signals
from gpuplan.problems.problem import Problem

PROBLEM = Problem(
    name="cells",
    schema=SCHEMA,
    rules=Rules,
    checked=checked,
    score=score,
    maximises=lambda rules: True,
    cover=cover,
    signals=signals,
    generator=CellsGenerator,
    generate=generate,
    sample=sample,
    plan_table=plan_table,
    read_plan=read_plan,
    read_network=lambda name, network, rules: read_scenario(network, SCHEMA),
    search_space=CellsSpace,
    methods=METHODS,
)
