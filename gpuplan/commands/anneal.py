"""`gpuplan anneal` and `solve`: a config to a folder of results, or one instance to its result."""

import logging
from collections.abc import Mapping
from typing import Any

from gpuplan.backend.choice import Hardware
from gpuplan.backend.device import CpuDevice
from gpuplan.batch.command import run_batch
from gpuplan.batch.expand import ConfigLike, expand
from gpuplan.config import Search, Verify, parse
from gpuplan.core.errors import located
from gpuplan.core.instance import Instance
from gpuplan.core.result import Result, Summary
from gpuplan.planning import ANNEAL, Planning
from gpuplan.plans import PlanLike, plan_arrays
from gpuplan.problems import problem_named
from gpuplan.problems.problem import Problem
from gpuplan.verification.verifier import Verifier

log = logging.getLogger(__name__)


def run(
    config: ConfigLike,
    overrides: Mapping[str, Any] | None = None,
    *,
    method: str = ANNEAL,
    force: bool = False,
    shard: str | None = None,
    progress: bool = False,
) -> list[Summary]:
    """What `gpuplan anneal` and `solve` do: plan every instance of a config, and write the results.

    `config` is a YAML file or a mapping of the same keys. `overrides` maps dotted keys to values. Finished
    results are kept unless `force` is set. `shard`, as in "2/8", takes only that share of the work.
    """
    return run_batch(expand(config, overrides, method), force, shard, progress)


def anneal(
    instance: Instance,
    *,
    rules: Mapping[str, Any] | None = None,
    search: Mapping[str, Any] | None = None,
    backend: str = "auto",
    threads: int | None = None,
    verify: Mapping[str, Any] | bool = False,
) -> Result:
    """Plan one instance by parallel tempering. `rules`, `search` and `verify` take the keys of a config."""
    problem, hardware = problem_named(instance.problem), Hardware(backend, threads)
    hardware.device()  # fails before any work
    with located(instance.name):
        instance = problem.checked(instance)
        verifier = _verifier(problem, instance, verify)
        planning = Planning(problem, instance, rules or {}, parse(Search, search or {}, "search"))
    choice = hardware.choose(planning.width)
    log.info("backend: %s", choice)
    result = planning.anneal(choice.device)
    return verifier.verified(instance, result, choice.device) if verifier else result


def solve(
    instance: Instance,
    method: str,
    *,
    rules: Mapping[str, Any] | None = None,
    search: Mapping[str, Any] | None = None,
    start: PlanLike | None = None,
    verify: Mapping[str, Any] | bool = False,
) -> Result:
    """Plan one instance by a published or an exact method of its problem, on the CPU.

    An exact method improves on the plan `start`, and none returns a worse one, if that is feasible.
    """
    if method == ANNEAL:
        return anneal(instance, rules=rules, search=search, verify=verify)
    problem = problem_named(instance.problem)
    with located(instance.name):
        instance = problem.checked(instance)
        verifier = _verifier(problem, instance, verify)
        planning = Planning(problem, instance, rules or {}, parse(Search, search or {}, "search"), method)
        result = planning.solve(
            planning.budget(start=None if start is None else plan_arrays(problem, instance, start))
        )
    return verifier.verified(instance, result, CpuDevice()) if verifier else result


def _verifier(problem: Problem, instance: Instance, verify: Mapping[str, Any] | bool) -> Verifier | None:
    if verify is False:
        return None
    return Verifier(problem, parse(Verify, {} if verify is True else verify, "verify"), instance)
