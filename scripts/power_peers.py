"""The big-M model of `power`, with one power a site, on CP-SAT. It needs the `bench` extra."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import gpuplan
from gpuplan.problems import problem_named
from gpuplan.problems.power.methods.exact import pose

_STEPS = 10**4
"""The whole number that stands for full power."""


def _levels(service, seconds: float) -> np.ndarray | None:
    from ortools.sat.python import cp_model

    model, powers = cp_model.CpModel(), np.round(service.power * _STEPS).astype(int)
    domains = [cp_model.Domain.from_values(powers[: top + 1].tolist()) for top in service.ceiling]
    sent = [model.new_int_var_from_domain(domain, "") for domain in domains]
    taken, of_point = [model.new_bool_var("") for _ in service.point], {}
    for option, (first, stop) in enumerate(zip(service.first_term, service.first_term[1:], strict=False)):
        gain, base = service.gain[first:stop], service.base[option]
        scale = 1e9 / max(np.abs(gain).max(initial=0), abs(base), 1)
        terms = [sent[unit] for unit in service.unit[first:stop]]
        margin = cp_model.LinearExpr.weighted_sum(terms, np.floor(gain * scale).astype(int).tolist())
        model.add(margin >= int(np.ceil(-base * scale * _STEPS))).only_enforce_if(taken[option])
        of_point.setdefault(service.point[option], []).append(taken[option])
    for options in of_point.values():
        model.add_at_most_one(options)
    model.maximize(
        cp_model.LinearExpr.weighted_sum(taken, service.weight[service.point].round().astype(int).tolist())
    )
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds, solver.parameters.num_workers = (
        seconds,
        multiprocessing.cpu_count(),
    )
    if solver.solve(model) not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return None
    return np.searchsorted(powers, [solver.value(power) for power in sent])


def cp_sat(instance: gpuplan.Instance, seconds: float) -> float | None:
    """The verified coverage. Building the model is not timed, and has a process of its own for its memory."""
    posed = pose(instance, problem_named("power").rules_for(instance, {"directions": 1}))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        level = pool.submit(_levels, posed.service, seconds).result()
    return None if level is None else gpuplan.evaluate(instance, posed.decode(level, level)).coverage_percent
