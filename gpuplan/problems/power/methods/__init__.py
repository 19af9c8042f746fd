"""The two stages of "Planning wireless networks by shortest path", alone and together, and the others."""

from functools import partial

from gpuplan.core.errors import InputError
from gpuplan.core.instance import Instance
from gpuplan.problems.common.service.methods import exact_methods
from gpuplan.problems.power.anneal.best_ring import nearest_rings
from gpuplan.problems.power.anneal.model import build_model, nearest_legal, whole_plan
from gpuplan.problems.power.anneal.networks import as_searched
from gpuplan.problems.power.anneal.ring import descent
from gpuplan.problems.power.methods.cycles import detect_cycles
from gpuplan.problems.power.methods.exact import pose
from gpuplan.problems.power.rules import Rules, baseline, beyond_hard_rule, causes_of_retrofit, checked_plan
from gpuplan.problems.problem import Method
from gpuplan.search.budget import Budget
from gpuplan.search.outcome import Outcome


def _solve(instance: Instance, rules: Rules, budget: Budget, cycles: bool, search: bool) -> Outcome:
    (model, batches), figures = build_model(instance, rules), {}
    links = batches.of_free_sites(model.weight > 0)
    if cycles:
        wanted, figures["negative_cycles"] = detect_cycles(model, links, rules.step_db, budget)
        level = nearest_rings(wanted.astype(float), model.ceiling, model.shape)
    else:
        start_dbw = checked_plan(instance, budget.start or baseline(instance))["erp_dbw"]
        level = nearest_legal(model, rules, start_dbw - instance.sites["max_dbw"][:, None])
    if search:
        descent.steepest(model, links, level, budget)
    plan = whole_plan(instance, rules, model, level)
    return budget.outcome(plan, descent.measure(model, [links], level)[1])._replace(figures={**figures})


def _under_hard_rule(name: str, method: Method) -> Method:
    def checked_method(instance: Instance, rules: Rules, budget: Budget) -> Outcome:
        _refuse(name, beyond_hard_rule(instance, rules))
        return method(as_searched(instance, rules), rules, budget)

    return checked_method


def _greedy(instance: Instance, rules: Rules, budget: Budget) -> Outcome:
    from gpuplan.problems.power.methods.greedy import greedy  # the gradient search is slow to import

    _refuse_retrofit(causes_of_retrofit(instance, rules))
    return greedy(instance, rules, budget)


def _refuse(name: str, causes: list[str]) -> None:
    if causes:
        raise InputError(
            f"--method: {name} knows only the hard rule, and cannot honour "
            f"{' or '.join(causes)}; use anneal, or remove that from the rules"
        )


def _refuse_retrofit(causes: list[str]) -> None:
    if causes:
        raise InputError(
            f"--method: greedy plans only free diagrams, and cannot honour {causes[0]}; use anneal"
        )


_OF_HARD_RULE: dict[str, Method] = {
    "cycle-detection": partial(_solve, cycles=True, search=False),
    "local-search": partial(_solve, cycles=False, search=True),
    "shortest-path": partial(_solve, cycles=True, search=True),
    **exact_methods(pose),
}
METHODS = {name: _under_hard_rule(name, method) for name, method in _OF_HARD_RULE.items()} | {
    "greedy": _greedy
}
METHOD_RULES = {name: {"sync": "nominal"} for name in _OF_HARD_RULE}


def check_method(name: str, rules: Rules) -> None:
    _refuse(name, rules.beyond_hard_rule if name in _OF_HARD_RULE else [])
    _refuse_retrofit(rules.of_retrofit)
