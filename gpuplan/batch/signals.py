"""Ctrl-C and SIGTERM as a request to stop, which a batch answers once it has saved its work."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def stop_on_signals() -> Iterator[threading.Event]:
    """Yield an event that either signal sets. The signal takes its usual course at the end of the block.

    A second Ctrl-C takes it at once. A second SIGTERM does not, since schedulers and wrappers repeat it.
    """
    stop, received = threading.Event(), list[int]()
    in_main_thread = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main_thread else ()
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
