"""How a descent is told that its time is up, or that a signal has asked for a stop."""

from collections.abc import Callable
from typing import TypeAlias

IsLate: TypeAlias = Callable[[], bool]


def at_once() -> bool:
    """For a descent that is only to round and measure its plan."""
    return True


def never() -> bool:
    return False
