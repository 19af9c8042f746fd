"""What NVRTC makes of a kernel file, and how many of its threads an A100 then holds."""

import io
import re
from functools import cache

from gpuplan.backend.cuda import COMPILER_OPTIONS
from gpuplan.backend.kernel import WARP, spliced_source

A100_MULTIPROCESSORS, A100_THREADS = 108, 2048  # the second of each multiprocessor, as are all below
_BLOCKS, _SCHEDULERS, _REGISTERS, _SHARED_BYTES = 32, 4, 65536, 164 * 1024


@cache
def compiler_report(file, architecture="80"):
    from cupy.cuda import compiler

    log = io.StringIO()
    # -ftz is what CuPy appends. Without a cache, since a cached build would report nothing.
    options = (*COMPILER_OPTIONS, "-ftz=true", f"-arch=sm_{architecture}", "--ptxas-options=-v")
    options += ("--no-cache",) if compiler._get_nvrtc_version() >= (12, 9) else ()
    cubin, _ = compiler._NVRTCProgram(spliced_source(file), file, method="cubin").compile(options, log)
    assert cubin
    return log.getvalue()


def resources(file, name):
    """A thread's registers, and a block's static shared memory."""
    used = re.search(rf"entry function '{name}'.*?(Used (\d+) registers[^\n]*)", compiler_report(file), re.S)
    shared = re.search(r"(\d+) bytes smem", used[1])
    return int(used[2]), int(shared[1]) if shared else 0


def resident_threads(file, name, shape):
    """On the whole A100. A warp takes registers by the 256, and a block a kilobyte of shared memory more."""
    registers, static_bytes = resources(file, name)
    warps = _REGISTERS // _SCHEDULERS // (-(-registers * WARP // 256) * 256) * _SCHEDULERS
    by_memory = _SHARED_BYTES // (static_bytes + shape.shared_bytes + 1024)
    blocks = min(_BLOCKS, min(warps * WARP, A100_THREADS) // shape.block, by_memory)
    return A100_MULTIPROCESSORS * blocks * shape.block
