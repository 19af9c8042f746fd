"""`sectors` under errors: what `verify` asks of it, and its expected coverage."""

from collections.abc import Sequence

import numpy as np

from gpuplan.backend.device import Device
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.result import Score
from gpuplan.problems.common.errors import with_expected_percent
from gpuplan.problems.problem import Verifiable
from gpuplan.problems.sectors.rules import COUPLED, Rules, checked_settings
from gpuplan.problems.sectors.score import reception
from gpuplan.problems.sectors.score import score as plain_score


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


def masts_of(instance: Instance) -> Array:
    """Sectors at one place. If they have none, those that see the same points at the same bearings."""
    sites, links = instance.sites, instance.links
    if "x" in sites:
        marks = [sites["x"], sites["y"]]
    else:
        whole = (np.rint(100 * links["bearing_deg"]), links["point"])
        marks = [np.bincount(links["site"], values, instance.site_count) for values in whole]
    return np.unique(np.column_stack(marks), axis=0, return_inverse=True)[1].ravel()


def _free_settings(sites: Table, rules: Rules) -> int:
    return rules.changeable(sites) * sum(
        choices > 1 for choices in (2 * rules.turns + 1, rules.tilts, rules.levels)
    )


VERIFIABLE = Verifiable(_covered, masts_of, _free_settings, _settled)
