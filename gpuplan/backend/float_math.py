"""A logarithm and an exponential on float32 vectors: the twin of kernels/common/float_math.cuh.

Maths libraries differ in their last bits, and one changed bit forks a chain. These use only operations that
every device rounds alike.
"""

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.jit import inline
from gpuplan.backend.simd import Lanes, fma

_ROOT_HALF_BITS = 0x3F3504F3


@inline
def log(x: Lanes) -> Lanes:
    """For positive, finite x."""
    bits = simd.reinterpret(x, np.int32)
    octaves = (bits - _ROOT_HALF_BITS) >> 23
    t = simd.reinterpret(bits - (octaves << 23), np.float32) - 1
    series = fma(fma(fma(t, 0.119324334, -0.18682855), t, 0.20492107), t, -0.24908102)
    series = fma(fma(fma(series, t, 0.33314645), t, -0.5000115), t, 1.000001)
    return fma(simd.convert(octaves, np.float32), 0.69314718, t * series)


@inline
def exp2(x: Lanes) -> Lanes:
    """Saturates beyond ±60."""
    x = simd.clamp(x, -60, 60)
    octaves = simd.floor(x)
    t = x - octaves
    series = fma(fma(t, 0.0018855408, 0.008972598), t, 0.055836823)
    series = fma(fma(fma(series, t, 0.24015237), t, 0.69315255), t, 1)
    return series * simd.reinterpret((simd.convert(octaves, np.int32) + 127) << 23, np.float32)


@inline
def decay_of(x: Lanes) -> Lanes:
    """exp(-|x|)"""
    return exp2(simd.absolute(x) * -1.442695)


@inline
def smoothed(x: Lanes) -> Lanes:
    """The logistic step."""
    decay = decay_of(x)
    return simd.where(x < 0, decay, 1) / (decay + 1)
