"""Branch and cut in one tree, for a program with too many rows to write down."""

import math
import time
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from gpuplan.core.instance import Array
from gpuplan.search.budget import Budget
from gpuplan.search.milp import Program, limits_of
from gpuplan.search.solvers.process import solving


class Cuts(NamedTuple):
    """`matrix` @ values <= `most`."""

    matrix: Any  # sparse, by rows
    most: Array


class Oracle(ABC):
    """Knows the rows that the solver does not."""

    @abstractmethod
    def violated(self, values: Array, is_whole: bool) -> Cuts:
        """Some rows that the values violate. Of whole values, none only if they violate none."""

    @abstractmethod
    def proposal(self) -> Array | None:
        """A solution that is better than those proposed before."""

    @abstractmethod
    def accepted(self, values: Array) -> None:
        """The solver's new best."""

    @abstractmethod
    def proved(self, bound: float) -> None: ...

    @abstractmethod
    def use_spare_time(self) -> bool:
        """A short piece of work while the solver is busy. False if there is none."""


def branch_and_cut(
    program: Program, oracle: Oracle, branch_first: Array, budget: Budget, until: float
) -> None:
    """Minimise. The program's rows must have upper limits alone."""
    if budget.stop.is_set() or time.perf_counter() > until:
        return
    model = {**program.packed(), **limits_of(budget, until), "branch_first": branch_first}
    with solving("scip", **model, start=_or_empty(oracle.proposal())) as solver:
        wait_seconds = 0.0
        while not (solver.status or budget.stop.is_set() or time.perf_counter() > until):
            if (answer := solver.answer(wait_seconds)) is None:
                return
            if not answer:
                # Under `sweeps`, the outcome must not depend on who is quicker.
                wait_seconds = 0 if math.isfinite(until) and oracle.use_spare_time() else 0.02
            if abs(bound := float(answer.get("bound", math.inf))) < 1e19:
                oracle.proved(bound)
            if "values" in answer:
                oracle.accepted(answer["values"])
            if "question" in answer:
                matrix, most = oracle.violated(answer["question"], bool(answer["is_whole"]))
                rows = {"first": matrix.indptr, "column": matrix.indices, "value": matrix.data, "most": most}
                solver.tell(**rows, start=_or_empty(oracle.proposal()))
                wait_seconds = 0.005


def _or_empty(values: Array | None) -> Array:
    return np.zeros(0) if values is None else values
