"""Sums that many threads add to: the twin of kernels/common/sums.cuh. On a CPU, each thread has its own."""

from gpuplan.backend import simd
from gpuplan.backend.jit import inline
from gpuplan.backend.simd import Lanes
from gpuplan.core.instance import Array


@inline
def add_to(array: Array, at: int, amount: Lanes) -> None:
    simd.store(array, at, simd.load(array, at) + amount)
