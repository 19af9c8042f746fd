"""Locks on the files of a shared folder. The system holds them, so they end with their process.

They only spare work: some file systems keep them from other nodes, or have none. A lock's file names its
holder and has a heartbeat, so that every node can tell which runs are under way.
"""

import errno
import fcntl
import logging
import os
import re
import time
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Self

from gpuplan.formats.drafts import tag_of, writing_to
from gpuplan.formats.owners import HEARTBEAT_SECONDS, heartbeat, is_alive, new_mark, time_in

log = logging.getLogger(__name__)

_LOCK = re.compile(r"\.[0-9a-f]{16}\.lock")
_MOST_SILENT_SECONDS = 9 * HEARTBEAT_SECONDS
_AT_WORK = " at work"


class Lock:
    """A claim to write one file, until it is released."""

    def __init__(self, path: Path, descriptor: int | None) -> None:
        """Without a descriptor it holds nothing, for want of anything better."""
        self._path, self._descriptor, self._held = path, descriptor, ExitStack()
        if descriptor is not None:
            self._held.callback(os.close, descriptor)
            self._held.callback(_remove, path)
            self._held.enter_context(heartbeat(path))
            with suppress(OSError):  # for colleagues, should this process be killed
                os.fchmod(descriptor, 0o666)
            self._sign("")

    @classmethod
    def attempt(cls, target: Path) -> Self | None:
        """None if another holds it."""
        path = _lock_of(target)
        with writing_to(target):
            while True:
                path.parent.mkdir(parents=True, exist_ok=True)
                with suppress(FileNotFoundError):  # its last holder may remove it at any moment
                    if (descriptor := _opened(path)) is None:
                        return cls(path, None)
                    with ExitStack() as on_failure:
                        on_failure.callback(os.close, descriptor)
                        if not _flock(descriptor):
                            return None
                        is_current = os.path.samestat(path.lstat(), os.fstat(descriptor))
                        if is_current and (os.access(path, os.W_OK) or not _remove(path)):
                            on_failure.pop_all()
                            return cls(path, descriptor)

    @classmethod
    def wait_for(cls, target: Path, most_seconds: float) -> Self:
        """Its holder may be suspended, so in the end this goes on without it."""
        deadline = time.monotonic() + most_seconds
        while not (lock := cls.attempt(target)) and time.monotonic() < deadline:
            time.sleep(0.02)
        return lock or cls(_lock_of(target), None)

    def show_at_work(self) -> None:
        self._sign(_AT_WORK)

    def _sign(self, state: str) -> None:
        if self._descriptor is not None:
            with suppress(OSError):
                os.ftruncate(self._descriptor, os.pwrite(self._descriptor, (new_mark() + state).encode(), 0))

    def release(self) -> None:
        self._descriptor = None
        self._held.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()


def is_at_work(target: Path, now: float) -> bool:
    """Whether a live process, on any node, works on a file. `now` is by the folder's clock."""
    with suppress(OSError):
        return _live_holder(_lock_of(target), now).endswith(_AT_WORK)
    return False


def clear_dead_locks(folder: Path) -> None:
    paths = [path for path in folder.glob(".*.lock") if _LOCK.fullmatch(path.name)]
    now = time_in(folder) if paths else 0
    for path in paths:
        with suppress(OSError), path.open("rb") as file:
            is_free = not _live_holder(path, now) and _flock(file.fileno())
            if is_free and os.path.samestat(path.lstat(), os.fstat(file.fileno())):
                path.unlink()


def _lock_of(target: Path) -> Path:
    return target.with_name(f".{tag_of(target)}.lock")


def _live_holder(path: Path, now: float) -> str:
    text = path.read_text(errors="replace")
    return text if is_alive(text, now - path.stat().st_mtime, _MOST_SILENT_SECONDS) else ""


def _opened(path: Path) -> int | None:
    """A colleague's may be open to us only for reading, or not at all. A link is never followed."""
    try:
        return os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.ELOOP) or not os.access(path.parent, os.W_OK):
            raise
    with suppress(OSError):
        return os.open(path, os.O_RDONLY | os.O_NOFOLLOW)
    return _opened(path) if _remove(path) else None


def _remove(path: Path) -> bool:
    with suppress(OSError):
        path.unlink()
        return True
    return False


def _flock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            return False
        _warn_of_no_locks()
    return True


@cache
def _warn_of_no_locks() -> None:
    log.warning("this file system has no locks: files stay whole, but two runs may repeat each other's work")
