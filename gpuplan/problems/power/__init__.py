"""`power`: the antenna diagrams of a single-frequency broadcast network."""

from gpuplan.problems.power.anneal import search_for, search_space
from gpuplan.problems.power.files import plan_table, read_network, read_plan, write_diagrams
from gpuplan.problems.power.generate import PowerGenerator, generate, sample
from gpuplan.problems.power.methods import METHOD_RULES, METHODS, check_method
from gpuplan.problems.power.rules import SCHEMA, Rules, baseline, checked, completed_rules
from gpuplan.problems.power.scoring.chief_signals import signals
from gpuplan.problems.power.scoring.grid import cover
from gpuplan.problems.power.scoring.impact import account
from gpuplan.problems.power.scoring.monte_carlo import score_with_second_opinion
from gpuplan.problems.power.scoring.protection import with_protected
from gpuplan.problems.power.scoring.verifiable import VERIFIABLE
from gpuplan.problems.problem import Problem

PROBLEM = Problem(
    name="power",
    schema=SCHEMA,
    rules=Rules,
    checked=checked,
    completed_rules=completed_rules,
    baseline=baseline,
    score=score_with_second_opinion,
    account=account,
    maximises=lambda rules: True,
    cover=cover,
    signals=signals,
    verifiable=VERIFIABLE,
    generator=PowerGenerator,
    generate=generate,
    sample=sample,
    plan_table=plan_table,
    read_plan=read_plan,
    exports={".msi": write_diagrams},
    read_network=read_network,
    extended=with_protected,
    network_rules=lambda network: ("system", "receiver"),
    search_space=search_space,
    sample_rules=(
        {},
        {"system": "dvb-t", "delay_range_us": 100, "bend_db": 2},
        {"most_changes": 1, "kw_cost": 0.01},
    ),
    search_for=search_for,
    methods=METHODS,
    check_method=check_method,
    method_rules=METHOD_RULES,
)
