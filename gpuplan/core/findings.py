"""What the readers of a user's files have to say: facts for `gpuplan check`, and doubts for everyone."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

log = logging.getLogger(__name__)


class Findings(NamedTuple):
    facts: list[str]
    doubts: list[str]


_collecting: ContextVar[Findings | None] = ContextVar("findings", default=None)


def note(fact: str) -> None:
    """Say how something was read that leaves no room for doubt."""
    if (findings := _collecting.get()) and fact not in findings.facts:
        findings.facts.append(fact)


def doubt(text: str) -> None:
    """Say what was assumed or looks wrong, with the key that settles it."""
    if not (findings := _collecting.get()):
        log.warning("%s", text)
    elif text not in findings.doubts:
        findings.doubts.append(text)


@contextmanager
def collected() -> Iterator[Findings]:
    """Keep what is said inside, in place of logging it."""
    token = _collecting.set(findings := Findings([], []))
    try:
        yield findings
    finally:
        _collecting.reset(token)


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"
