"""A run of `solve`, with checkpoints: its best plan, its bound and the time that it has had."""

import threading
from collections.abc import Callable

from gpuplan.batch.load import Task
from gpuplan.core.errors import located
from gpuplan.core.instance import Table
from gpuplan.core.result import Result
from gpuplan.search.budget import Budget, Incumbent

_LEAST_PAUSE_SECONDS = 0.1


def solve(task: Task, stop: threading.Event, save: Callable[[Table, str], None]) -> Result:
    """A method keeps its own thread busy, so another saves what it has found."""
    run, planning, ended = task.run, task.planning, threading.Event()
    assert planning

    def save_incumbent(best: Incumbent) -> None:
        # Under a budget of sweeps, time alone is no progress: a method starts its count again.
        spent = f"{best.seconds:.1f} of {run.search.seconds:g} s, " if run.search.seconds else ""
        bound = "" if best.bound is None else f", bound {best.bound:.10g}"
        save(best.snapshot(), f"{spent}best {best.objective:.10g}{bound}")

    def keep_saving(budget: Budget) -> None:
        while not ended.wait(max(_LEAST_PAUSE_SECONDS, run.checkpoint_seconds)):
            if best := budget.incumbent():
                save_incumbent(best)

    with located(run.name):
        earlier = Incumbent.of(task.snapshot) if task.snapshot else None
        budget = planning.budget(stop, earlier=earlier)
        saver = threading.Thread(target=keep_saving, args=[budget], name="gpuplan-checkpoints")
        saver.start()
        try:
            result = planning.solve(budget)
        finally:
            ended.set()
            saver.join()
    if not result.finished:
        save_incumbent(Incumbent(result.plan, result.objective, result.bound, result.seconds))
    return result
