"""Mixed-integer programs: built from arrays, and minimised by HiGHS within a budget."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpuplan.core.instance import Array
from gpuplan.core.limits import require_memory
from gpuplan.search.budget import Budget
from gpuplan.search.solvers.process import solving

_BYTES_PER_ENTRY = 600  # HiGHS keeps several copies of a model


def require_room(entries: float) -> None:
    """Refuse a model by its size, before it is built."""
    require_memory(
        entries * _BYTES_PER_ENTRY, f"the model, of {entries:,.0f} coefficients,", "use anneal, or split it"
    )


class Program:
    """Variables and rows are arrays of indices, of any shape. Variable -1 stands for the number 0."""

    def __init__(self, presolve: bool = True) -> None:
        self._presolve = presolve
        self.variable_count = self.row_count = 0
        self._variables: list[list[Array]] = []
        self._rows: list[list[Array]] = []
        self._terms: list[list[Array]] = []

    def variables(
        self, cost: ArrayLike, lower: ArrayLike = 0, upper: ArrayLike = 1, whole: bool = True
    ) -> Array:
        parts = np.broadcast_arrays(cost, lower, upper, whole)
        self._variables.append([part.ravel() for part in parts])
        self.variable_count += parts[0].size
        return np.arange(self.variable_count - parts[0].size, self.variable_count).reshape(parts[0].shape)

    def rows(
        self, shape: int | tuple[int, ...], least: ArrayLike = -np.inf, most: ArrayLike = np.inf
    ) -> Array:
        self._rows.append([np.broadcast_to(limit, shape).ravel() for limit in (least, most)])
        first, self.row_count = self.row_count, self.row_count + len(self._rows[-1][0])
        return np.arange(first, self.row_count).reshape(shape)

    def add(self, row: ArrayLike, variable: ArrayLike, factor: ArrayLike = 1) -> None:
        """Add terms to rows. The three broadcast against each other."""
        parts = np.broadcast_arrays(row, variable, factor)
        self._terms.append([part[parts[1] >= 0] for part in parts])

    def at_most(self, most: ArrayLike, *terms: tuple[ArrayLike, ArrayLike]) -> Array:
        """Rows of one shape, each with one entry of every (variable, factor)."""
        rows = self.rows(np.broadcast_shapes(*(np.shape(variable) for variable, _ in terms)), most=most)
        for variable, factor in terms:
            self.add(rows, variable, factor)
        return rows

    def blank(self) -> Array:
        """For a start: NaN leaves a variable to the solver."""
        return np.full(self.variable_count, np.nan)

    def solve(
        self,
        budget: Budget,
        found: Callable[[Array], None],
        start: Array | None = None,
        *,
        until: float = math.inf,
        proved: Callable[[float], None] = lambda bound: None,
    ) -> float | None:
        """Hand each better solution to `found`, and each bound to `proved`. A sweep is a node of the tree.

        `until` is an earlier deadline than the budget's. Returns the bound: None if nothing was proved, and
        infinite if there is no solution.
        """
        deadline = min(until, budget.deadline)
        if budget.stop.is_set() or time.perf_counter() > deadline:
            return None
        model, bound = {**self.packed(), **limits_of(budget, deadline)}, -math.inf
        model |= {
            "start": np.zeros(0) if start is None else start,
            "presolve": "choose" if self._presolve else "off",
        }
        with solving("highs", **model) as solver:
            while not (solver.status or budget.stop.is_set() or time.perf_counter() > deadline):
                if (answer := solver.answer()) is None:
                    break
                if bound < answer.get("bound", bound) < math.inf:
                    proved(bound := float(answer["bound"]))
                if "values" in answer:
                    found(answer["values"])
        if solver.status == "kInfeasible":
            return math.inf
        return bound if math.isfinite(bound) else None

    def packed(self) -> dict[str, Any]:
        from scipy.sparse import csr_array

        cost, lower, upper, whole = map(np.concatenate, zip(*self._variables, strict=True))
        least, most = map(np.concatenate, zip(*self._rows, strict=True))
        row, column, value = map(np.concatenate, zip(*self._terms, strict=True))
        matrix = csr_array((value.astype(np.float64), (row, column)), (self.row_count, self.variable_count))
        reals = {"cost": cost, "lower": lower, "upper": upper, "least": least, "most": most}
        indices = {"first": matrix.indptr, "column": matrix.indices, "whole": whole}
        return {
            "value": matrix.data,
            **{name: values.astype(np.float64) for name, values in reals.items()},
            **{name: values.astype(np.int32) for name, values in indices.items()},
        }


def limits_of(budget: Budget, deadline: float) -> dict[str, Any]:
    return {
        "time_limit": max(0.0, 0.98 * (deadline - time.perf_counter())),
        "mip_max_nodes": 2**31 - 1 if budget.search.sweeps is None else budget.search.sweeps,
        "random_seed": budget.seed % 2**31,
    }
