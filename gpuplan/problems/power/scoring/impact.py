"""What a plan means in practice: who gains and loses, the changes in order, and the limits."""

from functools import partial

import numpy as np

from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.result import K_LNM, MEDIANS, MONTE_CARLO, Impact, Score
from gpuplan.problems.common.changes import Order, best_first
from gpuplan.problems.common.chief_signals import CHIEF_SITES
from gpuplan.problems.common.errors import stand_in_for_the_mean
from gpuplan.problems.common.levels import SLACK_DB, ratio
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.power.antennas import checked_antennas, has_antenna
from gpuplan.problems.power.changes import has_prices
from gpuplan.problems.power.rules import Rules, baseline, checked_plan, kilowatts, protected_points
from gpuplan.problems.power.scoring.incremental import IncrementalScorer
from gpuplan.problems.power.scoring.monte_carlo import disagrees
from gpuplan.problems.power.scoring.overspill import Overspill
from gpuplan.problems.power.scoring.protection import Exposure
from gpuplan.problems.power.scoring.purchases import costs_by_kind, purchases_of
from gpuplan.problems.power.scoring.verifiable import masts_of
from gpuplan.propagation.pairs import rows_of


def impact(instance: Instance, rules: Rules, plan: Table, after: Score, before: Score) -> Impact:
    plan, points = checked_plan(instance, plan), instance.points
    by_monte_carlo = disagrees(before) or disagrees(after)
    column = "monte_carlo_covered" if by_monte_carlo else "covered"
    method = MONTE_CARLO if by_monte_carlo else K_LNM if rules.sigma_db else MEDIANS
    audience = _audience(points["weight"], before.points[column], after.points[column])
    figures = {f"people_{name}": float(audience[name].sum()) for name in ("gained", "lost", "kept")}
    figures |= {"kw": float(after.sites["kw"].sum()), "baseline_kw": float(before.sites["kw"].sum())}
    if rules.sigma_db:
        figures["people_by_monte_carlo"] = int(by_monte_carlo)
    figures["changes"] = int(after.sites["changed"].sum())
    tables = {
        name: _by(points[by], by, audience)
        for name, by in (("areas", "area"), ("networks", "network"))
        if by in points
    }
    if rules.counts_changes:
        drawn_today = before.points[column] if by_monte_carlo else None
        changed = np.flatnonzero(after.sites["changed"])
        tables["changes"] = _changes(instance, rules, plan, changed, drawn_today, after.points[column])
    for table in tables.values():
        table["method"] = np.full(len(table["coverage_percent"]), method)
    if len(protected_points(instance)):
        tables["protected"] = _protected(instance, plan["erp_dbw"])
        figures["least_margin_db"] = float(tables["protected"]["margin_db"].min())
    if has_prices(instance, rules):
        tables["costs"] = costs_by_kind(purchases_of(instance, rules, plan))
    if rules.antenna != "free":
        tables["antennas"] = _makers_sheets(instance, rules, plan)
    if rules.overspill_percent is not None:
        tables["overspill"] = _overspill(instance, rules, plan)
        figures["overspill_percent"] = float(tables["overspill"]["overspill_percent"].max(initial=0))
    return Impact(figures, {"baseline_kw": before.sites["kw"]}, tables)


def _audience(weight: Array, before: Array, after: Array) -> Table:
    kinds = {"people": True, "gained": after & ~before, "lost": before & ~after, "kept": before & after}
    return {name: weight * counts for name, counts in kinds.items()}


def _by(names: Array, heading: str, audience: Table) -> Table:
    known, group = np.unique(names, return_inverse=True)
    sums = {name: np.bincount(group, people) for name, people in audience.items()}
    has_people = sums["people"] > 0
    table = {name: values[has_people] for name, values in {heading: known, **sums}.items()}
    table["baseline_percent"] = 100 * (table["kept"] + table["lost"]) / table["people"]
    table["coverage_percent"] = 100 * (table["kept"] + table["gained"]) / table["people"]
    return table


def _changes(
    instance: Instance, rules: Rules, plan: Table, changed: Array, drawn_today: Array | None, at_last: Array
) -> Table:
    """`drawn_today` and `at_last` say which points are covered: the first by Monte Carlo, if that is to
    count.
    """
    weight, order = instance.points["weight"], partial(best_first, changed)
    exposure, scorer, expected = Exposure(instance), IncrementalScorer(instance, rules, drawn_today), {}
    if rules.errors_in_force:
        drawn = stand_in_for_the_mean(instance, rules, masts_of(instance))
        sites, totals = _in_order(drawn, IncrementalScorer(drawn, rules), exposure, plan, order)
        expected["expected_gain"] = np.diff(totals)
        _, totals = _in_order(instance, scorer, exposure, plan, lambda _: sites.tolist())
    else:
        sites, totals = _in_order(instance, scorer, exposure, plan, order)
    totals[-1] = weight[at_last].sum()  # the scorer's Monte Carlo passes over the least moves
    today_dbw, erp_dbw = baseline(instance)["erp_dbw"], plan["erp_dbw"]
    return {
        "site": instance.sites["id"][sites],
        "kind": np.array([kind_of_change(today_dbw[site], erp_dbw[site]) for site in sites], str),
        "added_delay_us": plan["added_delay_us"][sites],
        "added_kw": kilowatts(erp_dbw[sites]) - kilowatts(today_dbw[sites]),
        "gain": np.diff(totals),
        "total_gain": totals[1:] - totals[0],
        "coverage_percent": 100 * totals[1:] / weight.sum(),
        **expected,
    }


