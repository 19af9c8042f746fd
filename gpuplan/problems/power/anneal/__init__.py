"""`power` for the tempering driver: ring moves under the hard rule, and else the `gradient` search."""

from gpuplan.core.instance import DIRECTIONS, Instance
from gpuplan.problems.power.anneal.networks import as_searched
from gpuplan.problems.power.changes import refuse_idle_rules
from gpuplan.problems.power.rules import Rules, beyond_hard_rule, is_retrofit
from gpuplan.problems.problem import Given
from gpuplan.search.space import SearchSpace

_HARD_RULE: Given = {}
_PLANNERS_RULE: Given = {"system": "dvb-t", "delay_range_us": 100, "bend_db": 2}
_WITH_COSTS: Given = {"most_changes": 1, "kw_cost": 0.01}
_RETROFIT: Given = {"antenna": "panels", "directions": DIRECTIONS, "diagram_cost": 1, "budget": 1}
SAMPLE_RULES = (_HARD_RULE, _PLANNERS_RULE, _WITH_COSTS, _RETROFIT)


def search_space(instance: Instance, rules: Rules) -> SearchSpace:
    if is_retrofit(instance, rules):
        from gpuplan.problems.power.anneal.retrofit.cheapest import CheapestSpace
        from gpuplan.problems.power.anneal.retrofit.space import RetrofitSpace

        refuse_idle_rules(instance, rules)
        return (RetrofitSpace if rules.target_percent is None else CheapestSpace)(instance, rules)
    if beyond_hard_rule(instance, rules):
        from gpuplan.problems.power.anneal.gradient.space import DiagramSpace

        return DiagramSpace(instance, rules)
    from gpuplan.problems.power.anneal.ring.chains import PowerSpace

    return PowerSpace(as_searched(instance, rules), rules)


def search_for(instance: Instance, rules: Rules) -> int:
    if is_retrofit(instance, rules):
        return SAMPLE_RULES.index(_RETROFIT)
    causes = beyond_hard_rule(instance, rules)
    if rules.counts_changes or rules.kw_cost or "points/protect_dbw" in causes:
        return SAMPLE_RULES.index(_WITH_COSTS)
    return SAMPLE_RULES.index(_PLANNERS_RULE if causes else _HARD_RULE)
