"""The planner's rule of thumb: tilt each sector towards the edge of its cell."""

import itertools

import numpy as np

from gpuplan.core.instance import Array, Instance
from gpuplan.problems.common.links import first_rows
from gpuplan.problems.sectors.descent import Descent
from gpuplan.problems.sectors.model import TILT, Model
from gpuplan.problems.sectors.pricing import Pricer
from gpuplan.problems.sectors.rules import Rules
from gpuplan.search.budget import Budget
from gpuplan.search.outcome import Outcome

_EDGE_SHARES = (0.05, 0.15, 0.3)  # of a cell's people, who live beyond its edge
_BEAMWIDTHS = (0.5, 0.0, 0.25, 0.75, 1.0)  # from the edge down to the beam's axis
_ROUNDS = 2


def edge_tilt(instance: Instance, rules: Rules, budget: Budget) -> Outcome:
    """Planners differ on where the edge is, and on which part of the beam should meet it. The best of their
    recipes counts, applied to all sectors alike. A sweep tries one.
    """
    model = Model(instance, rules)
    start = Pricer(model, model.nearest_legal(model.today))
    best, most = start.settings, Descent(start, _nowhere).objective
    budget.restart()
    for beamwidths, share in itertools.product(_BEAMWIDTHS, _EDGE_SHARES):
        pricer = start
        for _ in range(_ROUNDS if not budget.is_spent and budget.take(1) else 0):  # new tilts make new cells
            edge_deg = _edges_deg(model, pricer.server, share)
            aimed = model.today.copy()
            aimed[:, TILT] = np.where(
                np.isnan(edge_deg), aimed[:, TILT], edge_deg + beamwidths * _vertical_beamwidths_deg(model)
            )
            pricer, objective = _carried_out(model, aimed, budget)
            if objective > most:
                best, most = pricer.settings, objective
                budget.note(most)
    return budget.outcome(model.plan_of(best), most)


def _nowhere(sector: int, steps: Array) -> Array:
    return steps[None]


def _carried_out(model: Model, aimed: Array, budget: Budget) -> tuple[Pricer, float]:
    """Where changes count, only those that gain most."""
    if not model.rules.counts_changes:
        pricer = Pricer(model, model.nearest_legal(aimed))
        return pricer, Descent(pricer, _nowhere).objective
    pricer, steps = Pricer(model, model.today), model.nearest_steps(aimed)
    descent = Descent(pricer, lambda sector, _: steps[sector, None])
    descent.sweep(lambda: budget.is_late)
    return pricer, descent.objective


def _edges_deg(model: Model, server: Array, share: float) -> Array:
    """Each sector's depression towards its cell's edge; NaN for one that serves nobody."""
    paths, weight = model.paths, model.demand.weight
    used = np.flatnonzero((paths.mast == paths.mast_of[server[paths.point]]) & (weight[paths.point] > 0))
    used = used[np.lexsort((paths.depression_deg[used], server[paths.point[used]]))]
    first = first_rows(server[paths.point[used]], len(model.today))
    people = np.append(0, weight[paths.point[used]].cumsum())
    at = np.searchsorted(people, people[first[:-1]] + share * np.diff(people[first]), "right") - 1
    return np.where(np.diff(first) > 0, np.append(paths.depression_deg[used], np.nan)[at], np.nan)


def _vertical_beamwidths_deg(model: Model) -> Array:
    sites = model.instance.sites
    listed_deg = (sites["vertical_db"] <= 3).sum(axis=1) if "vertical_db" in sites else 0
    return np.where(model.antennas.pattern >= 0, listed_deg, sites["vertical_beamwidth_deg"])
