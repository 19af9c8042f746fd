"""A batch at a terminal: a progress bar on standard error, and Ctrl-C or SIGTERM as a request to stop."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import NamedTuple, TypeAlias

Show: TypeAlias = Callable[[str, float, float], None]
"""Takes what is being searched, the share of its budget that is spent, and its best objective."""


class Bar(NamedTuple):
    show: Show = lambda name, share, objective: None
    show_done: Callable[[int], None] = lambda runs_done: None


@contextmanager
def progress_bar(enabled: bool, runs: int) -> Iterator[Bar]:
    if not (enabled and sys.stderr.isatty()):
        yield Bar()
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TextColumn("{task.fields[note]}"),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        whole = bar.add_task("all runs", total=runs, note=f"0 of {runs:,}", visible=runs > 1)
        one = bar.add_task("loading", total=1, note="", visible=runs == 1)
        yield Bar(
            lambda name, share, objective: bar.update(
                one, description=name, completed=share, note=f"best {objective:,.7g}", visible=True
            ),
            lambda done: bar.update(whole, completed=done, note=f"{done:,} of {runs:,}"),
        )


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
