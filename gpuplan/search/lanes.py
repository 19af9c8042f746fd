"""Replicas that lie side by side in the lanes of a vector, or of half a warp."""

import numpy as np

from gpuplan.backend.simd import LANES
from gpuplan.core.instance import Array


def in_lanes(values: Array) -> Array:
    """[replicas, ...] as [groups, ..., 16]. Lanes beyond the last replica repeat it."""
    groups = -(-len(values) // LANES)
    filled = values[np.minimum(np.arange(groups * LANES), len(values) - 1)]
    return np.ascontiguousarray(np.moveaxis(filled.reshape(groups, LANES, *values.shape[1:]), 1, -1))
