"""Spreads a batch over a Dask cluster. Only names, settings and summaries travel."""

import logging
import math
import threading
import time
import uuid
from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from typing import Any

from gpuplan.backend.choice import Hardware
from gpuplan.batch.expand import Run
from gpuplan.batch.group import divided
from gpuplan.config import Cluster
from gpuplan.errors import GpuplanError, InputError
from gpuplan.result import Summary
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


def dispatch(
    runs: Sequence[Run], output: Output, hardware: Hardware, cluster: Cluster, stop: threading.Event
) -> Generator[Summary, None, None]:
    """As `optimise`, on the cluster's workers."""
    with connected(cluster, hardware) as connection:
        tasks = _Tasks(connection, output)
        try:
            for chunk in _chunks(divided(runs, 4 * connection.workers), connection.workers):
                tasks.submit(chunk)
            while tasks.pending and not stop.is_set():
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


class _Tasks:
    def __init__(self, connection: Connection, output: Output) -> None:
        self.pending: dict[Any, Sequence[Run]] = {}
        self._client, self._resources = connection.client, connection.resources
        self._output, self._hardware = output, connection.hardware
        self._command = f"gpuplan-{uuid.uuid4().hex}"
        self._submitted, self._stopping = 0, False
        self._said: set[str] = set()
        self._client.register_plugin(SaveBeforeEnding(self._command, connection.ours))

    def submit(self, runs: Sequence[Run]) -> None:
        self._submitted += 1
        key = f"{self._command}-{self._submitted}"
        # As one opaque argument: Dask would search lists and data classes for keys of its own.
        future = self._client.submit(
            _Call(self._command, runs, self._output, self._hardware),
            key=key,
            priority=-self._submitted,
            resources=self._resources,
        )
        self.pending[future] = runs

    def collect(self) -> Iterator[Summary]:
        """The rows of the tasks that end within a moment. What they left undone is submitted again."""
        time.sleep(0.05)
        for future in [future for future in self.pending if future.done()]:
            runs = self.pending.pop(future)
            try:
                report: Report = future.result()
            except distributed.KilledWorker:
                yield from self._after_deaths(runs)
                continue
            except (distributed.client.FutureCancelledError, OSError) as error:
                raise GpuplanError(
                    f"cluster: the scheduler was lost ({error}); run the command again"
                ) from None
            self._repeat(report.messages)
            yield from (row for row in report.rows if self._stopping or row.status != "interrupted")
            if report.error:
                raise report.error
            ended = {row.instance for row in report.rows if row.status != "interrupted"}
            if not self._stopping and (left := [run for run in runs if run.name not in ended]):
                self.submit(left)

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

    def _after_deaths(self, runs: Sequence[Run]) -> Iterator[Summary]:
        """Dask has tried a task on several workers, and each died. Find the run to blame."""
        if len(runs) > 1:
            for run in runs:
                self.submit([run])
        else:
            yield runs[0].failed(
                GpuplanError(f"{runs[0].name}: each worker that took it died; give them more memory")
            )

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
