"""Starts a solver's process, talks to it, and keeps it for the next model if it has finished this one."""

import atexit
import logging
import queue
import signal
import subprocess
import sys
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from gpuplan.core.signals import signals_held
from gpuplan.search.solvers import messages
from gpuplan.search.solvers.messages import Message

log = logging.getLogger(__name__)

_SERVE = """
import importlib, sys
sys.path.append(sys.argv[1])
from gpuplan.search.solvers.messages import Parent
parent, solver = Parent(), importlib.import_module("gpuplan.search.solvers." + sys.argv[2])
while True:
    solver.solve(parent.hear(), parent)
"""


class Solver:
    def __init__(self, name: str) -> None:
        command = [sys.executable, "-P", "-c", _SERVE, str(Path(__file__).parents[3]), name]
        pipe = subprocess.PIPE
        with signals_held():
            self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, start_new_session=True)
        self.status: str | None = None
        """How its last model ended, once it has."""
        self._answers = queue.SimpleQueue[Message | None]()
        self._listener = threading.Thread(target=self._listen, name="gpuplan-solver", daemon=True)
        self._listener.start()

    def _listen(self) -> None:
        assert self._process.stdout
        with self._process.stdout as pipe:
            while answer := messages.receive(pipe):
                self._answers.put(answer)
        self._answers.put(None)

    def tell(self, **arrays: Any) -> None:
        assert self._process.stdin
        with suppress(BrokenPipeError):  # `answer` reports that
            messages.send(self._process.stdin, **arrays)

    def answer(self, wait_seconds: float = 0.02) -> Message | None:
        """The next message; an empty one if there is none soon; None if the process has died."""
        try:
            answer = self._answers.get(timeout=wait_seconds)
        except queue.Empty:
            return {}
        if answer is None:
            status = self._process.wait()
            is_killed = status == -signal.SIGKILL
            cause = "was killed, perhaps for want of memory" if is_killed else f"ended with status {status}"
            log.warning("the solver %s; the best plan so far stands", cause)
        elif "status" in answer:
            self.status = str(answer["status"])
        return answer

    def end(self) -> None:
        self._process.kill()
        self._listener.join()  # or its pipe would be closed under it
        with suppress(BrokenPipeError), self._process:
            pass


_idle: defaultdict[str, list[Solver]] = defaultdict(list)


@contextmanager
def solving(name: str, **model: Any) -> Iterator[Solver]:
    solver = _idle[name].pop() if _idle[name] else Solver(name)
    solver.status = None
    try:
        solver.tell(**model)
        yield solver
    finally:
        _idle[name].append(solver) if solver.status else solver.end()


@atexit.register
def _end_idle() -> None:
    for solvers in _idle.values():
        while solvers:
            solvers.pop().end()
