"""`separation`: channel assignment under constraints between pairs of carriers."""

from gpuplan.problems.problem import Problem
from gpuplan.problems.separation.anneal.space import SeparationSpace
from gpuplan.problems.separation.files import plan_table, read_plan, reader_of, write_ass
from gpuplan.problems.separation.generate import SeparationGenerator, generate, sample
from gpuplan.problems.separation.methods import METHODS
from gpuplan.problems.separation.methods.exact import check_method
from gpuplan.problems.separation.network import NETWORK_RULES, derive, read_network
from gpuplan.problems.separation.rules import SCHEMA, Rules, baseline, checked
from gpuplan.problems.separation.score import score

PROBLEM = Problem(
    name="separation",
    schema=SCHEMA,
    rules=Rules,
    checked=checked,
    baseline=baseline,
    score=score,
    has_places=False,
    generator=SeparationGenerator,
    generate=generate,
    sample=sample,
    plan_table=plan_table,
    read_plan=read_plan,
    reader_of=reader_of,
    exports={".ass": write_ass},
    read_network=read_network,
    derive=derive,
    network_rules=lambda network: NETWORK_RULES,
    search_space=SeparationSpace,
    sample_rules=({"objective": "span"}, {"objective": "penalty"}),
    search_for=lambda instance, rules: int(rules.objective == "penalty"),
    methods=METHODS,
    check_method=check_method,
)
