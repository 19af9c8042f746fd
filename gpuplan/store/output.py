"""The output folder: what its files are called, and whose they are."""

import hashlib
import logging
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from gpuplan.errors import InputError
from gpuplan.instance import Table
from gpuplan.result import Result
from gpuplan.store import instance_set
from gpuplan.store.checkpoint_file import Checkpoint, read_checkpoint
from gpuplan.store.hdf5 import format_of
from gpuplan.store.locks import Lock, clear_leftovers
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
    return [
        heading for heading in headings if heading.finished and heading.input_digest == result.input_digest
    ]


@dataclass(frozen=True)
class Output:
    """A run's result and checkpoint are touched only under the lock on its result."""

    folder: Path
    replaces_before: float | None = None
    """Under --force, when it was given, by the clock of the folder's file system, which may be far away."""

    @classmethod
    def replacing(cls, folder: Path) -> "Output":
        with Lock.wait_for(folder / "summary.csv") as lock:
            return cls(folder, lock.touch())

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
        for name, digest in settings_digests.items() if self.replaces_before is None else ():
            path, heading = self.result_path(name), None
            with suppress(InputError):
                heading = read_heading(path)
            if heading and heading.settings_digest != digest:
                raise InputError(f"{path}: this is the result of another config; {_CURE}")

    def own_result(self, name: str, settings_digest: str, input_digest: str) -> Result | None:
        """The heading of the run's result, if there is one to keep. InputError if another is in its place."""
        path = self.result_path(name)
        if not path.exists():
            return None
        if self.replaces_before is not None:
            if format_of(path) == instance_set.FORMAT:
                raise InputError(f"{path}: this is an instance set; give another output folder")
            if path.stat().st_mtime <= self.replaces_before:
                return None
        try:
            heading = read_heading(path)
        except InputError as error:
            raise InputError(f"{str(error).rpartition(';')[0]}; {_CURE}") from None
        _require_own(path, "result", heading, settings_digest, input_digest)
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
        clear_leftovers(self.folder, self.checkpoints)
        clear_leftovers(self.instance_path("").parent)

    def clear_work_folders(self, names: Iterable[str]) -> None:
        """Shared instances go once all the runs of these names have their results."""
        with suppress(OSError):
            self.checkpoints.rmdir()
        kept = self.instance_path("").parent
        if kept.exists() and all(self.result_path(name).exists() for name in names):
            for path in kept.glob("*.h5"):
                with Lock.wait_for(path):
                    path.unlink(missing_ok=True)
            with suppress(OSError):
                kept.rmdir()


def _require_own(
    path: Path, kind: str, found: Result | Checkpoint, settings_digest: str, input_digest: str
) -> None:
    if found.settings_digest != settings_digest:
        raise InputError(f"{path}: this is the {kind} of another config; {_CURE}")
    if found.input_digest != input_digest:
        raise InputError(f"{path}: the input has changed since this {kind} was written; {_CURE}")
