"""The rules that a plan breaks where sites may keep their antennas, and changes are bought."""

import numpy as np

from gpuplan.core.instance import Array, Instance, Table
from gpuplan.problems.common.levels import SLACK_DB
from gpuplan.problems.common.links import some_of
from gpuplan.problems.power import changes
from gpuplan.problems.power.antennas import checked_antennas, has_antenna, shapes_db, unbuildable
from gpuplan.problems.power.changes import OF_DELAY, OF_DIAGRAM, OF_POWER, OF_RELAY
from gpuplan.problems.power.rules import SLACK_US, Rules, fixed_sites, is_retrofit
from gpuplan.problems.power.scoring.overspill import Overspill


def new_antennas(instance: Instance, rules: Rules, plan: Table) -> Array:
    """The sites that get one. A relay that may not choose its diagram sends the same all round."""
    made = changes.kinds_made(instance, rules, plan)
    return np.asarray(
        (made[:, OF_DIAGRAM] | made[:, OF_RELAY]) & changes.allowed_kinds(instance, rules)[:, OF_DIAGRAM]
    )


def violations(instance: Instance, rules: Rules, plan: Table) -> list[str]:
    """But for those of free diagrams, and of fixed sites."""
    ids, is_free = instance.sites["id"], ~fixed_sites(instance)
    broken = _not_allowed(instance, rules, plan) | _of_levels(instance, rules, plan)
    if rules.antenna != "free":
        broken |= _of_antennas(instance, rules, plan)
    found = [f"site {name}: {rule}" for rule, where in broken.items() for name in ids[where & is_free]]
    if not changes.is_affordable(cost := changes.costs_of(instance, rules, plan).sum(), rules.budget):
        found.insert(0, f"budget: the changes cost {cost:,.10g}, and may cost {rules.budget:,.10g}")
    return found if rules.overspill_percent is None else Overspill(instance, rules).violations(plan) + found


def doubts(instance: Instance, rules: Rules, plan: Table) -> tuple[str, ...]:
    if not is_retrofit(instance, rules):
        return ()
    sites = instance.sites
    cap_dbw = np.minimum(sites["max_dbw"][:, None], sites.get("limit_dbw", np.inf))
    stays = ~changes.kinds_made(instance, rules, plan)[:, OF_POWER:].any(axis=1) & ~fixed_sites(instance)
    over = sites["id"][stays & (plan["erp_dbw"] > cap_dbw + SLACK_DB).any(axis=1)]
    doubt = f"these sites keep a diagram that is above max_dbw or limit_dbw today: {some_of(over)}"
    return (doubt,) if len(over) else ()


def _not_allowed(instance: Instance, rules: Rules, plan: Table) -> dict[str, Array]:
    made, allowed = changes.kinds_made(instance, rules, plan), changes.allowed_kinds(instance, rules)
    place, peak_dbw = changes.places_of_relays(instance), plan["erp_dbw"].max(axis=1)
    is_shaped = plan["erp_dbw"].min(axis=1) < peak_dbw - SLACK_DB
    return {
        "may_change: its delay may not change": (np.abs(plan["added_delay_us"]) > SLACK_US)
        & ~allowed[:, OF_DELAY],
        "may_change: its power may not change": made[:, OF_POWER] & ~allowed[:, OF_POWER],
        "may_change: its diagram may not change": (made[:, OF_DIAGRAM] | made[:, OF_RELAY] & is_shaped)
        & ~allowed[:, OF_DIAGRAM],
        "may_change: it may not be built": made[:, OF_RELAY] & ~allowed[:, OF_RELAY],
        "another relay is built at its place": made[:, OF_RELAY]
        & (np.bincount(place, made[:, OF_RELAY])[place] > 1),
    }


def _of_levels(instance: Instance, rules: Rules, plan: Table) -> dict[str, Array]:
    """Of diagrams whose shapes are given. Today's moves by whole steps, and a new one's peak lies on one."""
    sites, erp_dbw, made = instance.sites, plan["erp_dbw"], changes.kinds_made(instance, rules, plan)
    is_free = new_antennas(instance, rules, plan) & (rules.antenna == "free")
    is_judged = made[:, OF_POWER:].any(axis=1) & ~is_free & (erp_dbw.max(axis=1) > -np.inf)
    down_db = np.where(is_judged, sites["max_dbw"] - erp_dbw.max(axis=1), 0)
    stepped_db = np.where(is_judged & made[:, OF_POWER], changes.shifts_db(instance, erp_dbw), down_db)
    of_steps = {rule: where for rule, where in rules.strays(stepped_db).items() if rule.startswith("step_db")}
    is_over_cap = (erp_dbw > sites.get("limit_dbw", np.inf) + SLACK_DB).any(axis=1)
    return rules.strays(down_db) | of_steps | {"limit_dbw: above the cap": is_judged & is_over_cap}


def _of_antennas(instance: Instance, rules: Rules, plan: Table) -> dict[str, Array]:
    antennas, is_new = checked_antennas(rules, plan, instance.site_count), new_antennas(instance, rules, plan)
    is_named, erp_dbw = has_antenna(antennas), plan["erp_dbw"]
    built_dbw = erp_dbw.max(axis=1, keepdims=True) + shapes_db(rules, antennas)
    differs = ~np.isclose(erp_dbw, built_dbw, rtol=0, atol=2 * SLACK_DB).all(axis=1)
    return {
        "antenna: its diagram is new, and the plan names no antenna for it": is_new & ~is_named,
        "antenna: its diagram is not the one that its antenna gives; undo the edit": is_named & differs,
        **{rule: where & is_named for rule, where in unbuildable(antennas).items()},
    }
