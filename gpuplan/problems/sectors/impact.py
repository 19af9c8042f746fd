"""What a plan means in practice: who gains and loses, and the changes in order."""

from functools import partial
from itertools import compress

import numpy as np

from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.result import Impact, Score
from gpuplan.problems.common.changes import Order, best_first
from gpuplan.problems.common.errors import stand_in_for_the_mean
from gpuplan.problems.sectors.cells import KINDS, idle_kw, is_candidate
from gpuplan.problems.sectors.masts import candidates_of, masts_of, places_of
from gpuplan.problems.sectors.model import Model
from gpuplan.problems.sectors.rescoring import pricer_of
from gpuplan.problems.sectors.rules import (
    SETTINGS,
    Rules,
    changes_of,
    checked_settings,
    counted_changes,
    wrapped_deg,
)


def impact(instance: Instance, rules: Rules, plan: Table, after: Score, before: Score) -> Impact:
    weight, now, then = instance.points["weight"], after.points["covered"], before.points["covered"]
    changed = np.flatnonzero(counted_changes(instance.sites, changes_of(instance, plan)))
    figures = {
        "people_gained": float(weight[now > then].sum()),
        "people_lost": float(weight[now < then].sum()),
    }
    tables = (
        {"changes": _changes(instance, rules, checked_settings(instance, plan), changed)}
        if rules.counts_changes
        else {}
    )
    if "new_sites" in after.figures:
        tables["new_sites"] = _new_sites(instance, plan, after.sites["served"])
    if "kw" in after.figures:
        is_asleep = np.isinf(plan["erp_dbw"]) & ~is_candidate(instance.sites)
        figures["kw_saved"] = float(idle_kw(instance.sites)[is_asleep].sum())
    if "area" in instance.points:
        tables["areas"] = _by_area(instance.points, after.points, before.points)
    of_today = {f"baseline_{name}": before.sites[name] for name in ("served", "load") if name in before.sites}
    return Impact({**figures, "changes": len(changed)}, of_today, tables)


def _new_sites(instance: Instance, plan: Table, served: Array) -> Table:
    """A mast goes by its first cell."""
    sites, candidates = instance.sites, candidates_of(instance)
    built = np.flatnonzero(candidates.cells_on(plan["erp_dbw"]))
    cell = candidates.first_cell[built]
    return {
        "site": sites["id"][cell],
        **places_of(instance, cell),
        **({"mast_m": sites["mast_m"][cell]} if "mast_m" in sites else {}),
        "cost": candidates.cost[built],
        "served": np.bincount(candidates.of_cell + 1, served)[built + 1],
    }


def _changes(instance: Instance, rules: Rules, plan: Table, changed: Array) -> Table:
    if rules.errors_in_force and not rules.has_traffic:
        drawn = stand_in_for_the_mean(instance, rules, masts_of(instance))
        sectors, expected_gains = _in_order(drawn, rules, plan, partial(best_first, changed))
        _, gains = _in_order(instance, rules, plan, lambda _: sectors.tolist())
        expected = {"expected_gain": expected_gains}
    else:
        (sectors, gains), expected = _in_order(instance, rules, plan, partial(best_first, changed)), {}
    differs = changes_of(instance, plan)
    return {
        "site": instance.sites["id"][sectors],
        "kind": np.array([", ".join(compress(KINDS, differs[sector])) for sector in sectors], str),
        "turn_deg": wrapped_deg(plan["azimuth_deg"] - instance.sites["azimuth_deg"])[sectors].round(9),
        **{name: plan[name][sectors] for name in SETTINGS},
        "gain": gains,
        "total_gain": np.cumsum(gains),
        **expected,
        **({"antenna_id": instance.sites["antenna_id"][sectors]} if "antenna_id" in instance.sites else {}),
    }


def _in_order(instance: Instance, rules: Rules, plan: Table, ordered: Order) -> tuple[Array, Array]:
    """The sectors, and what each gains in its turn, once any new masts stand."""
    model = Model(instance, rules)
    settings, order, gains = model.settings_of(plan), [], []
    pricer = pricer_of(model, np.where(model.is_candidate[:, None], settings, model.today))

    def gain_of(sector: int) -> float:
        return float(pricer.gains(sector, settings[sector, None])[0])

    for sector in ordered(gain_of):
        order.append(sector)
        gains.append(gain_of(sector))
        pricer.move(sector, settings[sector], gains[-1])
    return np.array(order, int), np.array(gains, float)


def _by_area(points: Table, after: Table, before: Table) -> Table:
    names, area = np.unique(points["area"], return_inverse=True)
    weight = points["weight"]
    sums = {
        "people": weight,
        "baseline_covered": weight * before["covered"],
        "covered": weight * after["covered"],
    }
    if "carried_mbps" in after:
        sums |= {"demand_mbps": after["demand_mbps"], "baseline_carried_mbps": before["carried_mbps"]}
        sums |= {"carried_mbps": after["carried_mbps"]}
    return {"area": names} | {name: np.bincount(area, values) for name, values in sums.items()}
