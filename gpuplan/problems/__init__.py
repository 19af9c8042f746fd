"""The planning problems, a folder each. They do not import one another."""

from gpuplan.core.errors import located
from gpuplan.core.registry import Registry
from gpuplan.problems.problem import Problem

_PROBLEMS = Registry("gpuplan.problems", Problem)


def problem_names() -> list[str]:
    return _PROBLEMS.names


def problem_named(name: str) -> Problem:
    with located("problem"):
        return _PROBLEMS[name]
