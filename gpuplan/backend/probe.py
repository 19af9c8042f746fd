"""The twin of kernels/common/probe.cu, the test launch that decides whether a GPU works."""

from gpuplan.backend.jit import jit
from gpuplan.backend.kernel import Kernel
from gpuplan.backend.philox import philox
from gpuplan.core.instance import Array


@jit
def probe(start: int, stop: int, count: int, words: Array) -> None:
    for item in range(start, stop):
        at = 4 * item
        words[at], words[at + 1], words[at + 2], words[at + 3] = philox(0, 0, 0, 0, item)


PROBE = Kernel("common/probe.cu", probe)
