"""summary.csv, which shards and other runs in one folder share."""

import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import astuple, fields
from typing import Self

from gpuplan.core.errors import GpuplanError, InputError
from gpuplan.core.result import Summary
from gpuplan.formats.tables.delimited import read_written_rows, write_rows
from gpuplan.store.locks import Lock
from gpuplan.store.output import Output

_HEADER = [field.name for field in fields(Summary)]
_LEAST_PAUSE_SECONDS = 5
_PATIENCE_SECONDS = 10
_MOST_MERGES = 5  # if results keep coming, their own process will make good


class SummaryFile:
    """Takes rows as they come, and merges them into the file now and then. `names` gives their order.

    Where locks do not reach, two writers may drop each other's rows. So each ends by making good, from the
    results themselves, all that the file lacks, until it finds nothing to add.
    """

    def __init__(self, output: Output, names: Sequence[str]) -> None:
        self.rows: dict[str, Summary] = {}
        self._output, self._names, self._path = output, names, output.folder / "summary.csv"
        self._due = time.monotonic() + _LEAST_PAUSE_SECONDS
        self._due_for_failures = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        with suppress(*(GpuplanError,) if failure else ()):  # the first error is the one to tell of
            theirs: dict[str, Summary] = {}
            for _ in range(_MOST_MERGES if self.rows else 0):
                self._merge(theirs)
                if not (missed := self._missed(theirs)):
                    break
                theirs |= missed

    def add(self, row: Summary) -> None:
        """A failure leaves no other trace in the folder, so it waits for no pause but a short one."""
        self.rows[row.instance] = row
        if (started := time.monotonic()) > (self._due_for_failures if row.status == "failed" else self._due):
            self._merge({})
            spent = time.monotonic() - started
            self._due_for_failures = started + 10 * spent
            self._due = started + max(_LEAST_PAUSE_SECONDS, 100 * spent)

    def _merge(self, theirs: Mapping[str, Summary]) -> None:
        with Lock.wait_for(self._path, _PATIENCE_SECONDS):
            rows: dict[str, Sequence[object]] = {
                name: [_cell(column, old.get(column, "")) for column in _HEADER]
                for name, old in written_rows(self._output).items()
            }
            rows.update({name: astuple(row) for name, row in {**theirs, **self.rows}.items()})
            ours = [rows.pop(name) for name in self._names if name in rows]
            others = [row for name, row in rows.items() if self._output.result_path(name).exists()]
            write_rows(self._path, _HEADER, others + ours)

    def _missed(self, known: Mapping[str, Summary]) -> dict[str, Summary]:
        """The finished results of other processes that the file may not show as they are."""
        written, missed = written_rows(self._output), dict[str, Summary]()
        for name in self._names:
            is_unsure = written.get(name, {}).get("status", "interrupted") == "interrupted"
            if name not in self.rows and name not in known and (is_unsure or self._output.is_forced):
                heading = self._output.heading(name)
                missed |= {name: Summary.of(heading)} if heading and heading.finished else {}
        return missed


def written_rows(output: Output) -> dict[str, dict[str, str]]:
    with suppress(InputError):
        return {row.get("instance", ""): row for row in read_written_rows(output.folder / "summary.csv")}
    return {}


def _cell(column: str, text: str) -> object:
    """A negative number must not be written back as text."""
    with suppress(ValueError):
        return text if column in ("instance", "error") else float(text)
    return text
