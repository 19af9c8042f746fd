"""Numbers as people type them: either decimal mark, grouped digits, and degrees with minutes."""

import re
from collections.abc import Iterable

_SPACES = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_STRICT = {
    ".": re.compile(r"[-+]?((\d+|[1-9]\d{0,2}(,\d{3})+)(\.\d*)?|\.\d+)([eE][-+]?\d+)?"),
    ",": re.compile(r"[-+]?((\d+|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?|,\d+)([eE][-+]?\d+)?"),
}
# As in "2.000,000", which some publishers write for 2: they group the decimals too.
_GROUPED_DECIMALS = re.compile(r"[-+]?\d+\.\d{3}(,\d{3})+")
_PART = r"(\d+(?:[.,]\d+)?)"
_DEGREES = re.compile(
    rf"([-NSEW]?)\s*{_PART}\s*([°ºD:NSEW ]?)\s*(?:{_PART}\s*['\u2032\u2019M: ]?\s*)?"
    rf"(?:{_PART}\s*(?:\"|''|\u2033|\u201d)?\s*)?([NSEW]?)"
)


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


def degrees(text: str, hemispheres: str) -> float | None:
    """An angle such as 51°28'40"N, N 51 28.6 or 002W23 24. `hemispheres` is NS or EW."""
    match = _DEGREES.fullmatch(text.upper().replace("\u2212", "-"))
    if not match:
        return None
    before, whole, between, minutes, seconds, after = match.groups()
    signs = before + between.strip("°ºD: ") + after
    parts = [float((part or "0").replace(",", ".")) for part in (whole, minutes, seconds)]
    if len(signs) > 1 or signs not in "-" + hemispheres or max(parts[1:]) >= 60:
        return None
    return (-1 if signs in ("-", "S", "W") else 1) * (parts[0] + parts[1] / 60 + parts[2] / 3600)
