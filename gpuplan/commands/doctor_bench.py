"""`gpuplan doctor --bench`: each search on both back ends, side by side."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpuplan.backend.device import CpuDevice, Device
from gpuplan.config import Search
from gpuplan.core.result import Result
from gpuplan.planning import Planning
from gpuplan.problems import problem_named, problem_names

log = logging.getLogger(__name__)

_SWEEPS_TO_COMPARE = 4


@dataclass(frozen=True)
class Trial:
    """One search of a problem's default generated instance, for as long on each back end."""

    search: str
    backend: str
    replicas: int
    sweeps: int
    """Of each replica."""
    seconds: float
    objective: float
    better: str
    same_plan: bool | None
    """Whether a GPU gives the CPU's plan under `sweeps`."""


def trials(gpu: Device | None, seconds: float) -> Iterator[Trial]:
    cpu = CpuDevice()
    for problem in map(problem_named, problem_names()):
        source = problem.inputs.generate("trial", problem.inputs.generator(), 1)
        instance = problem.build("trial", source, cpu)
        for rules in problem.searches.sample_rules:
            name = ", ".join([problem.name, *(f"{key}={value}" for key, value in rules.items())])
            log.info("timing %s", name)
            planning = Planning(problem, instance, rules, Search())
            for device in (cpu, gpu) if gpu else (cpu,):
                result = _annealed(planning, Search(seconds=seconds), device)
                yield Trial(
                    search=name,
                    backend=device.backend,
                    replicas=result.config["search"]["replicas"],
                    sweeps=int(result.history["sweep"][-1]),
                    seconds=result.seconds,
                    objective=result.objective,
                    better="lower" if planning.space.energy_unit > 0 else "higher",
                    same_plan=None if device is cpu else gives_the_same_plan(planning, cpu, device),
                )


def _annealed(planning: Planning, search: Search, device: Device) -> Result:
    planning.search = search
    return planning.anneal(device)


def gives_the_same_plan(planning: Planning, *devices: Device) -> bool:
    """On two devices, under a budget of sweeps."""
    ours, theirs = (_annealed(planning, Search(sweeps=_SWEEPS_TO_COMPARE), one).plan for one in devices)
    return all(np.array_equal(ours[name], theirs[name]) for name in ours)
