"""`sectors` under errors: what `verify` asks of it, and its expected coverage."""

import threading
from collections.abc import Sequence

import numpy as np

from gpuplan.backend.device import Device
from gpuplan.config import Verify
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.result import Impact, Score
from gpuplan.problems.common.errors import with_expected_percent
from gpuplan.problems.problem import FurtherTest, Verifiable
from gpuplan.problems.sectors.masts import masts_of
from gpuplan.problems.sectors.rules import COUPLED, Rules, baseline, changes_of, checked_settings
from gpuplan.problems.sectors.score import reception
from gpuplan.problems.sectors.score import score as plain_score
from gpuplan.problems.sectors.work_order import work_order

_MOST_ORDERED, _MOST_ORDERED_UNDER_TRAFFIC = 500, 150


def score(instance: Instance, rules: Rules, plan: Table) -> Score:
    found = plain_score(instance, rules, plan)
    if not rules.errors_in_force:
        return found
    plan = checked_settings(instance, plan) | _held_load(rules, found.sites)
    return with_expected_percent(
        found, instance, rules, masts_of(instance), lambda drawn: reception(drawn, rules, plan)["covered"]
    )


def _covered(instance: Instance, rules: Rules, plans: Sequence[Table], device: Device) -> Array:
    return np.array(
        [
            reception(instance, rules, checked_settings(instance, plan) | _held_load(rules, plan))["covered"]
            for plan in plans
        ]
    )


def _held_load(rules: Rules, sites: Table) -> Table:
    return {"load": sites["load"]} if rules.load == COUPLED and "load" in sites else {}


def _settled(instance: Instance, rules: Rules, plan: Table) -> Table:
    return plan | plain_score(instance, rules, plan).sites if rules.load == COUPLED else plan


def _free_settings(sites: Table, rules: Rules) -> int:
    return rules.changeable(sites) * sum(
        choices > 1 for choices in (2 * rules.turns + 1, rules.tilts, rules.levels)
    )


def _further_test(instance: Instance, rules: Rules, plan: Table, options: Verify) -> FurtherTest | None:
    """The traffic and the work order."""
    most = _MOST_ORDERED_UNDER_TRAFFIC if rules.has_traffic else _MOST_ORDERED
    is_short = np.count_nonzero(changes_of(instance, plan).any(axis=1)) <= most
    is_ordered = is_short if options.work_order is None else options.work_order

    def test(places: Instance, stop: threading.Event) -> Impact:
        found = work_order(instance, rules, plan, places, stop) if is_ordered else Impact({}, {}, {})
        for prefix, one in (("", plan), ("baseline_", baseline(instance))) if rules.has_traffic else ():
            found.figures[f"{prefix}verified_carried_mbps"] = plain_score(places, rules, one).figures[
                "carried_mbps"
            ]
        return found

    return test if is_ordered or rules.has_traffic else None


VERIFIABLE = Verifiable(_covered, masts_of, _free_settings, _settled, _further_test)
