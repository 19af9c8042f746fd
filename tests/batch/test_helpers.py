import logging
import os
import threading
import time
from functools import partial

import psutil
import pytest

import gpuplan
from gpuplan.batch import helpers as module
from gpuplan.batch import optimise
from gpuplan.batch.helpers import Helpers
from gpuplan.problems import problem_names
from tests.helpers import outcomes, wait_until, write_config


@pytest.fixture
def stop():
    return threading.Event()


@pytest.fixture
def attempt(stop):
    """That of a helper which has warmed up."""
    helpers = Helpers(stop)
    attempt = partial(helpers.attempt, warm_up=int)
    assert attempt(os.getpid) is None
    wait_until(lambda: attempt(os.getpid))
    yield attempt
    helpers.close()


def warn():
    logging.getLogger("gpuplan.planning").warning("%s: a doubt", "wales")
    return True


def test_a_helper_is_another_process_whose_warnings_are_ours(attempt, caplog):
    assert attempt(os.getpid) != os.getpid()
    assert attempt(warn)
    assert caplog.messages == ["wales: a doubt"]


def test_an_error_leaves_the_work_to_the_caller_and_the_helper_alive(attempt):
    assert attempt(partial(int, "one")) is None
    assert attempt(partial(int, "1")) == 1


@pytest.mark.parametrize("work", [partial(os._exit, 1), lambda: 1])
def test_so_does_a_death_or_what_cannot_be_sent(attempt, work):
    assert attempt(work) is None
    assert attempt(os.getpid) is None


def test_a_stop_ends_a_busy_helper(attempt, stop):
    pid = attempt(os.getpid)
    threading.Timer(0.05, stop.set).start()
    assert attempt(partial(time.sleep, 3600)) is None
    assert not psutil.pid_exists(pid)


@pytest.mark.slow
@pytest.mark.parametrize("problem", problem_names())
def test_a_gpus_searches_end_in_helpers_as_they_would_here(tmp_path, cuda, monkeypatch, problem):
    attempt, answers = module._Helper.attempt, []

    def once_warm(self, work, stop):
        assert self._is_warm or self._connection.poll(600)
        answers.append(attempt(self, work, stop))
        return answers[-1]

    monkeypatch.setattr(module._Helper, "attempt", once_warm)
    monkeypatch.setattr(optimise, "RUNS_FOR_HELPERS", 1)
    instance = gpuplan.problems.problem_named(problem).searches.sample()
    gpuplan.write_instances(tmp_path / "set.h5", [instance])
    config = write_config(tmp_path, problem=problem, instances="set.h5", search={"sweeps": 2})
    gpuplan.run(config, {"output": "cpu"})
    gpuplan.run(config, {"backend": "cuda"})
    assert len(answers) == 1
    assert answers[0].value.backend == "cuda"
    assert outcomes(tmp_path / "results") == outcomes(tmp_path / "cpu")
