"""The rules that a plan of `sectors` breaks."""

import numpy as np

from gpuplan.core.instance import Array, Instance, Table
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.sectors import cells
from gpuplan.problems.sectors.cells import SLACK_DEG
from gpuplan.problems.sectors.masts import Candidates
from gpuplan.problems.sectors.rules import (
    Rules,
    as_listed,
    differences,
    free_settings,
    least_tilts_deg,
    most_tilts_deg,
    wrapped_deg,
)


def of_cells(instance: Instance, rules: Rules, plan: Table, changed: Array) -> list[str]:
    """Where changes count, a sector that has none may stay off the steps. So may one that is off."""
    sites, is_new, is_on = instance.sites, cells.is_candidate(instance.sites), plan["erp_dbw"] > -np.inf
    changes = np.column_stack(list(differences(plan, as_listed(instance)).values()))
    changes[is_new & ~is_on] = False
    is_bound = np.where((is_on & (changed | is_new | (not rules.counts_changes)))[:, None], True, changes)
    if rules.climb_cost:  # nobody climbs only to bring a tilt onto a step
        is_bound &= changes | ~cells.needs_climb(sites)
    of_azimuth = {rule: at & ~is_new for rule, at in _of_azimuth(sites, rules, plan["azimuth_deg"]).items()}
    of_power = rules.strays(np.where(is_on, sites["max_dbw"] - plan["erp_dbw"], 0))
    of_power["may_switch_off: it is off, and no cell may be"] = ~(is_on | is_new | rules.may_switch_off)
    broken, free = (
        {"fixed: differs from today": sites["fixed"] & changes.any(axis=1)},
        free_settings(sites, rules),
    )
    for at, own in enumerate((of_azimuth, _of_tilt(sites, rules, plan["tilt_deg"]), of_power)):
        broken[f"may_change: its {cells.KINDS[at]} must stay"] = (
            changes[:, at] & ~free[:, at] & ~sites["fixed"]
        )
        broken |= {rule: breaks & is_bound[:, at] & free[:, at] for rule, breaks in own.items()}
    apart_deg = wrapped_deg(plan["azimuth_deg"] - plan["azimuth_deg"][cells.first_behind_antenna(sites)])
    broken["antenna_id: points elsewhere than its antenna"] = np.abs(apart_deg) > 2 * SLACK_DEG
    return [f"sector {name}: {rule}" for rule, at in broken.items() for name in sites["id"][at]]


def _is_off_step(angle_deg: Array, step_deg: float) -> Array:
    return np.asarray(np.abs(angle_deg - np.round(angle_deg / step_deg) * step_deg) > SLACK_DEG)


def _of_azimuth(sites: Table, rules: Rules, azimuth_deg: Array) -> Table:
    turn_deg = wrapped_deg(azimuth_deg - sites["azimuth_deg"])
    range_deg, step_deg = rules.azimuth_range_deg, rules.azimuth_step_deg
    return {
        f"azimuth_range_deg: over {range_deg:g} degrees from today's": np.abs(turn_deg)
        > range_deg + SLACK_DEG,
        f"azimuth_step_deg: not on a step of {step_deg:g} degrees from today's": _is_off_step(
            turn_deg, step_deg
        ),
    }


def _of_tilt(sites: Table, rules: Rules, tilt_deg: Array) -> Table:
    is_under = tilt_deg < rules.min_tilt_deg - SLACK_DEG
    is_under_own = tilt_deg < least_tilts_deg(sites, rules) - SLACK_DEG
    is_off_step = _is_off_step(tilt_deg - rules.min_tilt_deg, rules.tilt_step_deg)
    return {
        f"min_tilt_deg: under {rules.min_tilt_deg:g} degrees": is_under,
        "min_electrical_tilt_deg: too little for its mechanical tilt": is_under_own & ~is_under,
        "max_electrical_tilt_deg: too much for its antenna": tilt_deg > most_tilts_deg(sites) + SLACK_DEG,
        f"max_tilt_deg: over {rules.max_tilt_deg:g} degrees": tilt_deg > rules.max_tilt_deg + SLACK_DEG,
        f"tilt_step_deg: not on a step of {rules.tilt_step_deg:g} degrees": is_off_step,
    }


def of_new_masts(sites: Table, rules: Rules, candidates: Candidates, cells_on: Array) -> list[str]:
    is_built, ids = cells_on > 0, sites["id"][candidates.first_cell]
    is_partial = is_built & (cells_on < candidates.cells_on(sites["max_dbw"]))
    broken = [f"sector {name}: candidate: its mast is built only in part" for name in ids[is_partial]]
    is_second = np.diff(candidates.place[is_built], prepend=-1) == 0
    broken += [
        f"sector {name}: variant: another one is built at its place" for name in ids[is_built][is_second]
    ]
    if rules.most_new_sites is not None and (count := is_built.sum()) > rules.most_new_sites:
        broken.append(f"most_new_sites: {count} masts are built, and {rules.most_new_sites} may be")
    if rules.budget is not None and (cost := candidates.cost[is_built].sum()) > rules.budget * (1 + TIE):
        broken.append(f"budget: the new masts cost {cost:g}, and may cost {rules.budget:g}")
    return broken
