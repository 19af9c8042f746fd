"""Elementary functions on float64 vectors, to about 1e-11. numba would call libm a lane at a time."""

import math

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.jit import inline
from gpuplan.backend.simd import Lanes

_LOG_SERIES = tuple(2 / n for n in range(15, 0, -2))
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(10, -1, -1))
_ATAN_SERIES = tuple((-1) ** n / (2 * n + 1) for n in range(12, -1, -1))
_SIN_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(11, -1, -1))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


@inline
def _polynomial(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    total = simd.splat(coefficients[0])
    for at in range(1, len(coefficients)):
        total = total * x + coefficients[at]
    return total


@inline
def log(x: Lanes) -> Lanes:
    """For positive, finite x."""
    bits = simd.reinterpret(x, np.int64)
    octaves = (bits - _ROOT_HALF_BITS) >> 52
    near_one = simd.reinterpret(bits - (octaves << 52), np.float64)
    s = (near_one - 1) / (near_one + 1)
    return simd.convert(simd.convert(octaves, np.int32), np.float64) * math.log(2) + s * _polynomial(
        s * s, _LOG_SERIES
    )


@inline
def log10(x: Lanes) -> Lanes:
    return log(x) * (1 / math.log(10))


@inline
def exp(x: Lanes) -> Lanes:
    """Saturates beyond ±700."""
    x = simd.minimum(simd.maximum(x, -700), 700)
    octaves = simd.floor(x * (1 / math.log(2)) + 0.5)
    scale = simd.reinterpret(simd.convert(simd.convert(octaves, np.int32) + 1023, np.int64) << 52, np.float64)
    return scale * _polynomial(x - octaves * math.log(2), _EXP_SERIES)


@inline
def atan2(y: Lanes, x: Lanes) -> Lanes:
    across, along = simd.absolute(y), simd.absolute(x)
    small, large = simd.minimum(across, along), simd.maximum(simd.maximum(across, along), 1e-300)
    wide = small > large * math.tan(math.pi / 8)
    t = simd.where(wide, small - large, small) / simd.where(wide, small + large, large)
    angle = t * _polynomial(t * t, _ATAN_SERIES)
    angle = simd.where(wide, angle + math.pi / 4, angle)
    angle = simd.where(across > along, math.pi / 2 - angle, angle)
    angle = simd.where(x < 0, math.pi - angle, angle)
    return simd.where(y < 0, 0 - angle, angle)


@inline
def sin(x: Lanes) -> Lanes:
    x = x - simd.floor(x * (0.5 / math.pi) + 0.5) * (2 * math.pi)
    return x * _polynomial(x * x, _SIN_SERIES)


@inline
def cos(x: Lanes) -> Lanes:
    return sin(x + math.pi / 2)


@inline
def asin(x: Lanes) -> Lanes:
    return atan2(x, simd.sqrt(simd.maximum(1 - x * x, 0)))


@inline
def exp10(x: Lanes) -> Lanes:
    return exp(x * math.log(10))


@inline
def power(x: Lanes, exponent: float) -> Lanes:
    """For positive x."""
    return exp(log(x) * exponent)


@inline
def tanh(x: Lanes) -> Lanes:
    return 1 - 2 / (exp(2 * x) + 1)
