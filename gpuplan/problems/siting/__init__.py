"""`siting`: base stations for fixed wireless access, and facility location."""

from gpuplan.problems.problem import Problem
from gpuplan.problems.siting.anneal.chains import SitingSpace
from gpuplan.problems.siting.files import plan_table, read_plan, reader_of
from gpuplan.problems.siting.generate import SitingGenerator, generate, sample
from gpuplan.problems.siting.grid import judge_of
from gpuplan.problems.siting.methods import METHODS
from gpuplan.problems.siting.network import network_rules, read_layers, read_network, relief_of
from gpuplan.problems.siting.rules import SCHEMA, Rules, checked
from gpuplan.problems.siting.score import score

PROBLEM = Problem(
    name="siting",
    schema=SCHEMA,
    rules=Rules,
    checked=checked,
    score=score,
    maximises=lambda rules: rules.maximises,
    judge_of=judge_of,
    generator=SitingGenerator,
    generate=generate,
    sample=sample,
    plan_table=plan_table,
    read_plan=read_plan,
    reader_of=reader_of,
    read_network=read_network,
    read_layers=read_layers,
    relief_of=relief_of,
    network_rules=network_rules,
    search_space=SitingSpace,
    methods=METHODS,
)
