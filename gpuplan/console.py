"""A progress bar on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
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
