"""The thesis's annealer, and an exact method."""

from gpuplan.problems.problem import Method
from gpuplan.problems.siting.methods.annealing import anneal_nearest_first
from gpuplan.problems.siting.methods.exact import solve_exactly
from gpuplan.problems.siting.priorities import in_order

METHODS: dict[str, Method] = {"annealing": in_order(anneal_nearest_first), "exact": in_order(solve_exactly)}
