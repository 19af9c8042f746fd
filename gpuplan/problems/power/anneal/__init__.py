"""`power` for the tempering driver: ring moves under the hard rule, and else the `gradient` search."""

from gpuplan.instance import Instance
from gpuplan.problems.power.rules import Rules
from gpuplan.search.space import SearchSpace


def search_space(instance: Instance, rules: Rules) -> SearchSpace:
    if rules.beyond_hard_rule:
        from gpuplan.problems.power.anneal.gradient.space import GradientSpace

        return GradientSpace(instance, rules)
    from gpuplan.problems.power.anneal.chains import PowerSpace

    return PowerSpace(instance, rules)
