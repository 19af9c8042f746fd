"""What runs on a Dask worker. It reads its own instances and writes its own results."""

import logging
import os
import signal
import threading
from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from types import FrameType
from typing import Any, NamedTuple

from distributed import WorkerPlugin

from gpuplan.backend.choice import Hardware
from gpuplan.batch.expand import Run
from gpuplan.batch.optimise import optimise
from gpuplan.console import Bar
from gpuplan.core.errors import GpuplanError, OutputError
from gpuplan.core.result import Summary
from gpuplan.core.signals import unclaimed_warnings
from gpuplan.store.output import Output

_SAVING_SECONDS = 25  # SLURM waits 30 between SIGTERM and SIGKILL

_busy = threading.Lock()  # a worker has one device, however many threads Dask gave it
_stops: defaultdict[str, threading.Event] = defaultdict(threading.Event)


class Report(NamedTuple):
    rows: list[Summary]
    messages: list[tuple[int, str]]
    error: GpuplanError | None = None
    was_tried: bool = True
    """False from a worker that was already on its way out."""


class _Messages(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.kept: list[tuple[int, str]] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.kept.append((record.levelno, record.getMessage()))


def work(command: str, runs: Sequence[Run], output: Output, hardware: Hardware, token: Path) -> Report:
    """Do some runs of a command. It is safe to leave off.

    Dask repeats the task of a worker that has gone, for ever if need be. Here the second to take `token`
    hands the runs back at once, so that the command can see whether they get anywhere.
    """
    log, messages, rows, error = logging.getLogger("gpuplan"), _Messages(), [], None
    with _busy:
        if _stops[command].is_set():
            return Report([], [], was_tried=False)
        try:
            token.touch(exist_ok=False)
        except FileExistsError:
            return Report([], [])
        except OSError as cause:
            text = f"cluster: a worker cannot write in {output.folder} ({cause.strerror})"
            return Report([], [], OutputError(f"{text}; share it with all nodes"))
        level = log.level
        log.addHandler(messages)
        log.setLevel(logging.INFO)
        try:
            with closing(optimise(runs, output, hardware, _stops[command], Bar().show)) as coming:
                for row in coming:
                    rows.append(row)
        except GpuplanError as caught:
            error = caught
        finally:
            log.removeHandler(messages)
            log.setLevel(level)
    return Report(rows, messages.kept, error)


def request_stop(command: str) -> None:
    _stops[command].set()


class SaveBeforeEnding(WorkerPlugin):  # type: ignore[misc]
    """Has a worker that is closed or told to stop save its searches first.

    Workers of our own making also ignore Ctrl-C, which reaches them with the command that will stop them,
    and close the port of their pages.
    """

    def __init__(self, command: str, ours: bool) -> None:
        self.name, self._ours = command, ours
        self._previous: dict[int, Any] = {}

    def setup(self, worker: Any) -> None:
        if self._ours:
            worker.http_server.stop()
        if threading.current_thread() is threading.main_thread():
            numbers = (signal.SIGTERM, *unclaimed_warnings())
            self._previous = {number: signal.signal(number, self._on_signal) for number in numbers}
            if self._ours:
                signal.signal(signal.SIGINT, signal.SIG_IGN)

    def teardown(self, worker: object) -> None:
        self._save()
        while self._previous:
            signal.signal(*self._previous.popitem())

    def _save(self) -> None:
        request_stop(self.name)
        if _busy.acquire(timeout=_SAVING_SECONDS):
            _busy.release()

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        self.teardown(None)
        os.kill(os.getpid(), number)
