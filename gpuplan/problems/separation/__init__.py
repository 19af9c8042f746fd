"""`separation`: channel assignment under constraints between pairs of carriers."""

from gpuplan.problems.problem import Inputs, PlanFiles, Problem, Scoring, Searches
from gpuplan.problems.separation.anneal.space import SeparationSpace
from gpuplan.problems.separation.files import plan_table, read_plan, reader_of, write_ass
from gpuplan.problems.separation.generate import SeparationGenerator, generate, sample
from gpuplan.problems.separation.methods import METHODS
from gpuplan.problems.separation.methods.exact import check_method
from gpuplan.problems.separation.network import NETWORK_RULES, read_network
from gpuplan.problems.separation.rules import SCHEMA, Rules, baseline, checked
from gpuplan.problems.separation.score import score
from gpuplan.problems.source import Listed

PROBLEM = Problem(
    name="separation",
    schema=SCHEMA,
    rules=Rules,
    checked=checked,
    inputs=Inputs(
        read_network=read_network,
        generator=SeparationGenerator,
        generate=Listed.made_by(generate),
        network_rules=lambda network: NETWORK_RULES,
        reader_of=reader_of,
    ),
    scoring=Scoring(score=score, baseline=baseline, has_places=False),
    searches=Searches(
        space=SeparationSpace,
        methods=METHODS,
        sample=sample,
        sample_rules=({"objective": "span"}, {"objective": "penalty"}),
        search_for=lambda instance, rules: int(rules.objective == "penalty"),
        check_method=check_method,
    ),
    files=PlanFiles(table=plan_table, read=read_plan, exports={".ass": write_ass}),
)
