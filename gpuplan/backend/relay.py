"""How CPU threads share a long row of short steps, without returning to Python between them.

The parts of all steps are numbered in order. A thread claims the next part, and starts on it once all parts
of earlier steps are done. It waits only for parts that a running thread holds, so any number of threads will
do, however late they come.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from gpuplan.backend.jit import inline
from gpuplan.core.instance import Array

_CLAIMED, _DONE = 0, 16  # in cache lines of their own


def new_relay() -> Array:
    return np.zeros(2 * _DONE, np.int64)


@extending.intrinsic  # type: ignore[untyped-decorator]
def _atomic_add(typing: Any, array: Any, index: Any, amount: Any) -> Any:
    """Returns what was there before."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.atomic_rmw("add", builder.gep(data, [values[1]]), values[2], "seq_cst")

    return types.int64(array, types.intp, types.int64), emit


@extending.intrinsic  # type: ignore[untyped-decorator]
def _yield_core(typing: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(32), [])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, "sched_yield"), [])

    return types.int32(), emit


@inline
def claim(relay: Array, steps: int, parts: int) -> tuple[int, int]:
    """The step and the part for this thread to do now; or `steps`, once none is left."""
    step, part = divmod(_atomic_add(relay, _CLAIMED, 1), parts)
    while step < steps and _atomic_add(relay, _DONE, 0) < step * parts:
        _yield_core()
    return min(step, steps), part


@inline
def hand_in(relay: Array) -> None:
    _atomic_add(relay, _DONE, 1)
