"""`power` under errors: what `verify` asks of it, and its expected coverage."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gpuplan.backend.device import CpuDevice, Device
from gpuplan.config import Verify
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.result import Score
from gpuplan.problems.common.errors import with_expected_percent
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.power.changes import costs_of
from gpuplan.problems.power.rules import Rules, checked_plan
from gpuplan.problems.power.scoring.monte_carlo import MonteCarlo, score_with_second_opinion
from gpuplan.problems.power.scoring.purchases import spending
from gpuplan.problems.power.scoring.windows import best_windows
from gpuplan.problems.problem import FurtherTest, Verifiable


def score(instance: Instance, rules: Rules, plan: Table) -> Score:
    found, plan = score_with_second_opinion(instance, rules, plan), checked_plan(instance, plan)
    if rules.errors_in_force:
        found = with_expected_percent(
            found,
            instance,
            rules,
            masts_of(instance),
            lambda drawn: best_windows(drawn, rules, plan)["covered"],
        )
    percent = found.figures.get("expected_percent", found.coverage_percent or 0)
    if rules.target_percent is None or percent >= rules.target_percent * (1 - TIE):
        return found
    measure = "an expected coverage" if rules.errors_in_force else "a coverage"
    missed = (
        f"target_percent: {rules.target_percent:g} is not reached; this plan has {measure} of {percent:.2f} %"
    )
    return replace(found, violations=(missed, *found.violations))


def masts_of(instance: Instance) -> Array:
    return np.arange(instance.site_count)


def _covered(instance: Instance, rules: Rules, plans: Sequence[Table], device: Device) -> Array:
    plans = [checked_plan(instance, plan) for plan in plans]
    if rules.sigma_db:
        return MonteCarlo(instance, rules, device).covered(plans, np.arange(instance.point_count))
    return np.array([best_windows(instance, rules, plan)["covered"] for plan in plans])


def _free_settings(sites: Table, rules: Rules) -> int:
    of_antenna = {"free": rules.directions, "catalogue": 3, "panels": 2 * rules.faces}[rules.antenna]
    delay, power, diagram = rules.kinds_allowed(sites).T
    of_site = np.where(diagram, of_antenna, power) + delay * (rules.delay_range_us > 0)
    return round(rules.changeable(sites) * float(of_site.mean()))


def _test_of_spending(instance: Instance, rules: Rules, plan: Table, options: Verify) -> FurtherTest | None:
    plan = checked_plan(instance, plan)
    if not costs_of(instance, rules, plan).any():
        return None
    return lambda places, stop: spending(
        instance, rules, plan, partial(_covered, places, rules, device=CpuDevice()), stop
    )


VERIFIABLE = Verifiable(_covered, masts_of, _free_settings, further_test=_test_of_spending)
