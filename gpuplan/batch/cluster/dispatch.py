"""Spreads a batch over a Dask cluster. Only names, settings and summaries travel."""

import logging
import math
import threading
import time
import uuid
from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from gpuplan.backend.choice import Hardware
from gpuplan.batch.expand import Run
from gpuplan.batch.group import divided
from gpuplan.config import Cluster
from gpuplan.core.errors import GpuplanError, InputError
from gpuplan.core.result import Summary
from gpuplan.formats.drafts import scratch_folder
from gpuplan.store.checkpoint_file import read_progress
from gpuplan.store.output import Output

try:
    import distributed

    from gpuplan.batch.cluster.connect import Connection, connected
    from gpuplan.batch.cluster.worker import Report, SaveBeforeEnding, request_stop, work
except ModuleNotFoundError as missing:
    raise InputError(f"cluster: {missing.name} is not installed; install gpuplan's cluster extra") from None

log = logging.getLogger(__name__)

_MOST_INSTANCES = 64  # in one task
_STOP_SECONDS = 25
_LOOK_SECONDS = 5
_MOST_STALLS = 3


def dispatch(
    runs: Sequence[Run], output: Output, hardware: Hardware, cluster: Cluster, stop: threading.Event
) -> Generator[Summary, None, None]:
    """As `optimise`, on the cluster's workers."""
    with scratch_folder(output.folder) as scratch, connected(cluster, hardware, scratch) as connection:
        tasks = _Tasks(connection, output, scratch)
        try:
            for chunk in _chunks(divided(runs, 4 * connection.workers), connection.workers):
                tasks.submit(chunk)
            while tasks.pending and not stop.is_set():
                (connection.tend or tasks.tell_of_no_workers)()
                yield from tasks.collect()
            yield from tasks.wind_down()
        finally:
            tasks.close()


def _chunks(groups: Sequence[Sequence[Run]], workers: int) -> Iterator[list[Run]]:
    """Large at first, so that workers load ahead and share launches; small at last, to end together."""
    first = 0
    while first < len(groups):
        size = min(_MOST_INSTANCES, math.ceil((len(groups) - first) / (2 * workers)))
        yield [run for group in groups[first : first + size] for run in group]
        first += size


class _Attempt(NamedTuple):
    runs: Sequence[Run]
    place: int  # in the queue
    progress: list[str | None]  # of each run, as it was submitted
    stalls: int  # how many attempts in a row before this one got nowhere


class _Tasks:
    def __init__(self, connection: Connection, output: Output, scratch: Path) -> None:
        self.pending: dict[Any, _Attempt] = {}
        self._client, self._resources = connection.client, connection.resources
        self._output, self._hardware, self._scratch = output, connection.hardware, scratch
        self._command = f"gpuplan-{uuid.uuid4().hex}"
        self._submitted, self._stopping, self._given_up = 0, False, 0
        self._said: set[str] = set()
        self._next_look = time.monotonic() + _LOOK_SECONDS
        self._client.register_plugin(SaveBeforeEnding(self._command, connection.ours))

    def submit(self, runs: Sequence[Run], place: int | None = None, stalls: int = 0) -> None:
        self._submitted += 1
        key = f"{self._command}-{self._submitted}"
        attempt = _Attempt(runs, place or self._submitted, self._progress(runs), stalls)
        # As one opaque argument: Dask would search lists and data classes for keys of its own.
        future = self._client.submit(
            _Call(self._command, runs, self._output, self._hardware, self._scratch / key),
            key=key,
            priority=-attempt.place,
            resources=self._resources,
        )
        self.pending[future] = attempt

    def collect(self) -> Iterator[Summary]:
        """The rows of the tasks that end within a moment. What they left undone is submitted again."""
        time.sleep(0.05)
        for future in [future for future in self.pending if future.done()]:
            try:
                report: Report = future.result(_LOOK_SECONDS)
            except TimeoutError:  # its worker has gone with the report, and another will take the task
                continue
            except distributed.KilledWorker:
                report = Report([], [])
            except (distributed.client.FutureCancelledError, OSError) as error:
                raise GpuplanError(
                    f"cluster: the scheduler was lost ({error}); run the command again"
                ) from None
            attempt = self.pending.pop(future)
            self._repeat(report.messages)
            yield from (row for row in report.rows if self._stopping or row.status != "interrupted")
            if report.error:
                raise report.error
            ended = {row.instance for row in report.rows if row.status != "interrupted"}
            self._given_up *= not ended
            if not self._stopping and (left := [run for run in attempt.runs if run.name not in ended]):
                has_stalled = not ended and self._progress(attempt.runs) == attempt.progress
                yield from self._retry(left, attempt.place, (attempt.stalls + report.was_tried) * has_stalled)

    def tell_of_no_workers(self) -> None:
        if time.monotonic() > self._next_look:
            with suppress(OSError):
                has_workers = bool(self._client.nthreads())
                self._next_look = time.monotonic() + _LOOK_SECONDS * (1 if has_workers else 100)
                if not has_workers:
                    log.info("cluster: the scheduler has no workers; waiting for one")

    def wind_down(self) -> Iterator[Summary]:
        """Have the workers save their searches, and wait a while for their rows."""
        self._stopping, deadline = True, time.monotonic() + _STOP_SECONDS
        while self.pending and time.monotonic() < deadline and self._request_stop():
            yield from self.collect()

    def close(self) -> None:
        """Leave a cluster that is not ours as it was found."""
        with suppress(Exception):
            self._client.cancel(list(self.pending))
            self._client.unregister_worker_plugin(self._command)

    def _request_stop(self) -> bool:
        """Whether any worker heard it."""
        with suppress(OSError):
            return bool(self._client.run(request_stop, self._command, on_error="ignore"))
        return False

    def _progress(self, runs: Sequence[Run]) -> list[str | None]:
        """Changes as each run gets further. An interrupted one writes its result anew, though it may not."""
        found: list[str | None] = []
        for run in runs:
            result, checkpoint = self._output.result_path(run.name), self._output.checkpoint_path(run.name)
            if checkpoint.exists() or not result.exists():
                found.append(read_progress(checkpoint))
            else:
                found.append(f"a result, {'old' if self._output.is_replaced(result) else 'new'}")
        return found

    def _retry(self, runs: Sequence[Run], place: int, stalls: int) -> Iterator[Summary]:
        """Runs that stall together are tried apart, to find the one to blame."""
        if stalls < _MOST_STALLS or len(runs) > 1:
            for part in [[run] for run in runs] if stalls >= _MOST_STALLS - 1 else [runs]:
                self.submit(part, place, stalls if len(part) == len(runs) else 1)
            return
        cause = "give the workers more memory or a longer walltime"
        yield runs[0].failed(
            GpuplanError(f"{runs[0].name}: no progress on {stalls} workers in turn; {cause}")
        )
        self._given_up += 1
        if self._given_up >= _MOST_STALLS and self.pending:
            raise GpuplanError(f"cluster: {self._given_up} runs in a row have made no progress; {cause}")

    def _repeat(self, messages: list[tuple[int, str]]) -> None:
        for level, message in messages:
            if message not in self._said:
                self._said.add(message)
                log.log(level, "%s", message)


class _Call:
    def __init__(self, *arguments: Any) -> None:
        self._arguments = arguments

    def __call__(self) -> Report:
        return work(*self._arguments)
