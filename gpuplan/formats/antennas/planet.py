"""MSI/Planet files, and Atoll's table, which counts its angles alike: vertical ones grow downwards."""

import csv
import io
import itertools
import re

import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array
from gpuplan.formats.antennas.pattern import DEEPEST_NULL_DB, FLAT, Pattern, from_gains, is_number, numbers_in
from gpuplan.formats.lines import Line

FROM_NORTH = "Angles count clockwise from true north."
"""In a file with this comment, the main lobe may point anywhere."""


def is_msi(lines: list[Line]) -> bool:
    return any(_opens(line, "HORIZONTAL") or _opens(line, "VERTICAL") for line in lines)


def read_msi(lines: list[Line]) -> Pattern:
    return _pattern(_msi_cut(lines, "HORIZONTAL"), _msi_cut(lines, "VERTICAL"))


def msi_text(name: str, down_db: Array, frequency_mhz: float | None, comment: str) -> str:
    """For a horizontal diagram that is given in even steps from true north, in dB below its peak."""
    degrees, steps_deg = np.arange(360), np.linspace(0, 360, len(down_db), endpoint=False)
    horizontal_db = np.interp(degrees, steps_deg, np.minimum(down_db, DEEPEST_NULL_DB), period=360)
    lines = [
        f"NAME {' '.join(''.join(letter if letter.isprintable() else ' ' for letter in name).split())}",
        *([f"FREQUENCY {frequency_mhz:g}"] if frequency_mhz else []),
        "GAIN 0 dBd",
        f"COMMENT {comment} {FROM_NORTH}",
        "HORIZONTAL 360",
        *(f"{angle} {loss_db:z.2f}" for angle, loss_db in zip(degrees, horizontal_db, strict=True)),
        "VERTICAL 360",
        *(f"{angle} 0.00" for angle in degrees),
    ]
    return "".join(f"{line}\r\n" for line in lines)


def _opens(line: Line, keyword: str) -> bool:
    return bool(len(line.words) <= 2 and re.fullmatch(rf"{keyword} \d{{1,6}}", " ".join(line.words).upper()))


def _msi_cut(lines: list[Line], keyword: str) -> Array:
    for at, line in enumerate(lines):
        if _opens(line, keyword):
            promised, below = int(line.words[1]), lines[at + 1 :]
            more = itertools.takewhile(
                lambda row: len(row.words) == 2 and is_number(row.words[0]), below[promised:]
            )
            cut = numbers_in([*below[:promised], *more], 2)
            if len(cut) < promised:
                raise InputError(
                    f"line {line.number} promises {promised} rows and {len(cut)} follow; copy it again"
                )
            # More rows count if they are finer steps, and not if they start another turn.
            return cut if len(np.unique(cut[:, 0] % 360)) == len(cut) else cut[: promised or None]
    raise InputError(f"there is no line `{keyword} 360`; check that the file is whole")


def is_atoll(text: str) -> bool:
    return bool(re.search(r'(?im)(^|[\t;,])"?pattern"? *([\t;,]|$)', text.lstrip().partition("\n")[0]))


def read_atoll(text: str) -> Pattern:
    """The cell `Pattern` holds the number of cuts; then for each its plane, its angle, its number of
    points, and those as an angle and a loss.
    """
    text = text.lstrip()
    delimiter = next((mark for mark in "\t;" if mark in text.partition("\n")[0]), ",")
    try:
        header, *rows = (row for row in csv.reader(io.StringIO(text), delimiter=delimiter) if any(row))
        at = [name.strip().lower() for name in header].index("pattern")
    except (csv.Error, ValueError):
        raise InputError("this Atoll table cannot be split into columns; export it again") from None
    if len(rows) != 1:
        raise InputError(f"this Atoll table has {len(rows)} antennas; export each to a file of its own")
    words = "".join(rows[0][at : at + 1]).split()
    values, cuts = numbers_in([Line(2, [word]) for word in words], 1)[1:, 0], dict[float, Array]()
    while len(values) >= 3 and 1 <= values[2] <= (len(values) - 3) / 2:
        plane, end = values[0], 3 + 2 * int(values[2])
        cuts.setdefault(plane, values[3:end].reshape(-1, 2))
        values = values[end:]
    if 0 not in cuts or values[:3].any():
        raise InputError("the Pattern cell of this Atoll table is cut short; export it again")
    return _pattern(cuts[0], cuts.get(1, FLAT))


def _pattern(horizontal: Array, vertical: Array) -> Pattern:
    """Some makers write gains below 0 in place of losses above, and their peak may be a little over 0."""
    horizontal, vertical = (
        from_gains(cut) if -cut[:, 1].min() > cut[:, 1].max() else cut for cut in (horizontal, vertical)
    )
    return Pattern(horizontal, np.column_stack([(180 - vertical[:, 0]) % 360 - 180, vertical[:, 1]]))
