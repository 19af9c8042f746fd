"""Latitudes and longitudes as people write them."""

import re
from typing import Literal, NamedTuple, TypeAlias

Packing: TypeAlias = Literal["ddmmss", "ddmm", "dd.mmss"]

HEMISPHERES = {"lat": "NS", "lon": "EW"}

_LONGEST = 60
_WORDS = re.compile(r"NORTH|SOUTH|EAST|WEST")
_UNITS = re.compile(r"(?<=\d)\s*(DEG(REES?)?|MIN(UTES?)?|SEC(ONDS?)?|[DM])")
# As in 52d34m40s, where it is not the south.
_SECONDS = re.compile(r"(m\s*[\d.,]+\s*)s|(M\s*[\d.,]+\s*)S(?=\s*[NSEW])")
_SEPARATORS = re.compile(r"[\s°º˚:/_'\"`\u00b4\u2019\u201d\u2032\u2033]+|(?<=\d)-(?=\d)")
_DOTTED = re.compile(r"(\d{1,3})[.,](\d\d?)[.,](\d\d?(?:[.,]\d+)?)")
_INFIX = re.compile(r"(\d{1,3})[NSEW](\d\d)(\d\d(?:[.,]\d+)?)")  # 052N3440, as the ITU has it
_NUMBER = re.compile(r"\d+([.,]\d*)?")


class Angle(NamedTuple):
    sign: int
    """0 where none is given."""
    parts: tuple[float, ...]
    """Degrees, and perhaps minutes and seconds."""
    packed_digits: int = 0
    """Of one number with a hemisphere, if they are too many for degrees."""

    def degrees(self, packing: Packing | None = None) -> float | None:
        """None if the minutes or the seconds are over 60. Rounding makes people write 60 seconds."""
        whole, minutes, seconds = (*self.parts, 0, 0)[:3]
        if packing == "ddmm" and len(self.parts) == 1:
            whole, minutes = divmod(whole, 100)
        elif packing and len(self.parts) == 1:
            rest, seconds = divmod(round(whole * 10_000, 6) if packing == "dd.mmss" else whole, 100)
            whole, minutes = divmod(rest, 100)
        if minutes >= 60 or seconds > 60:
            return None
        return (self.sign or 1) * (whole + minutes / 60 + seconds / 3600)


def parse_angle(text: str, axis: str) -> Angle | None:
    """Such as 51°28'40"N, N 51 28.6, 51-28-40N, 51.28.40, 002W23 24 or 0022324W. `axis` is lat or lon."""
    if len(text) > _LONGEST:
        return None
    text = _SECONDS.sub(r"\1\2 ", text).upper().replace("\u2212", "-").strip()
    text = _UNITS.sub(" ", _WORDS.sub(lambda word: word[0][0], text))
    letters, is_negative = re.findall("[NSEW]", text), text.startswith("-")
    if len(letters) > 1 or "".join(letters) not in HEMISPHERES[axis]:
        return None
    sign = {"N": 1, "E": 1, "S": -1, "W": -1}[letters[0]] if letters else -is_negative
    if is_negative and sign > 0:
        return None
    text = text.removeprefix("-" if is_negative else "+")
    bare = re.sub("[NSEW]", " ", text).strip()
    joined = _INFIX.fullmatch(text) or _DOTTED.fullmatch(bare)
    words = list(joined.groups()) if joined else [word for word in _SEPARATORS.split(bare) if word]
    if not 1 <= len(words) <= 3 or not all(map(_NUMBER.fullmatch, words)):
        return None
    parts = tuple(float(word.replace(",", ".")) for word in words)
    if not all(part.is_integer() for part in parts[:-1]):
        return None
    digits = len(re.split("[.,]", words[0])[0])
    return Angle(sign, parts, digits if letters and len(parts) == 1 and digits > 3 else 0)


def packing_of(latitudes: list[Angle], longitudes: list[Angle]) -> Packing:
    """Leading zeros may be missing, so the longest tells whether there are seconds."""
    lat, lon = (max((one.packed_digits for one in axis), default=0) for axis in (latitudes, longitudes))
    return "ddmmss" if lat > 4 or lon > 5 else "ddmm"
