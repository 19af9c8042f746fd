"""The progress bar, which goes to standard error and only to a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

Show: TypeAlias = Callable[[str, float, float], None]
"""Takes what is being searched, the share of its budget that is spent, and its best objective."""


@contextmanager
def progress_bar(enabled: bool) -> Iterator[Show]:
    if not (enabled and sys.stderr.isatty()):
        yield lambda name, share, objective: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    name_column, best_column = (
        TextColumn("{task.description}", markup=False),
        TextColumn("{task.fields[best]}"),
    )
    with Progress(
        name_column,
        BarColumn(),
        TaskProgressColumn(),
        best_column,
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task("loading", total=1, best="")
        yield lambda name, share, objective: bar.update(
            task, description=name, completed=share, best=f"best {objective:,.7g}"
        )
