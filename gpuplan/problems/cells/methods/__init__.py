"""The paper's exact methods."""

from gpuplan.problems.cells.methods.exact import pose
from gpuplan.problems.common.service.methods import exact_methods

METHODS = exact_methods(pose)
