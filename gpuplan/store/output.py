"""The output folder: what its files are called, and whose they are."""

import hashlib
import logging
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from gpuplan.core.errors import InputError, ResultError
from gpuplan.core.instance import Table
from gpuplan.core.result import COVERAGE, Result
from gpuplan.formats.drafts import clear_dead_drafts, create_in_folder, writing_to
from gpuplan.store import instance_set
from gpuplan.store.checkpoint_file import Checkpoint, read_checkpoint
from gpuplan.store.hdf5 import format_of
from gpuplan.store.locks import clear_dead_locks
from gpuplan.store.result_file import read_heading

log = logging.getLogger(__name__)

_UNSAFE = re.compile(r'[\x00-\x1f\x7f%/\\:*?"<>|]|^\.')
_LONGEST_BYTES = 180
_CURE = "give another output folder, or --force to replace it"


def file_stem(name: str) -> str:
    """An instance's name as a file's: no two alike, and none that leaves its folder."""
    stem = _UNSAFE.sub(lambda match: f"%{ord(match[0]):02X}", name)
    if len(stem.encode()) <= _LONGEST_BYTES:
        return stem
    return f"{stem.encode()[:150].decode(errors='ignore')}%%{hashlib.sha256(name.encode()).hexdigest()[:16]}"


def swept_with(path: Path, result: Result) -> list[Result]:
    """The headings of the finished results beside a file that come from a sweep over the same input."""
    start, headings = file_stem(result.instance.rpartition("@")[0]) + "@", []
    for other in sorted(path.parent.glob("*@*.h5")):
        with suppress(InputError):
            headings += [read_heading(other)] if other.name.startswith(start) else []
    return of_one_sweep(headings, result)


def of_one_sweep(headings: Iterable[Result], result: Result) -> list[Result]:
    start = result.instance.rpartition("@")[0] + "@"
    return [
        one
        for one in headings
        if one.finished and one.input_digest == result.input_digest and one.instance.startswith(start)
    ]


