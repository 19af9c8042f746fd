"""A plan as jobs for a crew or a remote operator, the best first, each verified in its turn."""

import threading
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from gpuplan.core.errors import Interrupted
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.result import Impact
from gpuplan.problems.common.changes import best_first
from gpuplan.problems.common.errors import stand_in_for_the_mean
from gpuplan.problems.common.levels import SLACK_DB
from gpuplan.problems.sectors.cells import KINDS, idle_kw
from gpuplan.problems.sectors.masts import masts_of, places_of
from gpuplan.problems.sectors.model import AZIMUTH, OFF, POWER, TILT, Model
from gpuplan.problems.sectors.pricing import Pricer
from gpuplan.problems.sectors.rescoring import Rescorer, pricer_of
from gpuplan.problems.sectors.rules import Rules

REMOTE, CLIMB, BUILD = "remote", "climb", "build"

_NO_GAIN = 1e-9  # of the worth: any less may be rounding
_TURNS = 2  # that a job gets, since it may pay only once a later one is done


class Job(NamedTuple):
    """One remote change of a cell, all that one climb does, or one new mast."""

    work: str
    cells: Array
    saved_kw: float
    cost: float  # in the unit of the objective
    is_required: bool


def work_order(
    instance: Instance, rules: Rules, plan: Table, places: Instance, stop: threading.Event
) -> Impact:
    """The order is settled on the instance, so that `places` can only strike jobs out or put them off."""
    planned = (
        stand_in_for_the_mean(instance, rules, masts_of(instance)) if rules.errors_in_force else instance
    )
    model = Model(planned, rules)
    whole = model.settings_of(plan)
    settings = _without_idle_changes(model, whole, stop)
    jobs = _Crew(pricer_of(model, model.today), settings, stop).in_order(_jobs(model, settings))
    crew = _Crew(pricer_of(Model(places, rules), model.today), settings, stop)
    done = crew.that_pay(jobs)
    left_out = (crew.pricer.settings != whole) & (whole != model.today)
    figures: dict[str, float] = {"jobs": len(done), "settings_left_out": int(left_out.sum())}
    return Impact(figures, {}, {"work_order": _table(model, settings, done)})


def _is_too_loud(model: Model) -> Array:
    """Today. No gain decides whether a cell comes down to its highest power."""
    return np.asarray(model.today[:, POWER] > model.instance.sites["max_dbw"] + SLACK_DB)


def _without_idle_changes(model: Model, settings: Array, stop: threading.Event) -> Array:
    """Each setting goes back to today's if the whole plan loses nothing by that."""
    pricer = pricer_of(model, settings)
    differs = (settings != model.today) & ~model.is_candidate[:, None]
    differs[(settings[:, POWER] == OFF) | _is_too_loud(model), POWER] = False
    for cell, parameter in np.argwhere(differs).tolist():
        if stop.is_set():
            raise Interrupted
        undone = pricer.settings[cell].copy()
        undone[parameter] = model.today[cell, parameter]
        if (gain := float(pricer.gains(cell, undone[None])[0])) >= -_NO_GAIN * pricer.worth:
            pricer.move(cell, undone, gain)
    return pricer.settings


def _saved_kw(model: Model, settings: Array) -> Array:
    was_on, is_on = model.today[:, POWER] > OFF, settings[:, POWER] > OFF
    return np.asarray(idle_kw(model.instance.sites) * np.subtract(was_on, is_on, dtype=float))


def _jobs(model: Model, settings: Array) -> list[Job]:
    rules, aimed = model.rules, model.as_aimed(settings)
    is_changed = np.where(model.is_candidate, settings[:, POWER] > OFF, (aimed != model.today).any(axis=1))
    is_counted = (settings != model.today).any(axis=1) & ~model.is_candidate
    saved_kw = _saved_kw(model, settings)
    is_required = is_counted & _is_too_loud(model)
    work = np.select([model.is_candidate, model.climbs(aimed)], [BUILD, CLIMB], REMOTE)
    jobs: dict[tuple[str, int], list[int]] = {}
    for cell in np.flatnonzero(is_changed).tolist():
        jobs.setdefault((str(work[cell]), cell if work[cell] == REMOTE else model.mast[cell]), []).append(
            cell
        )

    def job(work: str, cells: Array) -> Job:
        kw = float(saved_kw[cells].sum())
        cost = rules.change_cost * is_counted[cells].sum() + rules.climb_cost * (work == CLIMB)
        return Job(work, cells, kw, float(cost - rules.kw_cost * kw), bool(is_required[cells].any()))

    return [job(work, np.array(cells)) for (work, _), cells in jobs.items()]


