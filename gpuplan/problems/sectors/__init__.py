"""`sectors`: the azimuths, tilts and powers of a mobile network."""

from gpuplan.problems.problem import Problem
from gpuplan.problems.sectors.anneal.space import SectorsSpace
from gpuplan.problems.sectors.files import plan_table, read_plan
from gpuplan.problems.sectors.generate import SectorsGenerator, generate, sample
from gpuplan.problems.sectors.impact import account
from gpuplan.problems.sectors.methods import METHODS
from gpuplan.problems.sectors.network import read_layers, read_network
from gpuplan.problems.sectors.paths import cover, derive
from gpuplan.problems.sectors.rules import SCHEMA, Rules, baseline, checked, completed_rules
from gpuplan.problems.sectors.score import score, signals
from gpuplan.problems.sectors.verifiable import VERIFIABLE

PROBLEM = Problem(
    name="sectors",
    schema=SCHEMA,
    rules=Rules,
    checked=checked,
    completed_rules=completed_rules,
    baseline=baseline,
    score=score,
    account=account,
    maximises=lambda rules: True,
    cover=cover,
    signals=signals,
    verifiable=VERIFIABLE,
    generator=SectorsGenerator,
    generate=generate,
    sample=sample,
    plan_table=plan_table,
    read_plan=read_plan,
    read_network=read_network,
    read_layers=read_layers,
    derive=derive,
    network_rules=lambda network: ("range_m",),
    search_space=SectorsSpace,
    sample_rules=({}, {"objective": "throughput", "most_changes": 2}),
    search_for=lambda instance, rules: int(rules.counts_changes),
    methods=METHODS,
)
