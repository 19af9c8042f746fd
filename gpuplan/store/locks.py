"""Locks on the files of a shared folder. The system holds them, so they end with their process."""

import errno
import logging
import os
import re
import sys
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Self

from gpuplan.formats.files import tag_of, writing_to

log = logging.getLogger(__name__)

_LEFTOVER = re.compile(r"\.([0-9a-f]{16})\.(lock|[0-9a-f]{32}\.part)")


class Lock:
    """The sole right to write one file, until it is released."""

    def __init__(self, path: Path) -> None:
        self._path, self._file = path, path.open("ab")

    @classmethod
    def attempt(cls, target: Path) -> Self | None:
        """None if another holds it."""
        with writing_to(target):
            target.parent.mkdir(parents=True, exist_ok=True)
            return cls._take(target.with_name(f".{tag_of(target)}.lock"))

    @classmethod
    def wait_for(cls, target: Path) -> Self:
        while not (lock := cls.attempt(target)):
            time.sleep(0.02)
        return lock

    @classmethod
    def _take(cls, path: Path) -> Self | None:
        while True:
            lock = cls(path)
            if not _flock(lock._file.fileno()):
                lock._file.close()
                return None
            # Its last holder may have removed the file since it was opened.
            with suppress(FileNotFoundError):
                if os.path.samestat(path.stat(), os.fstat(lock._file.fileno())):
                    return lock
            lock._file.close()

    def touch(self) -> float:
        """The time now, by the clock of the lock's file system."""
        os.utime(self._path)
        return self._path.stat().st_mtime

    def release(self) -> None:
        if not self._file.closed:
            with suppress(OSError):
                self._path.unlink()
            self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()


def clear_leftovers(folder: Path, *subfolders: Path) -> None:
    """Remove the drafts and lock files of killed runs. Files in `subfolders` are locked in `folder`."""
    for path in (path for place in (folder, *subfolders) for path in place.glob(".*")):
        with suppress(OSError):
            if (match := _LEFTOVER.fullmatch(path.name)) and (
                lock := Lock._take(folder / f".{match[1]}.lock")
            ):
                with lock:
                    # Without locks, only its age tells that a draft is nobody's.
                    if (
                        not _warn_of_no_locks.cache_info().currsize
                        or time.time() - path.stat().st_mtime > 86400
                    ):
                        path.unlink()


def _flock(descriptor: int) -> bool:
    if sys.platform == "win32":
        _warn_of_no_locks()
        return True
    import fcntl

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
