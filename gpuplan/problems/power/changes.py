"""The kinds of change: which a site may have, which a plan makes, and what they cost."""

import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.core.findings import doubt
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.problems.common.levels import SLACK_DB
from gpuplan.problems.common.links import some_of
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.power.rules import COSTS, KINDS, SLACK_US, Rules, baseline, fixed_sites

OF_DELAY, OF_POWER, OF_DIAGRAM, OF_RELAY = range(4)
"""The columns of the arrays [sites, 4] here."""
NAMES_OF_KINDS = (*KINDS, "build")


def are_off_today(instance: Instance) -> Array:
    return np.asarray(np.isneginf(baseline(instance)["erp_dbw"]).all(axis=1))


def allowed_kinds(instance: Instance, rules: Rules) -> Array:
    """A site that is off today may be built if it may change its power or its diagram."""
    allowed = rules.kinds_allowed(instance.sites) & ~fixed_sites(instance)[:, None]
    return np.column_stack(
        [allowed, are_off_today(instance) & (allowed[:, OF_POWER] | allowed[:, OF_DIAGRAM])]
    )


def prices_of(instance: Instance, rules: Rules) -> Array:
    given = np.column_stack(
        [instance.sites.get(name, np.full(instance.site_count, -np.inf)) for name in COSTS]
    )
    return np.where(given >= 0, given, [getattr(rules, name) for name in COSTS])


def has_prices(instance: Instance, rules: Rules) -> bool:
    return bool(prices_of(instance, rules).any())


def shifts_db(instance: Instance, erp_dbw: Array) -> Array:
    """By how much each diagram is today's shifted. NaN if it has another shape, or either is off."""
    today_dbw = baseline(instance)["erp_dbw"]
    with np.errstate(invalid="ignore"):
        shift_db = erp_dbw.max(axis=1) - today_dbw.max(axis=1)
        is_alike = np.isclose(erp_dbw, today_dbw + shift_db[:, None], rtol=0, atol=2 * SLACK_DB).all(axis=1)
    return np.where(is_alike & np.isfinite(shift_db), shift_db, np.nan)


def are_on_steps(rules: Rules, span_db: Array) -> Array:
    return np.asarray(np.abs(span_db - np.round(span_db / rules.step_db) * rules.step_db) <= SLACK_DB)


def kinds_made(instance: Instance, rules: Rules, plan: Table) -> Array:
    """Today's shape counts as a new diagram only where it could not be had as a change of power."""
    erp_dbw, allowed = plan["erp_dbw"], allowed_kinds(instance, rules)
    differs = ~np.isclose(erp_dbw, baseline(instance)["erp_dbw"], rtol=0, atol=SLACK_DB).all(axis=1)
    shift_db, is_built = shifts_db(instance, erp_dbw), differs & are_off_today(instance)
    is_shift = np.where(
        allowed[:, OF_DIAGRAM], allowed[:, OF_POWER] & are_on_steps(rules, shift_db), ~np.isnan(shift_db)
    )
    of_power = differs & (is_shift | np.isneginf(erp_dbw).all(axis=1))
    is_delayed = np.abs(plan["added_delay_us"]) > SLACK_US
    return np.column_stack([is_delayed & ~is_built, of_power, differs & ~of_power & ~is_built, is_built])


def costs_of(instance: Instance, rules: Rules, plan: Table) -> Array:
    return np.asarray(kinds_made(instance, rules, plan) * prices_of(instance, rules))


def is_affordable(cost: Array | float, budget: float | None) -> Array:
    return np.asarray(cost <= (np.inf if budget is None else budget * (1 + TIE)))


def places_of_relays(instance: Instance) -> Array:
    """For each site that is off today, the first such at its place. For any other, itself."""
    first, relays = np.arange(instance.site_count), np.flatnonzero(are_off_today(instance))
    if "x" in instance.sites and len(relays):
        place = instance.sites["x"][relays] + 1j * instance.sites["y"][relays]
        _, leader, number = np.unique(place, return_index=True, return_inverse=True)
        first[relays] = relays[leader[number]]
    return first


def possible_kinds(instance: Instance, rules: Rules) -> Array:
    """Those that a plan could be charged for."""
    possible = allowed_kinds(instance, rules)
    possible[are_off_today(instance), :OF_RELAY] = False
    possible[:, OF_DELAY] &= rules.delay_range_us > 0
    return possible


def refuse_idle_rules(instance: Instance, rules: Rules) -> None:
    """Those under which a search would have nothing to choose."""
    possible = possible_kinds(instance, rules)
    if not possible.any():
        is_stuck = allowed_kinds(instance, rules)[:, OF_DELAY].any() and not rules.delay_range_us
        cure = "set delay_range_us" if is_stuck else "allow some site a change"
        raise InputError(f"rules.may_change: nothing can change; {cure}")
    prices = np.where(possible, prices_of(instance, rules), np.inf)
    for name in ("budget", "target_percent"):
        if getattr(rules, name) is not None and not prices[possible].any():
            raise InputError(
                f"rules.{name}: no change costs anything; give {', '.join(COSTS[:-1])} or {COSTS[-1]}"
            )
    if (rules.budget, rules.target_percent) != (None, None) and len(
        free := np.flatnonzero(prices[:, OF_RELAY] == 0)
    ):
        doubt(f"relays without a build_cost are built for nothing: {some_of(instance.sites['id'][free])}")
    site, kind = np.unravel_index(prices.argmin(), prices.shape)
    if not is_affordable(prices[site, kind], rules.budget):
        raise InputError(
            f"rules.budget: {rules.budget:,.10g} buys nothing, since the cheapest change is the "
            f"{COSTS[kind]} of site {instance.sites['id'][site]}, at {prices[site, kind]:,.10g}; raise it"
        )
