"""The files that a run reads, which nothing may write over."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.core.instance import Table

_spared: ContextVar[Table | None] = ContextVar("spared", default=None)
_opened: ContextVar[set[Path] | None] = ContextVar("opened", default=None)


@contextmanager
def noting(opened: set[Path]) -> Iterator[None]:
    """Inside, each file that is read joins the set. That finds those which only a table names."""
    token = _opened.set(opened)
    try:
        yield
    finally:
        _opened.reset(token)


def note_opened(path: Path) -> None:
    if (opened := _opened.get()) is not None:
        opened.add(path)


def listing(paths: Iterable[Path]) -> Table:
    """The `path` and the `bytes` of those that exist."""
    sizes = {}
    for path in paths:
        with suppress(OSError):
            sizes[str(path.resolve()).encode(errors="replace").decode()] = path.stat().st_size
    return {"path": np.array(list(sizes)), "bytes": np.array(list(sizes.values()))} if sizes else {}


@contextmanager
def sparing(inputs: Table) -> Iterator[None]:
    """Inside, no file of a `listing` is replaced."""
    token = _spared.set(inputs)
    try:
        yield
    finally:
        _spared.reset(token)


def refuse_if_spared(path: Path) -> None:
    """A project may have been moved, so a file with an input's name and size counts as that input."""
    if not (inputs := _spared.get()) or not (own := listing([path])):
        return
    name, size = Path(own["path"][0]).name, own["bytes"][0]
    is_moved = any(Path(other).name == name for other in inputs["path"][inputs["bytes"] == size])
    if is_moved or own["path"][0] in inputs["path"]:
        raise InputError(f"{path}: this is an input, and would be lost; write to another name")
