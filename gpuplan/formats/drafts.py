"""Writing files whole or not at all, by way of hidden drafts, and clearing those of dead processes."""

import hashlib
import io
import os
import re
import shutil
import stat
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from gpuplan.core.errors import OutputError
from gpuplan.formats.inputs import refuse_if_spared
from gpuplan.formats.owners import heartbeat, is_alive, new_mark, time_in

_DRAFT = re.compile(r"\.[0-9a-f]{16}\.([0-9a-f]{32})\.part")
_MOST_SILENT_SECONDS = 1800
_CROWD = 200  # a folder of more files is searched for dead drafts once a minute, not at each write

_next_clearing: dict[Path, float] = {}


def tag_of(path: Path) -> str:
    """What the hidden drafts and the lock of a file start with: its own name may be too long."""
    return hashlib.sha256(os.fsencode(path.name)).hexdigest()[:16]


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn the system's errors into one that names `path`."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else " ".join(str(error).split())
        raise OutputError(
            f"{path}: cannot be written ({cause}); free some space or write elsewhere"
        ) from error


def make_work_folder(folder: Path) -> None:
    """Whoever may write in an output folder may write in this one inside it, so that colleagues can share."""
    with writing_to(folder), suppress(FileExistsError):
        folder.mkdir(parents=True)
        with suppress(OSError):
            folder.chmod(stat.S_IMODE(folder.parent.stat().st_mode))


def create_in_folder(path: Path) -> None:
    """An empty file. Another process may remove a folder for being empty, just as it is made."""
    for tries_left in reversed(range(5)):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            return path.touch()
        except (FileNotFoundError, FileExistsError):
            if not tries_left:
                raise


def _draft_of(path: Path) -> Path:
    return path.with_name(f".{tag_of(path)}.{new_mark()}.part")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of `path` once it is whole and on disk."""
    refuse_if_spared(path)
    draft = _draft_of(path)
    if time.monotonic() >= _next_clearing.get(path.parent, 0):
        clear_dead_drafts(path.parent)
    with writing_to(path), heartbeat(draft):
        try:
            create_in_folder(draft)
            yield draft
            with draft.open("r+b") as written:
                os.fsync(written.fileno())
            draft.replace(path)
        finally:
            with suppress(OSError):
                draft.unlink()


@contextmanager
def scratch_folder(parent: Path, is_private: bool = False) -> Iterator[Path]:
    """A hidden folder that other nodes can see. If this process is killed, it is cleared like a draft."""
    folder = _draft_of(parent / "scratch")
    with writing_to(parent):
        folder.mkdir(0o700, parents=True) if is_private else make_work_folder(folder)
    try:
        with heartbeat(folder):
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def clear_dead_drafts(folder: Path) -> None:
    with suppress(OSError):
        names = os.listdir(folder)  # noqa: PTH208
        if len(names) > _CROWD:
            _next_clearing[folder] = time.monotonic() + 60
        drafts = [match for name in names if (match := _DRAFT.fullmatch(name))]
        now = time_in(folder) if drafts else 0
        for match in drafts:
            with suppress(OSError):
                found = (path := folder / match[0]).lstat()
                if not is_alive(match[1], now - found.st_mtime, _MOST_SILENT_SECONDS):
                    shutil.rmtree(path) if stat.S_ISDIR(found.st_mode) else path.unlink()


class PatientFile(io.FileIO):
    """A new file that takes a full disk quietly, in memory, until `check` is called.

    After a failed write HDF5 crashes, and GDAL carries on as if nothing had happened.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self._failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def check(self) -> None:
        if self._failure:
            raise self._failure

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self._failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._failure = error
        if rest:
            self._unwritten.append((self.tell(), bytes(rest)))
            self.seek(len(rest), os.SEEK_CUR)
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        start, view = self.tell(), memoryview(buffer).cast("B")
        count = super().readinto(view) or 0
        for at, data in self._unwritten:
            if (first := max(at, start)) < (last := min(at + len(data), start + len(view))):
                view[first - start : last - start] = data[first - at : last - at]
                count = max(count, last - start)
        return count

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = self._failure or error
            return size or 0
