"""Signals as a request to stop, with the work saved."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

# A closed terminal, and the warnings that SLURM and other schedulers give ahead of a time limit.
_WARNINGS = (signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2, signal.SIGXCPU)


def unclaimed_warnings() -> list[signal.Signals]:
    """Those that the host program neither handles nor ignores."""
    return [number for number in _WARNINGS if signal.getsignal(number) == signal.SIG_DFL]


@contextmanager
def stop_on_signals() -> Iterator[threading.Event]:
    """Yield an event that any signal to stop sets. The signal takes its usual course at the end of the block.

    A second Ctrl-C takes it at once. Others do not, since schedulers and wrappers repeat them.
    """
    stop, received = threading.Event(), list[int]()
    in_main_thread = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM, *unclaimed_warnings()) if in_main_thread else ()
    previous = {
        int(n): handler for n in numbers if (handler := signal.getsignal(n)) not in (None, signal.SIG_IGN)
    }

    def request(number: int, frame: FrameType | None) -> None:
        if number == signal.SIGINT and number in received:
            raise KeyboardInterrupt
        received.append(number)
        # From another thread, since this one may be holding the event's lock.
        threading.Thread(target=stop.set).start()

    for number in previous:
        signal.signal(number, request)
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
    for number in received[:1]:
        if not callable(handler := previous[number]):
            raise SystemExit(128 + number)
        handler(number, None)


@contextmanager
def signals_held() -> Iterator[None]:
    """A helper process that starts inside stays deaf to all signals, and must end with its parent."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
