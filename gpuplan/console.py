"""A progress bar on standard error."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple, TypeAlias

Show: TypeAlias = Callable[[str, float, float], None]
"""Takes what is being searched, the share of its budget that is spent, and its best objective.

For any other stage both are NaN, and the bar shows only that it is at work.
"""


class Bar(NamedTuple):
    show: Show = lambda name, share, objective: None
    show_done: Callable[[int], None] = lambda runs_done: None


@contextmanager
def progress_bar(enabled: bool, runs: int) -> Iterator[Bar]:
    if not (enabled and sys.stderr.isatty()):
        yield Bar()
        return
    from rich.console import Console
    from rich.progress import (
        BarColumn,
        Progress,
        SpinnerColumn,
        TaskProgressColumn,
        TextColumn,
        TimeElapsedColumn,
    )

    columns = (
        SpinnerColumn(finished_text="-"),
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TextColumn("{task.fields[note]}"),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        whole = bar.add_task("all runs", total=runs, note=f"0 of {runs:,}", visible=runs > 1)
        search = bar.add_task("", total=1, note="", visible=False)
        stage = bar.add_task("loading", total=None, note="")

        def show(name: str, share: float, objective: float) -> None:
            is_search = not math.isnan(share)
            if is_search:
                bar.update(search, description=name, completed=share, note=f"best {objective:,.7g}")
            else:
                bar.reset(stage, description=name, note="")
            bar.update(search, visible=is_search)
            bar.update(stage, visible=not is_search)

        yield Bar(show, lambda done: bar.update(whole, completed=done, note=f"{done:,} of {runs:,}"))
