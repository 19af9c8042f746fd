"""`solve` under signals, and with a solver that dies."""

import signal
import threading

import psutil
import pytest

import gpuplan
from gpuplan.batch import optimise
from gpuplan.problems import problem_named
from gpuplan.search.budget import Incumbent
from gpuplan.store.checkpoint_file import read_checkpoint
from tests.helpers import cli, planning_of, start_command, wait_until, write_config


def saved(folder):
    path = folder / "results" / "checkpoints" / "cells-1.h5"
    return Incumbent.of(read_checkpoint(path).snapshot) if path.exists() else None


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_solve_goes_on_from_its_plan_its_bound_and_its_seconds(tmp_path, monkeypatch, number):
    keys = {"generate": {"sites": 12, "points": 300}, "search": {"seconds": 900}, "checkpoint_seconds": 0.1}
    config = write_config(tmp_path, problem="cells", **keys)
    with start_command("solve", config, "--method", "big-m") as process:
        try:
            wait_until(lambda: (best := saved(tmp_path)) and best.objective > 0 and best.bound)
            solvers = psutil.Process(process.pid).children() if number == signal.SIGTERM else []
            for target in (*solvers, process):
                target.send_signal(number)
            _, errors = process.communicate(timeout=100)
        finally:
            process.kill()
    assert "solver" not in errors
    earlier, save = saved(tmp_path), optimise._Loop._save
    monkeypatch.setattr(optimise._Loop, "_save", lambda *a: save(*a) or psutil.Process().terminate())
    assert "resuming" in cli("solve", config, "--method", "big-m").stderr
    result = gpuplan.read_result(tmp_path / "results" / "cells-1.h5")
    assert earlier.objective <= result.objective <= result.bound <= earlier.bound
    assert result.seconds > earlier.seconds


def test_a_solver_that_is_killed_leaves_its_best_plan(tmp_path):
    keys = {"generate": {"sites": 12, "points": 300}, "search": {"seconds": 900}, "checkpoint_seconds": 0.1}
    with start_command(
        "solve", write_config(tmp_path, problem="cells", **keys), "--method", "big-m"
    ) as process:
        try:
            wait_until(lambda: (best := saved(tmp_path)) and best.objective > 0 and best.bound)
            earlier = saved(tmp_path)
            psutil.Process(process.pid).children()[0].kill()
            _, errors = process.communicate(timeout=100)
        finally:
            process.kill()
    assert "warning: the solver was killed" in errors
    assert gpuplan.read_result(tmp_path / "results" / "cells-1.h5").objective >= earlier.objective


@pytest.mark.parametrize("name", ["power", "cells", "frequency", "separation", "siting", "topology"])
def test_no_method_ends_behind_the_attempt_that_it_resumes(name):
    problem, stopped = problem_named(name), threading.Event()
    stopped.set()
    instance = problem.searches.sample()
    annealed = gpuplan.anneal(instance, search={"sweeps": 50}, backend="cpu")
    earlier = Incumbent.of(Incumbent(annealed.plan, annealed.objective, None, 1.0).snapshot())
    for method in problem.searches.methods:
        planning = planning_of(instance, {}, sweeps=1)
        planning.method = method
        result = planning.solve(planning.budget(stopped, earlier=earlier))
        gain = (result.objective - annealed.objective) * (
            1 if problem.scoring.maximises(planning.rules) else -1
        )
        assert (result.feasible, gain) >= (annealed.feasible, -1e-6), method
