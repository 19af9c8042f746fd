"""What the money buys: the purchases by their gain for it, and the verified coverage as they are made."""

import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gpuplan.core.errors import Interrupted
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.result import Impact
from gpuplan.problems.common.changes import best_first
from gpuplan.problems.common.errors import stand_in_for_the_mean
from gpuplan.problems.power.changes import NAMES_OF_KINDS, OF_DELAY, OF_RELAY, kinds_made, prices_of
from gpuplan.problems.power.rules import Rules, baseline
from gpuplan.problems.power.scoring.incremental import IncrementalScorer

_MOST_COMPARED = 120  # purchases; a longer list goes by what each gains alone
_STEPS = 6  # of money, at which the coverage is verified


class Purchases(NamedTuple):
    site: Array
    kind: Array
    cost: Array

    def at(self, rows: Array | slice) -> "Purchases":
        return Purchases(*(column[rows] for column in self))


def purchases_of(instance: Instance, rules: Rules, plan: Table) -> Purchases:
    site, kind = np.nonzero(kinds_made(instance, rules, plan))
    return Purchases(site, kind, prices_of(instance, rules)[site, kind])


def costs_by_kind(purchases: Purchases) -> Table:
    return {
        "kind": np.array(NAMES_OF_KINDS),
        "sites": np.bincount(purchases.kind, minlength=len(NAMES_OF_KINDS)),
        "cost": np.bincount(purchases.kind, purchases.cost, len(NAMES_OF_KINDS)).astype(float),
    }


def with_purchases(before: Table, plan: Table, purchases: Purchases) -> Table:
    """`before`, with these parts of the plan."""
    erp_dbw, added_us = before["erp_dbw"].copy(), before["added_delay_us"].copy()
    sends, waits = (
        purchases.site[purchases.kind != OF_DELAY],
        purchases.site[np.isin(purchases.kind, (OF_DELAY, OF_RELAY))],
    )
    erp_dbw[sends], added_us[waits] = plan["erp_dbw"][sends], plan["added_delay_us"][waits]
    return {"erp_dbw": erp_dbw, "added_delay_us": added_us}


def by_gain_for_money(instance: Instance, rules: Rules, plan: Table, stop: threading.Event) -> Purchases:
    """Those that cost nothing come first. With errors, it is the mean gain that counts."""
    purchases = purchases_of(instance, rules, plan)
    free, paid = np.flatnonzero(purchases.cost == 0), np.flatnonzero(purchases.cost > 0)
    if rules.errors_in_force:
        instance = stand_in_for_the_mean(instance, rules, np.arange(instance.site_count))
    scorer = IncrementalScorer(
        instance, rules, start=with_purchases(baseline(instance), plan, purchases.at(free))
    )

    def change(row: int) -> tuple[int, Array, float]:
        if stop.is_set():
            raise Interrupted
        site, after = (
            int(purchases.site[row]),
            with_purchases(scorer.plan, plan, purchases.at(np.array([row]))),
        )
        return site, after["erp_dbw"][site], after["added_delay_us"][site]

    def gain_for_money(row: int) -> float:
        return float(scorer.gain(instance.points["weight"], *change(row)) / purchases.cost[row])

    if len(paid) > _MOST_COMPARED:
        return purchases.at(np.append(free, sorted(paid.tolist(), key=gain_for_money, reverse=True)))
    order = free.tolist()
    for row in best_first(paid, gain_for_money):
        scorer.carry_out(*change(row))
        order.append(row)
    return purchases.at(np.array(order, np.int64))


def spending(
    instance: Instance,
    rules: Rules,
    plan: Table,
    covered: Callable[[Sequence[Table]], Array],
    stop: threading.Event,
) -> Impact:
    """`covered` judges plans on places that had no say in the order."""
    purchases = by_gain_for_money(instance, rules, plan, stop)
    total = purchases.cost.cumsum()
    # The steps are shorter at first, where the money buys most.
    steps = total[-1] * (np.arange(_STEPS + 1) / _STEPS) ** 2
    counts = np.unique([0, *np.searchsorted(total, steps, "right")])
    made = [purchases.at(slice(count)) for count in counts]
    costs = np.array([costs_by_kind(one)["cost"] for one in made])
    percent = 100 * covered([with_purchases(baseline(instance), plan, one) for one in made]).mean(axis=1)
    in_order = {
        "site": instance.sites["id"][purchases.site],
        "kind": np.array(NAMES_OF_KINDS)[purchases.kind],
        "cost": purchases.cost,
        "total_cost": total,
    }
    of_kinds = {f"{kind}_cost": cost for kind, cost in zip(NAMES_OF_KINDS, costs.T, strict=True)}
    verified = {"purchases": counts, **of_kinds, "total_cost": costs.sum(axis=1), "verified_percent": percent}
    return Impact({}, {}, {"purchases": in_order, "spending": verified})
