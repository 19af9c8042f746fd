"""The rivals of tempering."""

from gpuplan.problems.separation.methods import exact, tabu

METHODS = {"tabu": tabu.tabu, "exact": exact.solve_exactly}
