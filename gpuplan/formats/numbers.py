"""Numbers as people type them: with either decimal mark, and grouped digits."""

import re
from collections.abc import Iterable

FOOT_M = 0.3048

_SPACES = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_STRICT = {
    ".": re.compile(r"[-+]?((\d+|[1-9]\d{0,2}(,\d{3})+)(\.\d*)?|\.\d+)([eE][-+]?\d+)?"),
    ",": re.compile(r"[-+]?((\d+|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?|,\d+)([eE][-+]?\d+)?"),
}
# As in "2.000,000", which some publishers write for 2: they group the decimals too.
_GROUPED_DECIMALS = re.compile(r"[-+]?\d+\.\d{3}(,\d{3})+")


class Exact(str):
    """The text of a cell that its file stores as a number, so that no decimal mark is in doubt."""


def _tidy(text: str) -> str:
    return _SPACES.sub("", text.replace("\u2212", "-"))


def readings(text: str) -> dict[str, float]:
    """What `text` means under each decimal mark that makes it a number."""
    text = _tidy(text)
    if re.fullmatch(r"[-+]?inf(inity)?", text, re.IGNORECASE):
        return dict.fromkeys(_STRICT, float(text))
    grouped = _GROUPED_DECIMALS.fullmatch(text)
    return {
        mark: float(text.replace("," if mark == "." else ".", "").replace(",", "."))
        for mark, pattern in _STRICT.items()
        if pattern.fullmatch(text) or (grouped and mark == ".")
    }


def marks_shown(texts: Iterable[str]) -> set[str]:
    """The decimal marks that some text can only be read with."""
    shown: set[str] = set()
    for text in texts:
        if (
            ("." in text or "," in text)
            and not isinstance(text, Exact)
            and len(meanings := readings(text)) == 1
        ):
            shown.update(meanings)
    return shown
