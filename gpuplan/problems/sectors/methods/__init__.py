"""The rivals of the search: best-move descent, and the planner's rule of thumb."""

from gpuplan.problems.sectors.methods.best_move import best_move
from gpuplan.problems.sectors.methods.edge_tilt import edge_tilt

METHODS = {"descent": best_move, "edge-tilt": edge_tilt}
