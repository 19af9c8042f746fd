"""summary.csv, which shards and other runs in one folder share."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import astuple, fields
from typing import Self

from gpuplan.errors import GpuplanError, InputError
from gpuplan.formats.tables.delimited import read_written_rows, write_rows
from gpuplan.result import Summary
from gpuplan.store.locks import Lock
from gpuplan.store.output import Output

_HEADER = [field.name for field in fields(Summary)]
_LEAST_PAUSE_SECONDS = 5


class SummaryFile:
    """Takes rows as they come, and merges them into the file now and then. `names` gives their order."""

    def __init__(self, output: Output, names: Sequence[str]) -> None:
        self.rows: dict[str, Summary] = {}
        self._output, self._names = output, names
        self._unwritten: dict[str, Summary] = {}
        self._due = time.monotonic() + _LEAST_PAUSE_SECONDS

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        with suppress(*(GpuplanError,) if failure else ()):  # the first error is the one to tell of
            self.write()

    def add(self, row: Summary) -> None:
        self.rows[row.instance] = self._unwritten[row.instance] = row
        if (started := time.monotonic()) > self._due:
            self.write()
            self._due = started + max(_LEAST_PAUSE_SECONDS, 100 * (time.monotonic() - started))

    def write(self) -> None:
        if not self._unwritten:
            return
        path = self._output.folder / "summary.csv"
        with Lock.wait_for(path):
            rows: dict[str, Sequence[object]] = {}
            with suppress(InputError):
                for old in read_written_rows(path):
                    rows[old.get("instance", "")] = [_cell(column, old.get(column, "")) for column in _HEADER]
            rows.update({name: astuple(row) for name, row in self._unwritten.items()})
            ours = [rows.pop(name) for name in self._names if name in rows]
            others = [row for name, row in rows.items() if self._output.result_path(name).exists()]
            write_rows(path, _HEADER, others + ours)
        self._unwritten.clear()


def _cell(column: str, text: str) -> object:
    """A negative number must not be written back as text."""
    with suppress(ValueError):
        return text if column in ("instance", "error") else float(text)
    return text
