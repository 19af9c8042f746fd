"""What `verify` asks of `power`."""

from collections.abc import Sequence

import numpy as np

from gpuplan.backend.device import Device
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.problems.power.rules import Rules, checked_plan
from gpuplan.problems.power.scoring.monte_carlo import MonteCarlo
from gpuplan.problems.power.scoring.windows import best_windows
from gpuplan.problems.problem import Verifiable


def _covered(instance: Instance, rules: Rules, plans: Sequence[Table], device: Device) -> Array:
    plans = [checked_plan(instance, plan) for plan in plans]
    if rules.sigma_db:
        return MonteCarlo(instance, rules, device).covered(plans, np.arange(instance.point_count))
    return np.array([best_windows(instance, rules, plan)["covered"] for plan in plans])


def _free_settings(sites: Table, rules: Rules) -> int:
    return rules.changeable(sites) * (rules.directions + (rules.delay_range_us > 0))


VERIFIABLE = Verifiable(_covered, lambda instance: np.arange(instance.site_count), _free_settings)
