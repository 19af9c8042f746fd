"""The planning problems, a folder each. They do not import one another."""

from importlib import import_module

from gpuplan.core.errors import InputError, suggest
from gpuplan.problems.problem import Problem

_REGISTRY = ("power", "cells", "separation", "frequency", "siting", "topology", "sectors")


def problem_names() -> list[str]:
    return list(_REGISTRY)


def problem_named(name: str) -> Problem:
    if name not in _REGISTRY:
        raise InputError(f"problem: there is no {name!r}; {suggest(name, _REGISTRY)}")
    problem: Problem = import_module(f"{__name__}.{name}").PROBLEM
    return problem