def _in_order(
    instance: Instance, scorer: IncrementalScorer, exposure: Exposure, plan: Table, ordered: Order
) -> tuple[Array, Array]:
    """The sites, and the weight that is covered today and after each.

    A change that would break a limit on the way waits for those that make room for it.
    """
    weight, erp_dbw, added_us = instance.points["weight"], plan["erp_dbw"], plan["added_delay_us"]
    today_w = exposure.received_w(baseline(instance)["erp_dbw"])
    more_w = exposure.received_w(erp_dbw) - today_w
    room_w = ratio(exposure.limit_dbw) * (1 + TIE) - today_w.sum(axis=1)

    def gain_of(site: int) -> float:
        gain = scorer.gain(weight, site, erp_dbw[site], added_us[site])
        must_wait = (more_w[:, site] > np.maximum(room_w, 0)).any()
        return gain - 3 * float(weight.sum()) if must_wait else gain

    order, covered = [], [weight[scorer.covered].sum()]
    for site in ordered(gain_of):
        scorer.carry_out(site, erp_dbw[site], added_us[site])
        room_w -= more_w[:, site]
        order.append(site)
        covered.append(weight[scorer.covered].sum())
    return np.array(order, np.int64), np.array(covered)


def kind_of_change(today_dbw: Array, erp_dbw: Array) -> str:
    """The dearest part of a change."""
    if np.isclose(erp_dbw, today_dbw, rtol=0, atol=SLACK_DB).all():
        return "delay"
    if np.isneginf(erp_dbw).all():
        return "switch off"
    if not np.isfinite([today_dbw, erp_dbw]).all() or np.ptp(erp_dbw - today_dbw) > 2 * SLACK_DB:
        return "new diagram"
    return "power down" if erp_dbw[0] < today_dbw[0] else "power up"


def _makers_sheets(instance: Instance, rules: Rules, plan: Table) -> Table:
    """A row for each new antenna, or for each of its faces."""
    antennas = checked_antennas(rules, plan, instance.site_count)
    site, faces = np.flatnonzero(has_antenna(antennas)), 1
    own = rows_of(antennas, site)
    if rules.antenna == "panels":
        faces = rules.faces
        own = {
            "face": np.tile(np.arange(1, faces + 1), len(site)),
            "bearing_deg": (own["rotation_deg"][:, None] + np.arange(faces) * (360 / faces)).ravel() % 360,
            "share_twelfths": own["share_twelfths"].ravel(),
            "phase_deg": own["phase_deg"].ravel(),
        }
    site = site.repeat(faces)
    peak_dbw = plan["erp_dbw"][site].max(axis=1)
    transmitter_kw = kilowatts(plan["erp_dbw"][site] - rules.vertical_gain_db)
    with np.errstate(divide="ignore", invalid="ignore"):  # a user's plan may name one for a site that is off
        gain_dbd = peak_dbw - 10 * np.log10(1000 * transmitter_kw)
    of_site = {"peak_erp_dbw": peak_dbw, "peak_gain_dbd": gain_dbd, "transmitter_kw": transmitter_kw}
    return {"site": instance.sites["id"][site], **own, **of_site}


def _overspill(instance: Instance, rules: Rules, plan: Table) -> Table:
    overspill = Overspill(instance, rules)
    served, today = overspill.served(plan), overspill.served(baseline(instance))
    return {
        "network": overspill.networks,
        "people_inside": overspill.inside,
        "served_outside": served,
        "baseline_overspill_percent": 100 * today / overspill.inside,
        "overspill_percent": 100 * served / overspill.inside,
    }


def _protected(instance: Instance, erp_dbw: Array) -> Table:
    """The tightest first. Levels are fields where the points say how to convert them."""
    exposure, points = Exposure(instance), instance.points
    received_w, margin_db = exposure.received_w(erp_dbw), exposure.margins_db(erp_dbw)
    unit, offset_db = (
        ("dbuv_m", points["field_offset_db"][exposure.point]) if "field_offset_db" in points else ("dbw", 0)
    )
    table = {
        "point": points["id"][exposure.point],
        f"limit_{unit}": exposure.limit_dbw + offset_db,
        f"baseline_{unit}": exposure.total_dbw(baseline(instance)["erp_dbw"]) + offset_db,
        f"planned_{unit}": exposure.total_dbw(erp_dbw) + offset_db,
        "margin_db": margin_db,
    }
    total_w = np.maximum(received_w.sum(axis=1), np.finfo(float).tiny)
    for rank, site in enumerate(np.argsort(-received_w, axis=1, kind="stable").T[:CHIEF_SITES], 1):
        own_w = received_w[np.arange(len(site)), site]
        table[f"site_{rank}"] = np.where(own_w > 0, instance.sites["id"][site], "")
        table[f"share_{rank}_percent"] = 100 * own_w / total_w
    return {name: values[np.argsort(margin_db, kind="stable")] for name, values in table.items()}
