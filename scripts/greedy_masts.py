"""The usual way to choose new masts: the best one next, as listed or aimed first, and then a plan."""

from dataclasses import replace

import numpy as np

import gpuplan
from gpuplan.problems import problem_named
from gpuplan.problems.sectors.descent import lines
from gpuplan.problems.sectors.model import OFF, Model
from gpuplan.problems.sectors.pricing import Pricer


def picked(town: gpuplan.Instance, rules: dict, count: int, aiming_rounds: int) -> dict:
    """Today's network with so many masts more."""
    model = Model(town, problem_named("sectors").rules_for(town, rules))
    pricer = Pricer(model, model.today)
    left = [np.flatnonzero(model.candidates.of_cell == one) for one in range(len(model.candidates.cost))]
    for _ in range(count):
        offers = [aimed(pricer, cells, aiming_rounds) for cells in left]
        best = max(range(len(left)), key=lambda at: offers[at][0])
        pricer.move_together(left.pop(best), offers[best][1])
    return model.plan_of(pricer.settings)


def aimed(pricer: Pricer, cells: np.ndarray, rounds: int) -> tuple[float, np.ndarray]:
    """What a mast gains once a descent has set its own cells, and their settings."""
    model, worth, moves = pricer.model, pricer.worth, lines(pricer.model)
    pricer.move_together(cells, model.listed[cells])
    for cell in np.tile(cells.repeat(2), rounds).tolist():
        options = model.at_steps(moves(cell, model.nearest_steps(pricer.settings)[cell]), cell)
        gains = pricer.gains(cell, options)
        pricer.move(cell, options[gains.argmax()], gains.max())
    found = pricer.worth - worth, pricer.settings[cells]
    pricer.move_together(cells, model.today[cells])
    return found


def with_masts_of(town: gpuplan.Instance, plan: dict) -> gpuplan.Instance:
    """Without the masts that the plan leaves unbuilt. Its new ones stand, and point as in the plan."""
    is_on, is_new = plan["erp_dbw"] > OFF, town.sites["candidate"]
    sites = town.sites | {"azimuth_deg": np.where(is_new, plan["azimuth_deg"], town.sites["azimuth_deg"])}
    sites = {
        name: values[is_on] for name, values in sites.items() if name not in ("candidate", "current_dbw")
    }
    links = {name: values[is_on[town.links["site"]]] for name, values in town.links.items()}
    return replace(town, sites=sites, links=links | {"site": (is_on.cumsum() - 1)[links["site"]]})