@dataclass
class _Crew:
    """Takes a network from today's towards the planned settings."""

    pricer: Pricer | Rescorer
    settings: Array
    stop: threading.Event

    def in_order(self, jobs: list[Job]) -> list[Job]:
        order = []
        for at in best_first(np.arange(len(jobs)), lambda at: self._gain(jobs[at]) - jobs[at].cost):
            order.append(jobs[at])
            self._carry_out(jobs[at])
        return order

    def that_pay(self, jobs: list[Job]) -> list[tuple[Job, float]]:
        """With their gains. Even where energy is free, a saving that loses nothing pays."""
        done = []
        for _ in range(_TURNS):
            waiting, jobs = jobs, []
            for job in waiting:
                least = _NO_GAIN * self.pricer.worth
                if job.is_required or self._gain(job) - job.cost > (-least if job.saved_kw > 0 else least):
                    done.append((job, self._carry_out(job)))
                else:
                    jobs.append(job)
        return done

    def _gain(self, job: Job) -> float:
        if self.stop.is_set():
            raise Interrupted
        return self.pricer.gain_together(job.cells, self.settings[job.cells])

    def _carry_out(self, job: Job) -> float:
        return self.pricer.move_together(job.cells, self.settings[job.cells])


def _table(model: Model, settings: Array, done: list[tuple[Job, float]]) -> Table:
    """A row a cell. What a new mast has today, and what a sleeping cell sends, is minus infinity."""
    sites, gains = model.instance.sites, np.array([gain for _, gain in done], float)
    step = np.arange(len(done)).repeat([len(job.cells) for job, _ in done])
    cell = np.concatenate([np.zeros(0, int), *(job.cells for job, _ in done)])
    old = np.where(model.is_candidate[cell, None], OFF, model.today[cell])
    new = np.column_stack(list(model.plan_of(settings).values()))[cell]
    mechanical_deg = sites["mechanical_tilt_deg"][cell]
    of_cell: Table = {name: sites[name][cell] for name in ("frequency_mhz", "mast_m") if name in sites}
    table: Table = {
        "job": step + 1,
        "work": np.array([job.work for job, _ in done], str)[step],
        "mast": _mast_names(model)[cell],
        **places_of(model.instance, cell),
        "cell": sites["id"][cell],
        **of_cell,
        "change": np.array([_change(*both) for both in zip(old, new, strict=True)], str),
        "old_azimuth_deg": old[:, AZIMUTH],
        "azimuth_deg": new[:, AZIMUTH],
        "mechanical_tilt_deg": mechanical_deg,
        "old_electrical_tilt_deg": old[:, TILT] - mechanical_deg,
        "electrical_tilt_deg": new[:, TILT] - mechanical_deg,
        "old_erp_dbw": old[:, POWER],
        "erp_dbw": new[:, POWER],
        "verified_gain": gains[step],
        "total_verified_gain": gains.cumsum()[step],
    }
    if model.rules.counts_kw:
        table["saved_kw"] = _saved_kw(model, settings)[cell]
    if model.candidates.cost.any():
        cost = np.zeros(len(settings))
        cost[model.candidates.first_cell] = model.candidates.cost
        table["cost"] = cost[cell]
    return table


def _change(old: Array, new: Array) -> str:
    if old[POWER] == OFF:
        return "new"
    if new[POWER] == OFF:
        return "sleep"
    return ", ".join(compress(KINDS, old != new))


def _mast_names(model: Model) -> Array:
    """For each cell: its own `name`, or else the id of its mast's first cell."""
    sites = model.instance.sites
    first_id = sites["id"][np.unique(model.mast, return_index=True)[1][model.mast]]
    return np.where(sites["name"] == "", first_id, sites["name"]) if "name" in sites else first_id
