"""HiGHS, for programs that are written out in full."""

import math
from typing import Any

import highspy
import numpy as np

from gpuplan.search.solvers.messages import Message, Parent

_NODES_TO_FILL_IN = 500


def solve(model: Message, parent: Parent) -> None:
    highs = highspy.Highs()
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
    if len(model["start"]):
        _start(highs, model)
    bound = -math.inf

    def tell_bound(event: Any) -> None:
        nonlocal bound
        if event.data_out.mip_dual_bound > bound:
            parent.tell(bound=(bound := event.data_out.mip_dual_bound))

    highs.cbMipImprovingSolution.subscribe(lambda event: parent.tell(values=event.data_out.mip_solution))
    highs.cbMipInterrupt.subscribe(tell_bound)
    highs.run()
    info, status = highs.getInfo(), highs.getModelStatus().name
    if _has_solution(highs):
        parent.tell(values=highs.getSolution().col_value)
    if status in ("kOptimal", "kTimeLimit", "kSolutionLimit"):
        bound = max(bound, info.mip_dual_bound)
    parent.tell(bound=bound, status=status)


def _start(highs: Any, model: Message) -> None:
    """A start with gaps is filled in apart. HiGHS would do so itself, and pass off that solve's bounds as
    those of the whole.
    """
    start, known = model["start"], np.flatnonzero(~np.isnan(model["start"])).astype(np.int32)
    if len(known) < len(start):
        highs.changeColsBounds(len(known), known, start[known], start[known])
        highs.setOptionValue("mip_max_nodes", _NODES_TO_FILL_IN)
        highs.run()
        is_filled_in, start = _has_solution(highs), np.array(highs.getSolution().col_value)
        highs.changeColsBounds(len(known), known, model["lower"][known], model["upper"][known])
        highs.setOptionValue("mip_max_nodes", model["mip_max_nodes"].item())
        highs.clearSolver()
        if not is_filled_in:
            return
    highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)


def _has_solution(highs: Any) -> bool:
    return bool(highs.getInfo().primal_solution_status == int(highspy.SolutionStatus.kSolutionStatusFeasible))