@dataclass(frozen=True)
class Output:
    """Locks spare processes each other's work, but every step is sound without them."""

    folder: Path
    replaces_before: float | None = None
    """When a --force began that is not finished, by the clock of the folder's file system."""
    is_forced: bool = False
    """Whether this very command has the flag."""
    is_of_maps: bool = False
    """A map holds no search, so a new one replaces that of another config or input."""

    @classmethod
    def of_config(cls, folder: Path, config_digest: str) -> "Output":
        """With any --force that the same config has left unfinished."""
        times = []
        for note in folder.glob(f".force-{config_digest}-*"):
            with suppress(OSError):
                times.append(note.stat().st_mtime)
        return cls(folder, min(times, default=None))

    def forced(self, config_digest: str, share: str) -> "Output":
        """Leaves a note until `end_force`, whose date tells the results that are new."""
        note = self.folder / f".force-{config_digest}-{share}"
        with writing_to(self.folder):
            if not note.exists():
                create_in_folder(note)
                if self.replaces_before is not None:
                    os.utime(note, (self.replaces_before,) * 2)
            return Output(self.folder, self.replaces_before or note.stat().st_mtime, is_forced=True)

    def end_force(self, config_digest: str, share: str) -> None:
        """`share` may be a glob."""
        for note in self.folder.glob(f".force-{config_digest}-{share}"):
            with suppress(OSError):
                note.unlink()

    def is_replaced(self, path: Path) -> bool:
        """Whether a result is from before the --force."""
        with suppress(OSError):
            return self.replaces_before is not None and path.stat().st_mtime <= self.replaces_before
        return False

    @property
    def checkpoints(self) -> Path:
        return self.folder / "checkpoints"

    def result_path(self, name: str) -> Path:
        return self.folder / f"{file_stem(name)}.h5"

    def checkpoint_path(self, name: str) -> Path:
        return self.checkpoints / f"{file_stem(name)}.h5"

    def instance_path(self, digest: str) -> Path:
        """Where an instance is kept while several processes need it."""
        return self.folder / ".instances" / f"{digest}.h5"

    def refuse_other_configs(self, settings_digests: Mapping[str, str]) -> None:
        """Stop before any work if the folder holds results of these names under other settings."""
        for name, digest in () if self.is_forced else settings_digests.items():
            heading = self.heading(name)
            if heading and heading.settings_digest != digest and not self._gives_way(heading):
                raise InputError(f"{self.result_path(name)}: this is the result of another config; {_CURE}")

    def _gives_way(self, heading: Result) -> bool:
        return self.is_of_maps and heading.method == COVERAGE

    def heading(self, name: str) -> Result | None:
        """Of the result under a name, if that is sound and no --force is to replace it."""
        with suppress(InputError):
            return None if self.is_replaced(path := self.result_path(name)) else read_heading(path)
        return None

    def stored_input_digest(self, name: str) -> str | None:
        """That of the result or else the checkpoint under a name, unless a --force is to replace them."""
        if self.replaces_before is not None:
            return None
        if heading := self.heading(name):
            return heading.input_digest
        with suppress(InputError):
            return read_checkpoint(self.checkpoint_path(name)).input_digest
        return None

    def own_result(self, name: str, settings_digest: str, input_digest: str | None) -> Result | None:
        """The heading of the run's result, if there is one to keep. An error if another is in its place."""
        path = self.result_path(name)
        if not path.exists():
            return None
        if self.replaces_before is not None and format_of(path) == instance_set.FORMAT:
            raise ResultError(f"{path}: this is an instance set; give another output folder")
        if self.is_replaced(path):
            return None
        try:
            heading = read_heading(path)
            _require_own(path, "result", heading, settings_digest, input_digest or heading.input_digest)
        except ResultError as error:
            if self.is_forced or ((other := self.heading(name)) and self._gives_way(other)):
                return None
            raise ResultError(f"{str(error).rpartition(';')[0]}; {_CURE}") from None
        return heading

    def own_snapshot(self, name: str, settings_digest: str, input_digest: str) -> Table | None:
        """What the run's checkpoint holds, if it has one. InputError if another is in its place."""
        path = self.checkpoint_path(name)
        if not path.exists():
            return None
        try:
            checkpoint = read_checkpoint(path)
        except InputError as error:
            log.warning("%s; %s starts afresh", str(error).rpartition(";")[0] or error, name)
            return None
        try:
            _require_own(path, "checkpoint", checkpoint, settings_digest, input_digest)
        except InputError:
            if self.replaces_before is None:
                raise
            return None
        return checkpoint.snapshot

    def drop_checkpoint(self, name: str) -> None:
        with suppress(OSError):
            self.checkpoint_path(name).unlink()

    def tidy(self) -> None:
        """Clear what dead processes have left."""
        for folder in (self.folder, self.checkpoints, self.instance_path("").parent):
            clear_dead_drafts(folder)
            clear_dead_locks(folder)

    def clear_work_folders(self, names: Iterable[str]) -> None:
        """Shared instances go once all the runs of these names have their results."""
        self.tidy()
        with suppress(OSError):
            self.checkpoints.rmdir()
        kept = self.instance_path("").parent
        if kept.exists() and all(self.result_path(name).exists() for name in names):
            with suppress(OSError):
                for path in kept.glob("*.h5"):
                    path.unlink(missing_ok=True)
                kept.rmdir()


def _require_own(
    path: Path, kind: str, found: Result | Checkpoint, settings_digest: str, input_digest: str | None
) -> None:
    if found.settings_digest != settings_digest:
        raise ResultError(f"{path}: this is the {kind} of another config; {_CURE}")
    if found.input_digest != input_digest:
        raise ResultError(f"{path}: the input has changed since this {kind} was written; {_CURE}")
