"""What an instance of `sectors` and its rules must agree on."""

from dataclasses import replace

import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.core.findings import counted, doubt
from gpuplan.core.instance import Instance, conformed
from gpuplan.problems.sectors.cells import SLACK_DEG, USUAL_IDLE_KW, is_candidate, refuse_contradictions
from gpuplan.problems.sectors.masts import candidates_of
from gpuplan.problems.sectors.patterns import with_defaults
from gpuplan.problems.sectors.rules import COUPLED, MOST_SETTINGS, SCHEMA, Rules, demand_mbps


def checked(instance: Instance) -> Instance:
    """With every optional setting filled in."""
    instance = conformed(instance, SCHEMA)
    sites = {**instance.sites, "current_dbw": instance.sites.get("current_dbw", instance.sites["max_dbw"])}
    sites = with_defaults(sites)
    if ("horizontal_db" in sites) != ("vertical_db" in sites):
        raise InputError("sites has only one of horizontal_db and vertical_db; give both or neither")
    if "horizontal_db" not in sites and (sites.get("antenna", np.array([""])) != "").any():
        raise InputError("sites/antenna names patterns that are not there; add horizontal_db and vertical_db")
    if not instance.points["weight"].any():
        raise InputError("points/weight is 0 everywhere; give some point a weight")
    refuse_contradictions(sites)
    for at in np.flatnonzero((sites["current_dbw"] == -np.inf) & ~is_candidate(sites))[:1]:
        raise InputError(
            f"sector {sites['id'][at]}: it is off today; mark it as a candidate, or leave it out"
        )
    sites["current_dbw"] = np.where(is_candidate(sites), -np.inf, sites["current_dbw"])
    instance = replace(instance, sites=sites)
    candidates_of(instance)  # refuses costs that disagree
    return instance


def completed_rules(instance: Instance, rules: Rules) -> Rules:
    """Checked only here, since a config and an instance may each give some."""
    least, most, tilt_deg = rules.min_tilt_deg, rules.max_tilt_deg, instance.sites["tilt_deg"]
    if least > most:
        raise InputError(f"rules: min_tilt_deg {least:g} is above max_tilt_deg {most:g}; exchange them")
    if max(2 * rules.turns + 1, rules.tilts, rules.levels) > MOST_SETTINGS:
        raise InputError(f"rules: over {MOST_SETTINGS:,} azimuths or tilts a sector; raise their step")
    is_outside = ((tilt_deg < least - SLACK_DEG) | (tilt_deg > most + SLACK_DEG)) & ~instance.sites["fixed"]
    for at in np.flatnonzero(is_outside)[:1]:
        raise InputError(
            f"sector {instance.sites['id'][at]}: today's tilt_deg {tilt_deg[at]:g} is outside "
            f"min_tilt_deg {least:g} to max_tilt_deg {most:g}; widen those, mark it fixed, "
            "or change its sign, since down is positive"
        )
    if rules.has_traffic:
        _require_traffic(instance, rules)
    _require_candidates(instance, rules)
    if rules.kw_cost and not (rules.may_switch_off or is_candidate(instance.sites).any()):
        doubt("rules.kw_cost changes no plan, since no cell may sleep; add may_switch_off: true")
    if rules.counts_kw and "idle_kw" not in instance.sites:
        doubt(f"each cell is taken to draw {USUAL_IDLE_KW:g} kW; give the cells a column idle_kw")
    if rules.range_m not in (None, built_for := instance.rules.get("range_m")):
        made = f"reach {built_for:g} m" if built_for else "are given"
        raise InputError(f"rules.range_m: it decides which links a network gets, and these {made}; remove it")
    return rules


def _require_traffic(instance: Instance, rules: Rules) -> None:
    rule = "load: coupled" if rules.load == COUPLED else "objective: carried"
    if (demand := demand_mbps(instance.points, rules)) is None or not demand.any():
        raise InputError(f"rules: {rule} needs a demand; give the points demand_mbps, or set mbps_a_person")
    if "bandwidth_mhz" not in instance.sites:
        raise InputError(f"rules: {rule} has a demand, but the cells have no bandwidth_mhz; add that column")


def _require_candidates(instance: Instance, rules: Rules) -> None:
    cost = candidates_of(instance).cost
    for rule in ("most_new_sites", "budget"):
        if getattr(rules, rule) and not len(cost):
            raise InputError(
                f"rules.{rule}: no mast is a candidate; mark some in a column candidate, "
                "or list them under network.candidates. gpuplan propose writes such a list"
            )
    if rules.budget is not None and len(cost) and not cost.any():
        raise InputError("rules.budget: the candidates cost nothing; give them a column cost")
    if rules.budget is not None and (free := np.count_nonzero(cost == 0)):
        doubt(f"rules.budget: the cost of {counted(int(free), 'candidate')} is blank or 0, and is taken as 0")
    if rules.budget and rules.budget < cost.min():
        doubt(f"rules.budget: {rules.budget:g} buys no mast, since the cheapest costs {cost.min():g}")
