"""The errors that gpuplan raises on purpose. Each message is one line: where, what, and the cure."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from importlib import import_module
from typing import Any


class GpuplanError(Exception):
    """The base of every error below."""


class InputError(GpuplanError, ValueError):
    """A config, file or argument is wrong."""


class ResultError(InputError):
    """A run's result is damaged, or another's is in its place. Other runs can go on."""


class OutputError(GpuplanError):
    """A file cannot be written. What was there before is untouched."""


class Interrupted(GpuplanError):
    """Work was given up because a signal asked for a stop."""


class DeviceError(GpuplanError, RuntimeError):
    """A GPU was asked for and cannot be used."""


class VerificationError(GpuplanError, RuntimeError):
    """The search and the independent scorer disagree: a fault in gpuplan or in the hardware."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place`, such as a file's name, in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{place}: "):
            raise
        raise InputError(f"{place}: {error}") from error


def suggest(word: object, choices: Iterable[str]) -> str:
    """The cure for a word that is none of `choices`."""
    known = sorted(choices)
    nearest = get_close_matches(str(word), known, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"use one of: {', '.join(known)}"


def require_kind(name: str, value: object, kinds: Any, wanted: str) -> None:
    """For the arguments of public functions. `kinds` is what `isinstance` takes."""
    if not isinstance(value, kinds):
        hint = "; next() takes one from it" if isinstance(value, Iterator) else ""
        raise InputError(f"{name} is of the type {type(value).__name__}; give {wanted}{hint}")


def optional(package: str, user: str) -> Any:
    """A package that gpuplan does not install."""
    try:
        return import_module(package)
    except ImportError:
        raise GpuplanError(f"{user} needs {package}; run pip install {package}") from None
