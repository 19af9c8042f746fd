import threading
import time

from gpuplan.search import highs_process, milp


def test_ending_the_solver_does_not_close_the_pipe_under_its_reader(monkeypatch):
    receive, done, was_closed = highs_process.receive, threading.Event(), []

    def late(pipe):
        time.sleep(0.3)
        was_closed.append(pipe.closed)
        done.set()
        return receive(pipe)

    milp._end_idle()
    monkeypatch.setattr(highs_process, "receive", late)
    milp._Solver().end()
    assert done.wait(60)
    assert was_closed == [False]
