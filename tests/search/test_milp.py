import threading
import time

from gpuplan.search.solvers import messages, process


def test_ending_the_solver_does_not_close_the_pipe_under_its_reader(monkeypatch):
    receive, done, was_closed = messages.receive, threading.Event(), []

    def late(pipe):
        time.sleep(0.3)
        was_closed.append(pipe.closed)
        done.set()
        return receive(pipe)

    process._end_idle()
    monkeypatch.setattr(messages, "receive", late)
    process.Solver("highs").end()
    assert done.wait(60)
    assert was_closed == [False]
