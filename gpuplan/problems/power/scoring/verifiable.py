"""`power` under errors: what `verify` asks of it, and its expected coverage."""

from collections.abc import Sequence

import numpy as np

from gpuplan.backend.device import Device
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.result import Score
from gpuplan.problems.common.errors import with_expected_percent
from gpuplan.problems.power.rules import Rules, checked_plan
from gpuplan.problems.power.scoring.monte_carlo import MonteCarlo, score_with_second_opinion
from gpuplan.problems.power.scoring.windows import best_windows
from gpuplan.problems.problem import Verifiable


def score(instance: Instance, rules: Rules, plan: Table) -> Score:
    found = score_with_second_opinion(instance, rules, plan)
    if not rules.errors_in_force:
        return found
    plan = checked_plan(instance, plan)
    return with_expected_percent(
        found, instance, rules, masts_of(instance), lambda drawn: best_windows(drawn, rules, plan)["covered"]
    )


def masts_of(instance: Instance) -> Array:
    return np.arange(instance.site_count)


def _covered(instance: Instance, rules: Rules, plans: Sequence[Table], device: Device) -> Array:
    plans = [checked_plan(instance, plan) for plan in plans]
    if rules.sigma_db:
        return MonteCarlo(instance, rules, device).covered(plans, np.arange(instance.point_count))
    return np.array([best_windows(instance, rules, plan)["covered"] for plan in plans])


def _free_settings(sites: Table, rules: Rules) -> int:
    return rules.changeable(sites) * (rules.directions + (rules.delay_range_us > 0))


VERIFIABLE = Verifiable(_covered, masts_of, _free_settings)
