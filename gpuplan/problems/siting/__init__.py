"""`siting`: base stations for fixed wireless access, and facility location."""

from gpuplan.problems.problem import Inputs, PlanFiles, Problem, Scoring, Searches
from gpuplan.problems.siting.anneal.chains import SitingSpace
from gpuplan.problems.siting.files import plan_table, read_plan, reader_of
from gpuplan.problems.siting.generate import SitingGenerator, generate, sample
from gpuplan.problems.siting.grid import ListedSites
from gpuplan.problems.siting.methods import METHODS
from gpuplan.problems.siting.network import network_rules, read_network
from gpuplan.problems.siting.rules import SCHEMA, Rules, checked
from gpuplan.problems.siting.score import score

PROBLEM = Problem(
    name="siting",
    schema=SCHEMA,
    rules=Rules,
    checked=checked,
    inputs=Inputs(
        read_network=read_network,
        generator=SitingGenerator,
        generate=ListedSites.made_by(generate),
        network_rules=network_rules,
        reader_of=reader_of,
        listed=ListedSites,
    ),
    scoring=Scoring(score=score, maximises=lambda rules: rules.maximises),
    searches=Searches(space=SitingSpace, methods=METHODS, sample=sample),
    files=PlanFiles(table=plan_table, read=read_plan),
)
