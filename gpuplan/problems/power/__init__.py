"""`power`: the antenna diagrams of a single-frequency broadcast network."""

from gpuplan.problems.power.anneal import SAMPLE_RULES, search_for, search_space
from gpuplan.problems.power.files import plan_table, read_plan, write_diagrams
from gpuplan.problems.power.generate import PowerGenerator, generate, sample
from gpuplan.problems.power.methods import METHOD_RULES, METHODS, check_method
from gpuplan.problems.power.rules import SCHEMA, Rules, baseline, checked, completed_rules
from gpuplan.problems.power.scoring.chief_signals import signals
from gpuplan.problems.power.scoring.impact import impact
from gpuplan.problems.power.scoring.score import score as plain_score
from gpuplan.problems.power.scoring.verifiable import VERIFIABLE, score
from gpuplan.problems.power.source import read_network, source_of
from gpuplan.problems.problem import Inputs, PlanFiles, Problem, Scoring, Searches

PROBLEM = Problem(
    name="power",
    schema=SCHEMA,
    rules=Rules,
    checked=checked,
    completed_rules=completed_rules,
    inputs=Inputs(
        read_network=read_network,
        generator=PowerGenerator,
        generate=lambda *given: source_of(generate(*given)),
        network_rules=lambda network: ("system", "receiver"),
    ),
    scoring=Scoring(
        score=score,
        quick_score=plain_score,
        maximises=lambda rules: True,
        baseline=baseline,
        impact=impact,
        signals=signals,
        verifiable=VERIFIABLE,
        open_rules={"target_percent": None, "overspill_percent": None},
    ),
    searches=Searches(
        space=search_space,
        methods=METHODS,
        sample=sample,
        sample_rules=SAMPLE_RULES,
        search_for=search_for,
        check_method=check_method,
        method_rules=METHOD_RULES,
    ),
    files=PlanFiles(table=plan_table, read=read_plan, exports={".msi": write_diagrams}),
)
