"""`sectors`: the azimuths, tilts and powers of a mobile network."""

from gpuplan.problems.problem import Inputs, PlanFiles, Problem, Scoring, Searches
from gpuplan.problems.sectors.anneal.space import SectorsSpace
from gpuplan.problems.sectors.checks import checked, completed_rules
from gpuplan.problems.sectors.files import plan_table, read_plan
from gpuplan.problems.sectors.generate import SectorsGenerator, generate, sample
from gpuplan.problems.sectors.impact import impact
from gpuplan.problems.sectors.methods import METHODS, check_method
from gpuplan.problems.sectors.network import network_rules, read_network, source_of
from gpuplan.problems.sectors.rules import COUPLED, SCHEMA, Rules, baseline, chooses_changes
from gpuplan.problems.sectors.score import score as plain_score
from gpuplan.problems.sectors.score import signals
from gpuplan.problems.sectors.verifiable import VERIFIABLE, score

PROBLEM = Problem(
    name="sectors",
    schema=SCHEMA,
    rules=Rules,
    checked=checked,
    completed_rules=completed_rules,
    inputs=Inputs(
        read_network=read_network,
        generator=SectorsGenerator,
        generate=lambda *given: source_of(generate(*given)),
        network_rules=network_rules,
    ),
    scoring=Scoring(
        score=score,
        quick_score=plain_score,
        maximises=lambda rules: True,
        baseline=baseline,
        impact=impact,
        signals=signals,
        verifiable=VERIFIABLE,
        couples_points=lambda rules: str(rules.get("load")).lower() == COUPLED,
        open_rules={
            "min_tilt_deg": -90,
            "max_tilt_deg": 90,
            "tilt_step_deg": 1,
            "most_new_sites": None,
            "budget": None,
            "may_switch_off": False,
            "kw_cost": 0,
        },
    ),
    searches=Searches(
        space=SectorsSpace,
        methods=METHODS,
        sample=sample,
        sample_rules=({}, {"objective": "throughput", "most_changes": 2}),
        search_for=lambda instance, rules: int(chooses_changes(instance.sites, rules)),
        check_method=check_method,
    ),
    files=PlanFiles(table=plan_table, read=read_plan),
)
