"""The plain float64 scorer that has the last word on every plan of `power`."""

import numpy as np

from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.result import Score
from gpuplan.problems.power.changes import costs_of, has_prices
from gpuplan.problems.power.rules import Rules, baseline, changed_sites, checked_plan, kilowatts
from gpuplan.problems.power.scoring import retrofit
from gpuplan.problems.power.scoring.violations import violations
from gpuplan.problems.power.scoring.windows import best_windows, servers_of


def score(instance: Instance, rules: Rules, plan: Table) -> Score:
    """The weight that the plan covers less its costs, each point's best window, and the broken rules."""
    plan = checked_plan(instance, plan)
    best = best_windows(instance, rules, plan)
    covered, weight = best["covered"], instance.points["weight"]
    with np.errstate(divide="ignore"):
        points = {
            "covered": covered,
            "server": np.where(covered, servers_of(instance, rules, plan, best), -1),
            "sinr_db": 10 * np.log10(best["ratio"]),
            "margin_db": best["margin_db"],
            "opener": best["opener"],
        }
        if "field_offset_db" in instance.points:
            points["field_dbuv_m"] = 10 * np.log10(best["wanted_w"]) + instance.points["field_offset_db"]
    if rules.sigma_db:
        points["probability"] = probability(best["merit"])
    sites = {"kw": kilowatts(plan["erp_dbw"]), "changed": changed_sites(instance, plan)}
    costs = rules.change_cost * sites["changed"].sum() + rules.kw_cost * sites["kw"].sum()
    figures = {}
    if has_prices(instance, rules):
        sites["cost"] = costs_of(instance, rules, plan).sum(axis=1)
        figures["cost"] = float(sites["cost"].sum())
    return Score(
        objective=float(counted_weight(instance, rules)[covered].sum() - costs),
        violations=violations(instance, rules, plan, covered),
        coverage_percent=100 * float(weight[covered].sum()) / float(weight.sum()),
        points=points,
        sites=sites,
        figures=figures,
        doubts=_silent_openers(float(weight[covered & ~best["on_air"]].sum()))
        + retrofit.doubts(instance, rules, plan),
    )


def _silent_openers(people: float) -> tuple[str, ...]:
    if not people:
        return ()
    count = f"{people:,.0f}" if people >= 100 else f"{people:.3g}"
    return (
        f"{count} people are covered only in windows that a silent site opens; "
        "no receiver can do that, so set rules.sync to best",
    )


def probability(deviations: Array) -> Array:
    """The share of a point's locations that a margin of so many standard deviations serves."""
    from scipy.special import ndtr

    return np.asarray(ndtr(deviations))


def counted_weight(instance: Instance, rules: Rules) -> Array:
    """What each point adds to the objective if it is covered."""
    if rules.keep_weight == 1:
        return instance.points["weight"]
    is_covered_today = best_windows(instance, rules, baseline(instance))["covered"]
    return np.asarray(instance.points["weight"] * np.where(is_covered_today, rules.keep_weight, 1))
