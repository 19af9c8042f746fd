"""What the readers of public benchmarks share: numbered lines of words, and the name of an instance."""

import re
from pathlib import Path
from typing import NamedTuple, NoReturn

from gpuplan.core.errors import InputError
from gpuplan.formats.archives import plain_name
from gpuplan.formats.text import read_text

_WHOLE = re.compile(r"\+?[0-9]{1,12}(\.0*)?")
_REAL = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?")


def public_name(path: Path) -> str:
    """An instance is called after its folder, or after its file less the suffixes of format and packing."""
    return path.name if path.is_dir() else Path(plain_name(path.name)).stem


class Line(NamedTuple):
    number: int
    words: list[str]

    def refuse(self, reason: str) -> NoReturn:
        raise InputError(f"line {self.number}: {reason}")

    def require(self, least: int, most: int, form: str) -> "Line":
        if not least <= len(self.words) <= most:
            self.refuse(f"{' '.join(self.words)!r:.60} is invalid; give {form}")
        return self

    def whole(self, at: int, least: int = 0, most: int = 1_000_000) -> int:
        word = self.words[at]
        if not (_WHOLE.fullmatch(word) and least <= float(word) <= most):
            self.refuse(f"{word!r:.30} is invalid; give a whole number from {least} to {most}")
        return int(float(word))

    def wholes(self, first: int) -> list[int]:
        return [self.whole(at) for at in range(first, len(self.words))]

    def real(self, at: int, least: float = 0) -> float:
        word = self.words[at]
        if not (_REAL.fullmatch(word) and least <= float(word) <= 1e15):
            self.refuse(f"{word!r:.30} is invalid; give a number from {least:g} to 1e15")
        return float(word)


def lines_of(path: Path) -> list[Line]:
    """Those that are not blank."""
    numbered = enumerate(read_text(path).split("\n"), 1)
    return [Line(number, words) for number, text in numbered if (words := text.split())]
