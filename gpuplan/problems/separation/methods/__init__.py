"""The rival of tempering."""

from gpuplan.problems.separation.methods import tabu

METHODS = {"tabu": tabu.tabu}
