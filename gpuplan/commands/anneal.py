"""`gpuplan anneal` and `solve`: a config to a folder of results, or one instance to its result."""

import logging
import threading
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from gpuplan.batch.command import run_batch
from gpuplan.batch.expand import ConfigLike, expand, single_run
from gpuplan.batch.work import Reading, Work
from gpuplan.core.errors import located
from gpuplan.core.instance import Instance
from gpuplan.core.result import Result, Summary
from gpuplan.planning import ANNEAL
from gpuplan.plans import PlanLike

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
    instance: Instance | ConfigLike,
    *,
    rules: Mapping[str, Any] | None = None,
    search: Mapping[str, Any] | None = None,
    backend: str = "auto",
    threads: int | None = None,
    start: PlanLike | None = None,
    verify: Mapping[str, Any] | bool | None = None,
) -> Result:
    """Plan one instance, or a config of one run. Nothing is written.

    A config is a file or a mapping, in which any table may be a data frame. Its result has its verification,
    its grid and its terrain. `rules`, `search` and `verify` take the keys of a config, and override them.
    The search starts from the plan `start`, and ends no worse if that is feasible.
    """
    keys = {"rules": rules, "search": search, "verify": verify, "threads": threads}
    return _planned(instance, ANNEAL, keys | {"backend": None if backend == "auto" else backend}, start)


def solve(
    instance: Instance | ConfigLike,
    method: str,
    *,
    rules: Mapping[str, Any] | None = None,
    search: Mapping[str, Any] | None = None,
    start: PlanLike | None = None,
    verify: Mapping[str, Any] | bool | None = None,
) -> Result:
    """As `anneal`, by a published or an exact method of the problem, on the CPU.

    An exact method improves on the plan `start`, and none returns a worse one, if that is feasible.
    """
    return _planned(instance, method, {"rules": rules, "search": search, "verify": verify}, start)


def _planned(
    given: Instance | ConfigLike, method: str, keys: Mapping[str, Any], start: PlanLike | None
) -> Result:
    run, hardware = single_run(given, method, keys)
    hardware.device()  # fails before any work
    reading = Reading(run, hardware)
    work = Work(run, reading.source, reading.opened, verify=reading.verify(), needs_grid=bool(run.grid))
    work.planning = planning = reading.planning(run, start)
    if method == ANNEAL:
        choice = hardware.choose(planning.width)
        log.info("backend: %s", choice)
        result = planning.anneal(choice.device)
    else:
        with located(run.name):
            result = planning.solve(planning.budget())
    result = work.description().added_to(result)
    return [result, *work.complete(result, _in_memory, hardware, threading.Event())][-1]


def _in_memory(result: Result) -> Result:
    return replace(result, grid=result.grid and result.grid.in_memory())
