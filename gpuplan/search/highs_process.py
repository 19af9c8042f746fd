"""HiGHS in a process of its own, which milp.py runs as a script and talks to through pipes.

HiGHS looks at its clock too seldom to keep a time limit on a large model, and does not answer Ctrl-C. A
process can be ended at any moment. So this one sends each solution and bound as soon as it has them.
"""

import io
import math
import os
import queue
import sys
import threading
from typing import IO, Any

import numpy as np


def send(pipe: IO[bytes], **arrays: Any) -> None:
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    pipe.write(buffer.tell().to_bytes(8))
    pipe.write(buffer.getbuffer())
    pipe.flush()


def receive(pipe: IO[bytes]) -> dict[str, Any] | None:
    """None once the other side has gone."""
    size = int.from_bytes(pipe.read(8))
    data = pipe.read(size)
    return dict(np.load(io.BytesIO(data), allow_pickle=False)) if size and len(data) == size else None


def _solve(model: dict[str, Any], answers: IO[bytes]) -> None:
    import highspy

    highs, whole = highspy.Highs(), bool(model["whole"].any())
    options = {"output_flag": False, "mip_rel_gap": 1e-7, "mip_abs_gap": 1e-9}
    options |= {
        name: model[name].item() for name in ("time_limit", "mip_max_nodes", "random_seed", "presolve")
    }
    for name, value in options.items():
        highs.setOptionValue(name, value)
    highs.passModel(
        *(len(model["cost"]), len(model["least"]), len(model["value"])),
        *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0),
        *(model[name] for name in ("cost", "lower", "upper", "least", "most", "first", "column", "value")),
        model["whole"],
    )
    if len(model["start"]) and whole:
        known = np.flatnonzero(~np.isnan(model["start"])).astype(np.int32)
        highs.setSolution(len(known), known, model["start"][known])
    bound = -math.inf

    def tell_bound(event: Any) -> None:
        nonlocal bound
        if event.data_out.mip_dual_bound > bound:
            send(answers, bound=(bound := event.data_out.mip_dual_bound))

    highs.cbMipImprovingSolution.subscribe(lambda event: send(answers, values=event.data_out.mip_solution))
    highs.cbMipInterrupt.subscribe(tell_bound)
    highs.run()
    info, status = highs.getInfo(), highs.getModelStatus().name
    if info.primal_solution_status == int(highspy.SolutionStatus.kSolutionStatusFeasible):
        send(answers, values=highs.getSolution().col_value)
    if status in ("kOptimal", "kTimeLimit", "kSolutionLimit") and whole:
        bound = max(bound, info.mip_dual_bound)
    elif status == "kOptimal":
        bound = info.objective_function_value
    send(answers, bound=bound, status=status)


def _serve() -> None:
    answers, models = os.fdopen(os.dup(1), "wb"), queue.SimpleQueue[dict[str, Any]]()
    os.dup2(2, 1)  # HiGHS prints now and then, even when told not to

    def listen() -> None:
        while model := receive(sys.stdin.buffer):
            models.put(model)
        os._exit(0)  # the parent has gone, however it ended

    threading.Thread(target=listen, daemon=True).start()
    while True:
        _solve(models.get(), answers)


if __name__ == "__main__":
    _serve()
