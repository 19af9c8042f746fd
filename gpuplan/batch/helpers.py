"""Other Python processes, for work that would keep the interpreter lock from the thread that feeds a GPU.

Unlike `multiprocessing`, they neither fork a process that has a GPU nor import the user's script again.
A helper reports no errors: its caller then does the work itself, and meets them there.
"""

import io
import logging
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from logging.handlers import QueueHandler
from multiprocessing.connection import Connection, Pipe
from typing import Any, NamedTuple, TypeAlias, TypeVar

from gpuplan.backend.device import CpuDevice, Device
from gpuplan.core.signals import signals_held
from gpuplan.problems import problem_named
from gpuplan.problems.problem import Problem

Value = TypeVar("Value")
Call: TypeAlias = Callable[[], Value]

_SERVE = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import serve; serve(int(sys.argv[1]))"
_POLL_SECONDS = 0.1


class _Answer(NamedTuple):
    value: Any
    records: list[logging.LogRecord]


class Helpers:
    """One for each thread that calls."""

    def __init__(self, stop: threading.Event) -> None:
        self._stop = stop
        self._of_thread: dict[int, _Helper] = {}

    def attempt(self, work: Call[Value], warm_up: Call[object]) -> Value | None:
        """None if the work was not done, or not all of it. A new helper takes none until it has warmed up."""
        if (thread := threading.get_ident()) not in self._of_thread:
            self._of_thread[thread] = _Helper(warm_up)
        answer = self._of_thread[thread].attempt(work, self._stop)
        if answer is None:
            return None
        for record in answer.records:
            if (logger := logging.getLogger(record.name)).isEnabledFor(record.levelno):
                logger.handle(record)
        value: Value = answer.value
        return value

    def close(self) -> None:
        for helper in self._of_thread.values():
            helper.end()


class _Helper:
    def __init__(self, warm_up: Call[object]) -> None:
        self._connection, theirs = Pipe()
        self._process: subprocess.Popen[bytes] | None = None
        self._is_warm = False
        command = [sys.executable, "-P", "-c", _SERVE, str(theirs.fileno()), *map(str, sys.path)]
        with theirs, signals_held(), suppress(OSError):
            self._process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, pass_fds=[theirs.fileno()], start_new_session=True
            )
            self._connection.send_bytes(_pickled(warm_up))

    def attempt(self, work: Call[object], stop: threading.Event) -> _Answer | None:
        try:
            if not self._is_warm:
                if not self._connection.poll():
                    return None
                self._is_warm = self._connection.recv() is not None
            self._connection.send_bytes(_pickled(work))
            while not stop.is_set():
                if self._connection.poll(_POLL_SECONDS):
                    answer: _Answer | None = self._connection.recv()
                    return answer
        except (OSError, EOFError, pickle.PicklingError, AttributeError, TypeError):
            pass  # it has died, or the work cannot be pickled
        self.end()
        return None

    def end(self) -> None:
        self._connection.close()
        if self._process:
            self._process.kill()
            self._process.wait()


class _Pickler(pickle.Pickler):
    """A helper has its own problems, and no device but its core."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Problem):
            return problem_named, (value.name,)
        return (CpuDevice, (1,)) if isinstance(value, Device) else NotImplemented


def _pickled(work: Call[object]) -> memoryview:
    buffer = io.BytesIO()
    _Pickler(buffer, pickle.HIGHEST_PROTOCOL).dump(work)
    return buffer.getbuffer()


def serve(descriptor: int) -> None:
    """A helper's whole life, which ends with its parent's."""
    connection, records = Connection(descriptor), queue.SimpleQueue[logging.LogRecord]()
    logger = logging.getLogger("gpuplan")
    logger.addHandler(QueueHandler(records))
    logger.setLevel(logging.INFO)

    def answer(request: bytes) -> _Answer | None:
        try:
            value = pickle.loads(request)()
        except Exception:
            return None
        finally:
            logged = [records.get() for _ in range(records.qsize())]
        return _Answer(value, logged)

    with suppress(EOFError, OSError):
        while True:
            connection.send(answer(connection.recv_bytes()))
