"""The thesis's annealer, and an exact method."""

from gpuplan.problems.problem import Method
from gpuplan.problems.siting.methods.annealing import anneal_nearest_first
from gpuplan.problems.siting.methods.exact import solve_exactly

METHODS: dict[str, Method] = {"annealing": anneal_nearest_first, "exact": solve_exactly}
