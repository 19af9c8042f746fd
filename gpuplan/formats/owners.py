"""Whether the process that made a hidden file still lives, told without any lock.

On its own machine its process id tells. From other machines its heartbeat does: it touches its files.
"""

import hashlib
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

HEARTBEAT_SECONDS = 10

_beating: set[Path] = set()


@cache
def _machine() -> str:
    """Tells apart all that have process ids of their own: hosts, boots and containers."""
    parts = [socket.gethostname()]
    with suppress(OSError):
        parts += [
            Path("/proc/sys/kernel/random/boot_id").read_text(),
            str(Path("/proc/self/ns/pid").readlink()),
        ]
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()[:12]


def new_mark() -> str:
    """32 hexadecimal digits that name this process, and never come twice."""
    return f"{_machine()}{os.getpid():08x}{uuid.uuid4().hex[:12]}"


def is_alive(mark: str, silent_seconds: float, most_silent_seconds: float) -> bool:
    """`silent_seconds` have passed since its file was last touched."""
    if not mark.startswith(_machine()):
        return silent_seconds < most_silent_seconds
    import psutil

    try:
        process = psutil.Process(int(mark[12:20], 16))
        # One that started well after the last touch has only inherited the id.
        is_another = process.create_time() > time.time() - silent_seconds + most_silent_seconds
        return process.status() != psutil.STATUS_ZOMBIE and not is_another
    except (psutil.NoSuchProcess, ValueError):
        return False
    except psutil.AccessDenied:
        return True


def time_in(folder: Path) -> float:
    """Now, by the clock of a folder's file system, which may be far from ours."""
    probe = folder / f".{'0' * 16}.{new_mark()}.part"
    try:
        probe.touch()
        return probe.stat().st_mtime
    except OSError:
        return time.time()
    finally:
        with suppress(OSError):
            probe.unlink()


@contextmanager
def heartbeat(path: Path) -> Iterator[None]:
    _start_beating(os.getpid())
    _beating.add(path)
    try:
        yield
    finally:
        _beating.discard(path)


@cache
def _start_beating(process_id: int) -> None:
    """Once in each process: a fork leaves the thread behind."""

    def beat() -> None:
        while True:
            time.sleep(HEARTBEAT_SECONDS)
            for path in _beating.copy():
                with suppress(OSError):
                    os.utime(path)

    threading.Thread(target=beat, name="gpuplan-heartbeat", daemon=True).start()
