"""The extremes of a row, for compiled code. numba's own take seconds to compile, and import SciPy to load."""

from gpuplan.backend.jit import inline
from gpuplan.core.instance import Array


@inline
def where_highest(values: Array) -> int:
    """The first such place."""
    best = 0
    for at in range(1, len(values)):
        if values[at] > values[best]:
            best = at
    return best


@inline
def ends_of(values: Array) -> tuple[float, float]:
    """The lowest and the highest."""
    lowest = highest = values[0]
    for value in values:
        lowest, highest = value if value < lowest else lowest, value if value > highest else highest
    return lowest, highest
