"""A plan in any form that a user may give it: arrays, a result or a file."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from gpuplan.core.errors import InputError, require_kind
from gpuplan.core.frames import FrameTable, is_frame
from gpuplan.core.instance import Instance, Table
from gpuplan.core.result import Result
from gpuplan.problems.problem import Problem
from gpuplan.store.result_file import read_result

PlanLike: TypeAlias = Result | Mapping[str, Any] | str | PathLike[str]


def is_result_file(path: Path) -> bool:
    return path.suffix.lower() in (".h5", ".hdf5")


def plan_arrays(problem: Problem, instance: Instance, plan: PlanLike | None) -> Table:
    if is_frame(plan):
        return problem.files.read(FrameTable.of(plan, "plan"), instance)
    require_kind(
        "plan",
        plan,
        Result | Mapping | str | PathLike | None,
        "a Result, a data frame, a path, or arrays by name",
    )
    if isinstance(plan, str | PathLike):
        path = Path(plan).expanduser()
        plan = read_result(path) if is_result_file(path) else problem.files.read(path, instance)
    if isinstance(plan, Result):
        if plan.problem != problem.name or not np.array_equal(plan.sites["id"], instance.sites["id"]):
            raise InputError(
                f"the plan of {plan.instance} is for other sites than {instance.name}; give its own"
            )
        return plan.plan
    plan = problem.scoring.baseline(instance) if plan is None else plan
    if plan is None:
        raise InputError(f"{instance.name} has no plan of today; give one to score")
    given: Mapping[str, Any] = plan
    arrays: dict[str, Any] = {}
    for name, values in given.items():
        nested = isinstance(values, Mapping)
        arrays |= {f"{name}/{key}": column for key, column in values.items()} if nested else {name: values}
    return {name: np.asarray(values) for name, values in arrays.items()}
