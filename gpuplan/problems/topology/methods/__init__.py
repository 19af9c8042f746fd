"""The thesis's four methods, and an exact one."""

from gpuplan.problems.problem import Method
from gpuplan.problems.topology.methods import heuristics
from gpuplan.problems.topology.methods.exact import solve_exactly

METHODS: dict[str, Method] = {**heuristics.METHODS, "exact": solve_exactly}
