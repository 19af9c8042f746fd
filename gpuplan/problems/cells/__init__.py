"""`cells`: sites, powers and channels, where each site is its own cell."""

from gpuplan.network.reading import read_scenario
from gpuplan.problems.cells.anneal.chains import CellsSpace
from gpuplan.problems.cells.files import plan_table, read_plan
from gpuplan.problems.cells.generate import CellsGenerator, generate, sample
from gpuplan.problems.cells.methods import METHODS
from gpuplan.problems.cells.rules import SCHEMA, Rules, checked
from gpuplan.problems.cells.score import cover, score, signals
from gpuplan.problems.problem import Inputs, PlanFiles, Problem, Scoring, Searches
from gpuplan.problems.source import Listed, Modelled

PROBLEM = Problem(
    name="cells",
    schema=SCHEMA,
    rules=Rules,
    checked=checked,
    inputs=Inputs(
        read_network=lambda network, rules: Modelled(read_scenario(network, SCHEMA), SCHEMA, cover),
        generator=CellsGenerator,
        generate=Listed.made_by(generate),
    ),
    scoring=Scoring(score=score, maximises=lambda rules: True, signals=signals),
    searches=Searches(space=CellsSpace, methods=METHODS, sample=sample),
    files=PlanFiles(table=plan_table, read=read_plan),
)
