"""Real amounts as whole numbers, which add alike in any order and never drift."""

import math

import numpy as np

from gpuplan.core.instance import Array

OCTAVE = 2**23
"""Added to the `float_bits` of a price, this doubles it."""


def decimal_scale(total: float, most: int = 2**40) -> float:
    """The highest power of ten that keeps `total` within `most`. Amounts typed as decimals stay exact."""
    return float(10.0 ** min(100, math.floor(math.log10(most / total)))) if total > 0 else 1.0


def whole(values: Array, scale: float) -> Array:
    return np.asarray(np.round(values * scale), np.int64)


def float_bits(value: float) -> int:
    """A float32 as a plan of int32 can hold it."""
    return int(np.float32(value).view(np.int32))
