"""EDX .pat files: a heading, the horizontal cut up to a line 999, and vertical slices from the zenith."""

import re

from gpuplan.core.errors import InputError
from gpuplan.formats.antennas.pattern import FLAT, Pattern, from_fields, from_gains, lines_of, numbers_in

_HEADING = re.compile(r"""\s*('[^\n]{0,200}'|"[^\n]{0,200}")[, \t]+[-+.\d]+[, \t]+([12])[, \t]*\n""")


def is_edx(text: str) -> bool:
    return bool(_HEADING.match(text))


def read_edx(text: str) -> Pattern:
    """The heading ends in 1 for relative fields, or 2 for dB. The slice nearest the main lobe counts."""
    heading, lines = _HEADING.match(text), lines_of(text, ",")[1:]
    in_db = from_fields if heading and heading[2] == "1" else from_gains
    end = next((at for at, line in enumerate(lines) if re.fullmatch(r"999(\.0*)?", line.words[0])), None)
    if end is None:
        raise InputError("no line 999 ends the horizontal cut of this EDX file; check that it is whole")
    horizontal, rest = in_db(numbers_in(lines[:end], 2)), lines[end + 1 :]
    count, length = map(int, numbers_in(rest[:1], 2)[0]) if rest else (0, 0)
    if count <= 0 or length <= 0:
        return Pattern(horizontal, FLAT)
    if len(rest) <= count * (length + 1):
        rest[0].refuse(f"{count} slices of {length} rows are promised, and fewer follow; copy it again")
    starts, peak_deg = range(1, count * (length + 1), length + 1), horizontal[horizontal[:, 1].argmin(), 0]
    start = min(starts, key=lambda at: abs((numbers_in([rest[at]], 1)[0, 0] - peak_deg + 180) % 360 - 180))
    return Pattern(horizontal, in_db(numbers_in(rest[start + 1 : start + 1 + length], 2)))
