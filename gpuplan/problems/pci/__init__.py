"""`pci`: physical cell identities, and root sequence indexes."""

from gpuplan.problems.pci.anneal.space import PciSpace
from gpuplan.problems.pci.audit import impact
from gpuplan.problems.pci.files import plan_table, read_plan, reader_of
from gpuplan.problems.pci.generate import PciGenerator, generate, sample
from gpuplan.problems.pci.methods import METHODS
from gpuplan.problems.pci.network import NETWORK_RULES, read_network
from gpuplan.problems.pci.rules import SCHEMA, Rules, baseline, checked, completed_rules
from gpuplan.problems.pci.score import score
from gpuplan.problems.problem import Inputs, PlanFiles, Problem, Scoring, Searches
from gpuplan.problems.source import Listed

PROBLEM = Problem(
    name="pci",
    schema=SCHEMA,
    rules=Rules,
    checked=checked,
    completed_rules=completed_rules,
    inputs=Inputs(
        read_network=read_network,
        generator=PciGenerator,
        generate=Listed.made_by(generate),
        network_rules=lambda network: NETWORK_RULES,
        reader_of=reader_of,
    ),
    scoring=Scoring(score=score, baseline=baseline, impact=impact, has_places=False),
    searches=Searches(space=PciSpace, methods=METHODS, sample=sample),
    files=PlanFiles(table=plan_table, read=read_plan),
)
